//! The commands and output that a page shows, and whether a run agrees with them.
//!
//! Every word must be the same, but for the times, counts and identifiers that are listed here.

const VARIES: &str = "*";

/// Lines that begin so hold only measurements, or a number that is new in each run.
const MEASURED_LINES: [&str; 6] = ["latency", "requests ", "history ", "Load-Value", "Session-Id", "state "];
/// A number before one of these words is a measurement.
const UNITS: [&str; 6] = ["answers", "requests", "x", "a", "s:", "ms"];
const VARYING_FIELDS: [&str; 3] = ["worker=", "ms=", "session_id="];
const VARYING_COLUMNS: [&str; 11] =
    ["WORKER", "CPU", "BUSY", "PENDING", "AGE", "LAST MINUTE", "MEAN MS", "P99 MS", "SHARE", "COUNT", "SINCE"];
/// `ctl status` has this table only if a request was under way at the moment of a failure.
const RECENT_FAILURES: &str = "COUNT ";

/// Each command of a `console` block, with the output that is shown for it.
pub fn steps(block: &str) -> Vec<(String, String)> {
    let mut steps: Vec<(String, String)> = Vec::new();
    for line in block.lines() {
        if let Some(command) = line.strip_prefix("$ ") {
            steps.push((command.into(), String::new()));
            continue;
        }
        let (command, output) = steps.last_mut().expect("a block begins with a command");
        if command.ends_with('\\') {
            *command += &format!("\n{line}");
        } else {
            *output += &format!("{line}\n");
        }
    }
    steps
}

pub fn agrees(shown: &str, printed: &str) -> bool {
    let has_failures = printed.lines().any(|line| line.starts_with(RECENT_FAILURES));
    let paragraphs = shown.split("\n\n").filter(|paragraph| has_failures || !paragraph.starts_with(RECENT_FAILURES));
    let shown: Vec<_> = paragraphs.flat_map(constant_lines).collect();
    let mut printed = printed.split("\n\n").flat_map(constant_lines).peekable();
    for line in &shown {
        // The I/O driver depends on the machine, so a page may leave out a line about it, or the end of a line.
        while printed.next_if(|next| names_driver(next) && !next.starts_with(line)).is_some() {}
        if !printed.next().is_some_and(|next| next == *line || names_driver(&next)) {
            return false;
        }
    }
    printed.all(|line| names_driver(&line))
}

fn names_driver(line: &str) -> bool {
    line.contains("io_uring")
}

/// The paragraph's lines, with `VARIES` for whatever does.
fn constant_lines(paragraph: &str) -> Vec<String> {
    let paragraph = paragraph.replace("epoll", "io_uring");
    let first = paragraph.lines().next().unwrap_or_default();
    let is_table = first.contains("  ") && !first.contains(char::is_lowercase);
    if !is_table {
        return paragraph.lines().map(constant_words).collect();
    }
    let headings = cells(first);
    let mut rows = vec![headings.join(" | ")];
    for line in paragraph.lines().skip(1) {
        let mut row = cells(line);
        for (cell, heading) in row.iter_mut().zip(&headings) {
            if VARYING_COLUMNS.contains(heading) {
                *cell = VARIES;
            }
        }
        rows.push(row.join(" | "));
    }
    // The number of workers depends on the machine.
    rows.dedup();
    rows
}

fn cells(line: &str) -> Vec<&str> {
    line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect()
}

fn constant_words(line: &str) -> String {
    let is_measured = MEASURED_LINES.iter().any(|start| line.trim_start().starts_with(start));
    let words: Vec<_> = line.split_whitespace().collect();
    let mut constant = Vec::new();
    for (index, word) in words.iter().enumerate() {
        let is_number = word.parse::<f64>().is_ok() || *word == "-";
        let has_unit = words.get(index + 1).is_some_and(|next| UNITS.contains(next));
        if is_number && (is_measured || has_unit) || is_time(word) || is_identifier(word) {
            constant.push(VARIES.to_string());
        } else if let Some(field) = VARYING_FIELDS.iter().find(|field| word.starts_with(*field)) {
            constant.push(format!("{field}{VARIES}"));
        } else if is_measured && let Some((host, _)) = word.split_once(';') {
            constant.push(format!("{host};{VARIES}"));
        } else {
            constant.push(without_pseudonyms(word));
        }
    }
    // A time may take two words, as `1m 5s` does.
    constant.dedup_by(|one, other| one == VARIES && other == VARIES);
    constant.join(" ")
}

fn is_time(word: &str) -> bool {
    let word = word.trim_end_matches([':', ',']);
    let is_duration = word.ends_with(['s', 'm']) && humantime::parse_duration(word).is_ok();
    is_duration || humantime::parse_rfc3339(word).is_ok()
}

/// A Hop-by-Hop or End-to-End identifier.
fn is_identifier(word: &str) -> bool {
    word.starts_with("0x") && word.ends_with(',')
}

/// A pseudonym's labels depend on the key.
fn without_pseudonyms(word: &str) -> String {
    let is_pseudonym = |label: &str| label.len() > 40 && label.starts_with('h');
    let parts = word.split_inclusive(['.', '"']).map(|part| if is_pseudonym(part) { "*." } else { part });
    parts.collect()
}
