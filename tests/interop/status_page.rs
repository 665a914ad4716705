//! The status page in a real browser.

use std::time::Duration;

use crate::browser::{Browser, ENTER, ERASE, ESCAPE};
use crate::support::roaming::{HOME, HUB, PARTNER};
use crate::*;

const WELL: &str = "hss0001.pool1.epc.mnc001.mcc001.3gppnetwork.org";
const SLOW: &str = "hss0002.pool1.epc.mnc001.mcc001.3gppnetwork.org";
const FAILING: &str = "hss0003.pool1.epc.mnc001.mcc001.3gppnetwork.org";
const MARKUP: &str = "<img/src=x>";
const CLIENTS: usize = 40;
const PAGE_ROWS: usize = 15;

const PEER_NAMES: &str = "#peers button[aria-expanded]";

/// A pool with a slow server and a failing one. Markup is in every text that a peer or a partner gives.
struct Network {
    router: Router,
    clients: Vec<Link>,
    _others: [Link; 2],
    _servers: [Server; 3],
}

impl Network {
    fn start() -> Network {
        let servers = [WELL, SLOW, FAILING].map(Server::start);
        servers[1].respond(|_, answer| {
            std::thread::sleep(Duration::from_millis(400));
            Some(answer)
        });
        servers[2].respond(|request, _| Some(request.answer(FAILING, 5012).with(avp(ERROR_MESSAGE, MARKUP))));
        let peers: Vec<_> = servers.iter().map(Server::peer).chain([json!({"host": HUB, "trusted": false})]).collect();
        let changes = json!({
            "peers": peers,
            "pools": [{"id": "hss", "peers": [WELL, SLOW, FAILING]}, {"id": "hub", "peers": [HUB]}],
            "routes": [{"pool": "hss"}],
            "edge": {
                "home": HOME.home(),
                "partners": [PARTNER.on_hub(json!({"id": MARKUP}))],
                "screening": {"rules": [{"id": "watched", "match": {"command": "AIR"}, "action": "log"}]},
            },
        });
        let router = Router::before(1, &servers, changes);

        let mut hostile = Link::connect(router.address, &format!("{MARKUP}.{REALM}"));
        hostile.ask(&Message::cer(&hostile.host, &[S6A]).set(PRODUCT_NAME, MARKUP));
        for number in 0..12 {
            hostile.ask(&hostile.air().set(USER_NAME, "001019999999999").set(SESSION_ID, format!("{MARKUP};{number}")));
        }
        let mut hub = router.agent(HUB);
        hub.ask(&PARTNER.asks(AIR, &HOME));
        Network { clients: router.clients(CLIENTS), router, _others: [hostile, hub], _servers: servers }
    }
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn an_operator_finds_the_trouble_and_its_history() {
    let mut network = Network::start();
    let page = Browser::open(network.router.admin);
    page.await_text("#partners", &[MARKUP]);

    trouble_comes_first(&page);
    health_has_a_word_and_a_colour(&page);
    results_are_shown_by_code(&page);
    the_router_s_own_figures_are_shown(&page);
    peers_are_paged_sorted_and_searched(&page);
    a_refresh_disturbs_nothing(&page, &mut network);
    the_history_is_found(&page);
    markup_stays_text(&page);
    assert_eq!(page.script_errors(), [] as [Value; 0]);
}

fn trouble_comes_first(page: &Browser) {
    page.await_text("main > :first-child h2", &["1 peer failing", "1 pool failing", "1 peer slow"]);
    page.await_text("#trouble tbody tr", &["failing", FAILING, "100% of the", "5012 UNABLE_TO_COMPLY", " s"]);
    page.await_text("#trouble tbody tr:last-child", &["slow", SLOW, "ms on average"]);
    page.await_text("#failures tbody tr", &["failed", "5012 UNABLE_TO_COMPLY", FAILING, "<img/src=x>.example.net"]);
}

fn health_has_a_word_and_a_colour(page: &Browser) {
    page.await_text("#peers tbody tr", &[FAILING, "failing", "open", "100%"]);
    page.await_text("#peers tbody tr:nth-child(2)", &[SLOW, "slow", "open"]);
    assert_eq!(page.texts("#peers .health")[..3], ["✕ failing", "▲ slow", "● ok"]);
    let colours = "new Set(all('#peers .health').map(badge => getComputedStyle(badge).color)).size";
    assert_eq!(page.evaluate(colours), 3);

    page.await_text("#pools tbody tr", &["hss", "1 failing · 1 slow · 1 ok", "%", " ms"]);
    page.press("pools", "hss");
    page.await_text("#pools .details tbody tr", &[FAILING, "failing", "100%"]);
}

fn results_are_shown_by_code(page: &Browser) {
    page.await_text("#results", &["2001 SUCCESS", "5012 UNABLE_TO_COMPLY 4 "]);
    page.press("peers", FAILING);
    page.await_text("#peers .details", &["5012 UNABLE_TO_COMPLY 4 100%", "Product-Name test", "127.0.0.1:"]);
    page.press("peers", FAILING);
    assert!(page.texts("#peers .details").is_empty());
}

fn the_router_s_own_figures_are_shown(page: &Browser) {
    page.await_text("#parts", &["Store up · embedded", "History 5 entries", "Records not configured", "Busy"]);
    page.await_text("#figures", &["Peers open 45 of 45"]);
    eventually("a chart", || (page.evaluate("all('#rates path.plot[d^=M]').length") == 1).then_some(()));
}

fn peers_are_paged_sorted_and_searched(page: &Browser) {
    assert_eq!(page.texts(PEER_NAMES).len(), PAGE_ROWS);
    page.click("#peers [aria-label='Next page']");
    page.await_text("#peers .pager", &["16–30 of 45"]);

    page.press("peers", "Mean");
    assert_eq!(page.texts(PEER_NAMES)[0], SLOW);
    page.press("peers", "Peer");
    page.press("peers", "Peer");
    assert_eq!(page.texts(PEER_NAMES)[..2], ["mme40.example.net", "mme39.example.net"]);

    for (search, found) in
        [("HSS0002", &[SLOW][..]), ("pool1 failing", &[FAILING]), ("5012 hss", &[FAILING]), ("zz", &[])]
    {
        page.type_into("#peers input", &format!("{ERASE}{search}"));
        assert_eq!(page.texts(PEER_NAMES), found, "{search}");
    }
    page.press("trouble", SLOW);
    page.await_text("#peers .details", &[SLOW, "2001 SUCCESS"]);
}

/// New peers come before the opened row in the order, and so would push it off the page.
fn a_refresh_disturbs_nothing(page: &Browser, network: &mut Network) {
    page.type_into("#peers input", &format!("{ERASE}mme"));
    page.press("peers", "mme30.example.net");
    page.type_into("#peers input", " ok");
    let state =
        "[document.activeElement.value, document.activeElement.selectionStart, scrollY, String(getSelection())]";
    let mut add_peers = |numbers: std::ops::Range<usize>| {
        let count = numbers.end - 1;
        network.clients.extend(numbers.map(|number| network.router.client(&format!("mme{number}.{REALM}"))));
        page.await_text("#peers .pager", &[&format!("of {count}")]);
    };

    let before = page.evaluate(state);
    assert!(before[0] == "mme ok" && before[2].as_f64() > Some(0.0), "{before}");
    add_peers(41..61);
    assert_eq!(page.evaluate(state), before);
    page.await_text("#peers .details", &["Origin-Host mme30.example.net"]);

    page.evaluate("getSelection().selectAllChildren(all('#peers button[aria-expanded]')[1])");
    add_peers(61..81);
    assert_eq!(page.evaluate("String(getSelection())"), "mme59.example.net");
    page.evaluate("getSelection().empty()");
}

fn the_history_is_found(page: &Browser) {
    let close = || page.type_into("#history button", ESCAPE);
    let look_up = |imsi: &str| page.type_into("#imsi", &format!("{ERASE}{imsi}{ENTER}"));

    look_up("001019999999999");
    page.await_text("#history", &["4 entries", &format!("{FAILING} answered 5012 UNABLE_TO_COMPLY")]);
    page.click("#history button[aria-expanded]");
    page.await_text("#history .details tbody", &[FAILING, "failure · 5012 UNABLE_TO_COMPLY", " ms"]);
    page.await_text("#history", &[&format!("Error-Message: {MARKUP}"), &format!("Session-Id {MARKUP};")]);
    assert_eq!(page.evaluate("document.images.length"), 0);
    close();

    look_up(HOME.imsi);
    page.await_text("#history", &["1 entry", &format!("from partner {MARKUP}")]);
    page.click("#history button[aria-expanded]");
    page.await_text("#history .details", &["Screening hits", "watched log"]);
    close();

    look_up("001018");
    page.await_text("#history", &["Nothing found"]);
    close();

    for (section, button) in [("trouble", "History"), ("failures", "History"), ("results", "5012 UNABLE_TO_COMPLY")] {
        page.press(section, button);
        page.await_text("#history", &["4 entries"]);
        close();
    }
}

fn markup_stays_text(page: &Browser) {
    page.type_into("#peers input", &format!("{ERASE}{MARKUP}"));
    page.click(PEER_NAMES);
    page.await_text("#peers .details", &[&format!("Origin-Host {MARKUP}.{REALM}"), &format!("Product-Name {MARKUP}")]);
    page.press("partners", MARKUP);
    page.await_text("#partners .details", &["310-410", "watched 1"]);
    assert_eq!(page.evaluate("document.images.length"), 0);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn five_thousand_peers_and_partners_fit_the_page() {
    let longest = format!("{0}.{0}.{0}.{1}.{REALM}", "a".repeat(63), "a".repeat(51));
    assert_eq!(longest.len(), 255);
    let host = |number| format!("hss{number:04}.pool1.epc.mnc001.mcc001.3gppnetwork.org");
    let hosts: Vec<_> = [longest.clone()].into_iter().chain((1..4999).map(host)).collect();
    let peers = hosts.iter().map(|host| json!({"host": host})).chain([json!({"host": HUB, "trusted": false})]);
    let partner = |number| {
        let plmn = format!("{}-{}", 901 + number / 500, 100 + number % 500);
        json!({"id": format!("partner{number:04}"), "plmns": plmn, "via": HUB})
    };
    let changes = json!({
        "peers": Value::from_iter(peers),
        "pools": [{"id": "hss", "peers": hosts[..300]}],
        "routes": [{"pool": "hss"}],
        "edge": {"home": HOME.home(), "partners": Value::from_iter((0..5000).map(partner))},
    });
    let router = Router::start(1, changes);
    let page = Browser::open(router.admin);
    page.await_text("#peers", &["1–15 of 5,000", &longest, "and read every"]);
    page.await_text("#partners", &["1–15 of 5,000"]);
    page.await_text("#trouble h2", &["5,001 in trouble: 1 pool down, at least 199 peers down"]);

    page.press("pools", "hss");
    page.await_text("#pools .details", &["1–10 of 300"]);
    page.press("peers", &longest);
    page.type_into("#partners input", "910-599");
    assert_eq!(page.texts("#partners button[aria-expanded]"), ["partner4999"]);
    assert!(page.evaluate("all('*').length").as_u64() < Some(2000));

    for width in [1280, 360] {
        page.set_width(width);
        let overflowing = "all('html, section, td').filter(node => node.scrollWidth > node.clientWidth + 1)";
        assert_eq!(page.evaluate(&format!("{overflowing}.map(node => node.innerText)")), json!([]), "at {width} px");
    }
    let requests = "performance.getEntriesByType('resource')";
    let overlap =
        format!("{requests}.some((request, index, each) => request.startTime < each[index - 1]?.responseEnd)");
    assert_eq!(page.evaluate(&overlap), false);
    assert_eq!(page.script_errors(), [] as [Value; 0]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_asks_for_the_token_and_says_when_all_is_well_or_stale() {
    let (token, servers) = (tempfile::NamedTempFile::new().unwrap(), [Server::start(WELL)]);
    std::fs::write(&token, "the-admin-secret").unwrap();
    let mut router = Router::before(1, &servers, json!({"admin": {"token_file": token.path()}}));
    let page = Browser::open(router.admin);

    page.await_text("#notice", &["needs its admin token"]);
    page.type_into("#token", &format!("wrong€{ENTER}"));
    page.await_text("#notice", &["The token was refused"]);
    assert!(page.texts("main").is_empty());
    page.type_into("#token", &format!("the-admin-secret{ENTER}"));
    page.await_text("#trouble h2.good", &["All is well"]);
    page.await_text("#peers", &[WELL]);
    assert!(page.texts("#notice, #login").is_empty());

    // No peer or pool is to blame for these.
    let mut mme = router.client("mme.example.net");
    mme.ask(&mme.air().with(avp(ROUTE_RECORD, DRA)));
    page.await_text("#trouble h2.bad", &["100% of requests fail"]);
    page.await_text("#errors", &["3005 LOOP_DETECTED"]);

    a_hidden_tab_reads_seldom(&page);

    router.stop();
    page.await_text("#notice", &["The router cannot be reached", "stale"]);
    page.await_text("main.stale #peers", &[WELL]);
    assert_eq!(page.script_errors(), [] as [Value; 0]);
}

/// A visible tab makes about nine requests in this time.
fn a_hidden_tab_reads_seldom(page: &Browser) {
    let set_hidden = |hidden: bool| {
        page.evaluate(&format!(
            "void Object.defineProperty(document, 'hidden', {{value: {hidden}, configurable: true}})"
        ));
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))");
    };
    set_hidden(true);
    page.evaluate("performance.clearResourceTimings()");
    std::thread::sleep(Duration::from_secs(3));
    assert!(page.evaluate("performance.getEntriesByType('resource').length").as_u64() <= Some(2));
    set_hidden(false);
}
