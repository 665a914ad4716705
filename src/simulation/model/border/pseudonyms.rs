//! Which inner host each pseudonym stands for. The model has no key, so it compares what came in with what left.

use std::collections::BTreeMap;

use super::journey::Journey;
use crate::simulation::model::config::Host;
use crate::simulation::model::message::avp;

#[derive(Default)]
pub struct Pseudonyms<'a> {
    hosts: BTreeMap<&'a str, Host>,
}

impl<'a> Pseudonyms<'a> {
    pub fn shown_in(journeys: &[Journey<'a>]) -> Pseudonyms<'a> {
        let mut pseudonyms = Pseudonyms::default();
        for journey in journeys.iter().filter(|journey| journey.config.hides()) {
            if !journey.is_from_outside() {
                for attempt in journey.departures() {
                    pseudonyms.note(attempt.request.message.text(avp::ORIGIN_HOST), journey.peer);
                }
            } else if let [attempt] = journey.deliveries()[..]
                && journey.config.is_inside(attempt.peer)
                && !names_partners_host(journey)
            {
                pseudonyms.note(journey.answer().and_then(|answer| answer.text(avp::ORIGIN_HOST)), attempt.peer);
            }
        }
        pseudonyms
    }

    fn note(&mut self, shown: Option<&'a str>, host: Host) {
        if let Some(shown) = shown {
            self.hosts.insert(shown, host);
        }
    }

    pub fn host_of(&self, pseudonym: &str) -> Option<Host> {
        self.hosts.get(pseudonym).copied()
    }

    pub fn of_host(&self, host: Host) -> Vec<&'a str> {
        self.hosts.iter().filter(|(_, real)| **real == host).map(|(pseudonym, _)| *pseudonym).collect()
    }
}

/// Such a request is in transit, so an inner host's answer to it gets the node's name and no pseudonym.
fn names_partners_host(journey: &Journey) -> bool {
    let owner = journey.config.owner_of_host(journey.text(avp::DESTINATION_HOST));
    journey.config.partner_of(owner).is_some()
}
