//! Compares routes by what they hold, since inserting one renumbers all that follow.

use super::list::{Action, Diff, Kind};
use super::pairing::Pairing;
use super::values::{self, text_of};
use crate::config::{Match, Route};

pub fn compare(old: Option<&[Route]>, new: Option<&[Route]>, diff: &mut Diff) {
    if old.is_some() != new.is_some() {
        let by = if new.is_some() { "`routes`, and no longer by what peers announce" } else { "what peers announce" };
        diff.note(Kind::Setting, Action::Changed, || ("routes".into(), format!("requests go by {by}")));
    }
    let old = old.unwrap_or_default();
    let new = new.unwrap_or_default();
    let old_texts = Vec::from_iter(old.iter().map(text_of));
    let new_texts = Vec::from_iter(new.iter().map(text_of));
    let mut pairing = Pairing::new(old.len(), new.len());
    pairing.pair_by(|at| &old_texts[at], |at| &new_texts[at]);
    pairing.pair_by(|at| text_of(&old[at].matching), |at| text_of(&new[at].matching));
    pairing.pair_in_place_by(|at| text_of(&without_match(&old[at])), |at| text_of(&without_match(&new[at])));

    for at in pairing.added() {
        diff.note(Kind::Route, Action::Added, || (route_name(&new[at], at), describe(&new[at])));
    }
    for at in pairing.removed() {
        diff.note(Kind::Route, Action::Removed, || (route_name(&old[at], at), describe(&old[at])));
    }
    for (before, after) in pairing.pairs().filter(|(before, after)| old_texts[*before] != new_texts[*after]) {
        let detail = || values::describe_differences(&values::of(&old[before]), &values::of(&new[after]));
        diff.note(Kind::Route, Action::Changed, || (route_name(&new[after], after), detail()));
    }
    for (before, after) in pairing.moved() {
        diff.note(Kind::Route, Action::Moved, || (route_name(&new[after], after), format!("it was routes[{before}]")));
    }
}

/// Its position, and what it matches.
pub fn route_name(route: &Route, position: usize) -> String {
    let keys = values::describe(&values::of(&route.matching));
    format!("routes[{position}] ({})", if keys.is_empty() { "any request" } else { &keys })
}

fn describe(route: &Route) -> String {
    values::describe(&values::without(values::of(&without_match(route)), &values::of(&Route::default())))
}

fn without_match(route: &Route) -> Route {
    Route { matching: Match::default(), ..route.clone() }
}
