//! The `edge` section, compiled: which names and networks are whose, and what each partner may do.

use hashbrown::HashMap;

use super::pseudonym::Keys;
use crate::config::{self, Allow, Check, Document, Findings, Mode, Pattern, Reaction, Travel};
use crate::wire::codes::{application, command, result};
use crate::wire::{Name, NameMap, Plmn};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Home,
    /// With its position in `partners`.
    Partner(usize),
}

#[derive(Debug)]
pub struct Border {
    realms: NameMap<(Owner, Name)>,
    plmns: HashMap<Plmn, Owner>,
    pub(super) partners: Vec<Partner>,
    /// For senders that are no partner's.
    pub(super) rules: Rules,
    pub(super) home_realm: Name,
    pub(super) travel: Vec<Travel>,
    pub hiding: Option<Hiding>,
}

#[derive(Debug)]
pub(super) struct Partner {
    pub via: Vec<Pattern>,
    pub transit: Vec<Owner>,
    pub rules: Rules,
}

#[derive(Debug)]
pub struct Rules {
    pub(super) allowed: Vec<AllowedApplication>,
    /// In the order of `Check::ALL`.
    reactions: Vec<Reaction>,
}

#[derive(Debug)]
pub(super) struct AllowedApplication {
    pub id: u32,
    /// `None` if all are allowed.
    pub commands: Option<Vec<u32>>,
}

#[derive(Debug)]
pub struct Hiding {
    pub(super) keys: Keys,
    pub(super) pseudonyms_per_host: u8,
    pub(super) allow_real_names: bool,
}

impl Border {
    pub fn compile(document: &Document, findings: &mut Findings) -> Option<Border> {
        let edge = document.edge.as_ref()?;
        let home = edge.home.all_realms(document.node.as_ref().map(|node| &node.realm));
        let mut border = Border {
            realms: NameMap::default(),
            plmns: HashMap::new(),
            partners: edge.partners.iter().map(|partner| Partner::new(partner, edge)).collect(),
            rules: Rules::new(&edge.screening, None),
            home_realm: Name::new(home.first()?.canonical())?,
            travel: edge.screening.travel.clone(),
            hiding: Hiding::compile(edge, findings),
        };
        for (position, partner) in edge.partners.iter().enumerate() {
            border.assign(Owner::Partner(position), &partner.all_realms(), &partner.plmns);
        }
        // Last, so that what is ours stays ours though a partner lists it too.
        border.assign(Owner::Home, &home, &edge.home.plmns);
        Some(border)
    }

    fn assign(&mut self, owner: Owner, realms: &[Name], plmns: &[Plmn]) {
        for realm in realms.iter().filter_map(|realm| Name::new(realm.canonical())) {
            self.realms.insert(&realm, (owner, realm.clone()));
        }
        for plmn in plmns {
            self.plmns.insert(*plmn, owner);
        }
    }

    pub(super) fn owner_of_realm(&self, realm: &[u8]) -> Option<Owner> {
        self.realms.get(realm).map(|(owner, _)| *owner)
    }

    /// The owner of the nearest realm that holds `host`.
    pub(super) fn owner_of_host(&self, host: &[u8]) -> Option<Owner> {
        [host].into_iter().chain(Pattern::parents(host)).find_map(|realm| self.owner_of_realm(realm))
    }

    /// In lower case and without a final dot.
    pub(super) fn as_home_realm(&self, realm: &[u8]) -> Option<&Name> {
        match self.realms.get(realm)? {
            (Owner::Home, name) => Some(name),
            (Owner::Partner(_), _) => None,
        }
    }

    pub(super) fn owner_of_plmn(&self, plmn: Plmn) -> Option<Owner> {
        self.plmns.get(&plmn).copied()
    }

    /// The digits do not say how long the MNC is, so only a configured network is found.
    pub(super) fn network_of(&self, imsi: &[u8]) -> Option<(Plmn, Owner)> {
        [6, 5].into_iter().find_map(|length| {
            let plmn = Plmn::from_digits(imsi.get(..length)?)?;
            Some((plmn, self.owner_of_plmn(plmn)?))
        })
    }
}

impl Partner {
    fn new(written: &config::Partner, edge: &config::Edge) -> Partner {
        let position_of = |id: &String| edge.partners.iter().position(|partner| partner.id == *id);
        Partner {
            via: written.via.to_vec(),
            transit: written.transit.iter().filter_map(position_of).map(Owner::Partner).collect(),
            rules: Rules::new(&edge.screening, Some(written)),
        }
    }
}

impl Hiding {
    fn compile(edge: &config::Edge, findings: &mut Findings) -> Option<Hiding> {
        let hide = edge.hide.as_ref()?;
        match Keys::read(&hide.key_file) {
            Ok(keys) => Some(Hiding {
                keys,
                pseudonyms_per_host: hide.pseudonyms_per_host.max(1),
                allow_real_names: hide.allow_real_names,
            }),
            Err(problem) => {
                findings.fault("/edge/hide/key_file", problem);
                None
            }
        }
    }
}

impl AllowedApplication {
    fn new(written: &Allow) -> AllowedApplication {
        let id = written.application.0;
        match &written.commands {
            Some(commands) => {
                let codes = commands.iter().flat_map(|command| command.codes_in(&[written.application]));
                AllowedApplication { id, commands: Some(codes.collect()) }
            }
            None if id == application::S6A => AllowedApplication::s6a(),
            None => AllowedApplication { id, commands: None },
        }
    }

    fn s6a() -> AllowedApplication {
        let commands = command::UPDATE_LOCATION..=command::NOTIFY;
        AllowedApplication { id: application::S6A, commands: Some(commands.collect()) }
    }
}

impl Rules {
    fn new(screening: &config::Screening, partner: Option<&config::Partner>) -> Rules {
        let written = partner.and_then(|partner| partner.allow.as_ref()).or(screening.allow.as_ref());
        let allowed = match written {
            Some(written) => written.iter().map(AllowedApplication::new).collect(),
            None => vec![AllowedApplication::s6a()],
        };
        let reaction = |check: &Check| {
            let given = partner.and_then(|partner| partner.checks.get(check)).or(screening.checks.get(check));
            match (screening.mode, given.copied().unwrap_or_else(|| default_reaction(*check))) {
                (Mode::Off, _) => Reaction::Off,
                (Mode::Log, reaction) if reaction.stops() => Reaction::Log,
                (_, reaction) => reaction,
            }
        };
        Rules { allowed, reactions: Check::ALL.iter().map(reaction).collect() }
    }

    pub fn reaction(&self, check: Check) -> Reaction {
        self.reactions[check as usize]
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
