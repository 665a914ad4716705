//! Tables and plots for `docs/performance.md`.

use std::path::{Path, PathBuf};

use plotters::prelude::*;

const FONT: (&str, u32) = ("sans-serif", 16);
const COLOURS: [RGBColor; 5] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167), RGBColor(90, 90, 90)];

fn in_docs(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name)
}

/// Cells are written with ` | ` between them. Each row is printed as it comes.
pub struct Table(String);

impl Table {
    pub fn new(headings: &str) -> Table {
        println!("\n| {headings} |");
        Table(format!("| {headings} |\n|---|{}\n", "---:|".repeat(headings.matches(" | ").count())))
    }

    pub fn row(&mut self, cells: String) {
        println!("| {cells} |");
        self.0 += &format!("| {cells} |\n");
    }

    /// Replaces the table that follows the comment with this name.
    pub fn publish(&self, name: &str) {
        let (path, marker) = (in_docs("performance.md"), format!("<!-- {name} -->\n"));
        let page = std::fs::read_to_string(&path).unwrap();
        let (before, after) = page.split_once(&marker).expect("the page has a place for the table");
        let rest: String = after.split_inclusive('\n').skip_while(|line| line.starts_with('|')).collect();
        std::fs::write(path, [before, &marker, &self.0, &rest].concat()).unwrap();
    }
}

/// A whole number, with commas.
pub fn grouped(number: f64) -> String {
    let digits = format!("{number:.0}");
    Vec::from_iter(digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy)).join(",")
}

/// One panel for each title, with a bar for each name.
pub fn plot_bars(file: &str, names: &[&str], panels: &[(&str, Vec<f64>)]) {
    let path = in_docs(file);
    let page = SVGBackend::new(&path, (960, 270)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    for (area, (title, values)) in page.split_evenly((1, panels.len())).iter().zip(panels) {
        let (longest, rows) = (values.iter().copied().fold(0.0, f64::max), names.len() as f64);
        let mut chart = ChartBuilder::on(area);
        let mut chart = chart.caption(title, FONT).margin(12).build_cartesian_2d(0.0..longest, 0.0..rows).unwrap();
        for (row, (name, value)) in names.iter().zip(values).enumerate() {
            let top = rows - row as f64;
            let colour = COLOURS[if name.starts_with("Ringroad") { 0 } else { 4 }].filled();
            chart.draw_series([Rectangle::new([(0.0, top - 0.45), (*value, top - 0.85)], colour)]).unwrap();
            chart.draw_series([Text::new(format!("{name}: {}", grouped(*value)), (0.0, top), FONT)]).unwrap();
        }
    }
    page.present().unwrap();
}

/// Each line's points are a multiple of the usual size, and the cost there as a multiple of the usual.
pub fn plot_growth(file: &str, lines: &[(&str, Vec<(f64, f64)>)]) {
    let (path, points) = (in_docs(file), || lines.iter().flat_map(|(_, points)| points));
    let (widest, highest) = points().fold((1.0, 2.0), |most, point| (point.0.max(most.0), point.1.max(most.1)));
    let page = SVGBackend::new(&path, (760, 380)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    let mut chart = ChartBuilder::on(&page);
    let chart = chart.margin(24).x_label_area_size(44).y_label_area_size(50);
    let mut chart = chart.build_cartesian_2d((1.0..widest).log_scale(), 0.0..highest * 1.1).unwrap();
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).label_style(FONT).x_label_formatter(&|size| grouped(*size));
    mesh.x_desc("Size, as a multiple of the usual").y_desc("Cost, as a multiple of the usual").draw().unwrap();
    for ((name, points), colour) in lines.iter().zip(COLOURS) {
        let line = chart.draw_series(LineSeries::new(points.clone(), colour.stroke_width(2))).unwrap();
        line.label(*name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperLeft).label_font(FONT).background_style(WHITE).draw().unwrap();
    page.present().unwrap();
}
