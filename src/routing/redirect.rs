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
            for uri in written.hosts.iter() {
                avps.avp(avp::REDIRECT_HOST, uri.to_string());
            }
            for realm in written.realms.iter() {
                avps.avp(avp::REDIRECT_REALM, realm);
            }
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
    pub fn cache_scope(answer: &[u8]) -> Option<(Usage, Duration)> {
        let [usage, seconds] = Avps::of(answer).pick([avp::REDIRECT_HOST_USAGE, avp::REDIRECT_MAX_CACHE_TIME])?;
        let usage = match usage?.as_u32()? {
            1 => Usage::AllSession,
            2 => Usage::AllRealm,
            3 => Usage::RealmAndApplication,
            4 => Usage::AllApplication,
            5 => Usage::AllHost,
            6 => Usage::AllUser,
            _ => return None,
        };
        let seconds = seconds?.as_u32()?;
        Some((usage, Duration::from_secs(seconds.into())))
    }
}
