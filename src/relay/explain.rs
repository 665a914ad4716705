//! Tells where a request would go and why, by running the stages of its path without sending anything.

use super::editing::Editor;
use super::explanation::{ExplainRequest, Explanation, Hit, Verdict};
use super::passage::{OutsidePeers, Passage, Pseudonyms};
use super::refusal::{Incident, Refusal};
use super::selection::{Selection, in_realm};
use super::snapshot::Snapshot;
use super::source::Source;
use super::{screening, transit};
use crate::config::Check;
use crate::dictionary::ResultCode;
use crate::edge::{self, Border};
use crate::peer::LinkId;
use crate::wire::codes::avp;
use crate::wire::{Avps, Draft, Frame, Malformed, Name, Request};

pub fn explain(
    snapshot: &Snapshot,
    editor: &mut Editor,
    selection: &mut Selection,
    asked: &ExplainRequest,
) -> Explanation {
    let name = asked.sender.config.host.clone();
    let source = Source::new(LinkId::default(), asked.sender.clone(), name, snapshot.identity.origin.clone());
    let mut explanation = Explanation::default();
    if let Some(frame) = Frame::new(&asked.request)
        && let Err(refusal) = run_stages(snapshot, editor, selection, &source, frame, &mut explanation)
    {
        let result = refusal.result(&snapshot.table);
        explanation.refusal = Some(Verdict {
            code: result.map(ResultCode::code),
            code_name: result.and_then(ResultCode::name).map(String::from),
            experimental: result.is_some_and(ResultCode::is_experimental),
            cause: refusal.text().into(),
        });
    }
    explanation
}

fn run_stages<'a>(
    snapshot: &Snapshot,
    editor: &mut Editor,
    selection: &mut Selection,
    source: &Source,
    frame: Frame<'a>,
    explanation: &mut Explanation,
) -> Result<(), Refusal<'a>> {
    let mut request = Request::default();
    let scanned = request.scan(frame);
    if scanned.is_err() {
        request.origin_realm = Avps::of(frame.bytes()).first(avp::ORIGIN_REALM).map_or(&[], |realm| realm.data);
    }
    if let Some(border) = &snapshot.border {
        request.partner = border.sender_of(&request, &source.profile.config);
        explanation.from_partner = request.partner.and_then(|id| border.partner_name(id)).map(String::from);
    }
    let is_repeated = request.has_repeats || matches!(scanned, Err(Malformed::Repeated(_)));
    if let Some(border) = snapshot.border_with(&source.profile).filter(|_| is_repeated) {
        note_hits(border, border.hits_for(Check::RepeatedAvp, request.partner), explanation)?;
        scanned?;
        return Err(Refusal::Repeated(None));
    }
    scanned?;
    run_screening(snapshot, editor, source, &request, explanation)?;
    run_routing(snapshot, editor, selection, source, &request, Pseudonyms::default(), explanation)
}

fn run_routing(
    snapshot: &Snapshot,
    editor: &mut Editor,
    selection: &mut Selection,
    source: &Source,
    request: &Request,
    mut pseudonyms: Pseudonyms,
    explanation: &mut Explanation,
) -> Result<(), Refusal<'static>> {
    let mut draft = Draft::default();
    let mut revised = Request::default();
    let prepared = editor.prepare(source, request, &mut pseudonyms, &mut draft, &mut revised)?;
    for (label, identity) in prepared.subscriber().labelled() {
        if let Some(identity) = identity {
            explanation.subscriber.insert(label.into(), identity);
        }
    }
    let realm = selection.cached_realm(source, prepared).map(Name::buffer);
    let readdressed = realm.as_deref().map(|realm| in_realm(prepared, realm));
    let routed = readdressed.as_ref().unwrap_or(prepared);
    let mut passage = Passage::OPEN;
    if let (Some(border), Ok(plan)) = (&snapshot.border, selection.route(snapshot, source, routed, false)) {
        let verdict = transit::judge(border, source, routed, &plan, editor, selection);
        passage = verdict.passage;
        if pseudonyms == Pseudonyms::Revealed {
            // What leaves again does so with our pseudonyms in it.
            if verdict.ends_outside {
                return run_routing(snapshot, editor, selection, source, request, Pseudonyms::Kept, explanation);
            }
            passage.outside = OutsidePeers::None;
        }
        explanation.to_partner = passage.receiver.and_then(|id| border.partner_name(id)).map(String::from);
        if verdict.is_forbidden && !border.failed_transit_on_arrival(request, &source.profile.config) {
            note_hits(border, border.hits_for(Check::Transit, request.partner), explanation)?;
        }
        if !source.profile.config.trusted && passage.receiver.is_none() {
            explanation.stateful_check = border.stateful_check(request).map(|(check, _)| check.name().into());
        }
    }
    selection.explain(snapshot, source, routed, &passage, explanation)
}

fn run_screening(
    snapshot: &Snapshot,
    editor: &mut Editor,
    source: &Source,
    request: &Request,
    explanation: &mut Explanation,
) -> Result<(), Refusal<'static>> {
    let Some(border) = snapshot.border_with(&source.profile) else { return Ok(()) };
    if editor.has_left_before(source, request) {
        return Err(Incident::Loop.into());
    }
    note_hits(border, border.screen(request, &source.profile.config), explanation)
}

fn note_hits(
    border: &Border,
    hits: impl Iterator<Item = edge::Hit>,
    explanation: &mut Explanation,
) -> Result<(), Refusal<'static>> {
    let noted = explanation.screening.get_or_insert_default();
    for hit in hits {
        let check = border.name_of(hit.criterion).into();
        noted.push(Hit { check, reaction: hit.reaction, cause: hit.criterion.text().into() });
        if let Some(refusal) = screening::refusal_for(hit) {
            return Err(refusal);
        }
    }
    Ok(())
}
