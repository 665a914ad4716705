//! The checks on what comes from outside (docs/guides/edge.md, "Screening").

use super::config::{Check, Config, Edge, Plmn, Reaction};
use super::message::{Message, application, avp, command};

/// The Result-Code of the first check without state that stops the request.
pub fn stateless_refusal(config: &Config, sender: &str, request: &Message) -> Option<u32> {
    let edge = config.edge.as_ref().filter(|_| !config.is_trusted(sender))?;
    for (check, reaction) in &edge.checks {
        if let Reaction::Answer(code) = reaction
            && !passes(*check, config, edge, sender, request)
        {
            return Some(*code);
        }
    }
    None
}

/// The check that needs the store, if one applies.
pub fn stateful_check(config: &Config, sender: &str, request: &Message) -> Option<(Check, Reaction)> {
    let edge = config.edge.as_ref().filter(|_| !config.is_trusted(sender))?;
    let wanted = match (request.application, request.command) {
        (application::S6A, command::PUR | command::NOR) => Check::RegisteredMme,
        (application::S6A, command::AIR | command::ULR) => Check::Travel,
        _ => return None,
    };
    edge.checks.iter().copied().find(|(check, reaction)| *check == wanted && *reaction != Reaction::Off)
}

/// The Route-Records that count. A request from outside loses those with inner names.
pub fn route_records<'a>(config: &Config, sender: &str, request: &'a Message) -> Vec<&'a str> {
    let mut records = request.route_records();
    if !config.is_trusted(sender) {
        records.retain(|name| !name.ends_with(config.realm));
    }
    records
}

/// Whether it is a redirect from outside, or a success from another partner than the one that was asked.
pub fn stops_answer(config: &Config, server: &str, request: &Message, answer: &Message) -> bool {
    let Some(edge) = config.edge.as_ref().filter(|_| !config.is_trusted(server)) else { return false };
    let asked = edge.partners.iter().find(|partner| request.text(avp::DESTINATION_REALM) == Some(partner.realm));
    let is_from_another = asked.is_some_and(|asked| answer.text(avp::ORIGIN_REALM) != Some(asked.realm));
    let is_enforced = edge.checks.iter().any(|check| matches!(check, (Check::OriginRealm, Reaction::Answer(_))));
    matches!(answer.result, Some(3006 | 3011)) || (answer.is_success() && is_from_another && is_enforced)
}

fn passes(check: Check, config: &Config, edge: &Edge, sender: &str, request: &Message) -> bool {
    let text = |code| request.text(code).unwrap_or_default();
    let partner = edge.partners.iter().find(|partner| partner.realm == text(avp::ORIGIN_REALM));
    let is_s6a = request.application == application::S6A;
    match check {
        Check::OriginRealm => partner.is_some_and(|partner| partner.via == sender),
        Check::OriginHost => text(avp::ORIGIN_HOST).ends_with(text(avp::ORIGIN_REALM)),
        Check::Transit => {
            let names_a_partner = edge.partners.iter().any(|other| text(avp::DESTINATION_HOST).ends_with(other.realm));
            text(avp::DESTINATION_REALM) == config.realm && !names_a_partner
        }
        Check::Application => is_s6a,
        Check::ImsiDestination => {
            let is_of = |plmn: Plmn| text(avp::USER_NAME).starts_with(&plmn.digits());
            // On Rx, either network may ask.
            let is_senders = request.application == application::RX && partner.is_some_and(|it| is_of(it.plmn));
            is_of(edge.home_plmn) || is_senders
        }
        Check::VisitedPlmn => match request.data(avp::VISITED_PLMN_ID) {
            _ if !is_s6a => true,
            Some(visited) => partner.is_some_and(|partner| partner.plmn.octets == visited),
            None => !matches!(request.command, command::AIR | command::ULR),
        },
        Check::RegisteredMme | Check::Travel => true,
    }
}
