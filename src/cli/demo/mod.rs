//! `ringroad demo`: the real router between stand-in MMEs and HSSs, all on loopback.

mod actors;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::json;

use self::actors::{Hss, Mme, REALM};
use super::{Failure, print};
use crate::control::{Config, Router};

const SERVERS: usize = 3;
const CLIENTS: usize = 4;
const REQUESTS_PER_ACT: u32 = 24_000;
const START_PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Arguments {
    /// Write the outcome as JSON
    #[arg(long)]
    json: bool,
}

/// What the clients saw in one part of the story.
#[derive(Serialize)]
struct Act {
    title: &'static str,
    sent: u32,
    succeeded: u32,
    answered_by: BTreeMap<String, u32>,
    /// Requests that reached a server with the T bit.
    failed_over: u32,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let say = |line: &str| if arguments.json { Ok(()) } else { print(line) };
    let servers = (1..=SERVERS).map(Hss::start).collect::<Result<Vec<_>, _>>()?;
    let router = Router::start(Config::parse(configuration(&servers).to_string())?)?;
    let address = router.listen_addresses()[0];
    let mut clients = (1..=CLIENTS).map(|number| Mme::connect(number, address)).collect::<Result<Vec<_>, _>>()?;
    wait_until_all_serve(&mut clients[0])?;
    say(&format!(
        "Ringroad listens on {address} with 2 workers, between {CLIENTS} MMEs and a pool of {SERVERS} HSSs.\n"
    ))?;

    let mut acts = Vec::new();
    for (title, crash) in [("All three HSSs are up", false), ("hss2 crashes midway, with requests in hand", true)] {
        if crash {
            servers[1].crash_after(REQUESTS_PER_ACT / SERVERS as u32 / 2);
        }
        let act = play(title, &mut clients, &servers)?;
        say(&act.describe())?;
        acts.push(act);
    }
    drop(clients);
    let lost: u32 = acts.iter().map(|act| act.sent - act.succeeded).sum();
    if arguments.json {
        print(json!({"acts": acts, "lost": lost}))?;
    }
    if lost > 0 {
        return Err(Failure::Failed(format!("{lost} requests did not succeed")));
    }
    Ok(say("No request was lost.")?)
}

fn configuration(servers: &[Hss]) -> serde_json::Value {
    let cpus = core_affinity::get_core_ids().unwrap_or_default();
    json!({
        "node": {"host": format!("dra.{REALM}"), "realm": REALM},
        "cores": {"workers": cpus.iter().cycle().take(2).map(|cpu| cpu.id).collect::<Vec<_>>()},
        "admin": {"address": "127.0.0.1:0"},
        "listen": [{"address": "127.0.0.1:0"}],
        "accept": [{"host": format!("*.{REALM}"), "from": "127.0.0.0/8"}],
        "peers": servers.iter().map(|hss| json!({"host": hss.host, "connect": hss.address})).collect::<Vec<_>>(),
        "pools": [{"id": "hss", "peers": servers.iter().map(|hss| &hss.host).collect::<Vec<_>>()}],
        "routes": [{"match": {"application": "S6a"}, "pool": "hss"}],
    })
}

fn wait_until_all_serve(client: &mut Mme) -> Result<(), Failure> {
    let start = Instant::now();
    while client.authenticate(SERVERS as u32)?.len() < SERVERS {
        if start.elapsed() > START_PATIENCE {
            return Err(Failure::Failed("the router did not connect to every server".into()));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

fn play(title: &'static str, clients: &mut [Mme], servers: &[Hss]) -> Result<Act, Failure> {
    let mut answered_by = BTreeMap::new();
    std::thread::scope(|scope| {
        let each = REQUESTS_PER_ACT / CLIENTS as u32;
        let running: Vec<_> = clients.iter_mut().map(|client| scope.spawn(move || client.authenticate(each))).collect();
        for client in running {
            for (server, count) in client.join().map_err(|_| Failure::Failed("a client panicked".into()))?? {
                *answered_by.entry(server).or_default() += count;
            }
        }
        Ok::<(), Failure>(())
    })?;
    let failed_over = servers.iter().map(Hss::take_retransmissions).sum();
    Ok(Act { title, sent: REQUESTS_PER_ACT, succeeded: answered_by.values().sum(), answered_by, failed_over })
}

impl Act {
    fn describe(&self) -> String {
        let mut text =
            format!("{}\n  {} of {} authentication requests succeeded\n", self.title, self.succeeded, self.sent);
        text.extend(self.answered_by.iter().map(|(server, count)| format!("  {count:>6} answered by {server}\n")));
        if self.failed_over > 0 {
            text += &format!("  {:>6} failed over to another HSS, marked as possible duplicates\n", self.failed_over);
        }
        text
    }
}
