//! Carries out the steps of a rewrite.

use super::Border;
use crate::config::{Step, Steps};
use crate::wire::codes::avp;
use crate::wire::{Answer, Avps, Builder, Draft, Frame, Name, Reach, Request, edit_at, set_at, with_result};

#[derive(Clone, Copy)]
pub struct Rewriter<'a> {
    pub border: Option<&'a Border>,
    pub own_name: &'a Name,
}

impl Rewriter<'_> {
    #[inline]
    pub fn apply(self, steps: &Steps, original: &[u8], draft: &mut Draft) {
        steps.iter().for_each(|step| _ = draft.revise(original, |message, out| self.step(step, message, out)));
    }

    /// A step that finds nothing to work from writes nothing.
    fn step(self, step: &Step, message: &[u8], out: &mut Vec<u8>) -> Option<()> {
        match step {
            Step::Set(path, data) => set_at(out, message, path, data),
            Step::SetEpcRealm(path) => {
                let (plmn, _) = self.border?.network_of(Request::read(message)?.imsi()?)?;
                set_at(out, message, path, &plmn.epc_realm());
            }
            Step::Add(path, data) => {
                let id = *path.last()?;
                edit_at(out, message, path, Reach::New, |out, _| _ = out.avp(id, data));
            }
            Step::Remove(path) => edit_at(out, message, path, Reach::Each, |_, _| {}),
            Step::Copy { from, to } => {
                // A long value copied into each of many AVPs would grow with the square of the message.
                let (data, id, mut copies) = (Avps::of(message).first_at(from, &|_| true)?.data, *to.last()?, 0);
                edit_at(out, message, to, Reach::EachOrNew, |out, old| {
                    copies += 1;
                    match old {
                        Some(old) => _ = out.like(old, &[if copies == 1 { data } else { old.data }]),
                        None if copies == 1 => _ = out.avp(id, data),
                        None => {}
                    }
                });
            }
            Step::Replace { path, find, with, is_text } => edit_at(out, message, path, Reach::Each, |out, old| {
                let Some(old) = old else { return };
                let at = match is_text {
                    true => old.data.windows(find.len()).position(|part| part.eq_ignore_ascii_case(find)),
                    false => (old.data == find).then_some(0),
                };
                match at {
                    Some(at) => out.like(old, &[&old.data[..at], with, &old.data[at + find.len()..]]),
                    None => out.encoded(old.padded),
                };
            }),
            Step::MapResult { from, to } => {
                from.contains(&Answer::scan(Frame::new(message)?).ok()?.outcome()).then_some(())?;
                with_result(out, message, to.code()?, to.is_experimental());
                // The failure is no longer the Origin-Host's word (RFC 6733 §7.4).
                if to.is_failure() && Avps::of(message).first(avp::ERROR_REPORTING_HOST).is_none() {
                    Builder::reopen(out).optional(avp::ERROR_REPORTING_HOST, self.own_name);
                }
            }
        }
        Some(())
    }
}
