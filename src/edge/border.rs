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
    /// Applications, each with its commands unless all are allowed.
    pub(super) allowed: Vec<(u32, Option<Vec<u32>>)>,
    reactions: Vec<Reaction>,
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
        let (home_realm, mut realms, mut plmns) =
            (Name::new(home.first()?.canonical())?, NameMap::default(), HashMap::new());
        let partners = edge
            .partners
            .iter()
            .enumerate()
            .map(|(at, partner)| (Owner::Partner(at), partner.all_realms(), &partner.plmns));
        for (owner, names, networks) in partners.chain([(Owner::Home, home, &edge.home.plmns)]) {
            let canonical = names.iter().filter_map(|name| Name::new(name.canonical()));
            canonical.for_each(|name| _ = realms.insert(&name, (owner, name.clone())));
            plmns.extend(networks.iter().map(|plmn| (*plmn, owner)));
        }
        let position = |id: &String| edge.partners.iter().position(|partner| partner.id == *id).map(Owner::Partner);
        let partner = |partner: &config::Partner| Partner {
            via: partner.via.to_vec(),
            transit: partner.transit.iter().filter_map(position).collect(),
            rules: Rules::new(&edge.screening, Some(partner)),
        };
        let hiding = edge.hide.as_ref().and_then(|hide| {
            let keys = Keys::read(&hide.key_file)
                .map_err(|problem| _ = findings.fault("/edge/hide/key_file", problem))
                .ok()?;
            Some(Hiding {
                keys,
                pseudonyms_per_host: hide.pseudonyms_per_host.max(1),
                allow_real_names: hide.allow_real_names,
            })
        });
        let (partners, rules) = (edge.partners.iter().map(partner).collect(), Rules::new(&edge.screening, None));
        Some(Border { realms, plmns, partners, rules, home_realm, travel: edge.screening.travel.clone(), hiding })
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
        self.realms.get(realm).and_then(|(owner, name)| (*owner == Owner::Home).then_some(name))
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

impl Rules {
    fn new(screening: &config::Screening, partner: Option<&config::Partner>) -> Rules {
        let of_s6a = || Some((command::UPDATE_LOCATION..=command::NOTIFY).collect());
        let entry = |Allow { application, commands }: &Allow| match commands {
            Some(commands) => (application.0, Some(commands.iter().map(|command| command.0).collect())),
            None => (application.0, of_s6a().filter(|_| application.0 == application::S6A)),
        };
        let written = partner.and_then(|partner| partner.allow.as_ref()).or(screening.allow.as_ref());
        let reaction = |check: &Check| {
            let given = partner.and_then(|partner| partner.checks.get(check)).or(screening.checks.get(check));
            match (screening.mode, given.copied().unwrap_or_else(|| usual_reaction(*check))) {
                (Mode::Off, _) => Reaction::Off,
                (Mode::Log, reaction) if reaction.stops() => Reaction::Log,
                (_, reaction) => reaction,
            }
        };
        Rules {
            allowed: written.map_or_else(|| vec![(application::S6A, of_s6a())], |all| all.iter().map(entry).collect()),
            reactions: Check::ALL.iter().map(reaction).collect(),
        }
    }

    pub fn reaction(&self, check: Check) -> Reaction {
        self.reactions[check as usize]
    }
}

fn usual_reaction(check: Check) -> Reaction {
    match check {
        Check::RepeatedAvp => Reaction::Answer(result::AVP_OCCURS_TOO_MANY_TIMES),
        // What they go by takes time to build up.
        Check::RegisteredMme | Check::RegisteredHss | Check::Travel => Reaction::Log,
        _ => Reaction::Answer(result::AUTHORIZATION_REJECTED),
    }
}
