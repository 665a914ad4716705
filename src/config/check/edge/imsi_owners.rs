//! Warns where two owners' PLMNs or IMSI ranges overlap in a way that is probably not meant.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use super::partners::Listed;
use crate::config::check::checker::Checker;
use crate::config::edge::Edge;
use crate::config::prefix::Prefix;
use crate::wire::Plmn;

/// How many of the ranges that reach into another it is compared with. Only one owner's own can be so many.
const MAX_COMPARED: usize = 32;

/// The home network is 0, and the partners follow in their order.
type Owner = usize;

/// The IMSIs that a PLMN or an item of `imsi_prefixes` gives to an owner.
struct Claim {
    first: u128,
    last: u128,
    owner: Owner,
    key: &'static str,
    text: String,
}

impl Checker<'_> {
    pub(super) fn imsi_owners(&mut self, edge: &Edge) {
        let partners: Vec<_> = Listed::all(edge).collect();
        let of_partners = edge.all_partners().map(|partner| (&partner.plmns, &partner.imsi_prefixes));
        let owned = [(&edge.home.plmns, &edge.home.imsi_prefixes)].into_iter().chain(of_partners);
        let mut plmns = Vec::new();
        let mut claims = Vec::new();
        for (owner, (own_plmns, prefixes)) in owned.enumerate() {
            plmns.extend(own_plmns.iter().map(|plmn| (*plmn, owner)));
            claims.extend(own_plmns.iter().map(|plmn| Claim::of_plmn(*plmn, owner)));
            let prefixes = prefixes.iter().filter(|prefix| prefix.is_digits());
            claims.extend(prefixes.map(|prefix| Claim::of_prefix(prefix, owner)));
        }
        self.overlapping_plmns(&plmns, &partners);
        self.crossing_ranges(claims, &partners);
    }

    /// The same PLMN twice is a fault of the partner's own.
    fn overlapping_plmns(&mut self, plmns: &[(Plmn, Owner)], partners: &[Listed]) {
        let owners: HashMap<_, _> = plmns.iter().copied().collect();
        for &(long, owner) in plmns.iter().filter(|(plmn, _)| plmn.digits().len() == 6) {
            let digits = long.digits();
            let with_same_start = Plmn::from_digits(&digits[..5]);
            let with_same_realm =
                Plmn::from_digits(&[&digits[..3], &digits[4..]].concat()).filter(|_| digits[3] == b'0');
            let overlaps = [
                (
                    with_same_start,
                    "an IMSI does not say how long its MNC is, so the longer one takes those that fit both",
                ),
                (with_same_realm, "they have the same EPC realm, so one's requests can go to the other"),
            ];
            for (short, effect) in overlaps {
                let Some((short, &other)) = short.and_then(|short| owners.get_key_value(&short)) else { continue };
                if other != owner {
                    let [one, two] = [owner, other].map(|owner| describe(owner, partners));
                    let problem = format_args!("{long} of {one} overlaps {short} of {two}: {effect}");
                    let warning = partners[owner.max(other) - 1].warning(self.findings, "plmns", problem);
                    warning.suggest("check the length of each MNC");
                }
            }
        }
    }

    /// A range that lies inside another is how an MVNO is written, and draws no warning.
    fn crossing_ranges(&mut self, mut claims: Vec<Claim>, partners: &[Listed]) {
        claims.sort_by_key(|claim| (claim.first, Reverse(claim.last)));
        // The earlier claims that reach the present one, by their last IMSI and their position.
        let mut reaching = BTreeSet::new();
        for (position, claim) in claims.iter().enumerate() {
            while reaching.first().is_some_and(|(last, _)| *last < claim.first) {
                reaching.pop_first();
            }
            let earlier = reaching.range(..=(claim.last, usize::MAX)).take(MAX_COMPARED);
            let mut earlier = earlier.map(|(_, position)| &claims[*position]);
            if let Some(other) = earlier.find(|other: &&Claim| other.contradicts(claim)) {
                self.report_crossing(claim, other, partners);
            }
            reaching.insert((claim.last, position));
        }
    }

    fn report_crossing(&mut self, one: &Claim, other: &Claim, partners: &[Listed]) {
        let (earlier, later) = if one.owner < other.owner { (one, other) } else { (other, one) };
        let relation = if (one.first, one.last) == (other.first, other.last) { "equals" } else { "crosses" };
        let problem = format!(
            "{} {relation} {} of {}, so the IMSIs in both have no clear owner",
            later.text,
            earlier.text,
            describe(earlier.owner, partners)
        );
        let warning = partners[later.owner - 1].warning(self.findings, later.key, problem);
        warning.suggest("part the ranges, or put one wholly inside the other");
    }
}

impl Claim {
    fn of_plmn(plmn: Plmn, owner: Owner) -> Claim {
        let digits = plmn.digits();
        Claim { first: padded(digits, b'0'), last: padded(digits, b'9'), owner, key: "plmns", text: plmn.to_string() }
    }

    fn of_prefix(Prefix { from, to }: &Prefix, owner: Owner) -> Claim {
        let text = if from == to { from.clone() } else { format!("{from} to {to}") };
        let first = padded(from.as_bytes(), b'0');
        let last = padded(to.as_bytes(), b'9');
        Claim { first, last, owner, key: "imsi_prefixes", text }
    }

    /// `later` begins within this one, and ends no sooner.
    fn contradicts(&self, later: &Claim) -> bool {
        let is_nested = self.last == later.last && self.first < later.first;
        let are_plmns = self.key == "plmns" && later.key == "plmns";
        self.owner != later.owner && !is_nested && !are_plmns
    }
}

/// A number that sorts as `digits` do when they are filled up with `filler`.
fn padded(digits: &[u8], filler: u8) -> u128 {
    let mut bytes = digits.to_vec();
    bytes.resize(Prefix::MAX_BYTES, filler);
    Prefix::key(&bytes)
}

fn describe(owner: Owner, partners: &[Listed]) -> String {
    match owner.checked_sub(1) {
        Some(position) => format!("partner `{}`", partners[position].partner().id),
        None => "the home network".into(),
    }
}
