//! A message as JSON, and back. Nothing is lost but the value of padding bytes.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Definition, Dictionary, Kind};
use crate::wire::codes::avp::FAILED_AVP;
use crate::wire::{
    Avp, Avps, Builder, HEADER_BYTES, Header, MANDATORY, MAX_MESSAGE_BYTES, Malformed, VENDOR_SPECIFIC, flags,
};

/// Deeper groups are given as hex.
const MAX_NESTING: usize = 32;
const HEADER_LETTERS: &str = "RPET";
const AVP_LETTERS: &str = "VMP";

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
    /// Takes any bytes. `error` in the result gives the first that is wrong.
    pub fn to_json(&self, bytes: &[u8]) -> Value {
        let Some(header) = Header::read(bytes) else {
            return json!({"error": {"offset": bytes.len(), "cause": format!("a header has {HEADER_BYTES} bytes")}, "rest": hex::encode(bytes)});
        };
        let name = |names: &[(String, u32)], number| {
            names.iter().find(|(_, known)| *known == number).map(|(name, _)| name.clone())
        };
        let (length, mut fault) = (header.length as usize, None);
        let mut message = json!({
            "command": header.command,
            "command_name": name(&self.commands, header.command).map(|name| if header.has(flags::REQUEST) { name } else { answer_name(name) }),
            "application": header.application,
            "application_name": name(&self.applications, header.application),
            "flags": letters(header.flags, HEADER_LETTERS),
            "hop_by_hop": header.hop_by_hop,
            "end_to_end": header.end_to_end,
            "length": length,
        });
        let (avps, rest) = self.avps_to_json(Avps::of(bytes), bytes, 0, &mut fault);
        message["avps"] = avps.into();
        if !rest.is_empty() {
            message["rest"] = hex::encode(rest).into();
        }
        if length != bytes.len() || !length.is_multiple_of(4) {
            message["stated_length"] = length.into();
            fault = Some(match length.cmp(&bytes.len()) {
                std::cmp::Ordering::Greater => {
                    (bytes.len(), format!("the message ends here, but its header gives {length} bytes"))
                }
                std::cmp::Ordering::Less => {
                    (1, format!("the header gives {length} bytes, but there are {}", bytes.len()))
                }
                std::cmp::Ordering::Equal => (1, Malformed::MessageLength.text().into()),
            });
        }
        if header.version != 1 {
            (message["version"], fault) = (header.version.into(), Some((0, Malformed::Version.text().into())));
        }
        if let Some((offset, cause)) = fault {
            message["error"] = json!({"offset": offset, "cause": cause});
        }
        message
    }

    /// Returns the bytes that could not be read, too. `whole` is the message, for offsets.
    fn avps_to_json<'a>(
        &self,
        avps: Avps<'a>,
        whole: &[u8],
        depth: usize,
        fault: &mut Option<(usize, String)>,
    ) -> (Vec<Value>, &'a [u8]) {
        let mut read = Vec::new();
        for avp in avps {
            match avp {
                Ok(avp) if avp.padded.len().is_multiple_of(4) || depth > 0 => {
                    read.push(self.avp_to_json(avp, whole, depth, fault))
                }
                Ok(Avp { padded: rest, .. }) | Err(Malformed::AvpLength(rest)) => {
                    fault.get_or_insert((
                        offset(whole, rest) + 5.min(rest.len()),
                        Malformed::AvpLength(rest).text().into(),
                    ));
                    return (read, rest);
                }
                Err(_) => {}
            }
        }
        (read, &[])
    }

    fn avp_to_json(&self, avp: Avp, whole: &[u8], depth: usize, fault: &mut Option<(usize, String)>) -> Value {
        let (known, mut object) = (self.get(avp.code, avp.vendor), Map::new());
        let mut put = |key: &str, value: Value| _ = object.insert(key.into(), value);
        known.iter().for_each(|known| put("name", known.name.clone().into()));
        put("code", avp.code.into());
        (avp.flags() & VENDOR_SPECIFIC != 0).then(|| put("vendor", avp.vendor.into()));
        put("flags", letters(avp.flags(), AVP_LETTERS));
        put("length", avp.bytes.len().into());
        let content = known.and_then(|known| match known.kind {
            Kind::Group if depth + 1 < MAX_NESTING => {
                // Failed-AVP holds what was wrong with another message.
                let inner = if avp.is(FAILED_AVP) { &mut None } else { &mut *fault };
                let (members, rest) = self.avps_to_json(avp.members(), whole, depth + 1, inner);
                (rest.is_empty() && avp.data.len().is_multiple_of(4)).then(|| ("avps", members.into()))
            }
            kind => kind
                .decode(avp.data)
                .filter(|value| kind.encode(value).as_deref() == Some(avp.data))
                .map(|value| ("value", value)),
        });
        let (key, content) = content.unwrap_or_else(|| ("hex", hex::encode(avp.data).into()));
        let label = known.and_then(|known| known.values.iter().find(|(number, _)| content.as_i64() == Some(*number)));
        put(key, content);
        label.iter().for_each(|(_, name)| put("label", name.clone().into()));
        object.into()
    }

    /// Without `flags` it is a request, and proxiable unless it is of the base protocol.
    pub fn to_bytes(&self, message: &Value) -> Result<Vec<u8>, String> {
        let written: WrittenMessage = serde_path_to_error::deserialize(message).map_err(|error| error.to_string())?;
        let application = if written.application.is_null() {
            0
        } else {
            number(&written.application, &self.applications, "application")?
        };
        let command = Some(number(&written.command, &self.commands, "command")?)
            .filter(|code| *code < 1 << 24)
            .ok_or("the command is over 24 bits")?;
        let usual = if application == 0 { flags::REQUEST } else { flags::REQUEST | flags::PROXIABLE };
        let flags = written.flags.as_ref().map_or(Ok(usual), |given| bits(given, HEADER_LETTERS))?;
        let (mut bytes, hop_by_hop, end_to_end) = (Vec::new(), written.hop_by_hop, written.end_to_end);
        let mut out = Builder::new(
            &mut bytes,
            Header { flags, command, application, hop_by_hop, end_to_end, ..Header::default() },
        );
        written.avps.iter().try_for_each(|avp| self.write_avp(avp, &mut out, 0))?;
        out.raw(&hex::decode(written.rest.unwrap_or_default()).map_err(|error| format!("rest: {error}"))?);
        drop(out);
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err("the message is longer than 16 MiB".into());
        }
        written.stated_length.into_iter().for_each(|length| bytes[..4].copy_from_slice(&length.to_be_bytes()));
        bytes[0] = written.version.unwrap_or(1);
        Ok(bytes)
    }

    fn write_avp(&self, avp: &WrittenAvp, out: &mut Builder, depth: usize) -> Result<(), String> {
        let definition = match (avp.code, &avp.name) {
            (Some(code), _) => self
                .get(code, avp.vendor.unwrap_or(0))
                .cloned()
                .unwrap_or_else(|| Definition::unknown(code, avp.vendor.unwrap_or(0))),
            (None, Some(name)) => self
                .find(name)
                .ok_or_else(|| format!("unknown AVP {name:?}; give its `code`, or a dictionary that has it"))?,
            (None, None) => return Err("an AVP has neither `name` nor `code`".into()),
        };
        let data = match (&avp.value, &avp.hex, &avp.avps) {
            (Some(value), None, None) => definition.encode(value)?,
            (None, Some(digits), None) => {
                hex::decode(digits).map_err(|error| format!("{}: {error}", definition.name))?
            }
            (None, None, Some(_)) if depth + 1 >= MAX_NESTING => {
                return Err(format!("groups are nested deeper than {MAX_NESTING}"));
            }
            (None, None, Some(members)) => {
                let mut outcome = Ok(());
                let data = Builder::encode(|out| {
                    outcome = members.iter().try_for_each(|member| self.write_avp(member, out, depth + 1))
                });
                outcome.map(|()| data)?
            }
            _ => return Err(format!("give {} one of `value`, `hex` and `avps`", definition.name)),
        };
        let id = definition.id;
        let flags = avp
            .flags
            .as_ref()
            .map_or(Ok(if id.is_mandatory() { MANDATORY } else { 0 }), |given| bits(given, AVP_LETTERS))?;
        out.put(id.code(), flags, (id.vendor() != 0 || flags & VENDOR_SPECIFIC != 0).then_some(id.vendor()), &data);
        Ok(())
    }
}

fn offset(whole: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

/// AIR is answered by AIA. A long name serves for both.
fn answer_name(request: String) -> String {
    match request.strip_suffix('R').filter(|stem| stem.len() == 2) {
        Some(stem) => format!("{stem}A"),
        None => request,
    }
}

/// A letter for each bit, from the highest. With a reserved bit set, it is the number.
fn letters(bits: u8, alphabet: &str) -> Value {
    if bits << alphabet.len() != 0 {
        return bits.into();
    }
    alphabet
        .chars()
        .enumerate()
        .filter(|(place, _)| bits << place & 0x80 != 0)
        .map(|(_, letter)| letter)
        .collect::<String>()
        .into()
}

fn bits(given: &Value, alphabet: &str) -> Result<u8, String> {
    let of_letters = |text: &str| {
        text.chars().try_fold(0, |bits, letter| Some(bits | 0x80 >> alphabet.find(letter.to_ascii_uppercase())?))
    };
    let bits = given.as_str().map_or_else(|| u8::try_from(given.as_u64()?).ok(), of_letters);
    bits.ok_or_else(|| format!("{given} is no flags; give letters of {alphabet}, or a number"))
}

fn number(given: &Value, names: &[(String, u32)], kind: &str) -> Result<u32, String> {
    let named = |text: &str| {
        names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, number)| *number).or(text.parse().ok())
    };
    given
        .as_str()
        .map_or_else(|| u32::try_from(given.as_u64()?).ok(), named)
        .ok_or_else(|| format!("unknown {kind} {given}; give its number"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        let message = json!({"command": "AIR", "application": "S6a", "avps": [
            {"name": "Session-Id", "value": "a;12"},
            {"name": "Subscription-Data", "avps": [{"name": "MSISDN", "value": "15551234"}, {"name": "RAT-Type", "value": "eutran"}]},
            {"name": "Event-Timestamp", "value": "2040-01-01T00:00:00Z"},
            {"code": 9, "vendor": 7, "hex": "01020304"},
        ]});
        Dictionary::built_in().to_bytes(&message).unwrap()
    }

    #[test]
    fn whatever_the_damage_the_json_gives_the_same_bytes_but_for_padding() {
        let (dictionary, mut rng) = (Dictionary::built_in(), fastrand::Rng::with_seed(7));
        for _ in 0..5000 {
            let mut bytes = sample();
            (0..rng.u8(..4)).for_each(|_| *rng.choice(&mut bytes[..]).unwrap() = rng.u8(..));
            bytes.truncate(rng.usize(HEADER_BYTES..400));
            let again = dictionary.to_bytes(&dictionary.to_json(&bytes)).unwrap();
            assert!(
                again.len() == bytes.len() && again.iter().zip(&bytes).all(|(new, old)| new == old || *new == 0),
                "{bytes:02x?}"
            );
            assert_eq!(dictionary.to_json(&again), dictionary.to_json(&bytes));
        }
    }

    #[test]
    fn the_first_wrong_byte_is_named_even_inside_a_group() {
        let mut bytes = sample();
        assert_eq!(Dictionary::built_in().to_json(&bytes)["avps"][1]["avps"][1]["label"], "EUTRAN");
        bytes[51] = 0xff;
        assert_eq!(Dictionary::built_in().to_json(&bytes)["error"]["offset"], 49);
    }

    #[test]
    fn nesting_beyond_the_limit_is_kept_as_hex() {
        let nested = (0..1000).fold(Vec::new(), |inner, _| Builder::encode(|out| _ = out.avp(284, inner)));
        let mut bytes = sample();
        Builder::reopen(&mut bytes).encoded(&nested);
        let json = Dictionary::built_in().to_json(&bytes);
        assert_eq!(
            (json.to_string().matches("Proxy-Info").count(), Dictionary::built_in().to_bytes(&json)),
            (MAX_NESTING, Ok(bytes))
        );
    }
}
