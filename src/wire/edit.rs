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
    walk(
        &mut Builder::new(out, Header::read(message).unwrap_or_default()),
        Avps::of(message),
        path,
        reach,
        &mut change,
    );
}

fn walk(
    out: &mut Builder,
    avps: Avps,
    path: &[AvpId],
    reach: Reach,
    change: &mut dyn FnMut(&mut Builder, Option<Avp>),
) {
    let Some((&id, deeper)) = path.split_first() else { return };
    let mut is_met = false;
    for avp in avps.flatten() {
        let is_target = avp.is(id)
            && if deeper.is_empty() { reach != Reach::New } else { avp.members().all(|member| member.is_ok()) };
        is_met |= is_target;
        match (is_target, deeper) {
            (false, _) => _ = out.encoded(avp.padded),
            (true, []) => change(out, Some(avp)),
            (true, _) => _ = out.like_with(avp, |members| walk(members, avp.members(), deeper, reach, change)),
        }
    }
    match deeper {
        _ if is_met || reach == Reach::Each => {}
        [] => change(out, None),
        _ => _ = out.group(id, |members| walk(members, Avps::of(&[]), deeper, reach, change)),
    }
}

/// Sets the data of each AVP at `path`, or adds one.
pub fn set_at(out: &mut Vec<u8>, message: &[u8], path: &[AvpId], data: &[u8]) {
    edit_at(out, message, path, Reach::EachOrNew, |out, old| match (old, path.last()) {
        (Some(old), _) => _ = out.like(old, &[data]),
        (None, id) => id.into_iter().for_each(|id| _ = out.avp(*id, data)),
    });
}
