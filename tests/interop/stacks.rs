//! Erlang/OTP and python-diameter as accounting clients and servers.

use rustix::process::Signal;

use crate::*;

pub const REQUESTS: usize = 200;

#[derive(Clone, Copy, Debug)]
pub enum Stack {
    Otp,
    Python,
}

impl Stack {
    fn command(self) -> Command {
        let (program, script) = match self {
            Stack::Otp => ("escript", "otp_peer.escript"),
            Stack::Python => ("python3", "python_peer.py"),
        };
        let mut command = Command::new(program);
        command.arg(format!("{}/tests/interop/{script}", env!("CARGO_MANIFEST_DIR")));
        command
    }

    /// Starts a server that admits `agent`. Returns it with its address.
    pub fn server(self, host: &str, agent: &str) -> (Process, SocketAddr) {
        let address = free_address();
        let arguments = ["server", host, agent, &address.port().to_string()];
        (Process::spawn_and_read(self.command().args(arguments)).0, address)
    }

    /// Sends `REQUESTS` requests for `realm` through `agent`. Returns each answer's result and origin.
    pub fn client(self, host: &str, agent: &str, address: SocketAddr, realm: &str) -> Vec<String> {
        let arguments = ["client", host, agent, &address.port().to_string(), realm, &REQUESTS.to_string()];
        output_of(self.command().args(arguments)).lines().map(String::from).collect()
    }
}

#[test]
#[ignore = "needs erlang-diameter and python-diameter"]
fn each_stack_reaches_each_stack_and_understands_our_errors_and_dpr() {
    let servers = [(Stack::Otp, "otp.home.org"), (Stack::Python, "python.home.org")];
    let running = servers.map(|(stack, host)| (host, stack.server(host, DRA)));
    let peers = running.iter().map(|(host, (_, address))| json!({"host": host, "connect": address}));
    let routes = json!([{"match": {"destination_realm": "home.org"}, "pool": "pool"}]);
    let mut router =
        Router::start(3, merged(Router::pool_of(peers), json!({"routes": routes, "timers": {"watchdog": "1s"}})));
    servers.iter().for_each(|(_, host)| router.await_open(host, 1));

    for stack in [Stack::Otp, Stack::Python] {
        let answers = stack.client(&format!("{stack:?}.visited.org"), DRA, router.address, "home.org");
        for (_, host) in servers {
            assert_eq!(
                answers.iter().filter(|line| **line == format!("2001 {host}")).count(),
                REQUESTS / 2,
                "{answers:?}"
            );
        }
        let refusals = stack.client(&format!("lost-{stack:?}.visited.org"), DRA, router.address, "nowhere.org");
        assert_eq!(refusals, vec![format!("3003 {DRA}"); REQUESTS]);
    }
    // Long enough for a server that ignored our DWRs to become suspect.
    std::thread::sleep(std::time::Duration::from_secs(3));
    router.signal(Signal::TERM);
    assert!(router.await_exit().success());
    for (_, host) in servers {
        router.await_log(json!({"peer": host, "cause": "we sent a DPR"}));
        assert_eq!(router.logged(&json!({"peer": host, "level": "WARN"})).pop(), None);
    }
}
