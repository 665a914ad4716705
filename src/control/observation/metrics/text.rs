//! Prometheus's text format. Client libraries want to own the counters, and ours are summed from the workers.

use std::fmt::{Display, Write};

use hdrhistogram::Histogram;

pub struct Text {
    out: String,
    /// The label that every series has.
    router: String,
    name: String,
}

impl Text {
    pub fn new(router: &str) -> Text {
        Text { out: String::new(), router: format!("router=\"{}\"", escaped(&router)), name: String::new() }
    }

    /// Begins a family. Its name ends in `_total` if it is a counter.
    pub fn family(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.begin(name, kind, help);
    }

    /// A family with one series.
    pub fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help);
        self.series(&[], value);
    }

    pub fn series(&mut self, labels: &[(&str, &dyn Display)], value: impl Display) {
        self.line("", labels, value);
    }

    /// `micros` is shown in seconds, and `bounds` are in seconds.
    pub fn histogram(&mut self, name: &str, help: &str, micros: &Histogram<u64>, bounds: &[f64]) {
        self.histogram_family(name, help);
        let buckets = bounds.iter().map(|bound| (*bound, micros.count_between(0, (bound * 1e6) as u64)));
        self.buckets(&[], buckets, micros.mean() * micros.len() as f64 / 1e6, micros.len());
    }

    pub fn histogram_family(&mut self, name: &str, help: &str) {
        self.begin(name, "histogram", help);
    }

    /// One histogram of the family. Each bucket is a bound, and how many values are within it.
    pub fn buckets(
        &mut self,
        labels: &[(&str, &dyn Display)],
        buckets: impl Iterator<Item = (f64, u64)>,
        sum: f64,
        count: u64,
    ) {
        for (bound, within) in buckets {
            self.line("_bucket", &[labels, &[("le", &bound)]].concat(), within);
        }
        self.line("_bucket", &[labels, &[("le", &"+Inf")]].concat(), count);
        self.line("_sum", labels, sum);
        self.line("_count", labels, count);
    }

    pub fn finish(self) -> String {
        self.out
    }

    fn begin(&mut self, name: &str, kind: &str, help: &str) {
        self.name = format!("ringroad_{name}");
        let _ = writeln!(self.out, "# HELP {0} {help}\n# TYPE {0} {kind}", self.name);
    }

    fn line(&mut self, suffix: &str, labels: &[(&str, &dyn Display)], value: impl Display) {
        let _ = write!(self.out, "{}{suffix}{{{}", self.name, self.router);
        for (name, value) in labels {
            let _ = write!(self.out, ",{name}=\"{}\"", escaped(value));
        }
        let _ = writeln!(self.out, "}} {value}");
    }
}

fn escaped(value: &dyn Display) -> String {
    value.to_string().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}
