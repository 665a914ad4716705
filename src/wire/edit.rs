//! Changes AVPs at any depth. The others keep their order and bytes.

use super::{Avp, AvpId, Avps, Builder, Header};

/// What is done at the end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// To each AVP that is there.
    Each,
    /// To each, or once with `None` where there is none. Groups on the way are made if they are missing.
    EachOrNew,
    /// Once with `None`, after what is there. Groups on the way are made if they are missing.
    New,
}

/// Writes `message` to `out`, with what `change` writes in place of the AVPs at `path`.
pub fn edit_at(
    out: &mut Vec<u8>,
    message: &[u8],
    path: &[AvpId],
    reach: Reach,
    mut change: impl FnMut(&mut Builder, Option<Avp>),
) {
    let mut builder = Builder::new(out, Header::read(message).unwrap_or_default());
    walk(&mut builder, Avps::of(message), path, reach, &mut change);
}

fn walk(
    out: &mut Builder,
    avps: Avps,
    path: &[AvpId],
    reach: Reach,
    change: &mut dyn FnMut(&mut Builder, Option<Avp>),
) {
    let Some((&id, deeper)) = path.split_first() else { return };
    let mut is_found = false;
    for avp in avps.flatten() {
        let is_target = avp.is(id)
            && if deeper.is_empty() { reach != Reach::New } else { avp.members().all(|member| member.is_ok()) };
        is_found |= is_target;
        if !is_target {
            out.encoded(avp.padded);
        } else if deeper.is_empty() {
            change(out, Some(avp));
        } else {
            out.like_with(avp, |members| walk(members, avp.members(), deeper, reach, change));
        }
    }
    if is_found || reach == Reach::Each {
        return;
    }
    if deeper.is_empty() {
        change(out, None);
    } else {
        out.group(id, |members| walk(members, Avps::of(&[]), deeper, reach, change));
    }
}

/// Sets the data of each AVP at `path`, or adds one.
pub fn set_at(out: &mut Vec<u8>, message: &[u8], path: &[AvpId], data: &[u8]) {
    edit_at(out, message, path, Reach::EachOrNew, |out, old| {
        if let Some(old) = old {
            out.like(old, &[data]);
        } else if let Some(id) = path.last() {
            out.avp(*id, data);
        }
    });
}
