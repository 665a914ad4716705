//! From JSON to a message's bytes.

use serde::Deserialize;
use serde_json::Value;

use super::decode::MAX_NESTING;
use super::flags::{AVP_LETTERS, HEADER_LETTERS, bits};
use crate::dictionary::definitions::{Definition, Dictionary};
use crate::dictionary::names::{code_of_shared, shared_abbreviation};
use crate::wire::{Builder, Header, MANDATORY, MAX_MESSAGE_BYTES, VENDOR_SPECIFIC, flags};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenMessage {
    command: Value,
    #[serde(default)]
    application: Value,
    flags: Option<Value>,
    #[serde(default)]
    hop_by_hop: u32,
    #[serde(default)]
    end_to_end: u32,
    #[serde(default)]
    avps: Vec<WrittenAvp>,
    version: Option<u8>,
    /// Bytes that are no AVP, and the length to state in spite of them.
    rest: Option<String>,
    stated_length: Option<u32>,
    /// These are for readers.
    #[serde(default, rename = "command_name")]
    _command_name: Value,
    #[serde(default, rename = "application_name")]
    _application_name: Value,
    #[serde(default, rename = "length")]
    _length: Value,
    #[serde(default, rename = "error")]
    _error: Value,
    #[serde(default, rename = "packet")]
    _packet: Value,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenAvp {
    name: Option<String>,
    code: Option<u32>,
    vendor: Option<u32>,
    flags: Option<Value>,
    value: Option<Value>,
    hex: Option<String>,
    avps: Option<Vec<WrittenAvp>>,
    #[serde(default, rename = "length")]
    _length: Value,
    #[serde(default, rename = "label")]
    _label: Value,
}

impl Dictionary {
    /// Without `flags` it is a request, and proxiable unless it is of the base protocol.
    pub fn to_bytes(&self, message: &Value) -> Result<Vec<u8>, String> {
        let written: WrittenMessage = serde_path_to_error::deserialize(message).map_err(|error| error.to_string())?;
        let header = self.header(&written)?;
        let mut bytes = Vec::new();
        let mut out = Builder::new(&mut bytes, header);
        self.write_avps(&written.avps, &mut out, 0)?;
        let rest = hex::decode(written.rest.unwrap_or_default()).map_err(|error| format!("rest: {error}"))?;
        out.raw(&rest);
        drop(out);
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err("the message is longer than 16 MiB".into());
        }
        if let Some(length) = written.stated_length {
            bytes[..4].copy_from_slice(&length.to_be_bytes());
        }
        bytes[0] = written.version.unwrap_or(1);
        Ok(bytes)
    }

    fn header(&self, written: &WrittenMessage) -> Result<Header, String> {
        let application = match &written.application {
            Value::Null => 0,
            given => number(given, &self.applications, "application")?,
        };
        let command = match written.command.as_str().and_then(shared_abbreviation) {
            Some(abbreviation) => code_of_shared(abbreviation, application)?,
            None => number(&written.command, &self.commands, "command")?,
        };
        if command >= 1 << 24 {
            return Err("the command is over 24 bits".into());
        }
        let flags = match &written.flags {
            Some(given) => bits(given, HEADER_LETTERS)?,
            None if application == 0 => flags::REQUEST,
            None => flags::REQUEST | flags::PROXIABLE,
        };
        let WrittenMessage { hop_by_hop, end_to_end, .. } = *written;
        Ok(Header { flags, command, application, hop_by_hop, end_to_end, ..Header::default() })
    }

    fn write_avps(&self, avps: &[WrittenAvp], out: &mut Builder, depth: usize) -> Result<(), String> {
        for avp in avps {
            let definition = self.definition(avp)?;
            let data = self.data(avp, &definition, depth)?;
            let id = definition.id;
            let flags = match &avp.flags {
                Some(given) => bits(given, AVP_LETTERS)?,
                None if id.is_mandatory() => MANDATORY,
                None => 0,
            };
            let has_vendor = id.vendor() != 0 || flags & VENDOR_SPECIFIC != 0;
            out.put(id.code(), flags, has_vendor.then_some(id.vendor()), &data);
        }
        Ok(())
    }

    fn definition(&self, avp: &WrittenAvp) -> Result<Definition, String> {
        if let Some(code) = avp.code {
            return Ok(self.get_or_unknown(code, avp.vendor.unwrap_or(0)));
        }
        let Some(name) = &avp.name else { return Err("an AVP has neither `name` nor `code`".into()) };
        self.find(name).ok_or_else(|| format!("unknown AVP {name:?}; give its `code`, or a dictionary that has it"))
    }

    fn data(&self, avp: &WrittenAvp, definition: &Definition, depth: usize) -> Result<Vec<u8>, String> {
        match (&avp.value, &avp.hex, &avp.avps) {
            (Some(value), None, None) => definition.encode(value),
            (None, Some(digits), None) => hex::decode(digits).map_err(|error| format!("{}: {error}", definition.name)),
            (None, None, Some(_)) if depth + 1 >= MAX_NESTING => {
                Err(format!("groups are nested deeper than {MAX_NESTING}"))
            }
            (None, None, Some(members)) => {
                let mut outcome = Ok(());
                let data = Builder::encode(|out| outcome = self.write_avps(members, out, depth + 1));
                outcome?;
                Ok(data)
            }
            _ => Err(format!("give {} one of `value`, `hex` and `avps`", definition.name)),
        }
    }
}

fn number(given: &Value, names: &[(String, u32)], kind: &str) -> Result<u32, String> {
    let number = match given {
        Value::String(text) => match names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            Some((_, number)) => Some(*number),
            None => text.parse().ok(),
        },
        _ => given.as_u64().and_then(|number| u32::try_from(number).ok()),
    };
    number.ok_or_else(|| format!("unknown {kind} {given}; give its number"))
}
