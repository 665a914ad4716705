//! Counts what the workers allocate while they relay.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::json;
use support::*;

static BY_WORKERS: AtomicU64 = AtomicU64::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call is passed to the system's allocator unchanged. `realloc` defaults to these two.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let mut thread = [0u8; 16];
        // SAFETY: PR_GET_NAME writes at most 16 bytes. Asking the standard library would allocate.
        unsafe { libc::prctl(libc::PR_GET_NAME, thread.as_mut_ptr()) };
        BY_WORKERS.fetch_add(thread.starts_with(b"worker-").into(), Ordering::Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// A worker allocates for its periodic reports, which may fall due at any time.
/// So the test looks for a stretch of traffic with no allocation, which one per message would never allow.
#[test]
fn a_warm_router_allocates_nothing_for_a_message() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "07".repeat(32)).unwrap();
    let edge = json!({
        "accept": [{"host": "mme.example.net", "trusted": false, "rewrite": {"requests_in": {"add": "Class", "value": "x"}}}],
        "edge": {"screening": {"checks": {"origin_realm": "off", "visited_plmn": "off"}}, "home": {"plmns": "001-01"}, "hide": {"key_file": keys.path(), "allow_real_names": true}},
    });
    // Each request is counted for the partner, and has a hit that is soon no longer logged one by one.
    let partner = json!({
        "accept": [{"host": "mme.example.net", "trusted": false}],
        "node": {"realm": "home.org"},
        "edge": {"screening": {"mode": "log"}, "partners": [{"id": "one", "realms": REALM, "via": "mme.example.net"}]},
    });
    let rows = tempfile::NamedTempFile::new().unwrap();
    let imsi = Message::air("mme.example.net").text(USER_NAME);
    std::fs::write(&rows, format!("{imsi}\n001\n00100,00109\n")).unwrap();
    let table = json!({"routes": [{"match": {"imsi_table": {"file": rows.path()}}, "pool": "pool"}]});
    let plain = [(1, 1), (1, 50), (3, 1), (3, 50)].map(|(workers, window)| (workers, window, json!({})));
    for (workers, window, more) in plain.into_iter().chain([edge, partner, table].map(|more| (3, 50, more))) {
        let servers = ["hss1", "hss2", "hss3"].map(|name| Server::start(&format!("{name}.{REALM}")));
        // A third of the requests are retried, so that path is counted too.
        servers[2].respond_with(3004);
        let changes = merged(Router::pool_of(servers.iter().map(Server::peer)), more);
        let config = ringroad::Config::parse(Router::configuration(workers, changes).to_string()).unwrap();
        let router = ringroad::Router::start(config).unwrap();
        let mut mme = Link::open(router.listen_addresses()[0], "mme.example.net", &[S6A]);
        for server in &servers {
            let named = || Message::air("mme.example.net").set(DESTINATION_HOST, &server.host);
            eventually("the server to be open", || (mme.ask(&named()).text(ORIGIN_HOST) != DRA).then_some(()));
        }
        assert_ne!(BY_WORKERS.load(Ordering::Relaxed), 0, "the counter sees the workers");

        let burst = mme.air().encode().repeat(window);
        eventually("500 requests without an allocation", || {
            let before = BY_WORKERS.load(Ordering::Relaxed);
            for _ in 0..500 / window {
                mme.write(&burst);
                (0..window).for_each(|_| assert_eq!(mme.receive().result(), 2001));
            }
            (BY_WORKERS.load(Ordering::Relaxed) == before).then_some(())
        });
        drop(mme);
    }
}
