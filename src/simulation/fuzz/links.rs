//! The targets that feed a running router's links.
//!
//! An input is a script. Each step is a byte of options, two bytes of length, and that many to send.

use std::io::Write;
use std::sync::LazyLock;
use std::time::Duration;

use fastrand::Rng;
use serde_json::json;

use super::seeds::{HOSTS, MEND_LENGTH, NODE, OUTSIDE, PAUSE, REPLY, document};
use crate::control::Config;
use crate::relay::Census;
use crate::simulation::messages;
use crate::simulation::network::{Network, SocketId};
use crate::simulation::node::Node;
use crate::store::Memory;
use crate::time::Time;
use crate::wire::codes::{application, avp};
use crate::wire::{Answer, Avps, Builder, Framer, HEADER_BYTES, Header, flags};

/// Longer than a request waits for its answer.
const LONG_PAUSE: Duration = Duration::from_secs(6);

pub fn inside(script: &[u8]) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| Config::parse(document(None).to_string()).unwrap());
    Harness::new(&CONFIG).play(script);
}

pub fn at_the_edge(script: &[u8]) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        let mut keys = tempfile::NamedTempFile::new().unwrap();
        keys.write_all(&[b'7'; 64]).unwrap();
        Config::parse(document(Some(json!({"key_file": keys.path(), "pseudonyms_per_host": 2}))).to_string()).unwrap()
    });
    Harness::new(&CONFIG).play(script);
}

struct Harness {
    node: Node,
    store: Memory,
    network: Network,
    /// The peers' ends, in the order of `HOSTS`.
    sockets: Vec<SocketId>,
    now: Time,
    rng: Rng,
    hides: bool,
    /// With the position in `HOSTS` of the peer that got it.
    last_request: Option<(usize, Header)>,
}

impl Harness {
    fn new(config: &Config) -> Harness {
        let mut rng = Rng::with_seed(0);
        let mut harness = Harness {
            node: Node::new(NODE, config.clone(), 1, 64, &mut rng),
            store: Memory::default(),
            network: Network::new(Some(usize::MAX)),
            sockets: Vec::new(),
            now: Time::START,
            rng,
            hides: config.document.edge.is_some(),
            last_request: None,
        };
        harness.network.listen(NODE);
        for host in HOSTS {
            let socket = harness.network.connect(host, NODE).unwrap();
            harness.network.write(socket, &messages::cer(&messages::origin(host), &[application::RELAY], 0));
            harness.sockets.push(socket);
            harness.settle();
        }
        harness
    }

    fn play(mut self, mut script: &[u8]) {
        while let Some((&[options, high, low], rest)) = script.split_first_chunk() {
            let length = usize::from(u16::from_be_bytes([high, low])).min(rest.len());
            self.send(options, &rest[..length]);
            script = &rest[length..];
            self.now = self.now + if options & PAUSE != 0 { LONG_PAUSE } else { Duration::from_millis(1) };
            self.settle();
        }
        for _ in 0..4 {
            self.now = self.now + LONG_PAUSE;
            self.settle();
        }
        assert_eq!(self.node.workers()[0].relay().census(), Census::default(), "something is left in a table");
    }

    fn send(&mut self, options: u8, bytes: &[u8]) {
        let answered = self.last_request.filter(|_| options & REPLY != 0);
        let socket = self.sockets[answered.map_or(usize::from(options & 3), |(peer, _)| peer)];
        let Some(header) = Header::read(bytes).filter(|_| options & MEND_LENGTH != 0) else {
            return self.network.write(socket, bytes);
        };
        let Header { hop_by_hop, end_to_end, .. } = answered.map_or(header, |(_, request)| request);
        let mut mended = Vec::new();
        Builder::new(&mut mended, Header { hop_by_hop, end_to_end, ..header }).encoded(&bytes[HEADER_BYTES..]);
        self.network.write(socket, &mended);
    }

    fn settle(&mut self) {
        for _ in 0..1000 {
            self.node.control(self.now, &mut self.network, Some(&mut self.store));
            let worker = &mut self.node.workers()[0];
            if !worker.is_woken(self.now, &self.network) {
                return;
            }
            let turn = worker.turn(self.now, LONG_PAUSE, &mut self.network, &mut self.rng);
            for (socket, bytes) in &turn.sent {
                self.inspect(*socket, bytes);
            }
        }
        panic!("the worker never comes to rest");
    }

    /// Whatever came in, only sound messages go out, and none tells the outside an inner name.
    fn inspect(&mut self, socket: SocketId, mut bytes: &[u8]) {
        let peer = HOSTS.iter().position(|host| *host == self.network.remote_host(socket)).unwrap();
        let mut framer = Framer::default();
        while !bytes.is_empty() {
            let frame = framer.next(&mut bytes, usize::MAX).unwrap().expect("a send holds whole messages");
            let avps = Result::<Vec<_>, _>::from_iter(Avps::of(frame.bytes())).expect("its AVPs can be walked");
            if frame.header().has(flags::REQUEST) {
                self.last_request = Some((peer, frame.header()));
            } else {
                Answer::scan(frame).expect("it is a sound answer");
            }
            if self.hides && peer == OUTSIDE {
                let codes = [avp::ORIGIN_HOST, avp::ROUTE_RECORD, avp::ERROR_REPORTING_HOST];
                let mut names = avps.iter().filter(|avp| codes.iter().any(|code| avp.is(*code)));
                let leak = names.find(|avp| HOSTS[..OUTSIDE].iter().any(|host| host.as_bytes() == avp.data));
                assert!(leak.is_none(), "{leak:?} leaves");
            }
        }
    }
}
