//! Reads the cells of `edge.partners_file`. An error's text is the problem, then `; `, then a suggestion.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::containers::List;
use super::edge::{Allow, Check, Partner, Reaction};
use super::partner_columns::Column;
use super::prefix::Prefix;
use super::sheet::is_in_legacy_code_page;
use super::sheet_digits::{self, imsi_has_lost_zeros, is_digits, lost_zeros, reformatted, unwrapped};
use crate::dictionary::nearest;
use crate::wire::Plmn;

/// An MCC and an MNC. A shorter prefix is what is left of one, or a group of a number's digits.
const SHORTEST_PREFIX: usize = 5;

/// `cell` is not empty.
pub fn set(partner: &mut Partner, column: Column, cell: &str) -> Result<(), String> {
    if is_in_legacy_code_page(cell) {
        return Err("the cell is in a legacy code page; save the file as UTF-8".into());
    }
    let cell = unwrapped(cell).trim();
    match column {
        Column::Id => partner.id = cell.into(),
        Column::Plmns => partner.plmns = numbers(cell, plmn)?,
        Column::Realms => partner.realms = list(cell)?,
        Column::ImsiPrefixes => partner.imsi_prefixes = numbers(cell, prefix)?,
        Column::Via => partner.via = list(cell)?,
        Column::Pool => partner.pool = Some(cell.into()),
        Column::Transit => partner.transit = List(values(cell).map(String::from).collect()),
        Column::Allow => partner.allow = Some(allowed(cell)?),
        Column::RateLimitIn => partner.rate_limit.inbound = Some(rate(cell)?),
        Column::RateLimitOut => partner.rate_limit.outbound = Some(rate(cell)?),
        Column::Checks => partner.checks = checks(cell)?,
        Column::LocationAgreement => partner.location_agreement = Some(boolean(cell)?),
    }
    Ok(())
}

fn values(cell: &str) -> impl Iterator<Item = &str> {
    let parts = cell.split(|letter: char| letter.is_whitespace() || letter == ',' || letter == ';');
    parts.map(unwrapped).filter(|value| !value.is_empty())
}

fn list<T: FromStr<Err = String>>(cell: &str) -> Result<List<T>, String> {
    values(cell).map(str::parse).collect::<Result<_, _>>().map(List)
}

fn numbers<T>(cell: &str, read: fn(&str) -> Result<T, String>) -> Result<List<T>, String> {
    // Editors put dashes in place of hyphens.
    let cell = cell.replace(['\u{2010}', '\u{2011}', '\u{2013}', '\u{2212}'], "-");
    // A comma between digits is a number's, so this comes before commas part the values.
    for word in cell.split_whitespace().map(|word| word.trim_end_matches([',', ';'])) {
        if let Some(problem) = reformatted(word, format!("`{word}`")) {
            return Err(problem);
        }
    }
    values(&cell).map(read).collect::<Result<_, _>>().map(List)
}

fn plmn(value: &str) -> Result<Plmn, String> {
    let is_shortened = is_digits(value) && value.len() < SHORTEST_PREFIX && imsi_has_lost_zeros(value);
    if is_shortened {
        return Err(lost_zeros(format!("`{value}`")));
    }
    value.parse()
}

/// `00102`, or `0010200-0010249`.
fn prefix(value: &str) -> Result<Prefix, String> {
    let (from, to) = value.split_once('-').unwrap_or((value, value));
    for end in [from, to] {
        if is_digits(end) && imsi_has_lost_zeros(end) {
            return Err(lost_zeros(format!("`{end}`")));
        }
        if !is_digits(end) || end.len() < SHORTEST_PREFIX {
            return Err(format!(
                "`{value}` is not an IMSI prefix; give {SHORTEST_PREFIX} or more digits with no space among them, \
                 or a range such as 0010200-0010249"
            ));
        }
    }
    sheet_digits::range(from, to, format!("`{from}`"), format!("`{to}`"))
}

/// An empty cell leaves the default, so the empty list needs a word.
fn allowed(cell: &str) -> Result<List<Allow>, String> {
    if cell.eq_ignore_ascii_case("none") {
        return Ok(List::default());
    }
    values(cell).map(allow).collect::<Result<_, _>>().map(List)
}

/// `S6a`, or `S6a:AIR+ULR`.
fn allow(value: &str) -> Result<Allow, String> {
    let Some((application, commands)) = value.split_once(':') else {
        return Ok(Allow { application: value.parse()?, commands: None });
    };
    if commands.split('+').any(str::is_empty) {
        return Err(format!("`{value}` lacks a command; write it as S6a:AIR+ULR, with no spaces"));
    }
    let commands = commands.split('+').map(str::parse).collect::<Result<_, _>>()?;
    Ok(Allow { application: application.parse()?, commands: Some(List(commands)) })
}

fn rate(cell: &str) -> Result<u32, String> {
    // `40.0` is forty everywhere, but `1.000` is a thousand in one country and one in another.
    let whole = cell.split_once(['.', ',']).filter(|(_, decimals)| matches!(*decimals, "0" | "00"));
    let digits = whole.map_or(cell, |(digits, _)| digits);
    let rate = digits.parse().ok().filter(|rate| *rate > 0);
    rate.ok_or_else(|| format!("`{cell}` is not a rate; give requests a second, from 1, as plain digits"))
}

fn checks(cell: &str) -> Result<BTreeMap<Check, Reaction>, String> {
    let mut checks = BTreeMap::new();
    for value in values(cell) {
        let Some((name, reaction)) = value.split_once('=') else {
            return Err(format!("`{value}` has no reaction; write it as visited_plmn=log, with no spaces"));
        };
        if checks.insert(check(name)?, reaction.parse()?).is_some() {
            return Err(format!("`{name}` is given twice; keep one of them"));
        }
    }
    Ok(checks)
}

fn check(name: &str) -> Result<Check, String> {
    if let Some(check) = Check::ALL.iter().find(|check| check.name().eq_ignore_ascii_case(name)) {
        return Ok(*check);
    }
    let names = Check::ALL.iter().map(|check| check.name());
    Err(match nearest(name, names.clone()) {
        Some(meant) => format!("unknown check `{name}`; did you mean `{meant}`?"),
        None => format!("unknown check `{name}`; expected one of {}", Vec::from_iter(names).join(", ")),
    })
}

/// A spreadsheet saves TRUE and FALSE in its own language.
fn boolean(cell: &str) -> Result<bool, String> {
    match cell.to_lowercase().as_str() {
        "true" | "yes" | "y" | "1" | "wahr" | "vrai" | "verdadero" | "vero" => Ok(true),
        "false" | "no" | "n" | "0" | "falsch" | "faux" | "falso" => Ok(false),
        _ => Err(format!("`{cell}` is neither true nor false; give one of them, or leave the cell empty")),
    }
}
