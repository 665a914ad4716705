//! One transaction, with all that the rules ask about it.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use super::config::{Config, Host, Member, Reaction};
use super::decision::{self, Decision, Plan, Target};
use super::health::{Account, Kind};
use super::history::{Attempt, History, Node, SLACK, Span, Timed, Transaction};
use super::message::{Message, application, avp, command};
use super::redirects::Remembered;
use super::{screening, session_step};

/// After a lost link, a request for that server may wait this long to see whether its other links close too.
pub const WAIT_FOR_OTHER_LINKS: Duration = Duration::from_millis(50);

pub struct Case<'a> {
    pub history: &'a History,
    pub node: &'a Node,
    pub transaction: &'a Transaction,
    pub request: &'a Message,
    /// The one under which it was read.
    pub config: &'a Config,
    /// `None` if it cannot be known, as when a reload or a realm redirect came in between.
    pub decision: Option<Decision<'a>>,
    /// From its reading until the node is surely done with it.
    pub life: Span,
    /// Nothing disturbed the nodes meanwhile, so they acted within `SLACK` and had the store.
    pub is_timely: bool,
    /// It is timely, and no limit, overload report, drain or stale link stood in its way.
    pub is_prompt: bool,
    /// It is prompt, and no link of its node came or went, so one result alone is right.
    pub is_steady: bool,
    /// Where a remembered redirect may send it.
    pub remembered_hosts: Vec<&'a str>,
    /// Its node's, for each peer.
    pub(super) accounts: Rc<BTreeMap<Host, Account>>,
}

/// How an attempt ended, if its link lived.
#[derive(Clone, Copy)]
pub enum Outcome<'a> {
    Answered(&'a Timed),
    TimedOut,
    /// The answer came at about the deadline.
    Unclear,
}

impl<'a> Case<'a> {
    pub(super) fn new(history: &'a History, transaction: &'a Transaction, redirects: &[Remembered<'a>]) -> Case<'a> {
        let node = &history.nodes[transaction.node];
        let loaded_before = node.configs.iter().rfind(|(at, _)| *at <= transaction.request.at);
        let (_, config) = loaded_before.expect("a node starts with a configuration");
        let life = life_of(transaction, config);
        let is_timely = !history.is_disturbed(life.with_slack());
        let is_draining = node.drains.iter().any(|(at, _)| *at <= life.to + SLACK);
        let is_prompt = is_timely && !history.is_limited && !is_draining && !node.may_await_a_link(life.with_slack());
        let mut case = Case {
            history,
            node,
            transaction,
            request: &transaction.request.message,
            config,
            decision: None,
            life,
            is_timely,
            is_prompt,
            is_steady: false,
            remembered_hosts: Vec::new(),
            accounts: Rc::default(),
        };
        let recent = Span { from: life.from.saturating_sub(WAIT_FOR_OTHER_LINKS), ..life.with_slack() };
        case.is_steady = is_prompt && transaction.answer.is_some() && case.link_changes(recent) == 0;
        case.decision = case.decide();
        let is_named = case.plan().is_some_and(|plan| plan.named().is_some());
        let applicable = redirects.iter().filter(|redirect| redirect.may_apply(transaction, life, is_named));
        case.remembered_hosts = applicable.map(|redirect| redirect.host).collect();
        case
    }

    fn decide(&self) -> Option<Decision<'a>> {
        let is_reloaded = self.node.configs.iter().any(|(at, _)| self.life.contains(*at));
        if is_reloaded || self.transaction.has_realm_redirect() || self.transaction.is_duplicated {
            return None;
        }
        let mut named = self.request.text(avp::DESTINATION_HOST);
        if let Some(host) = named
            && !self.is_known(host)?
        {
            named = None;
        }
        Some(decision::decide(self.config, self.transaction.sender, self.request, named))
    }

    /// A peer that was accepted, or that a reload has removed, is known until its last socket is reported closed.
    fn is_known(&self, host: &str) -> Option<bool> {
        if self.config.peer(host).is_some() || (self.is_timely && self.is_up(host, self.life)) {
            return Some(true);
        }
        let is_ever_configured = self.node.configs.iter().any(|(_, config)| config.peer(host).is_some());
        let may_be_accepted = self.history.applications.contains_key(host);
        if is_ever_configured || may_be_accepted { None } else { Some(false) }
    }

    pub fn plan(&self) -> Option<Plan<'a>> {
        match self.decision? {
            Decision::Relay(plan) => Some(plan),
            Decision::Refuse { .. } => None,
        }
    }

    /// The plan, if nothing but its pool's balancer chooses the peer.
    pub fn balanced_plan(&self) -> Option<Plan<'a>> {
        let is_free = self.request.data(avp::DESTINATION_HOST).is_none() && !self.is_stopped_by_stateful_check();
        self.plan().filter(|_| is_free && !self.is_looked_up())
    }

    /// Whether the request's PCRF is sought in the store.
    pub fn is_looked_up(&self) -> bool {
        let binds = self.plan().is_some_and(|plan| plan.policy.bind && plan.target == Target::Pool);
        binds && session_step::kind_of(self.request).is_some()
    }

    pub fn attempts(&self) -> &'a [Attempt] {
        &self.transaction.attempts
    }

    pub fn route_records(&self) -> Vec<&'a str> {
        screening::route_records(self.config, self.transaction.sender, self.request)
    }

    pub fn first_peer(&self) -> Option<Host> {
        self.attempts().first().map(|attempt| attempt.peer)
    }

    /// From its reading until it was first sent or refused.
    pub fn first_choice(&self) -> Span {
        Span { from: self.life.from, to: self.attempts().first().map_or(self.life.to, |attempt| attempt.request.at) }
    }

    pub fn answer(&self) -> Option<&'a Message> {
        self.transaction.answer.as_ref().map(|answer| &answer.message)
    }

    /// The answer, if it is a next hop's.
    pub fn relayed_answer(&self) -> Option<&'a Message> {
        self.answer().filter(|answer| answer.text(avp::ORIGIN_HOST) != Some(self.config.host))
    }

    /// The answer's result, if the node made it itself.
    pub fn own_result(&self) -> Option<u32> {
        self.answer().filter(|_| self.relayed_answer().is_none())?.result
    }

    pub fn is_refused_with(&self, code: u32) -> bool {
        self.attempts().is_empty() && self.own_result() == Some(code)
    }

    /// Whether it got the Result-Code of its stateful check, rightly or not.
    pub fn is_stopped_by_stateful_check(&self) -> bool {
        let check = screening::stateful_check(self.config, self.transaction.sender, self.request);
        matches!(check, Some((_, Reaction::Answer(code))) if self.is_refused_with(code))
    }

    /// Whether any next hop's answer fits, though the sender may not have got it.
    pub fn has_read(&self, fits: impl Fn(&Message) -> bool) -> bool {
        self.attempts().iter().filter_map(|attempt| attempt.answer.as_ref()).any(|answer| fits(&answer.message))
    }

    pub fn deadline(&self, plan: &Plan) -> Duration {
        plan.policy.deadline.unwrap_or(self.config.answer_timer)
    }

    /// From the shortest that an attempt may have to the longest.
    pub fn deadlines(&self) -> Span {
        if let Some(plan) = self.plan() {
            return Span::at(self.deadline(&plan));
        }
        let all = || self.node.configs.iter().flat_map(|(_, config)| config.deadlines());
        Span { from: all().min().unwrap_or_default(), to: all().max().unwrap_or_default() }
    }

    pub fn outcome(&self, plan: &Plan, attempt: &'a Attempt) -> Outcome<'a> {
        let due = attempt.request.at + self.deadline(plan);
        match &attempt.answer {
            Some(answer) if answer.at + SLACK < due => Outcome::Answered(answer),
            Some(answer) if answer.at <= due + SLACK => Outcome::Unclear,
            _ => Outcome::TimedOut,
        }
    }

    /// Whether one link to the peer lasts throughout, with slack.
    pub fn is_up(&self, peer: &str, span: Span) -> bool {
        self.node.links.iter().any(|link| link.peer == peer && link.usable.covers(span.with_slack()))
    }

    /// The same, for a link that offered the request's application.
    pub fn serves(&self, peer: &str, span: Span) -> bool {
        self.node
            .links_to(peer)
            .any(|link| link.usable.covers(span.with_slack()) && link.offers(self.request.application))
    }

    pub fn account(&self, peer: &str) -> &Account {
        self.accounts.get(peer).unwrap_or(Account::EMPTY)
    }

    pub fn is_in_rotation(&self, peer: &str, span: Span) -> bool {
        !self.account(peer).may_be_out(span)
    }

    pub fn may_be_spared_retries(&self, peer: &str, span: Span) -> bool {
        self.account(peer).may_be_spared_retries(self.transaction.worker, Kind::of(self.request, peer), span)
    }

    pub fn keeps_failing(&self, peer: &str, time: Duration) -> bool {
        self.account(peer).keeps_failing(self.transaction.worker, Kind::of(self.request, peer), time)
    }

    /// Whether the attempt told a mate which servers to pass over, and it had no other. That uses up no attempt.
    pub fn found_mate_without_servers(&self, attempt: &Attempt) -> bool {
        let has_list = attempt.request.message.route_records().len() > self.route_records().len() + 1;
        let has_no_peer = |answer: &Timed| {
            let text = answer.message.text(avp::ERROR_MESSAGE).unwrap_or_default();
            answer.message.result == Some(3002) && text.contains("no peer that is up")
        };
        has_list && attempt.answer.as_ref().is_some_and(has_no_peer)
    }

    pub fn is_mate(&self, peer: &str) -> bool {
        self.history.nodes.iter().any(|node| node.configs[0].1.host == peer)
    }

    /// A request from the mate has used an attempt for each member that its Route-Records list twice.
    pub fn allowed_attempts(&self, plan: &Plan) -> usize {
        let records = self.request.route_records();
        if !self.is_mate(self.transaction.sender) || records.len() < 2 || plan.named().is_some() {
            return plan.policy.attempts;
        }
        let members = Vec::from_iter(records[..records.len() - 1].iter().filter(|host| plan.is_in_pool(host)));
        let used = members.len() - BTreeSet::from_iter(&members).len();
        plan.policy.attempts.saturating_sub(used).max(1)
    }

    /// It names a host that is not here, and may be a server's request for its client.
    pub fn may_be_for_absent_client(&self, plan: &Plan) -> bool {
        let Some(host) = self.request.text(avp::DESTINATION_HOST) else { return false };
        let is_from_member = self.request.text(avp::ORIGIN_HOST).is_some_and(|origin| plan.is_in_pool(origin));
        let is_servers = is_from_member || self.request.command == command::CLR;
        is_servers && plan.named().is_none() && !self.is_up(host, self.life)
    }

    /// Whether `when_host_down` may have the member that it names replaced by another.
    pub fn may_lose_its_host(&self, plan: &Plan) -> bool {
        let Some(host) = self.request.text(avp::DESTINATION_HOST) else { return false };
        plan.policy.replaces_host && plan.is_in_pool(host) && !(self.is_timely && self.serves(host, self.life))
    }

    pub fn link_changes(&self, span: Span) -> usize {
        let links = self.node.links.iter();
        links.filter(|link| span.contains(link.usable.from) || span.contains(link.usable.to)).count()
    }

    pub fn is_agent(&self, peer: &str) -> bool {
        self.advertises(peer, application::RELAY)
    }

    fn advertises(&self, peer: &str, application: u32) -> bool {
        self.history.applications.get(peer).is_some_and(|advertised| advertised.contains(&application))
    }

    /// Whether the peer may be given this request at all.
    pub fn suits(&self, peer: &str) -> bool {
        let sender = self.transaction.sender;
        let has_seen_it = peer == sender || self.route_records().contains(&peer);
        let is_transit = !self.config.is_trusted(sender) && !self.config.is_trusted(peer);
        !has_seen_it && !is_transit && (self.is_agent(peer) || self.advertises(peer, self.request.application))
    }

    pub fn is_available(&self, peer: &str, span: Span) -> bool {
        self.serves(peer, span) && self.suits(peer)
    }

    pub fn available_members(&self, plan: &Plan, span: Span) -> Vec<Member> {
        let members = plan.pool.iter().flat_map(|pool| &pool.members);
        members.filter(|member| self.is_available(member.host, span)).copied().collect()
    }
}

fn life_of(transaction: &Transaction, config: &Config) -> Span {
    let from = transaction.request.at;
    // Behind a congested link, an attempt can leave after the answer has.
    let last_sent = transaction.attempts.last().map_or(from, |attempt| attempt.request.at);
    let to = match &transaction.answer {
        Some(answer) => answer.at.max(last_sent),
        None => last_sent + SLACK + config.deadlines().max().unwrap_or_default(),
    };
    Span { from, to }
}
