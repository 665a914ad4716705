//! Every case of one run, and what they show together of each peer.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::case::Case;
use super::config::Host;
use super::health::{Account, End, Entry, Kind};
use super::history::{Attempt, History, Node, SLACK, Span};
use super::message::avp;
use super::{redirects, screening};

pub struct Cases<'a> {
    history: &'a History,
    /// In the order in which they were read.
    all: Vec<Case<'a>>,
    by_imsi: BTreeMap<Option<&'a [u8]>, Vec<usize>>,
}

impl<'a> Cases<'a> {
    pub fn of(history: &'a History) -> Cases<'a> {
        let redirects = redirects::remembered(history);
        let mut all = Vec::from_iter(history.transactions.iter().map(|each| Case::new(history, each, &redirects)));
        let accounts = Vec::from_iter((0..history.nodes.len()).map(|node| Rc::new(accounts_of(node, &all))));
        let mut by_imsi = BTreeMap::<_, Vec<_>>::new();
        for (position, case) in all.iter_mut().enumerate() {
            case.accounts = accounts[case.transaction.node].clone();
            by_imsi.entry(case.request.data(avp::USER_NAME)).or_default().push(position);
        }
        Cases { history, all, by_imsi }
    }

    pub fn all(&self) -> &[Case<'a>] {
        &self.all
    }

    pub fn history(&self) -> &'a History {
        self.history
    }

    pub fn by_node(&self) -> Vec<(&'a Node, Vec<&Case<'a>>)> {
        let at = |number| self.all.iter().filter(|case| case.transaction.node == number).collect();
        self.history.nodes.iter().enumerate().map(|(number, node)| (node, at(number))).collect()
    }

    /// The same request at the other node, if this one passed it on.
    pub fn at_mate(&self, case: &Case<'a>) -> Option<&Case<'a>> {
        let mut same = self.of_same_subscriber(case, Duration::MAX);
        let serial = case.request.data(avp::SERIAL);
        same.find(|other| other.transaction.sender == case.config.host && other.request.data(avp::SERIAL) == serial)
    }

    /// The subscriber's other requests, at either node, that were read by `time`.
    pub fn of_same_subscriber(&self, case: &Case<'a>, time: Duration) -> impl Iterator<Item = &Case<'a>> {
        let same = self.by_imsi[&case.request.data(avp::USER_NAME)].iter().map(|position| &self.all[*position]);
        same.filter(move |other| other.life.from <= time && !std::ptr::eq(other.transaction, case.transaction))
    }
}

fn accounts_of(node: usize, all: &[Case]) -> BTreeMap<Host, Account> {
    let mut entries = BTreeMap::<Host, Vec<Entry>>::new();
    for case in all.iter().filter(|case| case.transaction.node == node) {
        let worker = Some(case.transaction.worker).filter(|_| !case.transaction.is_duplicated);
        let may_be_overdue = case.life.from + case.deadlines().from <= case.life.to + SLACK;
        if !case.is_timely && may_be_overdue {
            // An attempt can time out in a queue, unseen.
            let unseen = Entry {
                worker,
                sent_at: case.life.from,
                is_first: false,
                kind: None,
                end: End::Unclear,
                ended: case.life,
            };
            for peer in case.history.applications.keys() {
                entries.entry(peer).or_default().push(unseen);
            }
            continue;
        }
        for (position, attempt) in case.attempts().iter().enumerate() {
            let (end, ended) = end_of(case, attempt);
            let is_first = position == 0 && worker.is_some();
            let kind = Some(Kind::of(&attempt.request.message, attempt.peer));
            let entry = Entry { worker, sent_at: attempt.request.at, is_first, kind, end, ended };
            entries.entry(attempt.peer).or_default().push(entry);
        }
    }
    entries.into_iter().map(|(peer, entries)| (peer, Account::new(entries))).collect()
}

pub fn end_of(case: &Case, attempt: &Attempt) -> (End, Span) {
    let sent_at = attempt.request.at;
    let deadlines = case.deadlines();
    let due = Span { from: sent_at + deadlines.from, to: sent_at + deadlines.to };
    let Some(link) = case.node.link_of(attempt) else { return (End::Unclear, Span { from: sent_at, ..due }) };
    match &attempt.answer {
        Some(answer) if answer.at + SLACK < due.from && answer.at <= link.usable.to => {
            let is_stopped =
                screening::stops_answer(case.config, attempt.peer, &attempt.request.message, &answer.message);
            let end = match answer.message.result.filter(|_| answer.message.fault.is_none() && !is_stopped) {
                Some(2001 | 3006 | 3011) => End::Served,
                Some(3004) => End::Busy,
                _ => End::Declined,
            };
            (end, Span::at(answer.at))
        }
        Some(answer) if answer.at <= due.to + SLACK => (End::Unclear, Span { from: answer.at.min(due.from), ..due }),
        _ if link.was_cut && link.usable.to + SLACK < due.from => (End::LinkLost, Span::at(link.usable.to)),
        _ if link.usable.to <= due.to + SLACK => (End::Unclear, Span { from: link.usable.to.min(due.from), ..due }),
        _ => (End::TimedOut, due),
    }
}
