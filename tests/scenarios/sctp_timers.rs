//! Retransmission timeouts that a peer's delayed SACK would outlast.

use crate::*;

fn warned_places(document: impl AsRef<[u8]>) -> Vec<String> {
    let config = ringroad::Config::parse(document).unwrap();
    config.warnings().iter().map(|warning| warning.place.clone()).collect()
}

#[test]
fn the_example_draws_no_warning() {
    assert_eq!(warned_places(include_str!("../../config/sctp.yaml")), [] as [&str; 0]);
}

#[test]
fn each_timeout_is_warned_of_up_to_the_delayed_sack_wherever_it_stands() {
    for key in ["rto_initial", "rto_min", "rto_max"] {
        let document = |timeout: &str| {
            let sctp = json!({key: timeout});
            let changes = json!({
                "listen": [{"address": "127.0.0.1:0", "transport": "sctp", "sctp": sctp}],
                "peers": [{"host": HSS1, "connect": "127.0.0.1", "transport": "sctp", "sctp": sctp}],
                "discovery": {"transports": "sctp", "sctp": sctp},
            });
            Router::configuration(1, changes).to_string()
        };
        let places = ["listen[0]", "peers[0]", "discovery"].map(|place| format!("{place}.sctp.{key}"));
        assert_eq!(warned_places(document("200ms")), places);
        assert_eq!(warned_places(document("201ms")), [] as [&str; 0]);
    }
}

#[test]
fn check_prints_the_warning_and_passes() {
    let document = include_str!("../../config/sctp.yaml").replace("rto_min: 300ms", "rto_min: 100ms");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, document).unwrap();
    let output = ringroad().args(["check", "--config"]).arg(file.path()).output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{printed}");
    assert!(printed.contains("sctp.rto_min: a peer's delayed SACK usually takes 200ms"), "{printed}");
}
