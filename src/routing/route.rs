//! One route, compiled: what it does with a request, and under which policy.

use std::time::Duration;

use super::pool::PoolId;
use crate::config::{self, Balance, Document, Steps, WhenHostDown};

#[derive(Debug)]
pub struct Route {
    /// Its position in the document's `routes`.
    pub position: usize,
    pub priority: u32,
    pub action: Action,
    /// The pool from which to choose a Destination-Host for a request that has none.
    pub servers: Option<usize>,
    pub policy: Policy,
    pub decorated_nai: bool,
    pub binds: bool,
    /// It matches on Destination-Host, so its pool is known to lead to the hosts that it lists.
    pub lists_hosts: bool,
    /// It gives the router's own answer, but not to a request whose Destination-Host is a peer.
    pub yields_to_named_peer: bool,
    /// It comes before a partner's `pool`.
    pub(super) precedes_partners: bool,
    /// It matches on the application or the command.
    pub names_application: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Relay {
        pool: usize,
        balance: Balance,
    },
    Reject(u32),
    /// With its position in `Table::redirects`.
    Redirect(usize),
    Discover(Balance),
}

/// How hard to try, and what to change.
#[derive(Debug)]
pub struct Policy {
    pub attempts: u8,
    pub retry_codes: Vec<u32>,
    pub deadline: Option<Duration>,
    pub retry_on_timeout: bool,
    pub when_host_down: WhenHostDown,
    /// The priority of a request that states none.
    pub drmp: u8,
    pub rewrite: Steps,
    pub rewrite_answers: Steps,
    /// Its route's position for `Table::policy`.
    pub route: usize,
    /// The one that its route relays to.
    pub pool: Option<PoolId>,
}

impl Route {
    /// `position` is in the document's `routes`, and `index` is for `Table::policy`.
    pub(super) fn new(
        written: &config::Route,
        position: usize,
        index: usize,
        action: Action,
        servers: Option<usize>,
        document: &Document,
    ) -> Route {
        let priority = written.effective_priority();
        let may_yield = match action {
            Action::Reject(_) => !written.matching.tests_sender(),
            Action::Redirect(_) => true,
            Action::Relay { .. } | Action::Discover(_) => false,
        };
        let bans_sender = matches!(action, Action::Reject(_)) && written.matching.tests_sender();
        let is_early = priority <= config::Route::SUBSCRIBER_PRIORITY;
        Route {
            precedes_partners: is_early || bans_sender || written.matching.tests_subscriber(),
            names_application: written.matching.application.is_some() || written.matching.command.is_some(),
            position,
            priority,
            action,
            servers,
            policy: Policy::new(written, index, document),
            decorated_nai: written.decorated_nai,
            binds: written.bind,
            lists_hosts: written.matching.destination_host.is_some(),
            yields_to_named_peer: may_yield && priority > config::Route::DESTINATION_HOST_PRIORITY,
        }
    }

    pub(super) fn rejects(&self) -> bool {
        matches!(self.action, Action::Reject(_))
    }
}

impl Policy {
    /// The `route` of the default policy.
    pub const NO_ROUTE: usize = usize::MAX;

    pub(super) fn new(route: &config::Route, index: usize, document: &Document) -> Policy {
        Policy {
            attempts: route.attempts,
            rewrite: route.rewrite.clone(),
            rewrite_answers: route.rewrite_answers.clone(),
            route: index,
            pool: None,
            retry_codes: route.retry_codes.to_vec(),
            deadline: route.deadline.map(|span| span.0),
            retry_on_timeout: route.retry_on_timeout,
            when_host_down: route.when_host_down,
            drmp: route.drmp.unwrap_or(document.overload.default_drmp),
        }
    }
}
