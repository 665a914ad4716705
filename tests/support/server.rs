//! A server that runs by itself, for tests that send many requests.

use std::io::Write;
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::*;

type Handler = Box<dyn FnMut(&Message, Message) -> Option<Message> + Send>;

pub struct Server {
    pub host: String,
    peer: serde_json::Value,
    shared: Arc<Mutex<Shared>>,
}

struct Shared {
    handler: Handler,
    requests: Vec<Message>,
    connections: Vec<TcpStream>,
    state_id: Option<u32>,
    product: &'static str,
}

impl Server {
    /// Serves S6a, and answers everything with success.
    pub fn start(host: &str) -> Server {
        Server::serving(host, &[S6A])
    }

    pub fn serving(host: &str, applications: &[u32]) -> Server {
        Server::on(Port::new(host), applications)
    }

    /// An agent that the router takes for a node of its own make.
    pub fn mate(host: &str) -> Server {
        let mate = Server::serving(host, &[RELAY]);
        mate.shared.lock().unwrap().product = "Ringroad";
        mate
    }

    pub fn on(port: Port, applications: &[u32]) -> Server {
        let applications = applications.to_vec();
        let handler: Handler = Box::new(|_, answer| Some(answer));
        let shared = Shared { handler, requests: Vec::new(), connections: Vec::new(), state_id: None, product: "test" };
        let server = Server { host: port.host.clone(), peer: port.peer(), shared: Arc::new(Mutex::new(shared)) };
        let weak = Arc::downgrade(&server.shared);
        std::thread::spawn(move || {
            while let Some(shared) = weak.upgrade() {
                while let Some(link) = port.try_accept() {
                    shared.lock().unwrap().connections.push(link.socket().try_clone().unwrap());
                    let (weak, applications) = (weak.clone(), applications.clone());
                    std::thread::spawn(move || serve(link, &weak, &applications));
                }
                drop(shared);
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        server
    }

    pub fn peer(&self) -> serde_json::Value {
        self.peer.clone()
    }

    pub fn address(&self) -> SocketAddr {
        self.peer["connect"].as_str().unwrap().parse().unwrap()
    }

    /// From now on `handler` is given each request and its successful answer, and decides what to send.
    pub fn respond(&self, handler: impl FnMut(&Message, Message) -> Option<Message> + Send + 'static) {
        self.shared.lock().unwrap().handler = Box::new(handler);
    }

    /// From now on every answer carries these.
    pub fn attach<const N: usize>(&self, avps: [Avp; N]) {
        self.respond(move |_, answer| Some(answer.with_all(avps.clone())));
    }

    pub fn respond_with(&self, result: u32) {
        let host = self.host.clone();
        self.respond(move |request, _| Some(request.answer(&host, result)));
    }

    /// From now on it answers watchdogs and nothing else.
    pub fn hang(&self) {
        self.respond(|_, _| None);
    }

    /// The requests that came since the last call.
    pub fn take_requests(&self) -> Vec<Message> {
        std::mem::take(&mut self.shared.lock().unwrap().requests)
    }

    /// As `take_requests`, once there are at least `count`.
    #[track_caller]
    pub fn await_requests(&self, count: usize) -> Vec<Message> {
        let have_come = || self.shared.lock().unwrap().requests.len() >= count;
        eventually(&format!("{} to get {count} requests", self.host), || have_come().then_some(()));
        self.take_requests()
    }

    /// Answers with success, on its newest connection, requests that came while it hung.
    pub fn answer_late(&self, requests: &[Message]) {
        let answers = requests.iter().flat_map(|request| request.answer(&self.host, 2001).encode());
        let mut connection = self.shared.lock().unwrap().connections.last().unwrap().try_clone().unwrap();
        connection.write_all(&Vec::from_iter(answers)).unwrap();
    }

    /// Sends a request of its own on its newest connection. The answer is added to the requests that it has got.
    pub fn send(&self, request: &Message) {
        self.shared.lock().unwrap().connections.last().unwrap().write_all(&request.encode()).unwrap();
    }

    /// From now on its CEAs carry this Origin-State-Id.
    pub fn set_state_id(&self, state_id: u32) {
        self.shared.lock().unwrap().state_id = Some(state_id);
    }

    /// Closes the oldest of its connections, without a DPR.
    pub fn drop_connection(&self) {
        self.shared.lock().unwrap().connections.remove(0).shutdown(Shutdown::Both).unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Ok(shared) = self.shared.lock() {
            shared.connections.iter().for_each(|connection| _ = connection.shutdown(Shutdown::Both));
        }
    }
}

fn serve(mut link: Link, shared: &Weak<Mutex<Shared>>, applications: &[u32]) -> Option<()> {
    link.socket().set_read_timeout(None).unwrap();
    loop {
        let request = Message::decode(&link.try_read().ok()?);
        let success = request.answer(&link.host, 2001);
        let answer = match request.command {
            CER => {
                let shared = shared.upgrade()?;
                let shared = shared.lock().unwrap();
                let state_id = shared.state_id.map(|id| number(ORIGIN_STATE_ID, id));
                Some(success.with_all(capabilities(applications)).set(PRODUCT_NAME, shared.product).with_all(state_id))
            }
            DWR | DPR => Some(success),
            _ => {
                let shared = shared.upgrade()?;
                let mut shared = shared.lock().unwrap();
                shared.requests.push(request.clone());
                (request.flags & R != 0).then(|| (shared.handler)(&request, success)).flatten()
            }
        };
        link.socket().write_all(&answer.map(|answer| answer.encode()).unwrap_or_default()).ok()?;
    }
}
