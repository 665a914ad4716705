//! `ringroad decode`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::json;

use super::options::Dictionaries;
use crate::capture::{self, Found, Packet};
use crate::cli::failure::Failure;
use crate::cli::output::ignore_broken_pipe;
use crate::dictionary::{Dictionary, tree};

/// The last time that can be printed.
const YEAR_9999: Duration = Duration::from_secs(253_370_764_800);
/// Further gaps are only counted.
const MAX_GAP_LINES: u64 = 100;

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if every message is sound, 1 if one is malformed, and 2 if the input is unreadable or has no message."
)]
pub struct Arguments {
    /// A pcap or pcapng capture, hex, the output of `tshark -x`, raw bytes or this command's JSON. With -, standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Write each message as a line of JSON
    #[arg(long)]
    json: bool,
    /// Write each message as a line of hex
    #[arg(long, conflicts_with = "json")]
    hex: bool,
    #[command(flatten)]
    dictionaries: Dictionaries,
}

struct Printer<'a> {
    arguments: &'a Arguments,
    dictionary: &'a Dictionary,
    out: BufWriter<io::Stdout>,
    messages: u64,
    malformed: u64,
    gaps: u64,
    /// The first thing that went wrong, after which nothing is printed.
    outcome: Result<(), Failure>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let dictionary = &arguments.dictionaries.load()?;
    let out = BufWriter::new(io::stdout());
    let mut printer = Printer { arguments, dictionary, out, messages: 0, malformed: 0, gaps: 0, outcome: Ok(()) };
    let take = |found: Found| {
        if printer.outcome.is_ok() {
            printer.outcome = printer.take(found);
        }
    };
    let is_standard_input = arguments.file.as_os_str() == "-";
    let name = if is_standard_input { "standard input".into() } else { arguments.file.display().to_string() };
    let read = if is_standard_input {
        capture::read(io::stdin(), take)
    } else {
        match File::open(&arguments.file) {
            Ok(file) => capture::read(file, take),
            Err(error) => Err(error.to_string()),
        }
    };
    ignore_broken_pipe(printer.out.flush())?;
    printer.outcome?;
    if printer.gaps > MAX_GAP_LINES {
        writeln!(io::stderr(), "ringroad: the capture has {} more gaps", printer.gaps - MAX_GAP_LINES)?;
    }
    read.map_err(|problem| Failure::Invalid(format!("{name}: {problem}")))?;
    match (printer.messages, printer.malformed) {
        (0, _) if printer.gaps > 0 => Err(Failure::Invalid(format!("{name} holds no Diameter message that is whole"))),
        (0, _) => Err(Failure::Invalid(format!("{name} holds no Diameter message"))),
        (_, 0) => Ok(()),
        (all, malformed) => Err(Failure::Failed(format!("{malformed} of {all} messages are malformed"))),
    }
}

impl Printer<'_> {
    fn take(&mut self, found: Found) -> Result<(), Failure> {
        match found {
            Found::Message(bytes, packet) => self.print(bytes, packet),
            Found::Gap(what) => self.tell_of_gap(&what),
            Found::Json(text) => self.take_json(text),
            Found::Comment(..) => Ok(()),
        }
    }

    fn tell_of_gap(&mut self, what: &str) -> Result<(), Failure> {
        self.gaps += 1;
        if self.gaps <= MAX_GAP_LINES {
            // So that a terminal shows it among the messages, where it belongs.
            ignore_broken_pipe(self.out.flush())?;
            writeln!(io::stderr(), "ringroad: {what}")?;
        }
        Ok(())
    }

    fn take_json(&mut self, text: &str) -> Result<(), Failure> {
        let mut printed = Ok(());
        let read = capture::read_json(text, self.dictionary, |bytes, _| {
            if printed.is_ok() {
                printed = self.print(bytes, None);
            }
        });
        printed?;
        read.map_err(Failure::Invalid)
    }

    fn print(&mut self, bytes: &[u8], packet: Option<Packet>) -> Result<(), Failure> {
        let mut message = self.dictionary.to_json(bytes);
        if let Some(Packet { number, time, ends, tunnel }) = packet {
            let time = humantime::format_rfc3339_micros(UNIX_EPOCH + time.min(YEAR_9999)).to_string();
            let (from, to) = ends.unzip();
            message["packet"] = json!({"number": number, "time": time, "from": from, "to": to});
            if let Some(tunnel) = tunnel {
                message["packet"]["tunnel"] = tunnel.to_string().into();
            }
        }
        self.messages += 1;
        if message.get("error").is_some() {
            self.malformed += 1;
        }
        let written = if self.arguments.json {
            writeln!(self.out, "{message}")
        } else if self.arguments.hex {
            writeln!(self.out, "{}", hex::encode(bytes))
        } else {
            writeln!(self.out, "{}", tree(&message))
        };
        ignore_broken_pipe(written)?;
        Ok(())
    }
}
