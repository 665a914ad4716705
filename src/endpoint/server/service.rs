//! What all of a server's connections share: who it is, whom it admits, and how it answers.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::load_meter::{LoadMeter, LoadOverride};
use crate::config::{Peer, Timers, Timing};
use crate::endpoint::channel::{Channel, LocalNode};
use crate::endpoint::options::{ServerOptions, advertising};
use crate::peer::{Capabilities, Unacceptable, split_numbered_name};
use crate::traffic::load;
use crate::transport::Connection;
use crate::transport::tls::{self, Credentials};
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::{Builder, Frame, Name, Origin};

/// What is to become of the answer that has been written.
pub enum Reply {
    Now,
    /// No earlier than the one before.
    At(Instant),
    /// Close the connection without it, or any other that is unsent.
    Close,
}

/// Writes each whole answer to an empty buffer.
pub type Respond = Box<dyn FnMut(Frame, &Origin, &mut Vec<u8>) -> Reply + Send>;

pub struct Service {
    local: LocalNode,
    /// The settings that every client is held to.
    client: Peer<Name>,
    applications: Vec<u32>,
    tls: Option<Arc<Credentials>>,
    respond: RefCell<Respond>,
    report: Option<load::Template>,
    load: LoadMeter,
    timing: Timing,
}

impl Service {
    pub fn new(
        options: &ServerOptions,
        origin: Origin,
        tls: Option<Arc<Credentials>>,
        respond: Respond,
        load_override: Arc<LoadOverride>,
    ) -> Service {
        Service {
            report: options.report_load.then(|| load::Template::new(load::Kind::Host, &origin.host)),
            client: advertising(origin.host.clone(), &options.applications),
            applications: options.applications.clone(),
            local: LocalNode::new(origin, VENDOR_3GPP),
            tls,
            respond: RefCell::new(respond),
            load: LoadMeter::new(load_override),
            timing: Timers::DEFAULT.timing(),
        }
    }

    pub fn with_watchdog(mut self, interval: Duration) -> Service {
        self.timing.watchdog = interval;
        self
    }

    pub fn timing(&self) -> &Timing {
        &self.timing
    }

    pub fn local(&self) -> &LocalNode {
        &self.local
    }

    pub fn load(&self) -> &LoadMeter {
        &self.load
    }

    pub fn supports(&self, application: u32) -> bool {
        self.applications.contains(&application)
    }

    /// Makes any TLS handshake, and answers the CER. `None` if the client is not admitted.
    pub async fn admit(&self, mut connection: Connection) -> Option<Channel> {
        if let Some(credentials) = &self.tls {
            connection = connection.secure(credentials, None).await.ok()?;
        }
        let cer = connection.read_cer().await.ok()??;
        let cer = Frame::new(&cer)?;
        let mut channel = Channel::new(connection);
        let verdict = self.check_cer(cer, &channel);
        let offer = self.local.offer(&self.client, &channel.connection);
        if let Err(why) = verdict {
            offer.write_refusal(&mut channel.output, cer.header(), why);
            channel.flush().await;
            return None;
        }
        offer.write_cea(&mut channel.output, cer.header());
        Some(channel)
    }

    fn check_cer<'a>(&self, cer: Frame<'a>, channel: &Channel) -> Result<(), Unacceptable<'a>> {
        let announced = Capabilities::read(cer, &self.client, channel.security())?;
        let Some(certificate) = channel.connection.certificates().and_then(<[_]>::first) else { return Ok(()) };
        let unnumbered = split_numbered_name(announced.host.as_ref()).and_then(|(_, plain)| Name::new(plain));
        let is_named = |host: &Name| tls::names(certificate, host);
        if unnumbered.as_ref().is_some_and(is_named) || is_named(&announced.host) {
            Ok(())
        } else {
            Err(Unacceptable::WrongCertificate)
        }
    }

    /// Writes the answer to `request` over `answer`.
    pub fn respond(&self, request: Frame, answer: &mut Vec<u8>) -> Reply {
        answer.clear();
        let mut respond = self.respond.borrow_mut();
        respond(request, &self.local.origin, answer)
    }

    /// Appends `answer` to `out`, with a Load report if those are sent.
    pub fn send(&self, answer: &mut Vec<u8>, out: &mut Vec<u8>) {
        if let Some(report) = &self.report {
            report.write(&mut Builder::reopen(answer), self.load.value());
        }
        out.extend_from_slice(answer);
    }
}
