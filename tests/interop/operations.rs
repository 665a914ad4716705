//! Prometheus, Wireshark, a schema validator and dpkg as judges of the operator's side.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::*;

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A router that has seen some of everything, and is still busy.
fn busy_router() -> (Router, Traffic, [Server; 4]) {
    let servers = ["hss1", "hss2", "hss3", "hss-standby"].map(|name| Server::start(&format!("{name}.{REALM}")));
    servers[0].attach([load(HOST, 52_000, &servers[0].host)]);
    servers[1].attach([load(HOST, 31_000, &servers[1].host)]);
    servers[2].attach([load(HOST, 14_000, &servers[2].host), olr(HOST_REPORT, 1, 600, &[loss(10)])]);
    let peers: Vec<_> = servers
        .iter()
        .map(Server::peer)
        .chain([json!({"host": "eir.example.net", "connect": "127.0.0.9:1"})])
        .collect();
    let members = json!([servers[0].host, servers[1].host, servers[2].host, {"host": servers[3].host, "tier": 1}]);
    let changes = json!({
        "node": {"id": "core-1"},
        "peers": peers,
        "pools": [{"id": "hss", "balance": "load", "peers": members}, {"id": "eir", "peers": ["eir.example.net"]}],
        "routes": [{"match": {"application": "S6a"}, "pool": "hss"}, {"match": {"application": "S13"}, "pool": "eir"}],
        "overload": {"react": true},
        "timers": {"reconnect": "5s", "watchdog": "1s"},
    });
    let router = Router::before(2, &servers, changes);
    let mut mme = router.client("mme3.example.net");
    mme.ask(&Message { application: S13, ..mme.air() });
    Link::connect(router.address, DRA).ask(&Message::cer(DRA, &[]));
    let traffic = Traffic::start(["mme1.example.net", "mme2.example.net"].map(|host| router.client(host)));
    (router, traffic, servers)
}

#[test]
#[ignore = "needs promtool"]
fn promtool_passes_the_metrics_and_the_alerts_and_every_name_in_use_exists() {
    let (router, traffic, _servers) = busy_router();
    std::thread::sleep(Duration::from_secs(2));
    let (metrics, file) = (router.get("/metrics").1, tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, &metrics).unwrap();
    output_of(Command::new("promtool").args(["check", "metrics"]).stdin(file.reopen().unwrap()));
    output_of(Command::new("promtool").args(["check", "rules"]).arg(in_project("config/monitoring/alerts.yml")));

    let dashboard = std::fs::read_to_string(in_project("config/monitoring/grafana.json")).unwrap();
    let panels = serde_json::from_str::<Value>(&dashboard).unwrap()["panels"].take();
    let queries = panels.as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let rules = queries.map(
        |query| json!({"record": "panel", "expr": query["expr"].as_str().unwrap().replace("$__rate_interval", "1m")}),
    );
    std::fs::write(&file, json!({"groups": [{"name": "panels", "rules": rules.collect::<Value>()}]}).to_string())
        .unwrap();
    output_of(Command::new("promtool").args(["check", "rules", "--lint=none"]).arg(file.path()));

    let used = dashboard + &std::fs::read_to_string(in_project("config/monitoring/alerts.yml")).unwrap();
    for name in
        used.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| word.starts_with("ringroad_"))
    {
        let histogram = ["_bucket", "_sum", "_count"].iter().find_map(|suffix| name.strip_suffix(suffix));
        let declaration = histogram.map_or(format!("# TYPE {name} "), |family| format!("# TYPE {family} histogram"));
        assert!(metrics.contains(&declaration), "{name} does not exist");
    }
    // The rules' own tests make up their series, so the labels that they rely on are checked here.
    assert!(router.metric(r#"peer_attempts_total{peer="hss1.example.net",outcome="success"}"#) > 0.0);
    assert!(router.metric(r#"pool_requests_total{pool="hss",outcome="success"}"#) > 0.0);
    assert!(router.metric(r#"pool_requests_total{pool="eir",outcome="failure"}"#) > 0.0);

    let manual = std::fs::read_to_string(in_project("docs/guides/monitoring.md")).unwrap();
    for family in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ringroad_")?.split(' ').next()) {
        assert!(manual.contains(&format!("`{family}`")), "{family} is not documented");
    }
    traffic.finish();
}

#[test]
#[ignore = "needs promtool"]
fn the_alerts_for_peers_pools_and_records_fire_only_when_they_should() {
    output_of(Command::new("promtool").args(["test", "rules"]).arg(in_project("tests/interop/alerts.yml")));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_dissects_a_trace_as_diameter() {
    let (router, traffic, _servers) = busy_router();
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    assert!(router.trace(&["--peer", "hss1.example.net", "--count", "3", "--pcap", path]).wait().unwrap().success());
    let fields = "-Y !_ws.malformed -T fields -e diameter.cmd.code -e diameter.User-Name -e diameter.Result-Code -r";
    assert_eq!(
        output_of(Command::new("tshark").args(fields.split(' ')).arg(path)),
        "318\t001010123456789\t\n318\t\t2001\n".repeat(3)
    );
    traffic.finish();
}

#[test]
#[ignore = "needs check-jsonschema"]
fn the_schema_accepts_the_examples_and_refuses_a_slip() {
    let accepts = |path: PathBuf| {
        let mut validator = Command::new("check-jsonschema");
        validator
            .arg("--schemafile")
            .arg(in_project("config/schema/ringroad.schema.json"))
            .arg(path)
            .output()
            .unwrap()
            .status
            .success()
    };
    let folder = tempfile::tempdir().unwrap();
    let complete = output_of(ringroad().args(["check", "--print", "--config"]).arg(in_project("config/core-dra.json")));
    let written = [("complete.json", complete.clone()), ("slip.json", complete.replace("weight", "wieght"))].map(
        |(name, text)| {
            std::fs::write(folder.path().join(name), text).unwrap();
            accepts(folder.path().join(name))
        },
    );
    assert_eq!(written, [true, false]);
    assert!(accepts(in_project("config/minimal.yaml")) && accepts(in_project("config/overload.yaml")));
}

#[test]
#[ignore = "needs dpkg-dev, systemd and man-db"]
fn the_package_installs_and_its_binary_relays() {
    let folder = tempfile::tempdir().unwrap();
    let package =
        output_of(Command::new(in_project("scripts/deb")).arg(folder.path()).arg(env!("CARGO_BIN_EXE_ringroad")));
    // Into a root of its own, so that the machine is left as it was. That root has none of the dependencies.
    let root = folder.path().join("root");
    std::fs::create_dir_all(root.join("var/lib/dpkg/updates")).unwrap();
    let forced = "--force-depends,not-root,script-chrootless,bad-path";
    output_of(Command::new("dpkg").arg(format!("--root={}", root.display())).args([
        forced,
        "--log=/dev/null",
        "--install",
        package.trim(),
    ]));

    let (server, binary) = (Server::start("hss.example.net"), root.join("usr/bin/ringroad"));
    let configuration = Router::configuration(1, Router::pool_of([server.peer()])).to_string();
    let router = Router::spawn(Command::new(&binary).args(["run", "--config", "-"]), &configuration);
    router.await_open(&server.host, 1);
    assert_eq!(router.client("mme.example.net").ask_air().result(), 2001);

    assert!(
        output_of(Command::new("man").arg("--local-file").arg(root.join("usr/share/man/man1/ringroad.1.gz")))
            .contains("RINGROAD CTL TRACE")
    );
    output_of(Command::new("bash").arg("-n").arg(root.join("usr/share/bash-completion/completions/ringroad")));
    let unit = std::fs::read_to_string(root.join("lib/systemd/system/ringroad@.service")).unwrap();
    let instance = folder.path().join("ringroad@test.service");
    std::fs::write(&instance, unit.replace("/usr/bin/ringroad", binary.to_str().unwrap())).unwrap();
    output_of(Command::new("systemd-analyze").args(["verify", "--man=no", "--recursive-errors=no"]).arg(&instance));
    output_of(Command::new("systemd-analyze").args(["security", "--offline=yes", "--threshold=25"]).arg(&instance));
}
