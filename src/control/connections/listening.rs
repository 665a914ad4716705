//! Which entry of `listen` a connection came in by.

use std::net::SocketAddr;

use crate::config::{Document, Listener, Transport};

/// Entries of `listen`, each with its port. Where an entry gives 0, that is the one that the kernel chose.
#[derive(Clone, Default)]
pub struct Listening(Vec<(u16, Listener)>);

impl Listening {
    /// With the ports as they are written.
    pub fn of(document: &Document) -> Listening {
        let mut listening = Listening::default();
        for settings in &document.listen {
            listening.add(settings.socket_address().map_or(0, |address| address.port()), settings);
        }
        listening
    }

    pub(super) fn add(&mut self, port: u16, settings: &Listener) {
        self.0.push((port, settings.clone()));
    }

    /// The listener that a socket with this local address came from. `None` for one that we dialled.
    pub fn settings_at(&self, local: SocketAddr, transport: Transport) -> Option<&Listener> {
        let on_port = self.0.iter().filter(|(port, settings)| *port == local.port() && settings.transport == transport);
        on_port.map(|(_, settings)| settings).find(|settings| settings.covers(local.ip()))
    }
}
