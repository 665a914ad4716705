//! What holds for all the names in one message that leaves.

use crate::edge::pseudonym::Alias;
use crate::wire::{Name, PartnerId};

/// Who wrote a message that leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    Home,
    /// It is in transit, and has passed other nodes of ours. They may have added their names, or refused its request.
    InTransit,
    /// Somebody outside, who gave it to this node.
    Outside,
}

/// Which of its names the sender of a request goes by. After the last pseudonym comes its real name.
#[derive(Clone, Copy, Debug)]
pub enum Naming {
    /// The subscriber's pseudonym under the key at this position.
    ByKey(u8),
    /// The pseudonym with this number, among all keys and variants.
    Numbered(u16),
}

/// Who gets a message that leaves.
#[derive(Clone, Copy)]
pub struct Recipient<'a> {
    /// Our names to the peer.
    pub known_as: &'a Name,
    pub known_realm: &'a Name,
    pub partner: Option<PartnerId>,
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub author: Author,
    pub recipient: Recipient<'a>,
    pub origin_host: &'a [u8],
    /// It is a request that a session's client sends.
    pub is_from_client: bool,
    /// The realm that pseudonyms are in, and that stands for an inner one. It is in lower case.
    pub realm: &'a [u8],
    /// The Origin-Realm, if the outside is not to see it.
    pub inner_realm: Option<&'a [u8]>,
    pub alias: Alias,
    /// The request that the message answers, or nothing.
    pub request: &'a [u8],
}
