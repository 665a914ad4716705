//! From a message's bytes to JSON.

use std::cmp::Ordering;

use serde_json::{Value, json};

use super::flags::{AVP_LETTERS, HEADER_LETTERS, letters};
use crate::dictionary::definitions::Dictionary;
use crate::dictionary::kind::Kind;
use crate::dictionary::names;
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::codes::avp::{EXPERIMENTAL_RESULT, FAILED_AVP, VENDOR_ID};
use crate::wire::{Avp, Avps, HEADER_BYTES, Header, Malformed, VENDOR_SPECIFIC, flags};

/// Deeper groups are given as hex.
pub const MAX_NESTING: usize = 32;

/// The first wrong byte of a message.
struct Fault {
    offset: usize,
    cause: String,
}

impl Dictionary {
    /// Takes any bytes. `error` in the result gives the first that is wrong.
    pub fn to_json(&self, bytes: &[u8]) -> Value {
        let Some(header) = Header::read(bytes) else {
            let error = json!({"offset": bytes.len(), "cause": format!("a header has {HEADER_BYTES} bytes")});
            return json!({"error": error, "rest": hex::encode(bytes)});
        };
        let mut message = self.header_to_json(header);
        let mut fault = None;
        let (avps, rest) = self.avps_to_json(Avps::of(bytes), bytes, 0, &mut fault);
        message["avps"] = avps.into();
        if !rest.is_empty() {
            message["rest"] = hex::encode(rest).into();
        }
        if let Some(wrong_length) = length_fault(header.length as usize, bytes.len()) {
            message["stated_length"] = header.length.into();
            fault = Some(wrong_length);
        }
        if header.version != 1 {
            message["version"] = header.version.into();
            fault = Some(Fault { offset: 0, cause: Malformed::Version.text().into() });
        }
        if let Some(Fault { offset, cause }) = fault {
            message["error"] = json!({"offset": offset, "cause": cause});
        }
        message
    }

    fn header_to_json(&self, header: Header) -> Value {
        let built_in = names::command_name(Some(header.application), header.command).map(String::from);
        let mut command_name = built_in.or_else(|| name_of(header.command, &self.commands));
        if !header.has(flags::REQUEST) {
            command_name = command_name.map(answer_name);
        }
        json!({
            "command": header.command,
            "command_name": command_name,
            "application": header.application,
            "application_name": name_of(header.application, &self.applications),
            "flags": letters(header.flags, HEADER_LETTERS),
            "hop_by_hop": header.hop_by_hop,
            "end_to_end": header.end_to_end,
            "length": header.length,
        })
    }

    /// Returns the bytes that could not be read, too. `whole` is the message, for offsets.
    fn avps_to_json<'a>(
        &self,
        avps: Avps<'a>,
        whole: &[u8],
        depth: usize,
        fault: &mut Option<Fault>,
    ) -> (Vec<Value>, &'a [u8]) {
        let mut read = Vec::new();
        for avp in avps {
            match avp {
                Ok(avp) if avp.padded.len().is_multiple_of(4) || depth > 0 => {
                    let json = self.avp_to_json(avp, whole, depth, fault);
                    read.push(json);
                }
                Ok(Avp { padded: rest, .. }) | Err(Malformed::AvpLength(rest)) => {
                    if fault.is_none() {
                        // An AVP's length follows its code and flags.
                        let offset = offset(whole, rest) + rest.len().min(5);
                        *fault = Some(Fault { offset, cause: Malformed::AvpLength(rest).text().into() });
                    }
                    return (read, rest);
                }
                Err(_) => {}
            }
        }
        (read, &[])
    }

    fn avp_to_json(&self, avp: Avp, whole: &[u8], depth: usize, fault: &mut Option<Fault>) -> Value {
        let known = self.get(avp.code, avp.vendor);
        let mut object = json!({});
        if let Some(known) = known {
            object["name"] = known.name.clone().into();
        }
        object["code"] = avp.code.into();
        if avp.flags() & VENDOR_SPECIFIC != 0 {
            object["vendor"] = avp.vendor.into();
        }
        object["flags"] = letters(avp.flags(), AVP_LETTERS);
        object["length"] = avp.bytes.len().into();
        let is_group = known.is_some_and(|known| known.kind == Kind::Group);
        let members = if is_group { self.members_to_json(avp, whole, depth + 1, fault) } else { None };
        if let Some(members) = members {
            object["avps"] = members.into();
        } else if let Some(known) = known
            && let Some(value) = exact_value(known.kind, avp.data)
        {
            let label = known.values.iter().find(|(number, _)| value.as_i64() == Some(*number));
            object["value"] = value;
            if let Some((_, name)) = label {
                object["label"] = name.clone().into();
            }
        } else {
            object["hex"] = hex::encode(avp.data).into();
        }
        object
    }

    /// `None` if they are nested too deep, or would not give the group's bytes again.
    fn members_to_json(&self, group: Avp, whole: &[u8], depth: usize, fault: &mut Option<Fault>) -> Option<Vec<Value>> {
        if depth >= MAX_NESTING {
            return None;
        }
        // Failed-AVP holds what was wrong with another message.
        let fault = if group.is(FAILED_AVP) { &mut None } else { fault };
        let (mut members, rest) = self.avps_to_json(group.members(), whole, depth, fault);
        if is_another_vendors_result(group) {
            for member in members.iter_mut().filter_map(Value::as_object_mut) {
                member.shift_remove("label");
            }
        }
        let is_exact = rest.is_empty() && group.data.len().is_multiple_of(4);
        is_exact.then_some(members)
    }
}

/// The names of Experimental-Result-Codes hold only for 3GPP's.
fn is_another_vendors_result(group: Avp) -> bool {
    group.is(EXPERIMENTAL_RESULT) && group.find(VENDOR_ID).and_then(|vendor| vendor.as_u32()) != Some(VENDOR_3GPP)
}

/// `None` unless the value gives the same bytes again.
fn exact_value(kind: Kind, data: &[u8]) -> Option<Value> {
    kind.decode(data).filter(|value| kind.encode(value).as_deref() == Some(data))
}

fn length_fault(stated: usize, actual: usize) -> Option<Fault> {
    match stated.cmp(&actual) {
        Ordering::Greater => {
            Some(Fault { offset: actual, cause: format!("the message ends here, but its header gives {stated} bytes") })
        }
        Ordering::Less => {
            Some(Fault { offset: 1, cause: format!("the header gives {stated} bytes, but there are {actual}") })
        }
        Ordering::Equal if stated.is_multiple_of(4) => None,
        Ordering::Equal => Some(Fault { offset: 1, cause: Malformed::MessageLength.text().into() }),
    }
}

fn name_of(number: u32, names: &[(String, u32)]) -> Option<String> {
    names.iter().find(|(_, known)| *known == number).map(|(name, _)| name.clone())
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
