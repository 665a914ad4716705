//! The rules, one file for each subject.
//!
//! A new rule is a line in its file's `rules!`, and a call of `Verdicts::check` where it applies. The test fails until
//! some seed reaches that call. A new subject is a file, and a line in `SUBJECTS`.

mod affinity;
mod balancing;
mod binding;
mod changes;
mod delivery;
mod failover;
mod limits;
mod links;
mod overload;
mod pair;
mod realm_redirects;
mod registration;
mod retries;
mod routing;
mod sickness;
mod stopping;
mod storms;

pub use self::stopping::judge as judge_stop;
use super::cases::Cases;
use super::history::History;
use super::verdicts::{Rule, Verdicts};

struct Subject {
    rules: &'static [Rule],
    judge: fn(&Cases, &mut Verdicts),
}

const SUBJECTS: &[Subject] = &[
    Subject { rules: delivery::RULES, judge: delivery::judge },
    Subject { rules: routing::RULES, judge: routing::judge },
    Subject { rules: retries::RULES, judge: retries::judge },
    Subject { rules: failover::RULES, judge: failover::judge },
    Subject { rules: realm_redirects::RULES, judge: realm_redirects::judge },
    Subject { rules: changes::RULES, judge: changes::judge },
    Subject { rules: registration::RULES, judge: registration::judge },
    Subject { rules: binding::RULES, judge: binding::judge },
    Subject { rules: balancing::RULES, judge: balancing::judge },
    Subject { rules: sickness::RULES, judge: sickness::judge },
    Subject { rules: storms::RULES, judge: storms::judge },
    Subject { rules: limits::RULES, judge: limits::judge },
    Subject { rules: affinity::RULES, judge: affinity::judge },
    Subject { rules: pair::RULES, judge: pair::judge },
    Subject { rules: overload::RULES, judge: overload::judge },
    Subject { rules: links::RULES, judge: links::judge },
];

pub fn all_rules() -> impl Iterator<Item = Rule> {
    SUBJECTS.iter().flat_map(|subject| subject.rules).chain(stopping::RULES).copied()
}

pub fn judge(history: &History) -> Verdicts {
    let cases = Cases::of(history);
    let mut verdicts = Verdicts::default();
    for subject in SUBJECTS {
        (subject.judge)(&cases, &mut verdicts);
    }
    verdicts
}
