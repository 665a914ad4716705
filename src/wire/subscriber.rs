//! Finds the subscriber that a request is about.

use super::codes::{VENDOR_3GPP, avp, tgpp};
use super::tbcd::{self, Digits};
use super::{Avps, Plmn, Request};

/// Subscription-Id-Type (RFC 8506 §8.47).
const END_USER_E164: u32 = 0;
const END_USER_IMSI: u32 = 1;
const IMSI_DIGITS: std::ops::RangeInclusive<usize> = 5..=15;

impl<'a> Request<'a> {
    /// The IMSI in User-Name, bare or inside an NAI, or else in a Subscription-Id.
    pub fn imsi(&self) -> Option<&'a [u8]> {
        self.user_name
            .and_then(imsi_in_user_name)
            .or_else(|| self.subscription_ids(END_USER_IMSI).find(|id| is_imsi(id)))
    }

    /// Whether every IMSI in it is the same.
    pub fn names_one_imsi(&self) -> bool {
        let imsi = self.imsi();
        self.subscription_ids(END_USER_IMSI).all(|other| Some(other) == imsi)
    }

    /// From a Subscription-Id, or an MSISDN: at the top, or in the groups that usually hold one.
    pub fn msisdn(&self) -> Option<Digits> {
        if let Some(text) = self.subscription_ids(END_USER_E164).next() {
            return Digits::try_from(text.strip_prefix(b"+").unwrap_or(text)).ok();
        }
        let holders = [tgpp::SUBSCRIPTION_DATA, tgpp::USER_IDENTITY, tgpp::USER_IDENTIFIER];
        let mut of_3gpp = Avps::of(self.bytes).flatten().filter(|avp| avp.vendor == VENDOR_3GPP);
        let found = of_3gpp.find_map(|avp| {
            let is_holder = holders.iter().any(|id| avp.is(*id));
            if is_holder { avp.find(tgpp::MSISDN) } else { avp.is(tgpp::MSISDN).then_some(avp) }
        });
        tbcd::decode(found?.data)
    }

    /// From Visited-PLMN-Id, or on Gx from 3GPP-SGSN-MCC-MNC.
    pub fn visited_plmn(&self) -> Option<Plmn> {
        match Avps::of(self.bytes).first(tgpp::VISITED_PLMN_ID) {
            Some(visited) => Plmn::from_octets(visited.data),
            None => Plmn::from_digits(Avps::of(self.bytes).first(tgpp::SGSN_MCC_MNC)?.data),
        }
    }

    fn subscription_ids(&self, kind: u32) -> impl Iterator<Item = &'a [u8]> {
        let groups = Avps::of(self.bytes).flatten().filter(|avp| avp.is(avp::SUBSCRIPTION_ID));
        groups.filter_map(move |group| {
            let [found, data] = group.members().pick([avp::SUBSCRIPTION_ID_TYPE, avp::SUBSCRIPTION_ID_DATA])?;
            (found?.u32() == Ok(kind)).then_some(data?.data)
        })
    }
}

fn imsi_in_user_name(name: &[u8]) -> Option<&[u8]> {
    if is_imsi(name) {
        return Some(name);
    }
    let (user, realm) = name.split_at(memchr::memchr(b'@', name)?);
    // A decorated NAI has realms before the user, and an EAP identity has a digit for its method.
    let start = memchr::memrchr(b'!', user).map_or(0, |bang| bang + 1);
    let user = &user[start..];
    let begins = |start: &[u8]| realm.get(..start.len()).is_some_and(|realm| realm.eq_ignore_ascii_case(start));
    let is_eap = user.len() > *IMSI_DIGITS.end() || begins(b"@nai.epc.") || begins(b"@wlan.");
    user.get(usize::from(is_eap)..).filter(|digits| is_imsi(digits))
}

pub fn is_imsi(text: &[u8]) -> bool {
    IMSI_DIGITS.contains(&text.len()) && text.iter().all(u8::is_ascii_digit)
}

#[cfg(test)]
mod tests {
    use super::imsi_in_user_name;

    #[test]
    fn an_imsi_is_found_in_each_form_of_user_name() {
        for name in [
            "001010123456789",
            "001010123456789@ims.mnc001.mcc001.3gppnetwork.org",
            "0001010123456789@nai.epc.mnc001.mcc001.3gppnetwork.org",
            "home.org!6001010123456789@visited.org",
        ] {
            assert_eq!(imsi_in_user_name(name.as_bytes()), Some(&b"001010123456789"[..]), "{name}");
        }
        assert_eq!(imsi_in_user_name(b"10010112345@WLAN.mnc001.mcc001.3gppnetwork.org"), Some(&b"0010112345"[..]));
        assert_eq!(
            ["alice@example.net", "12", "@", "0010101234567890"].map(|name| imsi_in_user_name(name.as_bytes())),
            [None; 4]
        );
    }
}
