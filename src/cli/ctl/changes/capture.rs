//! Reads the capture for a replay.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::Serialize;

use crate::capture::{self, Found, Packet};
use crate::cli::failure::Failure;
use crate::control::Captured;
use crate::dictionary::Dictionary;

pub struct Capture {
    name: String,
    input: Box<dyn Read + Send>,
}

/// What kept some of a capture's messages from being read.
#[derive(Default, Serialize)]
pub struct Flaws {
    gaps: u64,
    first_gap: Option<String>,
    /// Why it could not be read to its end.
    damage: Option<String>,
}

impl Capture {
    pub fn open(path: &Path) -> Result<Capture, Failure> {
        if path.as_os_str() == "-" {
            return Ok(Capture { name: "standard input".into(), input: Box::new(io::stdin()) });
        }
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| Failure::Invalid(format!("{name}: {error}")))?;
        Ok(Capture { name, input: Box::new(file) })
    }

    /// One that ends in the middle of a packet, as when its writer was killed, is taken as far as it goes.
    pub fn read(self, mut take: impl FnMut(&Captured)) -> Result<Flaws, Failure> {
        let mut flaws = Flaws::default();
        let mut has_messages = false;
        let mut pass_on = |bytes: &[u8], packet: Option<Packet>, comment: Option<&str>| {
            has_messages = true;
            take(&Captured::new(bytes, packet, comment));
        };
        let mut last_comment = None::<(u64, String)>;
        let mut json_outcome = Ok(());
        let outcome = capture::read(self.input, |found| match found {
            Found::Comment(number, text) => last_comment = Some((number, text.into())),
            Found::Message(bytes, packet) => {
                let own = last_comment.as_ref().filter(|(number, _)| packet.is_some_and(|it| it.number == *number));
                pass_on(bytes, packet, own.map(|(_, text)| text.as_str()));
            }
            Found::Json(text) => {
                json_outcome =
                    capture::read_json(text, Dictionary::built_in(), |bytes, packet| pass_on(bytes, packet, None));
            }
            Found::Gap(what) => {
                flaws.gaps += 1;
                flaws.first_gap.get_or_insert(what);
            }
        });
        flaws.damage = outcome.and(json_outcome).err();
        match flaws.damage {
            _ if has_messages => Ok(flaws),
            Some(problem) => Err(Failure::Invalid(format!("{}: {problem}", self.name))),
            None => Err(Failure::Invalid(format!("{} holds no Diameter message", self.name))),
        }
    }
}
