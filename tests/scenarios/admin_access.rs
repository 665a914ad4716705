//! Who may use the admin port.

use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;

use crate::configuration::faults;
use crate::*;

#[test]
fn a_page_of_another_origin_can_neither_read_nor_change_anything() {
    let router = Router::start(1, json!({"peers": [{"host": HSS1}]}));
    let own = format!("Origin: http://{}", router.admin);
    for (method, path) in [("GET", "/v1/config"), ("POST", "/v1/peers/hss1.example.net/drain")] {
        for header in [
            "Origin: http://evil.example",
            "Origin: null",
            "Origin: http://127.0.0.1:1",
            "Host: evil.example",
            "Sec-Fetch-Site: cross-site",
        ] {
            assert_eq!(router.http(method, path, &[header], "").0, 403, "{header}");
        }
        assert_eq!(router.json("/v1/peers")[0]["draining"], false);
        assert_eq!(router.http(method, path, &[&own], "").0, 200);
    }
    router.await_log(json!({"message": "draining a peer", "peer": HSS1}));
}

#[test]
fn beyond_loopback_a_token_is_required() {
    let open = Router::configuration(1, json!({"admin": {"address": "0.0.0.0:9868"}}));
    assert!(faults(open.to_string())[0].contains("set admin.token_file"));
}

#[test]
fn the_token_guards_everything_that_tells_anything_and_never_shows() {
    let files = Authority::new();
    let token = files.write("token", "first-secret\n");
    let changes = json!({"admin": {"token_file": token}, "log": {"level": "debug"}});
    let router = Router::start(1, changes.clone());
    for path in ["/metrics", "/v1/peers", "/v1/config", "/v1/status", "/v1/trace"] {
        for header in [
            "Accept: */*",
            "Authorization: Bearer first-secre",
            "Authorization: Bearer first-secrets",
            "Authorization: Bearer ",
        ] {
            assert_eq!(router.http("GET", path, &[header], "").0, 401);
        }
    }
    assert_eq!([router.put(&json!({})).0, router.get("/healthz").0], [401, 200]);
    let put = |token: &str, changes| {
        router.http(
            "PUT",
            "/v1/config",
            &[&format!("Authorization: Bearer {token}")],
            &Router::configuration(1, changes).to_string(),
        )
    };
    assert!(put("first-secret", json!({})).1.contains("admin.token_file"));
    files.write("token", "second-secret");
    assert_eq!([put("first-secret", changes.clone()).0, put("first-secret", changes).0], [200, 401]);
    // A document that says nothing of the admin port leaves it guarded.
    assert_eq!([put("second-secret", json!({"admin": null})).0, router.get("/v1/peers").0], [200, 401]);
    assert!(router.ctl(&["status", "--token-file", token.to_str().unwrap()]).status.success());
    let shown = router.http("GET", "/v1/config", &["Authorization: Bearer second-secret", "Host: dra.example.net"], "");
    assert!(shown.0 == 200 && !(shown.1 + &json!(router.logged(&json!({}))).to_string()).contains("-secret"));
}

#[test]
fn the_second_token_reads_everything_and_changes_nothing() {
    let files = Authority::new();
    let tokens =
        json!({"token_file": files.write("all", "all-secret"), "read_token_file": files.write("read", "read-secret")});
    let router = Router::start(1, json!({"admin": tokens, "peers": [{"host": HSS1}]}));
    let status = |method, path| router.http(method, path, &["Authorization: Bearer read-secret"], "{}").0;
    for path in ["/metrics", "/v1/status", "/v1/peers", "/v1/config", "/v1/configurations"] {
        assert_eq!(status("GET", path), 200, "{path}");
    }
    assert_eq!(status("POST", "/v1/explain"), 200);
    for (method, path) in [
        ("PUT", "/v1/config"),
        ("PUT", "/v1/config?dry_run=true"),
        ("POST", "/v1/reload"),
        ("POST", "/v1/rollback"),
        ("POST", "/v1/replay"),
        ("POST", "/v1/peers/hss1.example.net/drain"),
        ("DELETE", "/v1/binding?imsi=001010123456789"),
    ] {
        assert_eq!(status(method, path), 403, "{path}");
    }
    router.await_log(json!({"message": "refused an admin token", "path": "/v1/reload", "cause": "may only read"}));

    for (admin, problem) in [
        (json!({"token_file": null}), "set admin.token_file too"),
        (json!({"token_file": tokens["read_token_file"]}), "give it another"),
    ] {
        let document = Router::configuration(1, json!({"admin": merged(tokens.clone(), admin)}));
        assert!(faults(document.to_string())[0].contains(problem));
    }
}

#[test]
fn a_flood_of_wrong_tokens_is_logged_in_a_few_lines_that_count_them_all() {
    let files = Authority::new();
    let router = Router::start(1, json!({"admin": {"token_file": files.write("token", "right-secret")}}));
    for _ in 0..200 {
        router.http("GET", "/v1/peers?token=wrong-secret", &["Authorization: Bearer wrong-secret"], "");
    }
    let lines = || router.logged(&json!({"message": "refused an admin token", "client": "127.0.0.1:"})).len() as u64;
    eventually("every refusal to be counted", || {
        let counts = router.logged(&json!({"message": "refused more admin tokens", "last_client": "127.0.0.1:"}));
        let omitted: u64 = counts.iter().map(|line| line["omitted"].as_u64().unwrap()).sum();
        (lines() + omitted == 200).then_some(())
    });
    assert!(lines() <= 30, "{} lines", lines());
    assert!(!json!(router.logged(&json!({}))).to_string().contains("-secret"));
}

#[test]
fn the_admin_port_serves_tls_and_a_configuration_can_be_fetched_over_it() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let router = Router::start(1, json!({"admin": {"tls": merged(authority.issue("127.0.0.1"), json!({"ca": null}))}}));
    let status =
        |trusted: &Authority| router.ctl(&["status", "--ca", trusted.certificate().to_str().unwrap()]).status.code();
    assert_eq!(
        [status(&authority), status(&stranger), router.ctl(&["status"]).status.code()],
        [Some(0), Some(1), Some(1)]
    );
    let url = format!("https://{}/v1/config", router.admin);
    assert!(
        ringroad()
            .args(["check", "--config", &url, "--ca"])
            .arg(authority.certificate())
            .output()
            .unwrap()
            .status
            .success()
    );
}

#[test]
fn stalled_admin_clients_lock_nobody_out() {
    let router = Router::start(1, json!({}));
    let _stalled: Vec<_> = (0..200).map(|_| TcpStream::connect(router.admin).unwrap()).collect();
    assert_eq!(router.get("/readyz").0, 200);
}

#[test]
fn systemd_is_told_when_the_router_is_ready() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut notice) = (folder.path().join("notify"), [0; 64]);
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let configuration = Router::configuration(1, json!({})).to_string();
    let _router = Router::spawn(ringroad().args(["run", "--config", "-"]).env("NOTIFY_SOCKET", &path), &configuration);
    systemd.recv(&mut notice).unwrap();
    assert!(notice.starts_with(b"READY=1"));
}

#[test]
fn the_published_schema_is_the_generated_one() {
    let generated = ringroad().args(["generate", "schema"]).output().unwrap().stdout;
    let published = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/config/schema/ringroad.schema.json")).unwrap();
    assert!(generated == published, "run: cargo run -- generate schema > config/schema/ringroad.schema.json");
}
