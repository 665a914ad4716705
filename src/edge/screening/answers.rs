//! The checks on an answer from outside.

use super::ambiguity::{self, Found};
use super::hits::{Hit, Hits};
use crate::config::Check;
use crate::edge::border::Border;
use crate::edge::owners::Owner;
use crate::wire::codes::{avp, result};
use crate::wire::{Answer, Avps, Header, PartnerId, is_domain_name, same_name};

/// Lower results are successes, or ask for more (RFC 6733 §7.1).
const FIRST_FAILURE: u32 = 3000;

impl Border {
    /// `request` is as it arrived, `asked` is the partner that it was for, and `peer` gave the answer.
    pub fn screen_answer(
        &self,
        answer: &Answer,
        request: &[u8],
        asked: Option<PartnerId>,
        peer: &[u8],
    ) -> impl Iterator<Item = Hit> {
        let mut hits = Hits::none(self, self.partner(asked));
        let user_name = Avps::of(answer.bytes).first(avp::USER_NAME).map(|name| name.data);
        let found = ambiguity::check(answer.bytes, answer.header.application, user_name, &mut hits);
        let host = found.origin_host.unwrap_or_default();
        let realm = found.origin_realm.unwrap_or_default();
        let result = lowest_result(answer, &found);
        hits.require(Check::Format, is_domain_name(host) && is_domain_name(realm) && result.is_some());
        let header = Header::read(request).unwrap_or_default();
        hits.require(Check::Application, answer.header.application == header.application);
        hits.require(Check::Command, answer.header.command == header.command);

        let origin = self.owners.of_realm(realm);
        match result {
            // It is ours if the request has gone in a circle.
            Some(result::LOOP_DETECTED) if found.experimental_result.is_none() => {}
            // Any agent on the way may give it, in its own name.
            Some(FIRST_FAILURE..) => {
                hits.require(Check::OriginRealm, !self.is_inside(realm) || same_name(host, peer));
                hits.require(Check::OriginHost, !self.is_inside(host));
            }
            _ => {
                hits.require(Check::OriginRealm, self.may_succeed(origin, request, asked, peer));
                hits.require(Check::OriginHost, self.owners.of_host(host) == origin);
            }
        }
        hits
    }

    fn may_succeed(&self, origin: Option<Owner>, request: &[u8], asked: Option<PartnerId>, peer: &[u8]) -> bool {
        let Some(partner) = self.as_partner(origin) else { return origin.is_none() && asked.is_none() };
        // A route has sent a request for our own realm outside, and nothing says to whom.
        let asks_nobody =
            || Avps::of(request).first(avp::DESTINATION_REALM).is_some_and(|realm| self.is_home_realm(realm.data));
        partner.uses(peer) && asked.map_or_else(asks_nobody, |asked| asked == partner.id)
    }
}

/// A client may read either kind of result, so a success in one of them counts.
fn lowest_result(answer: &Answer, found: &Found) -> Option<u32> {
    let members = found.experimental_result.into_iter().flat_map(|group| group.avps());
    let experimental = members.filter(|member| member.is(avp::EXPERIMENTAL_RESULT_CODE));
    experimental.filter_map(|code| code.as_u32()).chain(answer.result_code).min()
}
