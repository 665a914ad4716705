//! Turns freeDiameter's files into a document. It does no I/O but through the `Machine`.

use std::collections::HashSet;
use std::path::Path;

use super::extensions::{self, Extensions};
use super::links::{self, Links};
use super::notes::{Error, Note, Notes, Place};
use super::routes::Routing;
use super::rules::{Operand, Target};
use super::scoring::{self, Known};
use super::security::Security;
use super::settings::{self, MAX_PEERS, Settings, too_many_peers};
use super::sources::{Machine, Sources, place_of};
use super::whitelist::Entry;
use super::yaml::{Item, Yaml};
use crate::config::Balance;
use crate::wire::Name;

/// freeDiameter's Tc and Tw.
const DEFAULT_TIMER_SECONDS: u32 = 30;

const ALWAYS_DIFFERENT: &str = "Whatever the settings, Ringroad gives up on an answer after `timers.answer`, lets only \
    a relay agent stand in for the peer that Destination-Host names, follows a decorated User-Name only on a route \
    with `decorated_nai`, and adds a Load AVP to answers but no Route-Record.";

pub struct Import {
    pub document: String,
    pub notes: Vec<Note>,
}

/// A peer without a ConnectPeer that is known by name, and the entry of acl_wl that admits it.
struct Awaited<'a> {
    host: Name,
    entry: &'a Entry,
}

pub fn convert(machine: &dyn Machine, path: &Path, keeps_tls: bool) -> Result<Import, Error> {
    let main = place_of(path);
    let mut notes = Notes::default();
    let mut sources = Sources::new(machine, path);
    let mut settings = settings::read(&mut sources.main_tokens(&mut notes)?, &mut notes)?;
    let extensions = extensions::read(&settings.extensions, &mut sources, &mut notes)?;
    let node = node(&settings, machine, &main, &mut notes)?;
    for own in settings.peers.extract_if(.., |peer| peer.host == node.host) {
        notes.add(&own.place, &format!("ConnectPeer {}", own.host), "not carried over: it is the node's own name");
    }

    let mut awaited = awaited(&settings, &extensions, &node)?;
    let routing = routing(&settings, &extensions, &awaited, &node, &main, &mut notes);
    if routing.as_ref().is_none_or(|routing| routing.pools.is_empty()) {
        awaited.clear();
    }

    let security = match uses_tls(&settings, &extensions) {
        true => Security::new(&settings, &sources, machine, keeps_tls, &mut notes),
        false => Security::without_files(&settings, "no listener or peer uses TLS", &mut notes),
    };
    let links = Links { settings: &settings, security: &security, follows_redirects: extensions.follows_redirects };
    let listeners = links.listeners(&main, &mut notes)?;
    let mut peers: Vec<_> = settings.peers.iter().map(|peer| links.dialled(peer, &mut notes)).collect();
    peers.extend(awaited.iter().map(|peer| links.awaited(peer.host.as_str(), peer.entry, &mut notes)));
    let is_listed = |entry: &&Entry| awaited.iter().any(|peer| entry.name() == Some(&peer.host));
    let unlisted = extensions.whitelist.iter().filter(|entry| !is_listed(entry));
    let accept: Vec<_> = unlisted.map(|entry| links.accepted(entry, &mut notes)).collect();

    let notes = notes.finish();
    let mut yaml = Yaml::default();
    write_heading(&mut yaml, &main, &notes);
    let mut names = Item::default();
    names.set("host", node.host.as_str());
    names.set("realm", node.realm.as_str());
    yaml.object("node", &names);
    yaml.list("listen", &listeners);
    yaml.object("timers", &timers(&settings, &extensions));
    let pools = routing.as_ref().map_or(&[][..], |routing| &routing.pools);
    let routes = routing.as_ref().map_or(&[][..], |routing| &routing.routes);
    for (name, items) in [("peers", &peers[..]), ("accept", &accept), ("pools", pools), ("routes", routes)] {
        if !items.is_empty() {
            yaml.list(name, items);
        }
    }
    Ok(Import { document: yaml.finish(), notes })
}

fn write_heading(yaml: &mut Yaml, main: &Place, notes: &[Note]) {
    yaml.comment("#", &format!("Made by `ringroad import freediameter` from {main}."));
    yaml.comment("#", "");
    yaml.comment("#", ALWAYS_DIFFERENT);
    if !notes.is_empty() {
        yaml.comment("#", "");
        yaml.comment("#", "These settings are not carried over, or not exactly:");
    }
    for alike in notes.chunk_by(|a, b| a.text() == b.text()) {
        yaml.comment("#", "");
        for note in alike {
            yaml.comment("#", &note.subject());
        }
        yaml.comment("#    ", alike[0].text());
    }
}

fn uses_tls(settings: &Settings, extensions: &Extensions) -> bool {
    let has_tls_port = settings.tls_port.as_ref().is_none_or(|port| port.value != 0);
    (has_tls_port && !settings.options.no_tcp)
        || settings.peers.iter().any(|peer| !peer.no_tls)
        || extensions.whitelist.iter().any(|entry| !entry.allows_plain)
}

fn parent(host: &Name) -> Option<Name> {
    host.as_str().split_once('.')?.1.parse().ok()
}

fn node(settings: &Settings, machine: &dyn Machine, main: &Place, notes: &mut Notes) -> Result<Known, Error> {
    let host = match &settings.identity {
        Some(host) => host.clone(),
        None => {
            notes.add(main, "Identity", "it is not set, so `node.host` is this machine's name. See that it is right");
            machine.host_name().parse().map_err(|_| main.error("there is no Identity; add one"))?
        }
    };
    match settings.options.realm.clone().or_else(|| parent(&host)) {
        Some(realm) => Ok(Known { host, realm }),
        None if settings.identity.is_none() => Err(main.error("there is no Identity and no Realm; add them")),
        None => Err(main.error(format_args!("there is no Realm, and the name {host} has none in it; add one"))),
    }
}

/// Those that acl_wl names, and those that a rule names and a wildcard admits.
fn awaited<'a>(settings: &Settings, extensions: &'a Extensions, node: &Known) -> Result<Vec<Awaited<'a>>, Error> {
    let mut seen: HashSet<_> = settings.peers.iter().map(|peer| peer.host.clone()).collect();
    seen.insert(node.host.clone());
    let admitted = extensions.whitelist.iter().filter_map(|entry| entry.name().cloned());
    let targets = extensions.rules.iter().filter_map(|rule| match &rule.target {
        Target { is_realm: false, operand: Operand::Plain(host) } => host.parse().ok(),
        _ => None,
    });
    let mut awaited = Vec::new();
    for host in admitted.chain(targets).filter(|host: &Name| seen.insert(host.clone())) {
        let Some(entry) = extensions.whitelist.iter().find(|entry| entry.pattern.matches(host.as_ref())) else {
            continue;
        };
        if settings.peers.len() + awaited.len() == MAX_PEERS {
            return Err(too_many_peers(&entry.place));
        }
        awaited.push(Awaited { host, entry });
    }
    Ok(awaited)
}

/// `None` leaves the router to go by the realms that peers announce, which no written route can.
fn routing(
    settings: &Settings,
    extensions: &Extensions,
    awaited: &[Awaited],
    node: &Known,
    main: &Place,
    notes: &mut Notes,
) -> Option<Routing> {
    if let Some(place) = &settings.no_relay {
        let text = "the one route refuses every request, as this node relayed none. Ringroad cannot take the place \
                    of a client or server that is built on freeDiameter. To relay, remove NoRelay and import again";
        notes.add(place, "NoRelay", text);
        for rule in &extensions.rules {
            scoring::note(notes, rule, "not carried over: with NoRelay, nothing is relayed");
        }
        note_unused_policy(extensions, "with NoRelay, nothing is relayed", notes);
        return Some(Routing::refusing_all());
    }
    let dialled = settings.peers.iter().map(|peer| (&peer.host, peer.options.realm.as_ref(), &peer.place));
    let mut known = Vec::new();
    let mut guessed = Vec::new();
    for (host, realm, place) in dialled.chain(awaited.iter().map(|peer| (&peer.host, None, &peer.entry.place))) {
        if realm.is_none() {
            guessed.push((known.len(), place));
        }
        let realm = realm.cloned().or_else(|| parent(host)).unwrap_or_else(|| node.realm.clone());
        known.push(Known { host: host.clone(), realm });
    }
    let wildcards: Vec<_> = extensions.whitelist.iter().filter(|entry| entry.name().is_none()).collect();
    let scored = scoring::score(&extensions.rules, &known, !wildcards.is_empty(), notes);
    let needs_routes = !scored.is_empty() || extensions.busy_peers.is_some() || extensions.balance.is_some();
    let knows_every_realm = guessed.is_empty() && wildcards.is_empty();
    let has_routes = !known.is_empty() && (needs_routes || knows_every_realm);
    let Some(table) = has_routes.then(|| scored.table(&known, notes)).flatten() else {
        let text = "there are no routes, so requests go in turn to the peers that announce their realm, those with a \
                    ConnectPeer first. A 3002 or 3004 is now retried at another, and an unknown realm gets 3003";
        notes.add(main, "routing", text);
        note_unused_policy(extensions, "it needs routes. Give the servers a ConnectPeer, and import again", notes);
        return None;
    };
    for (index, place) in guessed {
        let Known { host, realm } = &known[index];
        let text = format!("the routes assume that its realm is {realm}. If not, set Realm in its ConnectPeer");
        notes.add(place, host.as_str(), text);
    }
    for entry in wildcards {
        let text = "the peers that it admits get only the requests that name them. A server needs a ConnectPeer";
        notes.add(&entry.place, &entry.pattern.to_string(), text);
    }
    Some(Routing::new(&table, &scored, &known, extensions, notes))
}

fn note_unused_policy(extensions: &Extensions, cause: &str, notes: &mut Notes) {
    if let Some(busy_peers) = &extensions.busy_peers {
        notes.add(&busy_peers.place, "rt_busypeers", format_args!("its retries are not carried over: {cause}"));
    }
    if let Some(balance) = &extensions.balance {
        let name = if balance.value == Balance::Random { "rt_randomize" } else { "rt_load_balance" };
        notes.add(&balance.place, name, format_args!("not carried over: {cause}"));
    }
}

fn timers(settings: &Settings, extensions: &Extensions) -> Item {
    let mut options = settings.options.clone();
    options.reconnect_seconds.get_or_insert(DEFAULT_TIMER_SECONDS);
    options.watchdog_seconds.get_or_insert(DEFAULT_TIMER_SECONDS);
    let mut timers = Item::default();
    for (key, duration) in links::timers(&options) {
        timers.set(key, duration);
    }
    timers.set("reconnect_backoff", 1);
    timers.set("capabilities", "20s");
    match extensions.busy_peers.as_ref().and_then(|loaded| loaded.value.timeout_milliseconds) {
        Some(milliseconds) => timers.set("answer", format!("{milliseconds}ms")),
        None => {
            timers.comment("freeDiameter has no limit like `answer`, so this is longer than Ringroad's default of 5s.");
            timers.set("answer", "30s");
        }
    }
    timers
}
