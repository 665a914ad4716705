//! Takes inner names out of the base protocol's AVPs in a message that leaves.

use super::application_avps::write_members;
use super::context::{Author, Context, Naming, Recipient};
use super::echoes::{edit_with_echoes, write_failed_avp};
use super::hider::Hider;
use super::opaque::is_opaque;
use crate::edge::border::Border;
use crate::edge::commands::is_from_sessions_client;
use crate::edge::pseudonym::Alias;
use crate::peer::is_plain_or_numbered;
use crate::wire::codes::{VENDOR_3GPP, avp};
use crate::wire::{Avp, Avps, Builder, Header, SeenRoutingAvps, Uri, same_name};

impl Hider {
    pub fn hide_request(
        &mut self,
        border: &Border,
        message: &[u8],
        author: Author,
        recipient: Recipient,
        naming: Naming,
        out: &mut Vec<u8>,
    ) {
        let [session, host, realm, destination, destination_realm] = first_of_each(
            message,
            [avp::SESSION_ID, avp::ORIGIN_HOST, avp::ORIGIN_REALM, avp::DESTINATION_HOST, avp::DESTINATION_REALM],
        );
        let header = Header::read(message).unwrap_or_default();
        let alias = match naming {
            Naming::ByKey(key) => (key < self.aliases.keys()).then(|| self.aliases.for_request(message, key)),
            Naming::Numbered(number) => self.aliases.numbered(number),
        };
        let shows_real_name = alias.is_none() && self.allow_real_names;
        let alias = alias.unwrap_or_default();
        let is_from_client = is_from_sessions_client(header.command);
        let context = Context { is_from_client, ..context(border, host, realm, author, recipient, alias, &[]) };
        let session_hiding = self.session_hiding(header, session, [destination, destination_realm], &context);

        let mut seen = SeenRoutingAvps::default();
        let mut hidden = Builder::edit(out, message, |out, avp| {
            // Repeats are left out: a name in two spellings would get two pseudonyms, and a partner's edge refuses them.
            let is_repeat = seen.note(avp.id(), avp.data);
            match (avp.code, avp.vendor) {
                _ if is_repeat => true,
                (avp::SESSION_ID | avp::ORIGIN_HOST | avp::ORIGIN_REALM, 0) if shows_real_name => false,
                (avp::SESSION_ID, 0) => self.hide_session_id(out, avp, session_hiding, &context),
                (avp::ROUTE_RECORD, 0) => self.is_inner(avp.data, &context),
                // The answer gets them back from the request that we keep.
                (avp::PROXY_INFO, 0) => author != Author::Outside,
                _ => self.hide_avp(out, avp, &context),
            }
        });
        if author == Author::Home {
            // One record stands for the whole way inside, and shows the request to be ours if it returns.
            hidden.avp(avp::ROUTE_RECORD, self.pseudonym(host, &context));
        }
    }

    /// `request` is as the partner sent it. What is echoed from that is left as it is.
    pub fn hide_answer(
        &mut self,
        border: &Border,
        message: &[u8],
        request: &[u8],
        author: Author,
        recipient: Recipient,
        out: &mut Vec<u8>,
    ) {
        let [host, realm] = first_of_each(message, [avp::ORIGIN_HOST, avp::ORIGIN_REALM]);
        let context = context(border, host, realm, author, recipient, self.aliases.for_request(request, 0), request);
        let mut seen = SeenRoutingAvps::default();
        edit_with_echoes(out, message, request, |out, avp| {
            let is_repeat = seen.note(avp.id(), avp.data);
            match (avp.code, avp.vendor) {
                _ if is_repeat => {}
                (avp::ROUTE_RECORD, 0) => {}
                (avp::FAILED_AVP, 0) => write_failed_avp(out, avp, request),
                _ => return self.hide_avp(out, avp, &context),
            }
            true
        });
    }

    /// What requests and answers have in common. Returns false if the AVP stays as it is.
    #[inline(always)]
    fn hide_avp(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        match (avp.code, avp.vendor) {
            _ if context.author == Author::Outside => false,
            (avp::ERROR_REPORTING_HOST | avp::SOURCE_ID | avp::PROXY_HOST, 0) => self.hide_host(out, avp, context),
            (avp::LOAD | avp::OC_OLR | avp::OC_SUPPORTED_FEATURES, 0) => {
                write_members(out, avp, |out, member| member.is(avp::SOURCE_ID) && self.hide_host(out, member, context))
            }
            (avp::ORIGIN_HOST, 0) => self.hide_host(out, avp, context),
            (avp::ORIGIN_REALM, 0) => context.inner_realm.is_some() && self.hide_realm(out, avp, context),
            (avp::DESTINATION_HOST, 0) => {
                self.is_destination_inner(avp.data, context) && self.hide_host(out, avp, context)
            }
            (avp::DESTINATION_REALM, 0) => {
                self.is_destination_inner(avp.data, context) && self.hide_realm(out, avp, context)
            }
            (avp::REDIRECT_REALM, 0) => self.hide_realm(out, avp, context),
            (avp::REDIRECT_HOST, 0) => self.hide_redirect_host(out, avp, context),
            (avp::ERROR_MESSAGE | avp::FAILED_AVP | avp::HOST_IP_ADDRESS, 0) => true,
            _ if context.author == Author::InTransit => false,
            // It belongs to the real Origin-Host (RFC 6733 §8.16).
            (avp::ORIGIN_STATE_ID, 0) => true,
            _ if is_opaque(avp) => self.hide_opaque(out, avp, context),
            (_, VENDOR_3GPP) => self.hide_application_avp(out, avp, context),
            _ => false,
        }
    }

    fn hide_redirect_host(&mut self, out: &mut Builder, avp: Avp, context: &Context) -> bool {
        // One that cannot be read might hold an inner name, so it is left out.
        let Some(uri) = Uri::read(avp.data) else { return true };
        let host = uri.host.as_bytes();
        let is_inner = self.is_inner(host, context);
        if is_inner {
            out.like(avp, &[b"aaa://", self.pseudonym(host, context)]);
        }
        is_inner
    }

    /// A request may be for a network that is no partner, so only a name that is known to be ours counts.
    /// An answer needs no destination, and some servers put their own name there.
    fn is_destination_inner(&self, name: &[u8], context: &Context) -> bool {
        if !context.request.is_empty() {
            let asker = first_of_each(context.request, [avp::ORIGIN_HOST, avp::ORIGIN_REALM]);
            return !asker.iter().any(|asker| same_name(asker, name));
        }
        let is_own_name = self.identity.is_named(name) && !is_plain_or_numbered(context.recipient.known_as, name);
        let is_senders =
            same_name(name, context.origin_host) || context.inner_realm.is_some_and(|it| same_name(it, name));
        is_own_name || is_senders || self.border.is_inside(name)
    }
}

fn context<'a>(
    border: &'a Border,
    origin_host: &'a [u8],
    origin_realm: &'a [u8],
    author: Author,
    recipient: Recipient<'a>,
    alias: Alias,
    request: &'a [u8],
) -> Context<'a> {
    let realm = border.realm_to_show(origin_realm, recipient);
    let is_hidden = !same_name(realm, origin_realm) && border.hides_realm(origin_realm, recipient.known_realm);
    let inner_realm = is_hidden.then_some(origin_realm);
    Context { author, recipient, origin_host, is_from_client: false, realm, inner_realm, alias, request }
}

/// The data of the first AVP with each code. It is empty where there is none.
fn first_of_each<const N: usize>(message: &[u8], codes: [u32; N]) -> [&[u8]; N] {
    let mut found = [None; N];
    for avp in Avps::of(message).flatten() {
        if let Some(at) = codes.iter().position(|code| avp.is(*code)) {
            found[at].get_or_insert(avp.data);
            if found.iter().all(Option::is_some) {
                break;
            }
        }
    }
    found.map(Option::unwrap_or_default)
}
