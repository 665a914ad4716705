//! The AVPs of a redirect (RFC 6733 §6.12 to §6.14, RFC 7075).

use std::time::Duration;

use crate::config::{self, Usage};
use crate::wire::codes::{avp, result};
use crate::wire::{Avps, Builder};

/// What a route's `redirect` puts in each answer.
#[derive(Debug)]
pub struct Redirect {
    pub result_code: u32,
    pub avps: Vec<u8>,
}

impl Redirect {
    pub(super) fn new(written: &config::Redirect) -> Redirect {
        let avps = Builder::encode(|avps| {
            written.hosts.iter().for_each(|uri| _ = avps.avp(avp::REDIRECT_HOST, uri.to_string()));
            written.realms.iter().for_each(|realm| _ = avps.avp(avp::REDIRECT_REALM, realm));
            if let Some(cache) = written.cache {
                avps.u32(avp::REDIRECT_HOST_USAGE, written.usage as u32);
                avps.u32(avp::REDIRECT_MAX_CACHE_TIME, cache.0.as_secs() as u32);
            }
        });
        let by_realm = written.hosts.is_empty();
        Redirect {
            result_code: if by_realm { result::REALM_REDIRECT_INDICATION } else { result::REDIRECT_INDICATION },
            avps,
        }
    }

    /// Which later requests may follow the redirect in `answer`, and for how long.
    pub fn reach(answer: &[u8]) -> Option<(Usage, Duration)> {
        use Usage::*;
        let [usage, seconds] = Avps::of(answer).pick([avp::REDIRECT_HOST_USAGE, avp::REDIRECT_MAX_CACHE_TIME])?;
        let usages = [AllSession, AllRealm, RealmAndApplication, AllApplication, AllHost, AllUser];
        let usage = *usages.get(usage?.u32().ok()?.checked_sub(1)? as usize)?;
        Some((usage, Duration::from_secs(seconds?.u32().ok()?.into())))
    }
}
