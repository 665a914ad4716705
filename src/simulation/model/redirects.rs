//! The redirects that a node may remember (docs/reference/transports.md, "Redirects").

use std::time::Duration;

use super::history::{History, SLACK, Span, Transaction};
use super::message::avp;

/// Redirect-Host-Usage (RFC 6733 §6.13).
const ALL_SESSION: u32 = 1;
const ALL_REALM: u32 = 2;
const REALM_AND_APPLICATION: u32 = 3;
const ALL_APPLICATION: u32 = 4;
const ALL_HOST: u32 = 5;
const ALL_USER: u32 = 6;

pub struct Remembered<'a> {
    pub host: &'a str,
    usage: u32,
    /// The request that was redirected.
    cause: &'a Transaction,
    lifetime: Span,
}

pub fn remembered(history: &History) -> Vec<Remembered<'_>> {
    let mut all = Vec::new();
    for transaction in &history.transactions {
        for answer in transaction.attempts.iter().filter_map(|attempt| attempt.answer.as_ref()) {
            let Some(host) = answer.message.redirect_host() else { continue };
            let Some(usage @ 1..) = answer.message.number(avp::REDIRECT_HOST_USAGE) else { continue };
            let seconds = answer.message.number(avp::REDIRECT_MAX_CACHE_TIME).unwrap_or(0);
            let mut lifetime = Span { from: answer.at, to: answer.at + SLACK + Duration::from_secs(seconds.into()) };
            // A worker that is held up starts the time late.
            if history.is_disturbed(lifetime) {
                lifetime.to += Duration::from_secs(2);
            }
            all.push(Remembered { host, usage, cause: transaction, lifetime });
        }
    }
    all
}

impl Remembered<'_> {
    pub fn may_apply(&self, transaction: &Transaction, life: Span, is_named: bool) -> bool {
        if transaction.node != self.cause.node || !self.lifetime.overlaps(life) {
            return false;
        }
        let request = &transaction.request.message;
        let has_same = |code| request.data(code) == self.cause.request.message.data(code);
        let may_have_same_realm =
            has_same(avp::DESTINATION_REALM) || transaction.has_realm_redirect() || self.cause.has_realm_redirect();
        let has_same_application = request.application == self.cause.request.message.application;
        match self.usage {
            ALL_HOST => true,
            _ if is_named => false,
            ALL_SESSION => has_same(avp::SESSION_ID),
            ALL_REALM => may_have_same_realm,
            REALM_AND_APPLICATION => may_have_same_realm && has_same_application,
            ALL_APPLICATION => has_same_application,
            ALL_USER => has_same(avp::USER_NAME),
            _ => false,
        }
    }
}
