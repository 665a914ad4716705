//! What is wrong with a request from outside as it arrives (docs/guides/edge.md, "Screening").

use super::commands::{self, Sender};
use super::config::{Owner, Partner};
use super::journey::Journey;
use crate::simulation::model::message::{avp, command};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    OriginRealm,
    OriginHost,
    Destination,
    Application,
    Command,
    NotSendersSubscriber,
    NotDestinationsSubscriber,
    VisitedPlmn,
}

pub fn violations(journey: &Journey) -> Vec<Violation> {
    if !journey.is_from_outside() {
        return Vec::new();
    }
    let Some(sender) = journey.claimed_partner() else { return vec![Violation::OriginRealm] };
    let request = journey.request;
    let origin = journey.config.owner_of_host(journey.text(avp::ORIGIN_HOST));
    let is_senders = journey.imsi().is_none() || journey.subscribers_owner() == Some(sender.as_owner());
    let checks = [
        (Violation::OriginRealm, sender.via.contains(&journey.peer)),
        (Violation::OriginHost, origin == Some(sender.as_owner())),
        (Violation::Destination, may_be_addressed(journey, sender)),
        (Violation::Application, sender.applications.contains(&request.application)),
        (Violation::Command, commands::sender_of(request.application, request.command).is_some()),
        (Violation::NotSendersSubscriber, !journey.is_sent_by(Sender::HomeNetwork) || is_senders),
        (
            Violation::NotDestinationsSubscriber,
            !journey.is_sent_by(Sender::ServingNetwork) || is_destinations_subscriber(journey, sender),
        ),
        (Violation::VisitedPlmn, has_own_plmn(journey, sender)),
    ];
    checks.into_iter().filter(|(_, passes)| !passes).map(|(violation, _)| violation).collect()
}

fn may_be_addressed(journey: &Journey, sender: &Partner) -> bool {
    let addressee = journey.addressee();
    let hosts_owner = journey.config.owner_of_host(journey.text(avp::DESTINATION_HOST));
    let names_mvnos_host =
        addressee == Some(Owner::Home) && hosts_owner == journey.subscribers_owner() && sender.may_reach(hosts_owner);
    let is_consistent = hosts_owner.is_none() || hosts_owner == addressee || names_mvnos_host;
    is_consistent && (addressee == Some(Owner::Home) || sender.may_reach(addressee))
}

fn is_destinations_subscriber(journey: &Journey, sender: &Partner) -> bool {
    let owner = journey.subscribers_owner();
    let is_in_our_plmn = journey.imsi().is_some_and(|imsi| imsi.starts_with(&journey.config.plmn.digits()));
    let is_for_mvno = journey.addressee() == Some(Owner::Home) && is_in_our_plmn && sender.may_reach(owner);
    let hosts_owner = journey.config.owner_of_host(journey.text(avp::DESTINATION_HOST));
    let names_no_other_host = hosts_owner.is_none() || hosts_owner == owner;
    (owner.is_some() && owner == journey.addressee()) || (is_for_mvno && names_no_other_host)
}

fn has_own_plmn(journey: &Journey, sender: &Partner) -> bool {
    match journey.request.data(avp::VISITED_PLMN_ID) {
        _ if !journey.is_s6a(journey.request.command) => true,
        Some(visited) => sender.plmns.iter().any(|plmn| plmn.octets == visited),
        None => !matches!(journey.request.command, command::ULR | command::AIR),
    }
}
