//! What the outside has learnt from our ULRs. All outside peers share it.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::simulation::model::border::config::{Config, Owner};
use crate::simulation::model::message::{Message, avp, command};

#[derive(Default)]
pub struct Heard {
    /// Their Origin-Hosts, which are pseudonyms if we hide.
    hosts: BTreeSet<String>,
    session_id: Option<String>,
}

impl Heard {
    pub fn note(&mut self, request: &Message, config: &Config) {
        let text = |code| request.text(code).unwrap_or_default().to_string();
        let is_ours = config.owner_of_realm(&text(avp::ORIGIN_REALM)) == Some(Owner::Home);
        if is_ours && request.command == command::ULR {
            self.hosts.insert(text(avp::ORIGIN_HOST));
            self.session_id = Some(text(avp::SESSION_ID));
        }
    }

    pub fn any_host(&self, rng: &mut Rng) -> Option<String> {
        rng.choice(&self.hosts).cloned()
    }

    pub fn latest_session_id(&self) -> Option<String> {
        self.session_id.clone()
    }
}
