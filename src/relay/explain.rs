//! Tells where a request would go and why, by running the stages of its path without sending anything.

use super::editing::Editor;
use super::explanation::{ExplainRequest, Explanation, Hit, Verdict};
use super::refusal::{Incident, Refusal};
use super::screening;
use super::selection::{Selection, in_realm};
use super::snapshot::Snapshot;
use super::source::Source;
use crate::dictionary::ResultCode;
use crate::peer::LinkId;
use crate::wire::{Draft, Frame, Name, Request};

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
    request.scan(frame)?;
    run_screening(snapshot, editor, source, &request, explanation)?;
    let mut draft = Draft::default();
    let mut revised = Request::default();
    let prepared = editor.prepare(source, &request, &mut draft, &mut revised)?;
    for (label, identity) in prepared.subscriber().labelled() {
        if let Some(identity) = identity {
            explanation.subscriber.insert(label.into(), identity);
        }
    }
    let realm = selection.cached_realm(source, prepared).map(Name::buffer);
    let readdressed = realm.as_deref().map(|realm| in_realm(prepared, realm));
    selection.explain(snapshot, source, readdressed.as_ref().unwrap_or(prepared), explanation)
}

fn run_screening(
    snapshot: &Snapshot,
    editor: &mut Editor,
    source: &Source,
    request: &Request,
    explanation: &mut Explanation,
) -> Result<(), Refusal<'static>> {
    let Some(border) = snapshot.border_with(&source.profile) else { return Ok(()) };
    if editor.has_left_before(request) {
        return Err(Incident::Loop.into());
    }
    let hits = explanation.screening.insert(Vec::new());
    for (check, reaction) in border.screen(request, source.host()).reactions() {
        hits.push(Hit { check, reaction, cause: check.text().into() });
        if let Some(refusal) = screening::refusal_for(check, reaction) {
            return Err(refusal);
        }
    }
    Ok(())
}
