//! The library's client pool and server.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use ringroad::endpoint::{self, ConnectionState::*, Pool, PoolOptions, RequestError, ServerOptions, Transport, s13};

use crate::gateway::*;
use crate::*;

type Outcome = Result<ringroad::Message, RequestError>;

fn ecr() -> ringroad::Message {
    s13::Request::new("35000000000001").to_message()
}

/// A pool whose agents the test plays by hand.
fn staged<const N: usize>(change: impl FnOnce(&mut PoolOptions)) -> (Arc<Pool>, [Port; N]) {
    let ports: [Port; N] = std::array::from_fn(|index| Port::new(&format!("dra{index}.example.net")));
    let mut options = pool_options(S13, &ports.each_ref().map(|port| (&*port.host, port.address())));
    change(&mut options);
    (
        Arc::new(
            Pool::start_with_handler(options, |request, answer| _ = answer.push(25, request.text(1).unwrap())).unwrap(),
        ),
        ports,
    )
}

fn ask(pool: &Arc<Pool>) -> JoinHandle<Outcome> {
    let pool = pool.clone();
    std::thread::spawn(move || pool.request_blocking(ecr()))
}

fn result(call: JoinHandle<Outcome>) -> Result<u32, RequestError> {
    call.join().unwrap().map(|answer| answer.result_code().unwrap())
}

#[test]
fn no_request_is_lost_when_one_of_two_agents_is_killed() {
    let eir = Serve::start("eir.example.net", "eir");
    let [first, second] = ["dra1.example.net", "dra2.example.net"].map(|host| {
        let router = Router::start(
            2,
            merged(
                Router::pool_of([eir.peer()]),
                json!({"node": {"host": host}, "accept": [{"host": "*", "connections": 5}]}),
            ),
        );
        router.await_open(&eir.host, 1);
        router
    });
    let mut options = pool_options(S13, &[("dra1.example.net", first.address), ("dra2.example.net", second.address)]);
    options.connections = 5;
    let pool = Arc::new(Pool::start(options).unwrap());
    await_open(&pool, &[5, 5]);
    keep_busy(&pool, &ecr(), |await_answers| {
        await_answers();
        first.signal(rustix::process::Signal::STOP);
        eventually("every caller to wait for it", || {
            (pool.statistics().dras[0].requests - pool.statistics().dras[0].answers >= 32).then_some(())
        });
        drop(first);
        await_answers();
    });
    let statistics = pool.statistics();
    assert!(statistics.failovers >= 32 && statistics.errors == 0 && statistics.dras[0].open == 0, "{statistics:?}");
    eventually("a rate, and failed dials", || {
        Some(pool.statistics()).filter(|now| now.dras[1].answers_per_second > 0.0 && now.dras[0].failed_attempts > 0)
    });
}

#[test]
fn requests_are_completed_and_fail_over_with_t_but_are_offered_elsewhere_without() {
    let (pool, ports) = staged::<2>(|_| {});
    let (mut first, cer) = ports[0].greet();
    assert_eq!(cer.find(VENDOR_ID).map(Avp::number), Some(10415));
    first.send(&cer.answer(&first.host, 2001).with_all(capabilities(&[RELAY])));
    let (call, sent) = (ask(&pool), first.receive());
    assert_eq!(
        (sent.avps[0].code, sent.flags, sent.text(ORIGIN_HOST), sent.text(DESTINATION_REALM)),
        (SESSION_ID, R | P, GATEWAY.into(), REALM.into())
    );
    let mut second = ports[1].open(&[RELAY]);
    drop(first);
    let again = second.serve(2001);
    assert_eq!(
        (again.flags, again.end_to_end, &again.avps, result(call)),
        (R | P | T, sent.end_to_end, &sent.avps, Ok(2001))
    );

    let mut first = ports[0].open_unconfirmed(&[RELAY]);
    first.pass_reopen();
    for (last, expected) in [(2001, 2001), (3002, 3002)] {
        let call = ask(&pool);
        let (refused, offered) = (first.serve(3004), second.serve(last));
        assert_eq!((offered.flags & T, offered.end_to_end, result(call)), (0, refused.end_to_end, Ok(expected)));
        assert!(refused.end_to_end != sent.end_to_end && refused.text(SESSION_ID) != sent.text(SESSION_ID));
    }
    assert!(pool.statistics().dras[0].reconnection_time.is_some());
    assert_eq!(first.ask_air().texts(25), ["001010123456789"]);
    assert_eq!(first.ask(&first.air().without(USER_NAME)).outcome(), by(5012, GATEWAY), "the handler panics");
}

#[test]
fn a_subscriber_hears_each_state_and_a_late_dwa_fails_the_connection() {
    let (pool, [port]) = staged(|options| {
        (options.watchdog, options.watchdog_timeout) = (Duration::from_millis(300), Duration::from_secs(1))
    });
    let (mut dra, cer) = port.greet();
    let mut changes = pool.subscribe().map(|change| change.state);
    dra.send(&cer.answer(&dra.host, 2001).with_all(capabilities(&[RELAY])));
    let dwr = dra.read();
    dra.reply(&dwr, 2001);
    assert!(dra.read().is_request(DWR));
    dra.ending();
    let mut impostor = port.accept();
    impostor.host = "other.example.net".into();
    impostor.welcomed(&[RELAY]).ending();
    assert_eq!(
        Vec::from_iter(changes.by_ref().take(8)),
        [Open, DwrSent, Open, DwrSent, Failed, Reconnecting, CerSent, Failed]
    );
    let dra =
        &eventually("the statistics", || Some(pool.statistics()).filter(|now| now.dras[0].failed_attempts > 0)).dras[0];
    assert!(
        dra.watchdog_round_trip.is_some() && dra.connections[0].problem.as_ref().unwrap().contains("another host"),
        "{dra:?}"
    );
    pool.close();
    assert_eq!(changes.last(), Some(Disconnected));
}

#[test]
fn a_strict_agent_is_used_on_one_connection_or_with_an_identity_for_each() {
    let eir = Serve::start("eir.example.net", "");
    let router = Router::start(2, Router::pool_of([eir.peer()]));
    router.await_open(&eir.host, 1);
    for (identity_per_connection, open) in [(false, 1), (true, 3)] {
        let mut options = pool_options(S13, &[(DRA, router.address)]);
        (options.connections, options.identity_per_connection) = (3, identity_per_connection);
        let pool = Pool::start(options).unwrap();
        await_open(&pool, &[open]);
        let told = |connection: &&endpoint::Connection| {
            connection.problem.as_ref().is_some_and(|why| why.contains("identity_per_connection"))
        };
        eventually("the reason", || {
            (pool.statistics().dras[0].connections.iter().filter(told).count() == 3 - open).then_some(())
        });
        (0..10).for_each(|_| {
            assert_eq!(s13::Answer::read(&pool.request_blocking(ecr()).unwrap()), s13::Answer::Whitelisted)
        });
    }
    router.await_open("c3.gateway.example.net", 1);
}

#[test]
fn each_way_of_getting_no_answer_has_its_error_and_closing_drains_first() {
    let (pool, [port]) = staged(|options| options.max_pending = 1);
    let briefly =
        |request| futures_lite::future::block_on(pool.request_within(request, Duration::from_millis(100))).map(drop);
    assert_eq!(briefly(ecr()), Err(RequestError::NoConnection));
    let mut dra = port.open(&[RELAY]);
    assert_eq!(briefly(ecr()), Err(RequestError::Timeout));
    let late = dra.receive();
    assert_eq!(
        briefly(ringroad::Message::from_bytes(late.answer(DRA, 2001).encode()).unwrap()),
        Err(RequestError::BadRequest)
    );
    let call = ask(&pool);
    let request = dra.receive();
    dra.reply(&late, 2001);
    dra.write(&request.answer(DRA, 2001).encode_with(&[0, 0, 0, 1, 0, 0, 0, 3]));
    assert_eq!(result(call), Err(RequestError::BadAnswer));

    let (call, request) = (ask(&pool), dra.receive());
    assert_eq!(briefly(ecr()), Err(RequestError::Busy));
    std::thread::scope(|scope| {
        scope.spawn(|| pool.close());
        eventually("the pool to refuse", || (briefly(ecr()) == Err(RequestError::Closed)).then_some(()));
        dra.assert_idle();
        dra.reply(&request, 2001);
        assert!(dra.serve(2001).is_request(DPR));
    });
    assert_eq!(result(call), Ok(2001));
}

#[test]
fn load_reports_steer_and_a_rate_limit_holds_requests_back() {
    let start = |host| endpoint::Server::start(ServerOptions::new(host, REALM, "127.0.0.1:0", S13), |_, _| {}).unwrap();
    let servers = [(HSS1, 60_000), (HSS2, 20_000)].map(|(host, load)| (host, start(host), load));
    servers.iter().for_each(|(_, server, load)| server.set_load(Some(*load)));
    let mut options = pool_options(S13, &servers.each_ref().map(|(host, server, _)| (*host, server.address())));
    (options.balance_by_load, options.rate_limit) = (true, Some(1000));
    let (pool, began) = (Pool::start(options).unwrap(), Instant::now());
    await_open(&pool, &[1, 1]);
    (0..400).for_each(|_| drop(pool.request_blocking(ecr()).unwrap()));
    let dras = pool.statistics().dras;
    assert!(dras[0].answers.abs_diff(300) <= 4 && dras[1].load == Some(20_000), "{dras:?}");
    assert!(began.elapsed() >= Duration::from_millis(385));
}

#[test]
fn an_imei_check_crosses_tls_and_the_server_reports_its_load() {
    let ca = Authority::new();
    let tls = |host| {
        let files = ca.issue(host);
        let [certificate, key, ca] = ["certificate", "key", "ca"].map(|key| files[key].as_str().unwrap().into());
        Transport::Tls { certificate, key, ca }
    };
    let mut options = ServerOptions::new("eir.example.net", REALM, "127.0.0.1:0", S13);
    options.transport = tls("eir.example.net");
    let verdicts = [s13::Answer::Blacklisted, s13::Answer::Greylisted, s13::Answer::Unknown, s13::Answer::Failed(5012)];
    let eir = endpoint::Server::start(options, move |request, answer| {
        verdicts[s13::Request::read(request).unwrap().software_version.unwrap().parse::<usize>().unwrap()]
            .write(answer);
    });
    let mut options = pool_options(S13, &[("eir.example.net", eir.as_ref().unwrap().address())]);
    options.dras[0].transport = tls(GATEWAY);
    let pool = Pool::start(options.clone()).unwrap();
    for (number, verdict) in verdicts.into_iter().enumerate() {
        let mut request = s13::Request::new("35000000000001");
        request.software_version = Some(format!("{number:02}"));
        let answer = pool.request_blocking(request.to_message()).unwrap();
        assert_eq!(s13::Answer::read(&answer), verdict);
        assert!(
            matches!(&Message::decode(answer.as_bytes()).loads()[..], [(HOST, 1.., source)] if source == "eir.example.net")
        );
    }
    options.dras[0].transport = tls(MME);
    let impostor = Pool::start(options).unwrap();
    eventually("a refusal", || {
        impostor.statistics().dras[0].connections[0].problem.clone().filter(|why| why.contains("3010"))
    });
}
