//! The border's rules, one file for each subject.

mod answers;
mod hiding;
mod registration;
mod routing;
mod screening;
mod transit;

use super::config::Config;
use super::fate::fate;
use super::journey::journeys;
use super::pseudonyms::Pseudonyms;
use super::violations::violations;
use crate::simulation::model::history::History;
use crate::simulation::model::verdicts::{Rule, Verdicts};

pub fn all_rules() -> impl Iterator<Item = Rule> {
    let subjects =
        [answers::RULES, hiding::RULES, registration::RULES, routing::RULES, screening::RULES, transit::RULES];
    subjects.into_iter().flatten().copied()
}

pub fn judge(config: &Config, history: &History) -> Verdicts {
    let all = journeys(config, history);
    let pseudonyms = Pseudonyms::shown_in(&all);
    let redirected = all.iter().filter(|journey| config.follows_redirects && journey.is_redirected());
    let first_redirect = redirected.map(|journey| journey.life().from).min();
    let mut verdicts = Verdicts::default();
    for journey in &all {
        let violations = violations(journey);
        screening::judge(journey, &violations, &mut verdicts);
        transit::judge(journey, &mut verdicts);
        answers::judge(journey, &mut verdicts);
        hiding::judge(journey, &pseudonyms, &mut verdicts);
        if !violations.is_empty() {
            continue;
        }
        let fate = fate(journey, &pseudonyms);
        registration::judge(journey, fate, &all, &mut verdicts);
        if !registration::has_stopped(journey) {
            let may_be_redirected = first_redirect.is_some_and(|at| at <= journey.life().to);
            routing::judge(journey, fate, may_be_redirected, &mut verdicts);
        }
    }
    verdicts
}
