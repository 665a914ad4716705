//! Takes the place of `redis` in a build without that feature.

use super::clock::Clock;
use super::gauges::Gauges;
use super::mailbox::Mailbox;
use crate::config::{Bindings, Findings, Location};

/// It has no value, since a configuration that names Redis is refused.
#[derive(Clone, Debug)]
pub enum Redis {}

impl Redis {
    pub fn load(settings: &Bindings, findings: &mut Findings) -> Option<Redis> {
        if settings.store != Location::Memory {
            let fault = findings.fault("/bindings/store", "this program was built without Redis");
            fault.suggest("use the embedded store, or build it with the cargo feature `redis`");
        }
        None
    }
}

pub async fn serve(settings: Redis, _: Mailbox, _: &Gauges, _: Clock) {
    match settings {}
}
