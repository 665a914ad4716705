//! What simulated peers say.

use std::time::Duration;

use super::network::SocketId;
use crate::traffic::doic::{self, Features};
use crate::traffic::{Cut, Scope, load};
use crate::wire::codes::{application, avp, command, result};
use crate::wire::{Builder, Frame, Header, Name, Origin, flags, write_answer};

pub const REALM: &str = "example.net";

pub fn origin(host: &str) -> Origin {
    Origin { host: Name::new(host).unwrap(), realm: Name::new(host.split_once('.').unwrap().1).unwrap() }
}

/// A CER, or with one given its CEA.
pub fn capabilities(out: &mut Vec<u8>, own: &Origin, cer: Option<Frame>) {
    let mut message = match cer {
        Some(cer) => write_answer(out, cer, own, result::SUCCESS, ""),
        None => {
            let mut cer = Builder::new(out, Header::request(command::CAPABILITIES_EXCHANGE, 0));
            own.write(&mut cer);
            cer
        }
    };
    message.address(avp::HOST_IP_ADDRESS, [127, 0, 0, 1].into()).u32(avp::VENDOR_ID, 0);
    message.optional(avp::PRODUCT_NAME, "simulation").u32(avp::AUTH_APPLICATION_ID, application::RELAY);
}

/// A request that has been sent. `serial` is in its Session-Id.
#[derive(Clone, Copy, Debug)]
pub struct Asked {
    pub serial: usize,
    pub connection: SocketId,
    pub header: Header,
}

pub fn header(application: u32, command: u32, id: u32) -> Header {
    Header { flags: flags::REQUEST | flags::PROXIABLE, application, ..Header::request(command, id) }
}

pub fn request<'a>(out: &'a mut Vec<u8>, own: &Origin, header: Header, serial: usize, realm: &str) -> Builder<'a> {
    let mut request = Builder::new(out, header);
    own.write(request.avp(avp::SESSION_ID, format!("{};{serial}", own.host)));
    request.avp(avp::DESTINATION_REALM, realm).avp(avp::USER_NAME, format!("00101{:010}", serial % 8));
    request
}

pub fn redirect_to(answer: &mut Builder, host: &str, usage: u32) {
    answer.avp(avp::REDIRECT_HOST, format!("aaa://{host}"));
    answer.u32(avp::REDIRECT_HOST_USAGE, usage).u32(avp::REDIRECT_MAX_CACHE_TIME, 1);
}

pub fn report_load(answer: &mut Builder, own: &Origin, value: u16) {
    load::Template::new(load::Kind::Host, &own.host).write(answer, value);
}

pub fn report_overload(answer: &mut Builder, own: &Origin, sequence: u64, cut: Cut) {
    Features::new(if let Cut::Rate(_) = cut { doic::RATE } else { doic::LOSS }).write(answer, None, true);
    doic::Report { scope: Scope::Host, sequence, validity: Duration::from_secs(1), cut }.write(answer, &own.host);
}
