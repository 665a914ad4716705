//! Screens what comes from outside. `edge` makes the checks; here their hits are recorded and acted on.

use super::editing::Editor;
use super::observation::Observation;
use super::refusal::{Incident, Refusal};
use super::snapshot::Snapshot;
use super::source::Source;
use crate::config::{Check, Reaction};
use crate::edge::{Border, Hits, Registration};
use crate::peer::{PeerId, Profile};
use crate::wire::codes::result;
use crate::wire::{Answer, Frame, Malformed, Request};

pub fn request(
    border: &Border,
    source: &Source,
    request: &Request,
    editor: &mut Editor,
    observation: &mut Observation,
) -> Result<(), Refusal<'static>> {
    if request.has_repeats {
        let check = react_to_repeat(border, source, request.bytes, observation)?;
        return Err(Refusal::Repeated(check));
    }
    // A request of ours that has come back is a loop, not a forgery, so that is looked for first.
    if editor.has_left_before(request) {
        return Err(Incident::Loop.into());
    }
    react(border.screen(request, source.host()), source.profile.id, request.bytes, observation)
}

/// A repeated AVP that stops the scan is refused whatever the check's reaction, as there is nothing to route by.
#[cold]
pub fn malformed_request<'a>(
    snapshot: &Snapshot,
    source: &Source,
    frame: Frame,
    fault: Malformed<'a>,
    observation: &mut Observation,
) -> Refusal<'a> {
    let (Some(border), Malformed::Repeated(_)) = (snapshot.border_with(&source.profile), fault) else {
        return fault.into();
    };
    match react_to_repeat(border, source, frame.bytes(), observation) {
        Ok(check) => Refusal::Malformed(fault, check),
        Err(refusal) => refusal,
    }
}

/// `Ok` if the request is to get the usual 5009, with the check if that asks for it too.
#[cold]
fn react_to_repeat(
    border: &Border,
    source: &Source,
    request: &[u8],
    observation: &mut Observation,
) -> Result<Option<Check>, Refusal<'static>> {
    match react(border.screen_repeated(), source.profile.id, request, observation) {
        Err(Refusal::Screened(check, result::AVP_OCCURS_TOO_MANY_TIMES)) => Ok(Some(check)),
        Err(refusal) => Err(refusal),
        Ok(()) => Ok(None),
    }
}

/// The checks that need to know where the subscriber last registered.
pub fn by_registration(
    border: &Border,
    source: &Source,
    request: &Request,
    registration: Option<Registration>,
    observation: &mut Observation,
) -> Result<(), Refusal<'static>> {
    let hits = border.screen_by_registration(request, source.host(), registration);
    react(hits, source.profile.id, request.bytes, observation)
}

/// Whatever stops an answer, its client is still answered.
pub fn answer(
    border: &Border,
    server: &Profile,
    answer: &Answer,
    observation: &mut Observation,
) -> Result<(), Refusal<'static>> {
    let hits = border.screen_answer(answer, server.config.host.as_ref());
    match react(hits, server.id, answer.bytes, observation).err().and_then(Refusal::check) {
        Some(check) => Err(Refusal::ScreenedAnswer(check)),
        None => Ok(()),
    }
}

/// `None` if the reaction lets the message pass.
pub fn refusal_for(check: Check, reaction: Reaction) -> Option<Refusal<'static>> {
    match reaction {
        Reaction::Answer(code) => Some(Refusal::Screened(check, code)),
        Reaction::Drop => Some(Refusal::Dropped(check)),
        Reaction::Log | Reaction::Off => None,
    }
}

#[inline]
fn react(hits: Hits, sender: PeerId, message: &[u8], observation: &mut Observation) -> Result<(), Refusal<'static>> {
    for (check, reaction) in hits.reactions() {
        observation.screening_hit(check, reaction, sender, message);
        if let Some(refusal) = refusal_for(check, reaction) {
            return Err(refusal);
        }
    }
    Ok(())
}
