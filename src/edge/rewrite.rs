//! Carries out the steps of a rewrite.

use super::Border;
use crate::config::{Step, Steps};
use crate::wire::codes::avp;
use crate::wire::{
    Answer, Avp, AvpId, Avps, Builder, Draft, Name, Outcome, Reach, Request, SeenRoutingAvps, edit_at, is_routing_avp,
    set_at, with_result,
};

#[derive(Clone, Copy)]
pub struct Rewriter<'a> {
    pub border: Option<&'a Border>,
    pub own_name: &'a Name,
}

impl Rewriter<'_> {
    #[inline]
    pub fn apply(self, steps: &Steps, original: &[u8], draft: &mut Draft) {
        for step in steps.iter() {
            draft.revise(original, |message, out| self.step(step, message, out));
        }
    }

    /// A step that finds nothing to work from writes nothing.
    fn step(self, step: &Step, message: &[u8], out: &mut Vec<u8>) -> Option<()> {
        match step {
            Step::Set(path, data) => set_at(out, message, path, data),
            Step::SetEpcRealm(path) => {
                let border = self.border?;
                let imsi = Request::read(message)?.imsi()?;
                let (plmn, _) = border.owners.network_of(imsi)?;
                set_at(out, message, path, &plmn.epc_realm());
            }
            Step::Add(path, data) => {
                let id = *path.last()?;
                edit_at(out, message, path, Reach::New, |out, _| {
                    out.avp(id, data);
                });
            }
            Step::Remove(path) => edit_at(out, message, path, Reach::Each, |_, _| {}),
            Step::Copy { from, to } => copy(out, message, from, to)?,
            Step::Replace { path, find, with, is_text } => {
                let mut seen = SeenRoutingAvps::default();
                edit_at(out, message, path, Reach::Each, |out, old| {
                    let Some(old) = old else { return };
                    // Two spellings of one name could come to differ, so a routing AVP's repeats are left out.
                    let is_repeat = seen.note(old.id(), old.data);
                    if !(is_repeat && path.len() == 1) {
                        replace(out, old, find, with, *is_text);
                    }
                });
            }
            Step::MapResult { from, to } => {
                let answer = Answer::read(message)?;
                if from.contains(&answer.outcome()) {
                    self.set_result(out, message, *to)?;
                }
            }
        }
        Some(())
    }

    fn set_result(self, out: &mut Vec<u8>, answer: &[u8], result: Outcome) -> Option<()> {
        with_result(out, answer, result.code()?, result.is_experimental());
        // The failure no longer comes from the Origin-Host (RFC 6733 §7.4).
        if result.is_failure() && Avps::of(answer).first(avp::ERROR_REPORTING_HOST).is_none() {
            Builder::reopen(out).optional(avp::ERROR_REPORTING_HOST, self.own_name);
        }
        Some(())
    }
}

/// Whether any of the steps writes Destination-Realm or Destination-Host.
pub fn may_readdress(steps: &Steps) -> bool {
    steps.iter().any(|step| {
        let written = match &**step {
            Step::Set(path, _) | Step::SetEpcRealm(path) | Step::Add(path, _) | Step::Remove(path) => path,
            Step::Copy { to: path, .. } | Step::Replace { path, .. } => path,
            Step::MapResult { .. } => return false,
        };
        matches!(written[..], [id] if id.vendor() == 0 && matches!(id.code(), avp::DESTINATION_REALM | avp::DESTINATION_HOST))
    })
}

/// Sets only the first AVP at `to`: a long value copied into each of many would grow with the square of the message.
/// The repeats of a routing AVP are left out, as they would keep the old value.
fn copy(out: &mut Vec<u8>, message: &[u8], from: &[AvpId], to: &[AvpId]) -> Option<()> {
    let data = Avps::of(message).first_at(from, &|_| true)?.data;
    let id = *to.last()?;
    let keeps_repeats = to.len() > 1 || !is_routing_avp(id);
    let mut is_first = true;
    edit_at(out, message, to, Reach::EachOrNew, |out, old| {
        match old {
            Some(old) if is_first => out.like(old, &[data]),
            Some(old) if keeps_repeats => out.like(old, &[old.data]),
            None if is_first => out.avp(id, data),
            _ => out,
        };
        is_first = false;
    });
    Some(())
}

/// In text it replaces the first occurrence, in any case. Other data must equal `find`.
fn replace(out: &mut Builder, old: Avp, find: &[u8], with: &[u8], is_text: bool) {
    let at = if is_text {
        old.data.windows(find.len()).position(|part| part.eq_ignore_ascii_case(find))
    } else {
        (old.data == find).then_some(0)
    };
    match at {
        Some(at) => out.like(old, &[&old.data[..at], with, &old.data[at + find.len()..]]),
        None => out.encoded(old.padded),
    };
}
