//! Judges a request by where it will end, so that a mate or another agent on the way changes nothing.

use super::editing::Editor;
use super::passage::{InsidePeers, OutsidePeers, Passage};
use super::selection::{Plan, Selection, Target};
use super::source::Source;
use crate::edge::{Border, Transit};
use crate::wire::Request;

pub struct Verdict {
    pub passage: Passage,
    /// It is from outside, and for a partner that its sender may not reach.
    pub is_forbidden: bool,
    /// It is addressed to a partner, or its route leads outside.
    pub ends_outside: bool,
}

/// `request` is as it is routed.
#[inline]
pub fn judge(
    border: &Border,
    source: &Source,
    request: &Request,
    plan: &Plan,
    editor: &mut Editor,
    selection: &Selection,
) -> Verdict {
    let destination = editor.final_destination(border, request, plan.policy);
    let leads_outside = selection.leads_outside(plan.target);
    let by_subscriber = || if leads_outside { border.receiver_by_subscriber(request) } else { None };
    let receiver = border.receiver(destination).or_else(by_subscriber);
    let mut verdict = Verdict {
        passage: Passage { receiver, ..Passage::OPEN },
        is_forbidden: false,
        ends_outside: leads_outside || receiver.is_some(),
    };
    if !source.is_from_outside(request) {
        return verdict;
    }

    let transit = border.transit(request.partner, destination);
    verdict.is_forbidden = transit == Transit::Forbidden;
    if !border.enforces_transit(request.partner) {
        return verdict;
    }
    let (outside, is_way_forbidden) = match transit {
        Transit::To(receiver) => {
            (OutsidePeers::ReceiversLinks, leads_outside && !selection.has_link_of(plan.target, receiver, border))
        }
        Transit::Inward | Transit::Forbidden => (OutsidePeers::None, leads_outside),
    };
    verdict.passage.outside = outside;
    // Leave to reach a partner is none to reach a host of ours.
    let names_inner_host = matches!((transit, plan.target), (Transit::To(_), Target::Peer(_))) && !leads_outside;
    if names_inner_host {
        verdict.passage.inside = InsidePeers::None;
    } else if is_way_forbidden {
        verdict.passage.inside = InsidePeers::Servers;
    }
    verdict
}
