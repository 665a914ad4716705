//! The checks that a message fails, and what each means for it.

use crate::config::{Check, Reaction};
use crate::edge::border::Border;
use crate::edge::partner::Partner;
use crate::edge::rules::Rules;
use crate::wire::PartnerId;

/// A built-in check, or one of the operator's rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Criterion {
    Check(Check),
    /// With its position in the border that was in force.
    Rule(u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub criterion: Criterion,
    pub reaction: Reaction,
    /// The partner that sent the request, or that was asked for the answer.
    pub partner: Option<PartnerId>,
}

/// Gives a hit for each check that has failed and is not off, in the order of `Check::ALL`.
pub struct Hits<'a> {
    /// A bit for each `Check`.
    failed: u32,
    rules: &'a Rules,
    partner: Option<PartnerId>,
}

const _: () = assert!(Check::ALL.len() <= u32::BITS as usize, "`Hits::failed` needs a bit for each check");

impl From<Check> for Criterion {
    fn from(check: Check) -> Criterion {
        Criterion::Check(check)
    }
}

impl Criterion {
    pub fn text(self) -> &'static str {
        match self {
            Criterion::Check(check) => check.text(),
            Criterion::Rule(_) => "the request matches one of the `rules`",
        }
    }
}

impl Border {
    /// A check's name, or a rule's `id`.
    pub fn name_of(&self, criterion: Criterion) -> &str {
        match criterion {
            Criterion::Check(check) => check.name(),
            Criterion::Rule(position) => self.own_rules.get(position as usize).map_or("", |rule| &rule.id),
        }
    }

    /// The hit of a request that is known to fail `check`, unless that is off.
    pub fn hits_for(&self, check: Check, sender: Option<PartnerId>) -> Hits<'_> {
        let mut hits = Hits::none(self, self.partner(sender));
        hits.require(check, false);
        hits
    }
}

impl<'a> Hits<'a> {
    #[inline]
    pub(super) fn none(border: &'a Border, partner: Option<&'a Partner>) -> Hits<'a> {
        Hits { failed: 0, rules: border.rules_of(partner), partner: partner.map(|partner| partner.id) }
    }

    /// Notes a hit on `check` unless `holds`.
    #[inline]
    pub(super) fn require(&mut self, check: Check, holds: bool) {
        self.failed |= u32::from(!holds) << check as u32;
    }
}

impl Iterator for Hits<'_> {
    type Item = Hit;

    #[inline]
    fn next(&mut self) -> Option<Hit> {
        while self.failed != 0 {
            let position = self.failed.trailing_zeros();
            self.failed &= !(1 << position);
            let check = Check::ALL[position as usize];
            let reaction = self.rules.reaction(check);
            if reaction != Reaction::Off {
                return Some(Hit { criterion: check.into(), reaction, partner: self.partner });
            }
        }
        None
    }
}
