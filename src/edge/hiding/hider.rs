//! One worker's means of hiding, and which names need it.

use std::sync::Arc;

use super::aliases::Aliases;
use super::context::{Author, Context, Recipient};
use crate::edge::border::Border;
use crate::edge::owners::Owner;
use crate::peer::{Identity, is_plain_or_numbered};
use crate::wire::{Avp, Builder, Name, Request};

pub struct Hider {
    pub(super) border: Arc<Border>,
    pub(super) identity: Identity,
    pub(super) aliases: Aliases,
    pub(super) allow_real_names: bool,
}

impl Hider {
    /// `None` if hiding is off. Of our own names, only the one that a peer knows us by is not hidden from it.
    pub fn new(border: &Arc<Border>, identity: &Identity) -> Option<Hider> {
        let hiding = border.hiding.as_ref()?;
        Some(Hider {
            border: border.clone(),
            identity: identity.clone(),
            aliases: Aliases::new(hiding),
            allow_real_names: hiding.allow_real_names,
        })
    }

    /// Whether the request has left this network before, through any node that has our keys.
    pub fn has_left_before(&mut self, request: &Request, known_as: &Name) -> bool {
        let is_ours = |name: &&[u8]| is_plain_or_numbered(known_as, name) || self.aliases.open(name).is_some();
        request.route_records.iter().any(is_ours)
    }

    /// How many names of one host partners may hold.
    pub fn names_per_host(&self) -> u16 {
        self.aliases.count() + u16::from(self.allow_real_names)
    }

    /// In how many ways a session that is under way may have been named: under each key, and perhaps as it is.
    pub fn names_per_session(&self) -> u8 {
        self.aliases.keys() + u8::from(self.allow_real_names)
    }

    /// Tells which of its names the sender of `request` leaves under.
    pub fn fingerprint_of_sender(&self, request: &[u8]) -> u32 {
        self.aliases.fingerprint(self.aliases.for_request(request, 0))
    }

    /// The host that a partner means by `name`, and the fingerprint of that name. A real name's is 0.
    pub fn host_and_fingerprint(&mut self, name: &[u8]) -> (impl AsRef<[u8]> + use<>, u32) {
        match self.aliases.open(name) {
            Some((host, alias)) => (host, self.aliases.fingerprint(alias)),
            None => (Name::buffer(name), 0),
        }
    }

    /// In what has been inside, any name that is not a partner's is taken to be inner.
    pub(super) fn is_inner(&self, name: &[u8], context: &Context) -> bool {
        if self.identity.is_named(name) {
            return !is_plain_or_numbered(context.recipient.known_as, name);
        }
        let is_unknown_inner = || match context.author {
            Author::Home => true,
            // A carrier needs its own Route-Record to find a loop.
            Author::InTransit => !self.border.inside_names.is_outside_link(name),
            Author::Outside => false,
        };
        self.border.owners.of_name(name).map_or_else(is_unknown_inner, |owner| owner == Owner::Home)
    }

    /// What a partner may have written is never encrypted, or it could compare the pseudonym of a guess with those that
    /// it has seen. Our own name stands in for it.
    pub(super) fn pseudonym<'a>(&'a mut self, name: &[u8], context: &Context<'a>) -> &'a [u8] {
        if context.author != Author::Home {
            return context.recipient.known_as.as_ref();
        }
        self.aliases.pseudonym(name, context.alias, context.realm)
    }

    /// Writes the AVP with a pseudonym and returns true, if it names an inner host.
    pub(super) fn hide_host(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        let is_inner = self.is_inner(avp.data, context);
        if is_inner {
            out.like(avp, &[self.pseudonym(avp.data, context)]);
        }
        is_inner
    }

    /// The same for a realm.
    pub(super) fn hide_realm(&self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        let is_inner = self.border.hides_realm(avp.data, context.recipient.known_realm);
        if is_inner {
            out.like(avp, &[context.realm]);
        }
        is_inner
    }
}

impl Border {
    /// Whether hiding replaces the realm, towards a peer that knows us to be in `known_realm`.
    pub fn hides_realm(&self, realm: &[u8], known_realm: &Name) -> bool {
        let is_shown = known_realm.is(realm) || self.listed_realms.iter().any(|listed| listed.is(realm));
        !is_shown && !matches!(self.owners.of_name(realm), Some(Owner::Partner(_)))
    }

    /// The realm for a message's pseudonyms. A partner expects the Origin-Host to lie in the Origin-Realm.
    pub(super) fn realm_to_show<'a>(&'a self, origin_realm: &[u8], recipient: Recipient<'a>) -> &'a [u8] {
        let known_realm = recipient.known_realm;
        let of_ours = |realm| self.owners.realm_if_of(Owner::Home, realm);
        let listed = self.listed_realms.iter().find(|listed| listed.is(origin_realm));
        let known = || of_ours(origin_realm).filter(|realm| *realm == known_realm);
        let otherwise = || self.listed_realms.first().or_else(|| of_ours(known_realm.as_ref()));
        listed.or_else(known).or_else(otherwise).unwrap_or(known_realm).as_ref()
    }
}
