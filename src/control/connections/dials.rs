//! The attempts to connect to peers that are under way.

use std::io;
use std::sync::Arc;

use tokio::task::JoinSet;

use crate::config::Address;
use crate::control::configuration::Config;
use crate::peer::Profile;
use crate::relay::Dial;
use crate::transport::{Connection, Dialling};

pub struct Dialled {
    pub connection: Connection,
    /// The entries of `connect` that led to it.
    pub destination: Vec<Address>,
}

#[derive(Default)]
pub struct Dials(JoinSet<(Dial, io::Result<Dialled>)>);

impl Dials {
    /// Does nothing if the peer no longer has the destination that `dial` names.
    pub fn start(&mut self, dial: Dial, profile: Arc<Profile>, config: &Config) {
        let Some(destination) = profile.config.destinations().nth(dial.address).map(Vec::from) else { return };
        let tls_before_cer = profile.config.tls.as_ref().filter(|tls| !tls.inband);
        let credentials = tls_before_cer.map(|tls| config.keyring.get(tls)).transpose();
        let message_bytes = config.document.limits.message_bytes;
        let connect = async move {
            let credentials = credentials?;
            let dialling = Dialling {
                peer: &profile.config,
                destination: &destination,
                tls: credentials.as_deref(),
                timeout: profile.timing.connect,
                message_bytes,
            };
            let connection = dialling.dial().await?;
            Ok(Dialled { connection, destination })
        };
        self.0.spawn(async move { (dial, connect.await) });
    }

    /// `None` while no dial is under way.
    pub async fn next(&mut self) -> Option<(Dial, io::Result<Dialled>)> {
        loop {
            if let Ok(finished) = self.0.join_next().await? {
                return Some(finished);
            }
        }
    }
}
