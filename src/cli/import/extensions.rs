//! What the extensions that freeDiameter loads make of it.

use super::notes::{Error, Notes, Place};
use super::rules::{self, Rule};
use super::settings::{LoadExtension, Written};
use super::sources::Sources;
use super::tokens::{self, Tokens};
use super::whitelist::{self, Entry};
use crate::config::Balance;

#[derive(Default)]
pub struct Extensions {
    pub whitelist: Vec<Entry>,
    pub rules: Vec<Rule>,
    pub busy_peers: Option<Written<BusyPeers>>,
    pub balance: Option<Written<Balance>>,
    pub follows_redirects: bool,
}

/// The settings of rt_busypeers.
#[derive(Default)]
pub struct BusyPeers {
    pub skips_too_busy: bool,
    /// `None` for every candidate.
    pub max_peers: Option<Written<usize>>,
    pub timeout_milliseconds: Option<u32>,
}

pub fn read(loaded: &[LoadExtension], sources: &mut Sources, notes: &mut Notes) -> Result<Extensions, Error> {
    let mut extensions = Extensions::default();
    let mut used = Vec::new();
    for extension in loaded {
        let LoadExtension { name, place, .. } = extension;
        if used.contains(&name) {
            notes.add(place, name, "not carried over: the extension is already loaded");
            continue;
        }
        match name.as_str() {
            "acl_wl" | "rt_default" | "rt_busypeers" => extensions.read_file(extension, sources, notes)?,
            "rt_load_balance" => {
                let text = "it becomes `least_connection` among peers of the same score. In freeDiameter, load could \
                            also outweigh a small difference of score";
                notes.add(place, name, text);
                extensions.balance = Some(Written { value: Balance::LeastConnection, place: place.clone() });
            }
            // Beside rt_load_balance it only breaks ties.
            "rt_randomize" => {
                extensions.balance.get_or_insert(Written { value: Balance::Random, place: place.clone() });
            }
            "rt_redirect" => extensions.follows_redirects = true,
            _ => {
                notes.add(place, name, format_args!("not carried over: {}", why_not(name)));
                continue;
            }
        }
        used.push(name);
    }
    Ok(extensions)
}

fn why_not(name: &str) -> &'static str {
    match name {
        "rt_ereg" => "its rules are not read, so requests may go elsewhere. Write them as routes with `match.avp`",
        "rt_rewrite" => "its rules are not read, so messages pass unchanged. Write them as `rewrite` steps",
        "rt_ignore_dh" => "Destination-Host is honoured. A peer's `rewrite.requests_in` can remove it",
        "rt_deny_by_size" => "the largest message is set by `limits.message_bytes`",
        "rt_session_bind" => "`balance: session_hash` keeps a session on one server",
        "app_redirect" => "its rules are not read. Write them as routes with `redirect`",
        _ if name.starts_with("dict_") => "Ringroad relays without dictionaries",
        _ if name.starts_with("dbg_") => "use `ringroad ctl trace`, the log and the metrics",
        _ if name.starts_with("rt_") || name == "test_rt_any" => "it steers requests, so they may now go elsewhere",
        _ => "Ringroad loads no extensions, so what this one does is not done",
    }
}

impl Extensions {
    fn read_file(&mut self, loaded: &LoadExtension, sources: &mut Sources, notes: &mut Notes) -> Result<(), Error> {
        let LoadExtension { name, file, place } = loaded;
        let Some(written) = file else {
            notes.add(place, name, "not carried over: it names no file");
            return Ok(());
        };
        let Some((text, file)) = sources.extension_file(written, place, name, notes)? else {
            let text = format!("not carried over: {written} is not here. Put it beside this file, and import again");
            notes.add(place, name, text);
            return Ok(());
        };
        if text.lines().map(str::trim_start).all(|line| line.is_empty() || line.starts_with('#')) {
            notes.add(place, name, format_args!("{file} has no settings. See that it is the right file"));
        }
        match name.as_str() {
            "acl_wl" => self.whitelist = whitelist::read(&text, &file, notes)?,
            "rt_default" => rules::read(&text, &file, &mut self.rules)?,
            _ => self.busy_peers = Some(Written { value: read_busy_peers(&text, &file, notes)?, place: place.clone() }),
        }
        Ok(())
    }
}

fn read_busy_peers(text: &str, file: &Place, notes: &mut Notes) -> Result<BusyPeers, Error> {
    let mut tokens = Tokens::new(tokens::scan(text, file)?, file);
    let mut settings = BusyPeers::default();
    let any_count = || 0..=i64::from(i32::MAX);
    while tokens.peek().is_some() {
        let keyword = tokens.word("a setting such as RetryMaxPeers")?;
        let place = tokens.place();
        match keyword.to_ascii_lowercase().as_str() {
            "skiptoobusyerrors" => settings.skips_too_busy = true,
            // Both agents retry a 3004 whoever sent it.
            "retrydistantpeers" => {}
            "retrymaxpeers" => {
                let value = tokens.assigned_number(any_count())?;
                settings.max_peers = (value > 0).then_some(Written { value, place });
            }
            "relaytimeout" => {
                let value = tokens.assigned_number(any_count())?;
                settings.timeout_milliseconds = (value > 0).then_some(value);
                if value > 0 {
                    notes.add(&place, &keyword, "when the last attempt times out, the client gets 3002 and not 3004");
                }
            }
            _ => {
                tokens.skip_value()?;
                notes.add(&place, &keyword, "not carried over: rt_busypeers has no such setting");
            }
        }
        tokens.expect(';')?;
    }
    Ok(settings)
}
