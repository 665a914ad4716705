//! The parts of messages that simulated peers and fuzz inputs share.

use std::time::Duration;

use crate::traffic::doic::{self, Features};
use crate::traffic::{Abatement, Scope, load};
use crate::wire::codes::{avp, command, result};
use crate::wire::{Builder, Frame, Header, Name, Origin, flags, write_answer};

pub const REALM: &str = "example.net";

/// A host's realm is its name less the first label.
pub fn origin(host: &str) -> Origin {
    let (_, realm) = host.split_once('.').unwrap();
    Origin { host: Name::new(host).unwrap(), realm: Name::new(realm).unwrap() }
}

/// A `state_id` of 0 shows nothing.
pub fn cer(own: &Origin, applications: &[u32], state_id: u32) -> Vec<u8> {
    let mut out = Vec::new();
    let mut cer = Builder::new(&mut out, Header::request(command::CAPABILITIES_EXCHANGE, 0));
    own.write(&mut cer);
    write_capabilities(cer, applications, state_id);
    out
}

pub fn write_cea(out: &mut Vec<u8>, cer: Frame, own: &Origin, applications: &[u32], state_id: u32) {
    write_capabilities(write_answer(out, cer, own, result::SUCCESS, ""), applications, state_id);
}

fn write_capabilities(mut message: Builder, applications: &[u32], state_id: u32) {
    message.address(avp::HOST_IP_ADDRESS, [127, 0, 0, 1].into());
    message.u32(avp::VENDOR_ID, 0);
    message.optional(avp::PRODUCT_NAME, "simulation");
    message.u32(avp::ORIGIN_STATE_ID, state_id);
    for application in applications {
        message.u32(avp::AUTH_APPLICATION_ID, *application);
    }
}

pub fn request_header(application: u32, command: u32, id: u32) -> Header {
    Header { flags: flags::REQUEST | flags::PROXIABLE, application, ..Header::request(command, id) }
}

pub fn redirect_to(answer: &mut Builder, host: &str, usage: u32) {
    answer.avp(avp::REDIRECT_HOST, format!("aaa://{host}"));
    answer.u32(avp::REDIRECT_HOST_USAGE, usage);
    answer.u32(avp::REDIRECT_MAX_CACHE_TIME, 1);
}

pub fn report_load(answer: &mut Builder, own: &Origin, value: u16) {
    load::Template::new(load::Kind::Host, &own.host).write(answer, value);
}

pub fn report_overload(answer: &mut Builder, own: &Origin, sequence: u64, abatement: Abatement) {
    let algorithm = if let Abatement::Rate(_) = abatement { doic::RATE } else { doic::LOSS };
    Features::new(algorithm).write(answer, None, true);
    let report = doic::Report { scope: Scope::Host, sequence, validity: Duration::from_secs(1), abatement };
    report.write(answer, &own.host);
}
