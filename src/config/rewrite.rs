//! The steps of a rewrite. Each is compiled as it is read.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::avps::AvpPath;
use super::containers::{Compiled, List};
use crate::dictionary::Kind;
use crate::wire::{AvpId, Outcome};

pub type Steps = List<Compiled<WrittenStep, Step>>;

/// Changes to the messages that are exchanged with a peer. Each key takes a list of steps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PeerRewrites {
    /// Changes to requests from the peer, made before they are routed.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub requests_in: Steps,
    /// Changes to requests that are sent to the peer.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub requests_out: Steps,
    /// Changes to answers from the peer, made before the router decides whether to retry.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub answers_in: Steps,
    /// Changes to answers that are sent to the peer.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub answers_out: Steps,
}

/// One change to a message. Give one of `set`, `add`, `remove`, `copy`, `replace` and `map_result`, together with the
/// keys that it takes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WrittenStep {
    /// Gives every occurrence of this AVP a new value, from `value` or `derive`. If there is none, one is appended.
    #[serde(skip_serializing_if = "Option::is_none")]
    set: Option<AvpPath>,
    /// Appends one more occurrence of this AVP, with `value`.
    #[serde(skip_serializing_if = "Option::is_none")]
    add: Option<AvpPath>,
    /// Removes every occurrence of this AVP.
    #[serde(skip_serializing_if = "Option::is_none")]
    remove: Option<AvpPath>,
    /// Copies this AVP's value into the AVP that `to` names. Only the first occurrence of each is used.
    #[serde(skip_serializing_if = "Option::is_none")]
    copy: Option<AvpPath>,
    /// Replaces `find` by `with` in every occurrence of this AVP.
    #[serde(skip_serializing_if = "Option::is_none")]
    replace: Option<AvpPath>,
    /// Changes an answer that has one of these results to the result in `to`.
    #[serde(skip_serializing_if = "Option::is_none")]
    map_result: Option<List<Outcome>>,
    /// The value for `set` or `add`.
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    /// For `set` in a request, a value that is worked out from the request, in place of `value`.
    #[serde(skip_serializing_if = "Option::is_none")]
    derive: Option<Derived>,
    /// The AVP that `copy` writes, or the result that `map_result` gives.
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Value>,
    /// What `replace` looks for. In text, that is the first match in any letter case. In other types, the whole value.
    #[serde(skip_serializing_if = "Option::is_none")]
    find: Option<Value>,
    /// What `replace` puts in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    with: Option<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Derived {
    /// The EPC realm of the subscriber's IMSI (TS 23.003 §19.2), if `edge` lists its PLMN.
    EpcRealm,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Set(Vec<AvpId>, Vec<u8>),
    SetEpcRealm(Vec<AvpId>),
    Add(Vec<AvpId>, Vec<u8>),
    Remove(Vec<AvpId>),
    Copy {
        from: Vec<AvpId>,
        to: Vec<AvpId>,
    },
    /// In text, the first place where `find` stands. In other kinds, a whole value.
    Replace {
        path: Vec<AvpId>,
        find: Vec<u8>,
        with: Vec<u8>,
        is_text: bool,
    },
    MapResult {
        from: Vec<Outcome>,
        to: Outcome,
    },
}

impl TryFrom<&WrittenStep> for Step {
    type Error = String;

    fn try_from(step: &WrittenStep) -> Result<Step, String> {
        let WrittenStep { set, add, remove, copy, replace, map_result, value, derive, to, find, with } = step;
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        let keys = serde_json::json!(step).as_object().map_or(0, |keys| keys.len());
        match keys {
            1 if let Some(path) = remove => Ok(Step::Remove(path.ids.clone())),
            2 if let (Some(path), Some(value)) = (set, value) => {
                Ok(Step::Set(path.ids.clone(), path.last.encode(value)?))
            }
            2 if let (Some(path), Some(value)) = (add, value) => {
                Ok(Step::Add(path.ids.clone(), path.last.encode(value)?))
            }
            2 if let (Some(path), Some(Derived::EpcRealm)) = (set, derive) => Ok(Step::SetEpcRealm(path.ids.clone())),
            2 if let (Some(from), Some(to)) = (copy, to) => {
                let to: AvpPath = text(to).parse()?;
                Ok(Step::Copy { from: from.ids.clone(), to: to.ids })
            }
            2 if let (Some(from), Some(to)) = (map_result, to) => {
                Ok(Step::MapResult { from: from.to_vec(), to: text(to).parse()? })
            }
            3 if let (Some(path), Some(find), Some(with)) = (replace, find, with) => {
                let find = path.last.encode(find)?;
                if find.is_empty() {
                    return Err("`find` is empty; give what is to be replaced".into());
                }
                let with = path.last.encode(with)?;
                Ok(Step::Replace { path: path.ids.clone(), find, with, is_text: path.last.kind == Kind::Text })
            }
            _ => {
                Err("the keys do not make one step; give `set` or `add` with `value`, `set` with `derive`, `remove`, \
                      `copy` or `map_result` with `to`, or `replace` with `find` and `with`"
                    .into())
            }
        }
    }
}
