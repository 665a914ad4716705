//! A command as a document names it.

use std::fmt;
use std::str::FromStr;

use super::scalar::written_as_text;
use super::values::{Application, number_of};
use crate::dictionary;

const MAX_CODE: u32 = 0xff_ffff;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Command {
    Code(u32),
    /// An abbreviation that stands for different commands in different applications.
    Shared(&'static str),
}

written_as_text!(Command, "a command's name or number", ["string", "integer"]);

impl Command {
    /// What it stands for where it is given together with `applications`.
    pub fn codes_in(self, applications: &[Application]) -> Vec<u32> {
        match self {
            Command::Code(code) => vec![code],
            Command::Shared(abbreviation) => {
                let ids: Vec<u32> = applications.iter().map(|application| application.0).collect();
                dictionary::codes_of_shared(abbreviation, &ids)
            }
        }
    }

    /// What it stands for in one request.
    pub fn code_in(self, application: u32) -> Result<u32, String> {
        match self {
            Command::Code(code) => Ok(code),
            Command::Shared(abbreviation) => dictionary::code_of_shared(abbreviation, application),
        }
    }
}

impl FromStr for Command {
    type Err = String;

    fn from_str(text: &str) -> Result<Command, String> {
        // Specifications write Multimedia-Auth-Request, and people any letter case, spaces or underscores.
        let hyphenated = text.replace([' ', '_'], "-");
        let name = match hyphenated.rsplit_once('-') {
            Some((name, last)) if last.eq_ignore_ascii_case("Request") => name,
            _ => &hyphenated,
        };
        match dictionary::shared_abbreviation(name) {
            Some(abbreviation) => Ok(Command::Shared(abbreviation)),
            None => {
                let number = |text| number_of(text, dictionary::commands(), "command", MAX_CODE);
                // A fault quotes the text as it was written.
                number(name).or_else(|_| number(text)).map(Command::Code)
            }
        }
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Command::Shared(abbreviation) => f.write_str(abbreviation),
            Command::Code(code) => match dictionary::command_name(None, code) {
                Some(name) => f.write_str(name),
                None => write!(f, "{code}"),
            },
        }
    }
}
