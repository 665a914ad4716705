//! Topology hiding: takes inner names out of what leaves, and puts them back in what returns.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::border::{Border, Owner};
use super::pseudonym::{Ciphers, LABEL_LETTERS, Text};
use crate::peer::{Identity, is_plain_or_numbered};
use crate::wire::codes::{application, avp};
use crate::wire::{Avp, Avps, Builder, Header, Name, Request, SeenRoutingAvps, Uri, is_within, same_name};

/// How many pseudonyms a worker caches, to spare it the cipher. One that is not cached is made again.
const CACHE_ENTRIES: usize = 1024;

/// A Destination-Host from outside that is not one of our pseudonyms.
pub struct Forged;

/// One worker's means of hiding.
pub struct Hider {
    border: Arc<Border>,
    identity: Identity,
    ciphers: Ciphers,
    variants: u8,
    allow_real_names: bool,
    variant_seed: u64,
    cache: Vec<Cached>,
    seed: RandomState,
}

#[derive(Clone, Default)]
struct Cached {
    name: Text,
    variant: u8,
    pseudonym: Text,
}

/// What holds for all the names in one message.
#[derive(Clone, Copy)]
struct Context<'a> {
    realm: &'a [u8],
    variant: u8,
    /// It was made inside, so any name that is not a partner's is inner.
    is_ours: bool,
    /// Our name to the peer that gets the message.
    known_as: &'a Name,
}

impl Hider {
    /// `None` if hiding is off. Of our own names, only the one that a peer knows us by is not hidden from it.
    pub fn new(border: &Arc<Border>, identity: &Identity) -> Option<Hider> {
        let hiding = border.hiding.as_ref()?;
        let mut ciphers = Ciphers::new(&hiding.keys);
        Some(Hider {
            border: border.clone(),
            identity: identity.clone(),
            variants: hiding.pseudonyms_per_host,
            allow_real_names: hiding.allow_real_names,
            variant_seed: ciphers.seed(),
            ciphers,
            cache: vec![Cached::default(); CACHE_ENTRIES],
            seed: RandomState::default(),
        })
    }

    /// Whether the request has left this network before, through any node that has our keys.
    pub fn has_left_before(&mut self, request: &Request) -> bool {
        request.route_records.iter().any(|name| Ciphers::may_be_one(name) && self.ciphers.reveal(name).is_some())
    }

    /// Writes the request with real names in place of our pseudonyms, if it has any.
    pub fn reveal_request(&mut self, request: &Request, out: &mut Vec<u8>) -> Result<(), Forged> {
        let mut host = None;
        if let Some(name) = request.destination_host {
            host = self.reveal(name);
            if host.is_none() && !self.may_be_named(name) {
                return Err(Forged);
            }
        }
        // In a partner's own Session-Id nothing is revealed, since that would go out again as it is.
        let session_host = request.session_id.and_then(|id| fields(id).next());
        let is_our_session = session_host.is_some_and(|name| self.reveal(name).is_some());
        if host.is_none() && !is_our_session {
            return Ok(());
        }
        Builder::edit(out, request.bytes, |out, avp| {
            match (avp.code, avp.vendor, &host) {
                (avp::DESTINATION_HOST, 0, Some(host)) if !avp.data.is_empty() => {
                    out.like(avp, &[host]);
                }
                (avp::SESSION_ID, 0, _) if is_our_session => write_fields(out, avp, |out, _, field| {
                    let real = self.reveal(field);
                    out.raw(real.as_deref().unwrap_or(field));
                }),
                _ => return false,
            }
            true
        });
        Ok(())
    }

    /// The real name, if `name` is a pseudonym of ours that holds one.
    #[inline]
    fn reveal(&mut self, name: &[u8]) -> Option<Text> {
        if !Ciphers::may_be_one(name) {
            return None;
        }
        self.ciphers.reveal(name).filter(|real| !real.is_empty())
    }

    /// Whether a partner may give this Destination-Host, which is none of our pseudonyms.
    #[inline]
    fn may_be_named(&self, host: &[u8]) -> bool {
        (self.allow_real_names && !Ciphers::may_be_one(host))
            || matches!(self.border.owner_of_host(host), Some(Owner::Partner(_)))
            || self.identity.is_named(host)
    }

    /// `is_ours` is false for a request in transit from one partner to another.
    pub fn hide_request(&mut self, border: &Border, message: &[u8], is_ours: bool, known_as: &Name, out: &mut Vec<u8>) {
        let [session, host, realm, destination, destination_realm] = first_of_each(
            message,
            [avp::SESSION_ID, avp::ORIGIN_HOST, avp::ORIGIN_REALM, avp::DESTINATION_HOST, avp::DESTINATION_REALM],
        );
        let context =
            Context { realm: realm_for(border, realm), variant: self.variant_for(message), is_ours, known_as };
        let session_host = fields(session).next().unwrap_or_default();
        let is_in_destination = border.owner_of_host(session_host).is_none()
            && (same_name(session_host, destination) || is_within(session_host, destination_realm));
        let hides_session = self.is_inner(session_host, context) && !is_in_destination;
        // A session keeps one name, though its later requests may have no IMSI. S6a and S13 have one request each.
        let is_single_request = Header::read(message)
            .is_some_and(|header| matches!(header.application, application::S6A | application::S13));
        let variant = if is_single_request { context.variant } else { self.variant_of(session) };
        let of_session = Context { variant, ..context };
        let mut seen = SeenRoutingAvps::default();
        let mut hidden = Builder::edit(out, message, |out, avp| {
            // Repeats are left out: a name in two spellings would get two pseudonyms, and a partner's edge refuses them.
            let is_repeat = seen.note(avp.id(), avp.data);
            match (avp.code, avp.vendor) {
                _ if is_repeat => {}
                (avp::SESSION_ID, 0) if hides_session => write_fields(out, avp, |out, position, field| {
                    let is_name = position == 0 || may_name_a_host(field, host);
                    if is_name {
                        out.raw(self.pseudonym(field, of_session));
                    } else {
                        out.raw(field);
                    }
                }),
                (avp::ROUTE_RECORD, 0) => return self.is_inner(avp.data, context),
                // The answer gets them back from the request that we keep.
                (avp::PROXY_INFO, 0) => return is_ours,
                _ => return self.hide_avp(out, avp, context),
            }
            true
        });
        if is_ours {
            // One record stands for the whole way inside, and shows the request to be ours if it returns.
            hidden.avp(avp::ROUTE_RECORD, self.pseudonym(host, context));
        }
    }

    /// `request` is as the partner sent it. What is echoed from that is left as it is.
    pub fn hide_answer(
        &mut self,
        border: &Border,
        message: &[u8],
        request: &[u8],
        is_ours: bool,
        known_as: &Name,
        out: &mut Vec<u8>,
    ) {
        let realm = Avps::of(message).first(avp::ORIGIN_REALM).map_or(&[][..], |realm| realm.data);
        let context =
            Context { realm: realm_for(border, realm), variant: self.variant_for(request), is_ours, known_as };
        let mut seen = SeenRoutingAvps::default();
        edit_with_echoes(out, message, request, |out, avp| {
            let is_repeat = seen.note(avp.id(), avp.data);
            match (avp.code, avp.vendor) {
                _ if is_repeat => {}
                (avp::ROUTE_RECORD, 0) => {}
                (avp::FAILED_AVP, 0) => write_failed_avp(out, avp, request),
                _ => return self.hide_avp(out, avp, context),
            }
            true
        });
    }

    /// What requests and answers have in common. Returns false if the AVP stays as it is.
    #[inline(always)]
    fn hide_avp(&mut self, out: &mut Builder, avp: Avp, context: Context) -> bool {
        match (avp.code, avp.vendor) {
            (avp::ORIGIN_HOST | avp::ERROR_REPORTING_HOST | avp::SOURCE_ID, 0) if self.is_inner(avp.data, context) => {
                out.like(avp, &[self.pseudonym(avp.data, context)]);
            }
            // Some servers put their own name there.
            (avp::DESTINATION_HOST, 0) if self.is_inner(avp.data, Context { is_ours: false, ..context }) => {
                out.like(avp, &[self.pseudonym(avp.data, context)]);
            }
            (avp::REDIRECT_HOST, 0) => match Uri::read(avp.data).map(|uri| uri.host.as_bytes()) {
                Some(host) if self.is_inner(host, context) => {
                    out.like(avp, &[b"aaa://", self.pseudonym(host, context)]);
                }
                Some(_) => return false,
                // One that cannot be read might hold an inner name, so it is left out.
                None => {}
            },
            (avp::LOAD | avp::OC_OLR | avp::OC_SUPPORTED_FEATURES, 0) => {
                out.like_with(avp, |out| {
                    for member in avp.avps() {
                        if member.is(avp::SOURCE_ID) && self.is_inner(member.data, context) {
                            out.like(member, &[self.pseudonym(member.data, context)]);
                        } else {
                            out.encoded(member.padded);
                        }
                    }
                });
            }
            // Origin-State-Id belongs to the real Origin-Host (RFC 6733 §8.16).
            (avp::ERROR_MESSAGE | avp::FAILED_AVP | avp::HOST_IP_ADDRESS | avp::ORIGIN_STATE_ID, 0) => {
                return context.is_ours;
            }
            _ => return false,
        }
        true
    }

    fn is_inner(&self, name: &[u8], context: Context) -> bool {
        if self.identity.is_named(name) {
            return !is_plain_or_numbered(context.known_as, name);
        }
        self.border.owner_of_host(name).map_or(context.is_ours, |owner| owner == Owner::Home)
    }

    /// By the IMSI, so that an HSS never takes a subscriber to have moved.
    /// Partners hold the pseudonyms that this chose, so it may not come to read other AVPs.
    fn variant_for(&self, request: &[u8]) -> u8 {
        if self.variants <= 1 {
            return 0;
        }
        let Some(request) = Request::read(request) else { return 0 };
        let key = request.typed_user_name().or_else(|| request.subscriber().top_level_imsi()).or(request.session_id);
        key.map_or(0, |key| self.variant_of(key))
    }

    fn variant_of(&self, key: &[u8]) -> u8 {
        (xxh3_64_with_seed(key, self.variant_seed) % u64::from(self.variants)) as u8
    }

    fn pseudonym(&mut self, name: &[u8], Context { realm, variant, .. }: Context) -> &[u8] {
        let slot = self.seed.hash_one((name, variant)) as usize % CACHE_ENTRIES;
        let cached = &mut self.cache[slot];
        let labels = cached.pseudonym.strip_suffix(realm);
        let is_in_realm = labels.is_some_and(|labels| !labels.is_empty() && labels.len().is_multiple_of(LABEL_LETTERS));
        let is_hit = cached.name[..] == *name && cached.variant == variant && is_in_realm;
        if !is_hit {
            cached.name = Name::buffer(name);
            cached.variant = variant;
            cached.pseudonym = self.ciphers.conceal(name, variant, realm);
        }
        &cached.pseudonym
    }
}

/// Writes `answer` with the Session-Id and Proxy-Infos of `request`, which hiding may have changed or removed.
pub fn restore_echoes(out: &mut Vec<u8>, answer: &[u8], request: &[u8]) {
    edit_with_echoes(out, answer, request, |_, _| false);
}

/// The same, with `change` as for `Builder::edit`.
fn edit_with_echoes(
    out: &mut Vec<u8>,
    answer: &[u8],
    request: &[u8],
    mut change: impl FnMut(&mut Builder, Avp) -> bool,
) {
    let mut has_session_id = false;
    let mut restored = Builder::edit(out, answer, |out, avp| {
        match (avp.code, avp.vendor) {
            (avp::SESSION_ID, 0) if has_session_id => {}
            (avp::SESSION_ID, 0) => {
                has_session_id = true;
                if let Some(id) = Avps::of(request).first(avp::SESSION_ID) {
                    out.encoded(id.bytes);
                }
            }
            (avp::PROXY_INFO, 0) => {}
            _ => return change(out, avp),
        }
        true
    });
    for avp in Avps::of(request).flatten() {
        if avp.is(avp::PROXY_INFO) {
            restored.encoded(avp.bytes);
        }
    }
}

/// Empties each member of a Failed-AVP that would tell the partner more than its own `request` holds.
fn write_failed_avp(out: &mut Builder, failed_avp: Avp, request: &[u8]) {
    out.like_with(failed_avp, |out| {
        for member in failed_avp.avps() {
            let is_zeros = member.data.iter().all(|byte| *byte == 0);
            let is_known = is_zeros || memchr::memmem::find(request, member.bytes).is_some();
            let data = if is_known { member.data } else { &[] };
            out.like(member, &[data]);
        }
    });
}

/// The data of the first AVP with each code. It is empty where there is none.
fn first_of_each<const N: usize>(message: &[u8], codes: [u32; N]) -> [&[u8]; N] {
    let mut found = [None; N];
    for avp in Avps::of(message).flatten() {
        if let Some(at) = codes.iter().position(|code| avp.is(*code)) {
            found[at].get_or_insert(avp.data);
        }
    }
    found.map(Option::unwrap_or_default)
}

/// A partner expects the Origin-Host to lie in the Origin-Realm.
fn realm_for<'a>(border: &'a Border, origin_realm: &[u8]) -> &'a [u8] {
    border.as_home_realm(origin_realm).unwrap_or(&border.home_realm).as_ref()
}

/// The parts of a Session-Id (RFC 6733 §8.8).
fn fields(session_id: &[u8]) -> impl Iterator<Item = &[u8]> {
    session_id.split(|byte| *byte == b';')
}

fn write_fields(out: &mut Builder, session_id: Avp, mut write: impl FnMut(&mut Builder, usize, &[u8])) {
    out.like_with(session_id, |out| {
        for (position, field) in fields(session_id.data).enumerate() {
            if position > 0 {
                out.raw(b";");
            }
            write(out, position, field);
        }
    });
}

/// Whether it has a dot or a colon, as names and addresses do, or holds the first label of the Origin-Host.
fn may_name_a_host(field: &[u8], origin_host: &[u8]) -> bool {
    let label = origin_host.split(|byte| *byte == b'.').next().unwrap_or_default();
    !field.iter().all(u8::is_ascii_digit)
        && (memchr::memchr2(b'.', b':', field).is_some()
            || field.windows(label.len().max(1)).any(|part| part.eq_ignore_ascii_case(label)))
}
