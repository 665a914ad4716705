//! `decode` against Wireshark's files and judgement, and the client pool against other stacks.

use std::sync::Arc;

use ringroad::endpoint::Pool;

use crate::gateway::*;
use crate::stacks::Stack;
use crate::*;

const WIRESHARK: &str = "/usr/share/wireshark/diameter";

#[test]
#[ignore = "needs tshark"]
fn messages_are_put_together_from_each_kind_of_capture() {
    let messages = [100, 3000, 0].map(|size| Message::air("mme.example.net").with(avp(9999, vec![1; size])).encode());
    let expected = messages.iter().map(|message| hex::encode(message) + "\n").collect::<String>();
    let (stream, whole) = (messages.concat(), messages.each_ref().map(Vec::as_slice).to_vec());
    let segments = Vec::from_iter(stream.chunks(700));
    for (pieces, options) in [
        (&segments, "-T 40000,3869 -F pcap"),
        (&segments, "-T 1,2 -6 ::1,::2"),
        (&whole, "-S 3868,3868,46 -l 101"),
        (&whole, "-P diameter"),
    ] {
        let capture = wireshark::capture(pieces, options);
        let file = capture.path().join("out.pcap").display().to_string();
        assert_eq!(run_tool(&format!("decode --hex {file}"), ""), (0, expected.clone(), "".into()), "{options}");
        if !options.starts_with("-P") {
            let frames = output_of(Command::new("tshark").args(["-r", &file, "--hexdump", "frames", "-Q", "-x"]));
            assert_eq!(run_tool("decode --hex", frames).1, expected, "a dump of {options}");
        }
    }
}

#[test]
#[ignore = "needs Wireshark's dictionaries"]
fn wiresharks_dictionary_adds_names_and_agrees_with_ours_on_codes() {
    let request = Message { command: 8388639, application: 16777309, ..Message::air("a.b") }
        .with(number(2500, 1).of_3gpp())
        .encode();
    for given in [WIRESHARK.into(), format!("{WIRESHARK}/dictionary.xml")] {
        let tree = run_tool(&format!("decode --dictionary {given}"), &request).1;
        assert!(
            tree.contains("Device-Action")
                && tree.contains("Location-Type (2500:10415) [VM] = 1 (CURRENT_OR_LAST_KNOWN_LOCATION)"),
            "{tree}"
        );
    }
    let files = std::fs::read_dir(WIRESHARK)
        .unwrap()
        .map(|file| String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap()).to_lowercase());
    let theirs = files.collect::<String>();
    let (mut is_3gpp, mut differing) = (false, Vec::new());
    for line in include_str!("../../src/dictionary/avps.txt")
        .lines()
        .filter(|line| line.starts_with(|first: char| first.is_ascii_alphanumeric()))
    {
        let (code, name) = line.split_once(' ').map(|(code, rest)| (code, rest.split(' ').next().unwrap())).unwrap();
        is_3gpp |= name == "10415";
        let (by_name, by_code) = (format!("{}\"", name.to_lowercase()), format!("code=\"{code}\""));
        let fits = |tag: &str| {
            tag.contains("<avp ")
                && tag.contains(&by_code)
                && tag.contains(&by_name)
                && tag.contains("\"tgpp\"") == is_3gpp
        };
        differing.extend((code != "vendor" && !theirs.lines().any(fits)).then_some(name));
    }
    // Wireshark spells out the first, has an older name for the third, and lacks the others.
    assert_eq!(
        differing,
        ["Acct-Multi-Session-Id", "OC-Maximum-Rate", "Wildcarded-Public-Identity", "Trace-Reporting-Consumer-Uri"]
    );
}

fn acr(realm: &str) -> ringroad::Message {
    let mut request = ringroad::Message::request(ACCOUNTING, 271);
    request.push(DESTINATION_REALM, realm).push_u32(480, 1).push_u32(485, 0);
    request
}

#[test]
#[ignore = "needs freediameterd and erlang-diameter"]
fn the_pool_works_with_each_strict_stack_and_loses_nothing_when_one_is_killed() {
    let (agent, ca, far) = ("agent.transit.org", Authority::new(), Server::serving("acct.far.org", &[ACCOUNTING]));
    let (agent_address, (_otp, otp_address)) = (free_address(), Stack::Otp.server("otp.far.org", "gateway.near.org"));
    let process = free_diameter::start(&ca, agent, agent_address, &[(&far.host, far.address())]);
    let start = |dras: &[_], identity_per_connection| {
        let mut options = pool_options(ACCOUNTING, dras);
        (options.connections, options.identity_per_connection) = (3, identity_per_connection);
        options.host = if identity_per_connection { "numbered.near.org" } else { "gateway.near.org" }.into();
        Arc::new(Pool::start(options).unwrap())
    };
    let numbered = start(&[(agent, agent_address)], true);
    await_open(&numbered, &[3]);
    eventually("the far server", || {
        numbered.request_blocking(acr("far.org")).ok().filter(|answer| answer.result_code() == Some(2001))
    });
    keep_busy(&numbered, &acr("far.org"), |await_answers| await_answers());

    let pool = start(&[(agent, agent_address), ("otp.far.org", otp_address)], false);
    await_open(&pool, &[1, 1]);
    let says_why = |dra: &ringroad::endpoint::DraStatistics| {
        dra.connections.iter().any(|it| it.problem.as_ref().is_some_and(|why| why.contains("identity_per_connection")))
    };
    eventually("both to be found strict", || pool.statistics().dras.iter().all(says_why).then_some(()));
    keep_busy(&pool, &acr("far.org"), |await_answers| {
        await_answers();
        drop(process);
        await_answers();
    });
    assert!(pool.statistics().dras.iter().all(|dra| dra.answers > 100));
}

#[test]
#[ignore = "needs QEMU, and a kernel with SCTP"]
fn serve_dials_over_sctp() {
    guest::run("tools::serve_dials_over_sctp", || {
        let hss = "hss.example.net";
        let listen = json!({"listen": [{"address": "127.0.0.1:0", "transport": "sctp"}]});
        let router = Router::start(1, merged(Router::pool_of([json!({"host": hss})]), listen));
        let address = router.address.to_string();
        let (_serve, line) = Process::spawn_and_read(ringroad().args(["serve", "--sctp", "--connect", &address]));
        assert_eq!(line, format!("{hss} is connected to {DRA} at {address}"));
        router.await_open(hss, 1);
        let (code, answer, told) = run_tool(&format!("send --sctp --connect {address}"), "");
        assert!(code == 0 && answer.contains("KASME"), "{answer}{told}");
    });
}
