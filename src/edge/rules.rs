//! What one sender may send, and what becomes of a message of its that fails a check.

use std::sync::Arc;

use hashbrown::HashSet;

use super::commands;
use crate::config::{self, Allow, Check, Findings, Mode, Reaction, Screening};
use crate::routing::Matcher;
use crate::wire::codes::{application, result};

#[derive(Debug)]
pub struct Rules {
    allowed: Allowed,
    /// In the order of `Check::ALL`.
    reactions: Vec<Reaction>,
    /// Positions among the border's `OwnRule`s, in the order in which they are tried.
    own: Vec<u32>,
}

/// One `allow`, which the partners that have none of their own share.
#[derive(Clone, Debug)]
pub struct Allowed {
    applications: Arc<[AllowedApplication]>,
    has_location: bool,
}

#[derive(Debug)]
pub struct AllowedApplication {
    id: u32,
    /// `None` if all are allowed.
    commands: Option<Vec<u32>>,
}

/// One of the operator's `rules`.
#[derive(Debug)]
pub struct OwnRule {
    pub id: String,
    pub matcher: Matcher,
    pub reaction: Reaction,
}

impl Rules {
    /// `allowed` is that of `screening`. `own_rules` begins with those of `screening`, and the partner's are added to it.
    pub fn new(
        screening: &Screening,
        allowed: &Allowed,
        partner: Option<&config::Partner>,
        own_rules: &mut Vec<OwnRule>,
    ) -> Rules {
        let allowed = match partner.and_then(|partner| partner.allow.as_deref()) {
            Some(written) => Allowed::new(Some(written)),
            None => allowed.clone(),
        };
        let reaction = |check: &Check| {
            let given = partner.and_then(|partner| partner.checks.get(check)).or(screening.checks.get(check));
            under_mode(screening.mode, given.copied().unwrap_or_else(|| default_reaction(*check)))
        };

        let partners_rules = partner.map_or(&[][..], |partner| &partner.rules);
        let first = own_rules.len();
        own_rules.extend(partners_rules.iter().map(|rule| OwnRule::new(rule, screening.mode)));
        let own_ids: HashSet<_> = partners_rules.iter().map(|rule| &rule.id).collect();
        let is_replaced = |common: &usize| own_ids.contains(&&screening.rules[*common].id);
        let common = (0..screening.rules.len()).filter(|common| !is_replaced(common));
        let in_force = (first..own_rules.len()).chain(common).filter(|at| own_rules[*at].reaction != Reaction::Off);
        let own = in_force.map(|position| position as u32).collect();
        Rules { allowed, reactions: Check::ALL.iter().map(reaction).collect(), own }
    }

    pub fn reaction(&self, check: Check) -> Reaction {
        self.reactions[check as usize]
    }

    #[inline]
    pub fn allowed(&self, application: u32) -> Option<&AllowedApplication> {
        self.allowed.applications.iter().find(|allowed| allowed.id == application)
    }

    /// Whether SLg or SLh is allowed.
    pub fn allows_location(&self) -> bool {
        self.allowed.has_location
    }

    pub fn own(&self) -> &[u32] {
        &self.own
    }
}

impl Allowed {
    pub fn new(written: Option<&[Allow]>) -> Allowed {
        let applications: Arc<[_]> = match written {
            Some(written) => written.iter().map(AllowedApplication::new).collect(),
            None => Arc::new([AllowedApplication::whole(application::S6A)]),
        };
        let has_location = applications.iter().any(|allowed| matches!(allowed.id, application::SLG | application::SLH));
        Allowed { applications, has_location }
    }
}

impl OwnRule {
    pub fn new(written: &config::Rule, mode: Mode) -> OwnRule {
        let matcher = Matcher::new(&written.matching);
        OwnRule { id: written.id.clone(), matcher, reaction: under_mode(mode, written.action) }
    }
}

impl AllowedApplication {
    fn new(written: &Allow) -> AllowedApplication {
        let id = written.application.0;
        let Some(listed) = &written.commands else { return AllowedApplication::whole(id) };
        let codes = listed.iter().flat_map(|command| command.codes_in(&[written.application]));
        AllowedApplication { id, commands: Some(codes.collect()) }
    }

    fn whole(id: u32) -> AllowedApplication {
        AllowedApplication { id, commands: commands::commands_of(id) }
    }

    #[inline]
    pub fn has(&self, command: u32) -> bool {
        self.commands.as_ref().is_none_or(|commands| commands.contains(&command))
    }
}

/// Warns of each listed command that is not its application's, as no subscriber check is made on it.
pub fn check_allowed(place: &str, allowed: &[Allow], findings: &mut Findings) {
    for allow in allowed {
        let Some(known) = commands::commands_of(allow.application.0) else { continue };
        for command in allow.commands.as_deref().unwrap_or_default() {
            if !command.codes_in(&[allow.application]).iter().all(|code| known.contains(code)) {
                let application = allow.application;
                let problem = format_args!("{command} is not a command of {application}, so it may concern anybody");
                findings.warning(place, problem).suggest("remove it");
            }
        }
    }
}

fn under_mode(mode: Mode, reaction: Reaction) -> Reaction {
    match mode {
        Mode::Off => Reaction::Off,
        Mode::Log if reaction.stops() => Reaction::Log,
        Mode::Log | Mode::Enforce => reaction,
    }
}

fn default_reaction(check: Check) -> Reaction {
    match check {
        Check::RepeatedAvp => Reaction::Answer(result::AVP_OCCURS_TOO_MANY_TIMES),
        // What they go by takes time to build up.
        Check::RegisteredMme | Check::RegisteredHss | Check::Travel => Reaction::Log,
        _ => Reaction::Answer(result::AUTHORIZATION_REJECTED),
    }
}
