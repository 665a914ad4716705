//! Seeded property tests of framing, scanning and building.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

type Fields = (u32, Option<u32>, Vec<u8>);

fn avps() -> impl Strategy<Value = Vec<Fields>> {
    vec((255..300u32, proptest::option::of(1..20_000u32), vec(any::<u8>(), 0..90)), 0..12)
}

fn message(avps: &[Fields]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut builder = Builder::new(&mut bytes, Header::request(318, 7));
    for (code, vendor, data) in avps {
        builder.put(*code, 0, *vendor, data);
    }
    drop(builder);
    bytes
}

fn frames(stream: &[u8], read_size: usize, limit: usize) -> Result<Vec<(Vec<u8>, bool)>, FramingLost> {
    let mut framer = Framer::default();
    let mut found = Vec::new();
    for mut read in stream.chunks(read_size) {
        while let Some(frame) = framer.next(&mut read, limit)? {
            found.push((frame.bytes().to_vec(), !frame.is_whole()));
        }
        framer.trim();
    }
    Ok(found)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6733), ..ProptestConfig::default() })]

    #[test]
    fn what_is_built_reads_back(avps in avps()) {
        let bytes = message(&avps);
        prop_assert_eq!(Header::read(&bytes).unwrap().length as usize, bytes.len());
        let read = Avps::of(&bytes).map(Result::unwrap);
        let read: Vec<_> = read.map(|a| (a.code, (a.vendor != 0).then_some(a.vendor), a.data.to_vec())).collect();
        prop_assert_eq!(read, avps);
    }

    #[test]
    fn the_traffic_span_runs_from_the_first_such_avp_to_the_last(mut avps in avps(), places in vec(0..12usize, 0..4)) {
        for at in places {
            if let Some((code, ..)) = avps.get_mut(at) {
                *code = codes::avp::LOAD;
            }
        }
        let is_traffic = |(code, vendor, _): &Fields| *code == codes::avp::LOAD && vendor.is_none();
        let ends = avps.iter().position(is_traffic).zip(avps.iter().rposition(is_traffic));
        let expected = ends.map(|(first, last)| message(&avps[..first]).len()..message(&avps[..=last]).len());
        let bytes = message(&avps);
        prop_assert_eq!(Answer::scan(Frame::new(&bytes).unwrap()).unwrap().traffic, expected);
    }

    #[test]
    fn frames_do_not_depend_on_how_reads_fall(messages in vec(avps(), 1..8), read_size in 1..700usize) {
        let messages: Vec<_> = messages.iter().map(|avps| message(avps)).collect();
        let expected: Vec<_> = messages.iter().map(|m| (m[..m.len().min(400)].to_vec(), m.len() > 400)).collect();
        prop_assert_eq!(frames(&messages.concat(), read_size, 400), Ok(expected));
    }

    #[test]
    fn any_damage_earns_a_sound_error_answer(avps in avps(), damage in vec(any::<(usize, u8)>(), 1..6)) {
        let mut bytes = message(&avps);
        for (at, byte) in damage {
            let at = at % bytes.len();
            bytes[at] = byte;
        }
        let origin = Origin { host: Name::new("dra").unwrap(), realm: Name::new("net").unwrap() };
        for (bytes, _) in frames(&bytes, 64, 4096).unwrap_or_default() {
            let frame = Frame::new(&bytes).unwrap();
            let Err(fault) = Request::default().scan(frame) else { continue };
            let mut out = Vec::new();
            let mut builder = write_answer(&mut out, frame, &origin, fault.result_code(), "");
            fault.write_failed_avp(&mut builder);
            drop(builder);
            let answer = Answer::scan(Frame::new(&out).unwrap());
            prop_assert_eq!(answer.unwrap().result_code, Some(fault.result_code()));
            let failed = Avps::of(&out).first(codes::avp::FAILED_AVP);
            prop_assert!(failed.is_none_or(|failed| failed.members().all(|member| member.is_ok())));
        }
    }

    #[test]
    fn names_are_found_in_any_case_with_or_without_the_dot(name in "[a-zA-Z0-9.-]{0,40}[a-z]") {
        let mut map = NameMap::default();
        map.insert(&Name::new(&name).unwrap(), 1);
        prop_assert_eq!(map.get((name.to_uppercase() + ".").as_bytes()), Some(&1));
        prop_assert_eq!(map.get((name + "x").as_bytes()), None);
    }
}
