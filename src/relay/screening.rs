//! Screens what comes from outside. `edge` makes the checks; here their hits are recorded and acted on.

use super::editing::Editor;
use super::observation::HitNotes;
use super::refusal::{Incident, Refusal};
use super::snapshot::Snapshot;
use super::source::Source;
use crate::config::{Check, Reaction};
use crate::edge::{Border, Criterion, Hit};
use crate::peer::{PeerId, Profile};
use crate::wire::codes::result;
use crate::wire::{Answer, Frame, Malformed, PartnerId, Request};

pub fn request(
    border: &Border,
    source: &Source,
    request: &Request,
    editor: &mut Editor,
    noted: &mut HitNotes,
) -> Result<(), Refusal<'static>> {
    if request.has_repeats {
        let check = react_to_repeat(border, source, request.bytes, request.partner, noted)?;
        return Err(Refusal::Repeated(check));
    }
    // A request of ours that has come back is a loop, not a forgery, so that is looked for first.
    if editor.has_left_before(source, request) {
        return Err(Incident::Loop.into());
    }
    react(border.screen(request, &source.profile.config), source.profile.id, request.bytes, request.bytes, noted)
}

/// A repeated AVP that stops the scan is refused whatever the check's reaction, as there is nothing to route by.
#[cold]
pub fn malformed_request<'a>(
    snapshot: &Snapshot,
    source: &Source,
    frame: Frame,
    partner: Option<PartnerId>,
    fault: Malformed<'a>,
    noted: &mut HitNotes,
) -> Refusal<'a> {
    let (Some(border), Malformed::Repeated(_)) = (snapshot.border_with(&source.profile), fault) else {
        return fault.into();
    };
    match react_to_repeat(border, source, frame.bytes(), partner, noted) {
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
    partner: Option<PartnerId>,
    noted: &mut HitNotes,
) -> Result<Option<Criterion>, Refusal<'static>> {
    match react(border.hits_for(Check::RepeatedAvp, partner), source.profile.id, request, request, noted) {
        Err(Refusal::Screened(check, result::AVP_OCCURS_TOO_MANY_TIMES)) => Ok(Some(check)),
        Err(refusal) => Err(refusal),
        Ok(()) => Ok(None),
    }
}

/// The request fails a check that is made later on its path.
#[cold]
pub fn failed(
    check: Check,
    border: &Border,
    source: &Source,
    request: &Request,
    noted: &mut HitNotes,
) -> Result<(), Refusal<'static>> {
    react(border.hits_for(check, request.partner), source.profile.id, request.bytes, request.bytes, noted)
}

/// Whatever stops an answer, its client is still answered.
pub fn answer(
    border: &Border,
    server: &Profile,
    answer: &Answer,
    request: &[u8],
    receiver: Option<PartnerId>,
    noted: &mut HitNotes,
) -> Result<(), Refusal<'static>> {
    let hits = border.screen_answer(answer, request, receiver, server.config.host.as_ref());
    match react(hits, server.id, answer.bytes, request, noted).err().and_then(Refusal::check) {
        Some(check) => Err(Refusal::ScreenedAnswer(check)),
        None => Ok(()),
    }
}

/// `None` if the reaction lets the message pass.
pub fn refusal_for(hit: Hit) -> Option<Refusal<'static>> {
    match hit.reaction {
        Reaction::Answer(code) => Some(Refusal::Screened(hit.criterion, code)),
        Reaction::Drop => Some(Refusal::Dropped(hit.criterion)),
        Reaction::Log | Reaction::Off => None,
    }
}

/// `request` is `message` itself, or the one that it answers.
#[inline]
fn react(
    hits: impl Iterator<Item = Hit>,
    sender: PeerId,
    message: &[u8],
    request: &[u8],
    noted: &mut HitNotes,
) -> Result<(), Refusal<'static>> {
    for hit in hits {
        noted.note(hit, sender, message, request);
        if let Some(refusal) = refusal_for(hit) {
            return Err(refusal);
        }
    }
    Ok(())
}
