//! Plays a case's clients and servers in rounds, and checks that the engine does what the case claims.

use std::time::Duration;

use ringroad::benchmark::{Node, Socket};
use ringroad::{AvpId, Message};

use super::case::{CLIENTS, Case, SERVERS};
use super::messages::{self, HOME_PLMN_ID, PARTNER_PLMN_ID, PolicyRequest, ROUTE_RECORD, SUCCESS};

/// In a round, each client sends this many requests at once.
const WINDOW: usize = 64;
pub const REQUESTS_PER_ROUND: usize = CLIENTS * WINDOW;
/// The clock moves this far before the requests, and again before the answers.
const HALF_ROUND: Duration = Duration::from_millis(5);
const LOAD_VALUES: [u64; SERVERS] = [6_000, 12_000, 24_000, 48_000];

struct Peer {
    host: String,
    socket: Socket,
}

/// A request of this round.
struct Request {
    client: usize,
    subscriber: usize,
    message: Message,
    server: Option<usize>,
    is_answered: bool,
}

pub struct Workload {
    case: Case,
    node: Node,
    clients: Vec<Peer>,
    servers: Vec<Peer>,
    round: usize,
    /// The server that took each current subscriber's initial CCR.
    pcrfs: [usize; REQUESTS_PER_ROUND],
    requests_by_server: [usize; SERVERS],
}

impl Workload {
    pub fn connect(case: Case) -> Workload {
        let mut node = Node::new(case.config(), case.workers());
        let clients = case.clients().into_iter().map(|host| Peer { socket: connect(&mut node, &host), host }).collect();
        let servers = case.servers().into_iter().map(|host| Peer { socket: connect(&mut node, &host), host }).collect();
        let mut workload = Workload {
            case,
            node,
            clients,
            servers,
            round: 0,
            pcrfs: [0; REQUESTS_PER_ROUND],
            requests_by_server: [0; SERVERS],
        };
        if case == Case::Edge {
            workload.check_screening();
        }
        workload
    }

    /// Runs the rounds in which buffers grow and the first Load reports take effect.
    pub fn warm_up(&mut self, rounds: usize) {
        for _ in 0..rounds {
            self.run_round();
        }
    }

    /// The benchmark gives callgrind this function's name, to leave out all that comes before.
    #[inline(never)]
    pub fn measured_rounds(&mut self, rounds: usize) {
        self.requests_by_server = [0; SERVERS];
        for _ in 0..rounds {
            self.run_round();
        }
        self.check_shares(rounds * REQUESTS_PER_ROUND);
    }

    fn run_round(&mut self) {
        let store_operations = self.node.store_operations();
        let mut requests = Vec::from_iter((0..REQUESTS_PER_ROUND).map(|position| self.request(position)));
        for (position, request) in requests.iter().enumerate() {
            let bytes = messages::numbered(&request.message, (self.first_id() + position) as u32);
            self.node.write(self.clients[request.client].socket, &bytes);
        }
        self.node.run(HALF_ROUND);
        self.serve(&mut requests);
        self.node.run(HALF_ROUND);
        self.check_answers(&mut requests);
        if self.case == Case::Bound {
            assert!(self.node.store_operations() - store_operations >= requests.len(), "the store was passed over");
            self.check_bindings(&requests);
        }
        self.round += 1;
    }

    fn first_id(&self) -> usize {
        self.round * REQUESTS_PER_ROUND
    }

    fn policy_request(&self) -> PolicyRequest {
        PolicyRequest::IN_ORDER[self.round % PolicyRequest::IN_ORDER.len()]
    }

    fn request(&self, position: usize) -> Request {
        if self.case == Case::Bound {
            return self.bound_request(position);
        }
        let client = position / WINDOW;
        let subscriber = self.first_id() + position;
        let visited = if self.case == Case::Edge { PARTNER_PLMN_ID } else { HOME_PLMN_ID };
        let message = messages::air(&self.clients[client].host, subscriber, visited);
        Request { client, subscriber, message, server: None, is_answered: false }
    }

    /// A set of subscribers lasts for one round of each `PolicyRequest`.
    fn bound_request(&self, position: usize) -> Request {
        let kind = self.policy_request();
        // Their order shifts with each round, or round robin alone would keep each on one server.
        let number = (position + self.round) % REQUESTS_PER_ROUND;
        let subscriber = self.round / PolicyRequest::IN_ORDER.len() * REQUESTS_PER_ROUND + number;
        let client = number / WINDOW + if kind.is_rx() { CLIENTS } else { 0 };
        let mut message = kind.message(&self.clients[client].host, subscriber);
        if kind.ends_session() {
            message.push(AvpId::DESTINATION_HOST, &self.servers[self.pcrfs[number]].host);
        }
        Request { client, subscriber, message, server: None, is_answered: false }
    }

    fn serve(&mut self, requests: &mut [Request]) {
        for (number, server) in self.servers.iter().enumerate() {
            let load = (self.case == Case::Load).then_some(LOAD_VALUES[number]);
            for relayed in messages::split(&self.node.read(server.socket)) {
                let request = &mut requests[messages::end_to_end(&relayed) as usize - self.first_id()];
                let client = &self.clients[request.client];
                assert_eq!(request.server, None, "a request was relayed twice");
                assert_eq!(relayed.text(ROUTE_RECORD), Some(&*client.host));
                assert_eq!(client.socket.worker != server.socket.worker, self.case == Case::TwoWorkers);
                request.server = Some(number);
                self.requests_by_server[number] += 1;
                self.node.write(server.socket, &messages::answer(&relayed, &server.host, load));
            }
        }
    }

    fn check_answers(&mut self, requests: &mut [Request]) {
        for (number, client) in self.clients.iter().enumerate() {
            for answer in messages::split(&self.node.read(client.socket)) {
                assert_eq!(answer.result_code(), Some(SUCCESS), "{answer:?}");
                let request = &mut requests[messages::hop_by_hop(&answer) as usize - self.first_id()];
                assert_eq!(request.client, number, "an answer went to another client");
                assert!(!request.is_answered, "a request was answered twice");
                assert_eq!(messages::session_id(&answer), messages::session_id(&request.message));
                request.is_answered = true;
                let server = &self.servers[request.server.expect("the request reached a server")];
                let is_hidden = answer.text(AvpId::ORIGIN_HOST).expect("the answer has an Origin-Host") != server.host;
                assert_eq!(is_hidden, self.case == Case::Edge, "{answer:?}");
            }
        }
        assert!(requests.iter().all(|request| request.is_answered), "a request has no answer");
    }

    fn check_bindings(&mut self, requests: &[Request]) {
        for request in requests {
            let number = request.subscriber % REQUESTS_PER_ROUND;
            let server = request.server.unwrap();
            if self.policy_request() == PolicyRequest::InitialCcr {
                self.pcrfs[number] = server;
            } else {
                assert_eq!(server, self.pcrfs[number], "a subscriber moved to another PCRF");
            }
        }
    }

    /// The servers' shares follow their Load-Values if they report any, and otherwise are even.
    fn check_shares(&self, total: usize) {
        let weights = if self.case == Case::Load { LOAD_VALUES } else { [1; SERVERS] };
        let total_weight: u64 = weights.iter().sum();
        for (count, weight) in self.requests_by_server.into_iter().zip(weights) {
            let error = count as f64 / total as f64 - weight as f64 / total_weight as f64;
            assert!(error.abs() < 0.05, "the servers took {:?}", self.requests_by_server);
        }
    }

    /// A partner that gives our network as the visited one is refused.
    fn check_screening(&mut self) {
        let client = &self.clients[0];
        self.node.write(client.socket, messages::air(&client.host, 0, HOME_PLMN_ID).as_bytes());
        self.node.run(HALF_ROUND);
        let answers = messages::split(&self.node.read(client.socket));
        assert!(matches!(&answers[..], [refusal] if refusal.result_code() != Some(SUCCESS)), "screening is off");
    }
}

pub fn connect(node: &mut Node, host: &str) -> Socket {
    let socket = node.accept(&messages::cer(host));
    node.run(Duration::ZERO);
    let cea = Message::from_bytes(node.read(socket)).expect("the CER is answered");
    assert_eq!(cea.result_code(), Some(SUCCESS));
    socket
}
