//! TLS against GnuTLS in freeDiameter, and against OpenSSL with the files that it writes.

use std::io::{Read, Write};
use std::path::Path;

use crate::free_diameter::{self, connect_peer};
use crate::*;

const AGENT: &str = "agent.transit.org";

fn openssl(folder: &Path, arguments: &str) {
    output_of(Command::new("openssl").current_dir(folder).args(arguments.split(' ')));
}

#[test]
#[ignore = "needs freediameterd and openssl"]
fn requests_cross_tls_to_free_diameter_whoever_dials_and_whenever_it_begins() {
    for (we_dial, inband) in [(true, false), (false, false), (true, true), (false, true)] {
        let (ca, far, [plain, secure]) =
            (Authority::new(), Server::start("hss.far.org"), [free_address(), free_address()]);
        // As freeDiameter's own guide has it: self-signed, with the name as the Common Name alone.
        let folder = ca.folder.path();
        openssl(folder, &format!("req -x509 -newkey rsa:2048 -nodes -out fd.pem -keyout fd.key -subj /CN={AGENT}"));
        let theirs =
            json!({"certificate": folder.join("fd.pem"), "key": folder.join("fd.key"), "ca": ca.certificate()});

        let ours = merged(ca.issue(DRA), json!({"ca": theirs["certificate"]}));

        let peer = json!({"host": AGENT, "tls": merged(ours.clone(), json!({"inband": inband}))});
        let peer = merged(peer, json!({"connect": we_dial.then_some(if inband { plain } else { secure })}));
        let listen = json!({"listen": [{"address": "127.0.0.1:0"}, {"address": "127.0.0.1:0", "tls": ours}]});
        let router = Router::start(3, merged(Router::pool_of([peer]), listen));
        let address = if we_dial { free_address() } else { router.listeners()[usize::from(!inband)] };
        let settings = [
            format!("ListenOn = \"127.0.0.1\"; Port = {}; SecPort = {}; No_SCTP;", plain.port(), secure.port()),
            format!("TLS_CA = {};", theirs["certificate"]),
            connect_peer(DRA, address, if inband { "TLS_old_method;" } else { "" }),
            connect_peer(&far.host, far.address(), "No_TLS;"),
        ];
        let _agent = free_diameter::spawn(&free_diameter::command(folder, AGENT, &theirs, &settings.concat()));
        let mut mme = router.client("mme.example.net");
        let air = || Message::air("mme.example.net").set(DESTINATION_REALM, "far.org");
        eventually("the far server to answer", || (mme.ask(&air()).text(ORIGIN_HOST) == far.host).then_some(()));
        (0..100).for_each(|_| assert_eq!(mme.ask(&air()).outcome(), (2001, far.host.clone())));
    }
}

#[test]
#[ignore = "needs openssl"]
fn s_client_gets_a_cea_with_each_kind_of_key_and_a_chain() {
    let scratch = tempfile::tempdir().unwrap();
    let (folder, mme) = (scratch.path(), "mme.example.net");
    let issue = |name: &str, subject: &str, issuer: &str, extension: &str| {
        let signer = format!("-CA {issuer}.pem -CAkey {issuer}.key -addext {extension}");
        openssl(folder, &format!("req -x509 -key {name}.key -out {name}.pem -subj /CN={subject} {signer}"));
    };
    for name in ["root", "middle", "client"] {
        openssl(folder, &format!("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out {name}.key"));
    }
    openssl(folder, "req -x509 -key root.key -out root.pem -subj /CN=root");
    issue("middle", "middle", "root", "keyUsage=keyCertSign");
    issue("client", mme, "root", "basicConstraints=CA:FALSE");
    for (generate, version) in [
        ("genrsa -traditional -out dra.key 2048", "-tls1_2"),
        ("genpkey -algorithm RSA -out dra.key", "-tls1_3"),
        ("ecparam -genkey -name secp384r1 -out dra.key", "-tls1_2"),
        ("genpkey -algorithm ed25519 -out dra.key", "-tls1_3"),
    ] {
        openssl(folder, generate);
        issue("dra", DRA, "middle", "basicConstraints=CA:FALSE");
        std::fs::write(
            folder.join("chain.pem"),
            ["dra.pem", "middle.pem"].map(|file| std::fs::read(folder.join(file)).unwrap()).concat(),
        )
        .unwrap();
        let tls = json!({"certificate": folder.join("chain.pem"), "key": folder.join("dra.key"), "ca": folder.join("root.pem")});
        let router = Router::start(1, json!({"listen": [{"address": "127.0.0.1:0", "tls": tls}]}));
        let arguments = format!(
            "20 openssl s_client -quiet -no_ign_eof -nocommands -verify_return_error -verify_hostname {DRA} -CAfile root.pem \
             -cert client.pem -key client.key {version} -connect {}",
            router.address
        );
        let mut client = Command::new("timeout");
        client
            .current_dir(folder)
            .args(arguments.split(' '))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut client = client.spawn().unwrap();
        let (mut cea, output) = (vec![0; 4], client.stdout.as_mut().unwrap());
        client.stdin.as_mut().unwrap().write_all(&Message::cer(mme, &[S6A]).encode()).unwrap();
        output.read_exact(&mut cea).expect(generate);
        cea.resize(cea[3].into(), 0);
        output.read_exact(&mut cea[4..]).unwrap();
        assert_eq!(Message::decode(&cea).outcome(), (2001, DRA.into()));
        client.wait().unwrap();
    }
}

#[test]
#[ignore = "needs openssl"]
fn the_examples_with_files_are_valid_after_the_commands_in_their_comments() {
    for example in ["tls", "edge"] {
        let folder = tempfile::tempdir().unwrap();
        output_of(
            Command::new("cp")
                .arg("-r")
                .arg(format!("{}/config/{example}/.", env!("CARGO_MANIFEST_DIR")))
                .arg(folder.path()),
        );
        for command in std::fs::read_to_string(folder.path().join("router.yaml"))
            .unwrap()
            .lines()
            .filter_map(|line| line.strip_prefix("#   "))
            .filter(|command| !command.starts_with("ringroad serve"))
        {
            output_of(Command::new("sh").current_dir(&folder).args(["-c", command]));
        }
        assert!(
            output_of(ringroad().current_dir(&folder).args(["check", "--config", "router.yaml"])).contains("is valid")
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn the_tls_guides_commands_print_what_it_shows() {
    terminal::Terminal::follow("docs/guides/tls.md");
}

#[test]
#[ignore = "needs openssl"]
fn the_edge_guides_commands_print_what_it_shows() {
    terminal::Terminal::follow("docs/guides/edge.md");
}
