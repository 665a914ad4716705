//! Which transactions an operator asks for, in a trace or in the history.

use super::privacy::Concealment;
use super::record::Record;
use crate::config::{IdentityPattern, Pattern, ResultFilter};
use crate::dictionary::ResultCode;
use crate::wire::{Request, Subscriber};

/// Nearly every IMSI has this many digits or one more.
const WHOLE_IMSI_DIGITS: usize = 14;

/// All that is given must hold.
#[derive(Debug, Default)]
pub struct Filter {
    /// The client or a server.
    pub peer: Option<Pattern>,
    /// The IMSI, or its first digits.
    pub imsi: Option<String>,
    /// The MSISDN, or its first digits.
    pub msisdn: Option<String>,
    pub public_identity: Option<IdentityPattern>,
    pub session_id: Option<String>,
    pub result: Option<ResultFilter>,
}

/// A search of the history.
#[derive(Debug, Default)]
pub struct Search {
    pub filter: Filter,
    pub partner: Option<String>,
    pub pool: Option<String>,
    pub kind: Option<String>,
    pub check: Option<String>,
    /// How the history is shown.
    pub concealment: Concealment,
}

impl Filter {
    pub fn fits_peers<'a>(&self, mut peers: impl Iterator<Item = &'a str>) -> bool {
        self.peer.as_ref().is_none_or(|pattern| peers.any(|peer| pattern.matches(peer.as_bytes())))
    }

    pub fn fits_results(&self, mut results: impl Iterator<Item = ResultCode>) -> bool {
        self.result.is_none_or(|wanted| results.any(|result| wanted.fits(result)))
    }

    /// Where identities are concealed, one is found by all of it or by what is shown for it. A search by its first
    /// digits would give it away digit by digit.
    pub fn fits_request(&self, request: &[u8], concealment: &Concealment) -> bool {
        if self.imsi.is_none() && self.msisdn.is_none() && self.public_identity.is_none() && self.session_id.is_none() {
            return true;
        }
        let request = Request::salvage(request);
        let wanted = Subscriber::described(self.imsi.as_deref(), self.msisdn.as_deref(), None);
        let subscriber = request.subscriber();
        let is_clear = concealment.is_clear();
        let is_shown_as = |identity: &[u8], given: &str| !is_clear && concealment.identity(identity) == given;
        let has_imsi = |given: &String| {
            let Some(imsi) = subscriber.imsi_or_user_id() else { return false };
            let start = wanted.imsi().unwrap_or(given.as_bytes());
            let allows_start = is_clear || start.len() <= Concealment::SHOWN_DIGITS;
            imsi == start || (allows_start && imsi.starts_with(start)) || is_shown_as(imsi, given)
        };
        let has_msisdn = |given: &String| {
            let Some(msisdn) = subscriber.msisdn() else { return false };
            let fits = wanted.msisdn().is_some_and(|start| msisdn == start || (is_clear && msisdn.starts_with(start)));
            fits || is_shown_as(msisdn, given)
        };
        let has_identity = |pattern: &IdentityPattern| {
            let mut is_found = false;
            request.visit_public_identities(|identity| is_found |= pattern.matches(identity));
            is_found
        };
        let has_session = |given: &String| {
            let Some(id) = request.session_id else { return false };
            id == given.as_bytes()
                || (!is_clear && concealment.free_text(id, subscriber.identities()) == given.as_str())
        };
        self.imsi.as_ref().is_none_or(has_imsi)
            && self.msisdn.as_ref().is_none_or(has_msisdn)
            && self.public_identity.as_ref().is_none_or(has_identity)
            && self.session_id.as_ref().is_none_or(has_session)
    }
}

impl Search {
    /// Refuses a search for a part of an identity that is concealed.
    pub fn check_privacy(&self) -> Result<(), &'static str> {
        let Filter { imsi, public_identity, .. } = &self.filter;
        let is_part = |imsi: &String| (Concealment::SHOWN_DIGITS + 1..WHOLE_IMSI_DIGITS).contains(&imsi.len());
        if self.concealment.is_clear() {
            Ok(())
        } else if imsi.as_ref().is_some_and(is_part) {
            Err("`privacy` conceals identities in the history; give a whole IMSI, or at most its first six digits")
        } else if public_identity.as_ref().is_some_and(IdentityPattern::has_wildcard) {
            Err("`privacy` conceals identities in the history; give a whole public identity, without a *")
        } else {
            Ok(())
        }
    }

    pub(super) fn fits(&self, record: &Record) -> bool {
        let Record { summary, attempts, hits } = record;
        let peers = attempts.iter().map(|attempt| attempt.peer).chain([summary.client]);
        // A host that is down has no attempt, and one behind a mate or an agent is no peer.
        let has_host = |pattern: &Pattern| {
            let named = Request::salvage(summary.request).destination_host;
            let answered_by = Some(summary.answered_by).filter(|_| summary.cause.is_empty());
            [named, answered_by].into_iter().flatten().any(|host| pattern.matches(host))
        };
        let results = attempts.iter().filter_map(|attempt| attempt.result).chain(summary.result);
        let has_partner = |id: &String| id == summary.from_partner || id == summary.to_partner;
        let has_check = |name: &String| name == summary.check || hits.iter().any(|hit| hit.check == name);
        (self.filter.fits_peers(peers) || self.filter.peer.as_ref().is_some_and(has_host))
            && self.filter.fits_results(results)
            && self.partner.as_ref().is_none_or(has_partner)
            && self.pool.as_ref().is_none_or(|pool| pool == summary.pool)
            && self.kind.as_ref().is_none_or(|kind| kind == record.kind())
            && self.check.as_ref().is_none_or(has_check)
            && self.filter.fits_request(summary.request, &self.concealment)
    }
}
