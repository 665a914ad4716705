//! `ringroad decode`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};

use super::{Dictionaries, Failure};
use crate::capture::{self, Found, Packet};
use crate::cli::quietly;
use crate::dictionary::{Dictionary, tree};

/// The last time that can be printed.
const YEAR_9999: Duration = Duration::from_secs(253_370_764_800);

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if every message is sound, 1 if one is malformed, and 2 if the input cannot be read or has none."
)]
pub struct Arguments {
    /// Hex, raw bytes, pcap, pcapng or this command's JSON; or - for standard input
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
    dictionary: Dictionary,
    out: BufWriter<io::Stdout>,
    messages: u64,
    malformed: u64,
    /// The first thing that went wrong, after which nothing is printed.
    outcome: Result<(), Failure>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (dictionary, out) = (arguments.dictionaries.load()?, BufWriter::new(io::stdout()));
    let mut printer = Printer { arguments, dictionary, out, messages: 0, malformed: 0, outcome: Ok(()) };
    let take = |found: Found| {
        if printer.outcome.is_ok() {
            printer.outcome = printer.take(found);
        }
    };
    let (name, read) = match arguments.file.as_os_str() == "-" {
        true => ("standard input".into(), capture::read(io::stdin(), take)),
        false => (
            arguments.file.display().to_string(),
            File::open(&arguments.file).map_err(|error| error.to_string()).and_then(|file| capture::read(file, take)),
        ),
    };
    quietly(printer.out.flush())?;
    printer.outcome?;
    read.map_err(|problem| Failure::Invalid(format!("{name}: {problem}")))?;
    match (printer.messages, printer.malformed) {
        (0, _) => Err(Failure::Invalid(format!("{name} holds no Diameter message"))),
        (_, 0) => Ok(()),
        (all, malformed) => Err(Failure::Failed(format!("{malformed} of {all} messages are malformed"))),
    }
}

impl Printer<'_> {
    fn take(&mut self, found: Found) -> Result<(), Failure> {
        match found {
            Found::Message(bytes, packet) => self.print(bytes, packet),
            Found::Gap(what) => Ok(writeln!(io::stderr(), "ringroad: {what}")?),
            Found::Json(text) => serde_json::Deserializer::from_str(text).into_iter::<Value>().try_for_each(|value| {
                let value = value.map_err(|error| Failure::Invalid(format!("not valid JSON: {error}")))?;
                value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice).iter().try_for_each(|message| {
                    let bytes = self.dictionary.to_bytes(message);
                    self.print(
                        &bytes
                            .map_err(|problem| Failure::Invalid(format!("message {}: {problem}", self.messages + 1)))?,
                        None,
                    )
                })
            }),
        }
    }

    fn print(&mut self, bytes: &[u8], packet: Option<Packet>) -> Result<(), Failure> {
        let mut message = self.dictionary.to_json(bytes);
        if let Some(Packet { number, time, ends }) = packet {
            let (time, (from, to)) =
                (humantime::format_rfc3339_micros(UNIX_EPOCH + time.min(YEAR_9999)).to_string(), ends.unzip());
            message["packet"] = json!({"number": number, "time": time, "from": from, "to": to});
        }
        (self.messages, self.malformed) =
            (self.messages + 1, self.malformed + u64::from(message.get("error").is_some()));
        Ok(quietly(match self.arguments {
            Arguments { json: true, .. } => writeln!(self.out, "{message}"),
            Arguments { hex: true, .. } => writeln!(self.out, "{}", hex::encode(bytes)),
            _ => writeln!(self.out, "{}", tree(&message)),
        })?)
    }
}
