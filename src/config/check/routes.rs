//! Checks `pools` and `routes`.

use std::collections::HashSet;
use std::time::Duration;

use super::checker::{Checker, DRMP, similar};
use super::rewrite::Applies;
use crate::config::document::Document;
use crate::config::edge::Edge;
use crate::config::routes::{MAX_ATTEMPTS, Member, Redirect, Route, Usage, WhenHostDown};

impl Checker<'_> {
    pub(super) fn pools(&mut self) {
        let Document { pools, peers, .. } = self.document;
        self.distinct("/pools", "/id", "pool", pools.iter().map(|pool| Some(&pool.id)));
        let hosts: HashSet<_> = peers.iter().map(|peer| &peer.host).collect();
        for (index, pool) in pools.iter().enumerate() {
            let place = format!("/pools/{index}/peers");
            self.members(&place, &pool.peers);
            for (index, member) in pool.peers.iter().enumerate() {
                if !hosts.contains(&member.host) && !self.findings.is_full() {
                    let known = similar(member.host.as_str(), peers.iter().map(|peer| peer.host.as_str()));
                    let fault =
                        self.findings.fault(format!("{place}/{index}"), format_args!("unknown peer `{}`", member.host));
                    fault.suggest_nearest(member.host.as_str(), known, "add it to `peers`");
                }
            }
        }
    }

    fn members(&mut self, place: &str, members: &[Member]) {
        self.not_empty(place, Some(members));
        self.distinct(place, "", "member", members.iter().map(|member| Some(&member.host)));
        for (index, member) in members.iter().enumerate() {
            self.within(format_args!("{place}/{index}/weight"), member.weight, 1..=u16::MAX);
        }
    }

    pub(super) fn routes(&mut self) {
        let Document { pools, routes, .. } = self.document;
        let ids: HashSet<_> = pools.iter().map(|pool| pool.id.as_str()).collect();
        for (index, route) in routes.iter().flatten().enumerate() {
            if self.findings.is_full() {
                return;
            }
            let place = format!("/routes/{index}");
            self.route(&place, route);
            if let Some(id) = route.pool.as_deref().filter(|id| !ids.contains(id)) {
                let fault = self.findings.fault(format!("{place}/pool"), format_args!("unknown pool `{id}`"));
                fault.suggest_nearest(id, similar(id, pools.iter().map(|pool| pool.id.as_str())), "add it to `pools`");
            }
        }
        if routes.is_none() && !self.findings.is_damaged("/routes") {
            self.pools_without_routes();
        }
    }

    fn pools_without_routes(&mut self) {
        let Document { pools, edge, .. } = self.document;
        let partners = edge.iter().flat_map(Edge::all_partners);
        let used: HashSet<_> = partners.filter_map(|partner| partner.pool.as_ref()).collect();
        if used.is_empty() && !pools.is_empty() {
            return self.findings.warning("/pools", "no route uses these pools").suggest("add `routes`");
        }
        for (index, pool) in pools.iter().enumerate() {
            if !used.contains(&pool.id) {
                let warning = self.findings.warning(format!("/pools/{index}"), "no route or partner uses this pool");
                warning.suggest("add `routes`");
            }
        }
    }

    fn action(&mut self, place: &str, route: &Route) {
        let actions = [route.pool.is_some(), route.redirect.is_some(), route.discover, route.reject.is_some()];
        let actions = actions.into_iter().filter(|is_given| *is_given).count();
        if actions != 1 && !self.findings.is_damaged(place) {
            self.findings
                .fault(place, format_args!("the route has {actions} actions"))
                .suggest("give one of `pool`, `redirect`, `discover` and `reject`");
        }
        if route.bind && (route.pool.is_none() || route.servers.is_some()) && !self.findings.is_damaged(place) {
            self.findings
                .fault(format!("{place}/bind"), "it binds to a member of a pool")
                .suggest("give `pool`, and no `servers`");
        }
        if route.when_host_down == WhenHostDown::Pool && route.pool.is_none() && !self.findings.is_damaged(place) {
            self.findings
                .fault(format!("{place}/when_host_down"), "the route has no pool to choose from")
                .suggest("give `pool`, or remove this key");
        }
        if let Some(redirect) = &route.redirect {
            self.redirect(&format!("{place}/redirect"), redirect);
        }
        if route.discover && route.matching.destination_realm.is_none() && !self.findings.is_damaged(place) {
            let fault = self.findings.fault(format!("{place}/discover"), "a sender could have any realm looked up");
            fault.suggest("list the realms in match.destination_realm");
        }
    }

    fn route(&mut self, place: &str, route: &Route) {
        self.action(place, route);
        self.matching(&format!("{place}/match"), &route.matching);
        self.within(format_args!("{place}/attempts"), usize::from(route.attempts), 1..=MAX_ATTEMPTS);
        self.at_least_1ms(format_args!("{place}/deadline"), route.deadline.map(|span| span.0));
        self.steps(&format!("{place}/rewrite"), &route.rewrite, Applies::ToRequests);
        self.steps(&format!("{place}/rewrite_answers"), &route.rewrite_answers, Applies::ToAnswers);
        let has_steps = !route.rewrite.is_empty() || !route.rewrite_answers.is_empty();
        let answers_itself = route.reject.is_some() || route.redirect.is_some();
        if has_steps && answers_itself {
            self.findings.fault(place, "the route relays nothing that could be rewritten").suggest("remove the steps");
        }
        self.within(format_args!("{place}/drmp"), route.drmp.unwrap_or(0), DRMP);
        if let Some(servers) = &route.servers {
            self.members(&format!("{place}/servers"), servers);
        }
        if let Some(code) = route.reject {
            self.within(format_args!("{place}/reject"), code, 3000..=5999);
        }
        for code in route.retry_codes.iter() {
            self.within(format_args!("{place}/retry_codes"), *code, 3000..=5999);
        }
    }

    fn redirect(&mut self, place: &str, redirect: &Redirect) {
        if self.findings.is_damaged(place) {
            return;
        }
        if redirect.hosts.is_empty() == redirect.realms.is_empty() {
            self.findings.fault(place, "it is not clear where to").suggest("give one of `hosts` and `realms`");
        }
        if (redirect.usage == Usage::DontCache) != redirect.cache.is_none() {
            self.findings.fault(place, "`usage` and `cache` go together").suggest("give both, or neither");
        }
        if redirect.cache.is_some_and(|span| span.0 < Duration::from_secs(1)) {
            self.findings.fault(format!("{place}/cache"), "it is sent in whole seconds").suggest("give 1s or more");
        }
    }
}
