use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::wire::codes::application::{ACCOUNTING, CREDIT_CONTROL, CX, GX, RX, S6A, S6B, S6T, SH, SWX};
use crate::wire::codes::{avp, tgpp};
use crate::wire::{AvpId, Builder, Message};

const IMSI: &str = "001010000000001";
const OTHER_IMSI: &str = "234150000000002";
const NUMBER: &str = "15550100001";
const PRIVATE: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
const TEMPORARY: &str = "sip:001010000000001@ims.mnc001.mcc001.3gppnetwork.org";

fn encoded(id: impl Into<AvpId>, data: impl AsRef<[u8]>) -> Vec<u8> {
    Builder::encode(|out| {
        out.avp(id, data);
    })
}

fn name(text: &str) -> Vec<u8> {
    encoded(avp::USER_NAME, text)
}

fn public(text: &str) -> Vec<u8> {
    encoded(tgpp::PUBLIC_IDENTITY, text)
}

fn subscription(kind: u32, text: &str) -> Vec<u8> {
    let members = [encoded(avp::SUBSCRIPTION_ID_TYPE, kind.to_be_bytes()), encoded(avp::SUBSCRIPTION_ID_DATA, text)];
    encoded(avp::SUBSCRIPTION_ID, members.concat())
}

fn msisdn() -> Vec<u8> {
    encoded(tgpp::MSISDN, tbcd::encode(NUMBER.as_bytes()).unwrap())
}

fn with_request<T>(application: u32, avps: &[Vec<u8>], look: impl FnOnce(&Request) -> T) -> T {
    let mut message = Message::request(application, 300);
    message.push(avp::ORIGIN_HOST, "a.example.net").push(avp::ORIGIN_REALM, "example.net");
    let mut bytes = message.as_bytes().to_vec();
    Builder::reopen(&mut bytes).encoded(&avps.concat());
    look(&Request::read(&bytes).unwrap())
}

/// The IMSI and the MSISDN. Each is empty if there is none.
fn found(application: u32, avps: &[Vec<u8>]) -> [String; 2] {
    with_request(application, avps, |request| {
        let subscriber = request.subscriber();
        assert_eq!(request.imsi(), subscriber.imsi());
        let digits = [subscriber.imsi(), subscriber.msisdn().map(|digits| &digits[..])];
        digits.map(|digits| digits.unwrap_or_default().escape_ascii().to_string())
    })
}

fn forms_of_one_imsi() -> Vec<(u32, Vec<Vec<u8>>)> {
    vec![
        (S6A, vec![name(IMSI)]),
        (S6A, vec![subscription(1, OTHER_IMSI), name(IMSI)]),
        (CX, vec![name(PRIVATE), public(TEMPORARY)]),
        (CX, vec![public("sip:234150000000002@ims.example.net"), name(PRIVATE)]),
        (CX, vec![public(TEMPORARY)]),
        (CX, vec![public("sip:alice@example.net"), public("<SIPS:001010000000001@localdomain:5061;lr>")]),
        (SH, vec![encoded(tgpp::USER_IDENTITY, public(TEMPORARY))]),
        (SWX, vec![name("001010000000001@localdomain")]),
        (S6B, vec![name("001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org")]),
        (S6B, vec![name("001010000000001@nai.epc.mnc070.mcc999.3gppnetwork.org")]),
        (S6B, vec![name("0001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org")]),
        (S6B, vec![name("1001010000000001@WLAN.mnc001.mcc001.3gppnetwork.org")]),
        (S6B, vec![name("home.org!6001010000000001@visited.org")]),
        (S6T, vec![encoded(tgpp::USER_IDENTIFIER, name(IMSI))]),
        (GX, vec![subscription(1, IMSI)]),
        (GX, vec![name(OTHER_IMSI), subscription(1, IMSI)]),
        (GX, vec![subscription(3, "0001010000000001@nai.epc.mnc001.mcc001.3gppnetwork.org")]),
        (RX, vec![subscription(2, TEMPORARY)]),
        (RX, vec![subscription(4, PRIVATE)]),
        (CREDIT_CONTROL, vec![name("15550100001@internet"), subscription(1, IMSI)]),
        (ACCOUNTING, vec![encoded(tgpp::SERVICE_INFORMATION, subscription(1, IMSI))]),
    ]
}

#[test]
fn an_imsi_is_found_in_each_place_and_form() {
    for (row, (application, avps)) in forms_of_one_imsi().into_iter().enumerate() {
        assert_eq!(found(application, &avps), [IMSI, ""], "row {row}");
    }
}

#[test]
fn the_realm_tells_whether_a_short_nai_has_a_method_digit() {
    for (nai, imsi) in [
        ("000101000000001@nai.epc.mnc001.mcc001.3gppnetwork.org", "00101000000001"),
        ("10010112345@wlan.mnc001.mcc001.3gppnetwork.org", "0010112345"),
        ("234150000000002@nai.epc.mnc015.mcc234.3gppnetwork.org", OTHER_IMSI),
        ("655010000000001@nai.epc.mnc001.mcc655.3gppnetwork.org", "655010000000001"),
        ("665501000000001@nai.epc.mnc001.mcc655.3gppnetwork.org", "65501000000001"),
        ("nai.epc.mnc410.mcc310.3gppnetwork.org!310410000000001@visited.org", "310410000000001"),
    ] {
        assert_eq!(found(S6B, &[name(nai)]), [imsi, ""], "{nai}");
    }
}

#[test]
fn pseudonyms_and_other_names_hold_no_imsi() {
    for first in ["2", "4", "7", "8"] {
        for rest in [IMSI, &IMSI[1..], "aGVsbG8"] {
            let nai = format!("{first}{rest}@nai.epc.mnc001.mcc001.3gppnetwork.org");
            assert_eq!(found(S6B, &[name(&nai)]), ["", ""], "{nai}");
        }
    }
    for text in ["alice@example.net", "12", "@", "!@", "0010101234567890"] {
        assert_eq!(found(S6A, &[name(text)]), ["", ""], "{text}");
    }
    assert_eq!(found(RX, &[subscription(2, "sip:10.45.0.18@ims.example.net")]), ["", ""]);
}

fn forms_of_one_number() -> Vec<Vec<Vec<u8>>> {
    vec![
        vec![msisdn()],
        vec![encoded(tgpp::USER_IDENTITY, msisdn())],
        vec![encoded(tgpp::USER_IDENTIFIER, msisdn())],
        vec![encoded(tgpp::SUBSCRIPTION_DATA, msisdn())],
        vec![subscription(0, "+15550100001")],
        vec![subscription(0, "tel:+15550100001")],
        vec![subscription(2, "tel:15550100001")],
        vec![encoded(tgpp::SERVICE_INFORMATION, subscription(0, NUMBER))],
        vec![public("TEL:+1-555-(010).0001;npdi")],
        vec![public("sip:%2B15550100001@ims.example.net")],
        vec![public("sip:1-555-010-0001;npdi@ims.example.net;user=phone")],
        vec![public("sip:15550100001@ims.mnc001.mcc001.3gppnetwork.org")],
        vec![public("tel:+4915550000"), msisdn()],
        vec![name("15550100001@internet"), subscription(0, NUMBER)],
    ]
}

#[test]
fn a_number_is_found_in_each_place_and_form() {
    for (row, avps) in forms_of_one_number().into_iter().enumerate() {
        assert_eq!(found(CREDIT_CONTROL, &avps), ["", NUMBER], "row {row}");
    }
}

/// Nodes of different releases must choose the same server. Never update these values.
#[test]
fn the_hash_is_the_same_in_every_release_and_for_every_form() {
    let hash = |application, avps: &[Vec<u8>]| with_request(application, avps, |request| request.subscriber_hash());
    for (application, mut avps) in forms_of_one_imsi() {
        assert_eq!(hash(application, &avps), Some(0xf16f3fba5776c20b));
        avps.insert(0, public("tel:+15550100001"));
        assert_eq!(hash(application, &avps), Some(0xf16f3fba5776c20b));
    }
    for avps in forms_of_one_number() {
        assert_eq!(hash(CX, &avps), Some(0x3050b93b856dd870));
    }
    for uri in ["sip:alice@ims.example.net", "SIP:alice@IMS.example.net;transport=tcp"] {
        assert_eq!(hash(CX, &[name("alice@example.net"), public(uri)]), Some(0xbeaf69573cd3aae0));
    }
    assert_eq!(hash(CX, &[name("alice@example.net")]), Some(0xf4732a600f79b258));
    assert_eq!(hash(S6A, &[encoded(tgpp::USER_ID, "00101")]), None);
}

/// Partners hold pseudonyms that were chosen by this.
#[test]
fn the_imsi_that_chooses_a_pseudonym_is_only_one_at_the_top() {
    let has_one =
        |avps: &[Vec<u8>]| with_request(ACCOUNTING, avps, |request| request.subscriber().top_level_imsi().is_some());
    let nested = encoded(tgpp::SERVICE_INFORMATION, subscription(1, IMSI));
    assert!(has_one(&[name(PRIVATE), nested.clone()]));
    assert!(has_one(&[nested.clone(), subscription(1, IMSI)]));
    assert!(!has_one(&[nested, public(TEMPORARY)]));
}

#[test]
fn the_other_identities_are_found_in_their_groups() {
    let terminal = encoded(tgpp::TERMINAL_INFORMATION, encoded(tgpp::IMEI, "35000000000001"));
    let bearer = encoded(tgpp::PS_INFORMATION, [encoded(tgpp::SGSN_MCC_MNC, "99970"), terminal].concat());
    let avps = [
        encoded(tgpp::SERVICE_INFORMATION, bearer),
        encoded(tgpp::USER_IDENTIFIER, encoded(tgpp::EXTERNAL_IDENTIFIER, "meter@example.net")),
        encoded(tgpp::WILDCARDED_PUBLIC_IDENTITY, "sip:room!.*!@example.net"),
        encoded(tgpp::USER_ID, "00101"),
    ];
    with_request(CREDIT_CONTROL, &avps, |request| {
        let subscriber = request.subscriber();
        assert_eq!(subscriber.visited_plmn(), "999-70".parse().ok());
        assert_eq!(subscriber.imei, Some(&b"35000000000001"[..]));
        assert_eq!(subscriber.external_identifier, Some(&b"meter@example.net"[..]));
        assert_eq!(subscriber.public_identity(), Some(&b"sip:room!.*!@example.net"[..]));
        assert_eq!(subscriber.imsi_or_user_id(), Some(&b"00101"[..]));
    });
}

#[test]
fn a_second_imsi_is_noticed_wherever_a_receiver_might_read_it() {
    let names_one = |application, avps: &[Vec<u8>]| with_request(application, avps, |request| request.names_one_imsi());
    let two_values = [&subscription(1, IMSI)[8..], &encoded(avp::SUBSCRIPTION_ID_DATA, OTHER_IMSI)].concat();
    for other in [
        subscription(1, OTHER_IMSI),
        subscription(1, "234150000000002 "),
        subscription(3, "0234150000000002@nai.epc.mnc015.mcc234.3gppnetwork.org"),
        encoded(avp::SUBSCRIPTION_ID, two_values),
        encoded(tgpp::SERVICE_INFORMATION, subscription(1, OTHER_IMSI)),
        encoded(tgpp::USER_IDENTIFIER, [name(IMSI), name(OTHER_IMSI)].concat()),
        encoded(tgpp::USER_IDENTITY, public("sip:234150000000002@ims.example.net")),
    ] {
        assert!(may_hold_imsi(crate::wire::Avps::over(&other).flatten().next().unwrap()));
        for application in [S6A, CX, GX] {
            assert!(!names_one(application, &[name(IMSI), other.clone()]), "{}", other.escape_ascii());
        }
    }
    assert_eq!(found(SWX, &[name(PRIVATE), subscription(0, IMSI)]), [IMSI, IMSI]);
    let login = [name("15550100001@internet"), subscription(1, IMSI)];
    assert!(names_one(CREDIT_CONTROL, &login));
    assert!(!names_one(SWX, &login));
    assert!(names_one(CX, &[name(PRIVATE), public(TEMPORARY), public("tel:+15550100001")]));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(23003), ..ProptestConfig::default() })]

    #[test]
    fn whatever_the_text_only_digits_are_found(
        text in "(<?sips?:|tel:)?([0-9]{1,17}|[+@!;:?>. é-]|%2B|nai.epc.|mnc0{0,3}|mcc0{0,3}|user=phone|a{300}){0,8}",
        kind in 0..6u32,
    ) {
        for avp in [name(&text), public(&text), subscription(kind, &text)] {
            let avps = [avp];
            let [imsi, number] = found(CX, &avps);
            prop_assert!(imsi.is_empty() || (is_imsi(imsi.as_bytes()) && text.contains(&imsi)));
            prop_assert!(number.bytes().all(|byte| byte.is_ascii_digit()));
            let has_hash = with_request(CX, &avps, |request| request.subscriber_hash().is_some());
            prop_assert!(has_hash || (imsi.is_empty() && number.is_empty()));
        }
    }
}
