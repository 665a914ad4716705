//! A connection that a test speaks on, message by message.

use std::collections::HashMap;
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use super::*;

pub struct Link {
    pub host: String,
    stream: BufReader<TcpStream>,
}

impl Link {
    pub fn over(stream: TcpStream, host: &str) -> Link {
        // It fails on SCTP.
        let _ = stream.set_nodelay(true);
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Link { host: host.into(), stream: BufReader::new(stream) }
    }

    /// Connects, and sends nothing.
    pub fn connect(address: SocketAddr, host: &str) -> Link {
        Link::over(TcpStream::connect(address).unwrap(), host)
    }

    /// Connects and exchanges capabilities.
    #[track_caller]
    pub fn open(address: SocketAddr, host: &str, applications: &[u32]) -> Link {
        Link::connect(address, host).introduced(applications)
    }

    /// Sends a CER, which must be accepted.
    #[track_caller]
    pub fn introduced(mut self, applications: &[u32]) -> Link {
        assert_eq!(self.ask(&Message::cer(&self.host, applications)).result(), 2001);
        self
    }

    /// Reads a CER, and accepts it.
    #[track_caller]
    pub fn welcomed(mut self, applications: &[u32]) -> Link {
        let cer = self.read();
        self.send(&cer.answer(&self.host, 2001).with_all(capabilities(applications)));
        self
    }

    pub fn socket(&self) -> &TcpStream {
        self.stream.get_ref()
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.stream.get_mut().write_all(bytes).unwrap();
    }

    pub fn send(&mut self, message: &Message) {
        self.write(&message.encode());
    }

    pub fn try_read(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; 4];
        self.stream.read_exact(&mut bytes)?;
        bytes.resize(u32::from_be_bytes([0, bytes[1], bytes[2], bytes[3]]) as usize, 0);
        self.stream.read_exact(&mut bytes[4..])?;
        Ok(bytes)
    }

    /// The next message, whatever it is.
    #[track_caller]
    pub fn read(&mut self) -> Message {
        Message::decode(&self.try_read().unwrap_or_else(|error| panic!("{} got no message: {error}", self.host)))
    }

    /// The next message that is not a DWR. Those are answered.
    #[track_caller]
    pub fn receive(&mut self) -> Message {
        loop {
            match self.read() {
                dwr if dwr.is_request(DWR) => self.reply(&dwr, 2001),
                other => return other,
            }
        }
    }

    pub fn reply(&mut self, request: &Message, result: u32) {
        self.send(&request.answer(&self.host, result));
    }

    /// Receives a request, answers it, and returns it.
    #[track_caller]
    pub fn serve(&mut self, result: u32) -> Message {
        let request = self.receive();
        self.reply(&request, result);
        request
    }

    /// The next message must be this request's answer.
    #[track_caller]
    pub fn answer_to(&mut self, request: &Message) -> Message {
        let answer = self.receive();
        let identity = |m: &Message| (m.command, m.application, m.hop_by_hop, m.end_to_end);
        assert_eq!((answer.flags & (R | T), identity(&answer)), (0, identity(request)), "{answer:?}");
        answer
    }

    #[track_caller]
    pub fn ask(&mut self, request: &Message) -> Message {
        self.send(request);
        self.answer_to(request)
    }

    /// Sends them in one write.
    pub fn send_all(&mut self, messages: &[Message]) {
        self.write(&Vec::from_iter(messages.iter().flat_map(Message::encode)));
    }

    /// Sends the requests in one write, and returns their answers in the order of the requests.
    #[track_caller]
    pub fn ask_all(&mut self, requests: &[Message]) -> Vec<Message> {
        self.send_all(requests);
        self.answers_to(requests)
    }

    /// The next messages must be one answer to each request. They are returned in the order of the requests.
    #[track_caller]
    pub fn answers_to(&mut self, requests: &[Message]) -> Vec<Message> {
        let mut answers = HashMap::new();
        for _ in requests {
            let answer = self.receive();
            answers.insert(answer.hop_by_hop, answer);
        }
        requests.iter().map(|request| answers.remove(&request.hop_by_hop).expect("an answer to each")).collect()
    }

    /// What the router has queued for this link so far, which is all that comes before the answer to a DWR.
    #[track_caller]
    pub fn take_queued(&mut self) -> Vec<Message> {
        self.send(&Message::base_request(DWR, &self.host));
        let mut queued = Vec::new();
        loop {
            match self.receive() {
                dwa if dwa.command == DWR => return queued,
                other => queued.push(other),
            }
        }
    }

    /// Fresh AIRs, each for a subscriber of its own.
    pub fn airs(&self, count: usize) -> Vec<Message> {
        let with_imsi = |request: Message| {
            let imsi = format!("00101{:010}", request.hop_by_hop);
            request.set(USER_NAME, imsi)
        };
        (0..count).map(|_| with_imsi(self.air())).collect()
    }

    /// Sends `count` of `airs`, `at_once` in each write, and returns the answers.
    #[track_caller]
    pub fn ask_airs(&mut self, count: usize, at_once: usize) -> Vec<Message> {
        self.airs(count).chunks(at_once).flat_map(|burst| self.ask_all(burst)).collect()
    }

    pub fn air(&self) -> Message {
        Message::air(&self.host)
    }

    /// Sends a fresh AIR, and returns it.
    pub fn send_air(&mut self) -> Message {
        let request = self.air();
        self.send(&request);
        request
    }

    #[track_caller]
    pub fn ask_air(&mut self) -> Message {
        self.ask(&self.air())
    }

    /// Shows that the link is open and has nothing else to deliver.
    #[track_caller]
    pub fn assert_idle(&mut self) {
        assert_eq!(self.ask(&Message::base_request(DWR, &self.host)).result(), 2001);
    }

    /// Answers the three DWRs of a reopened connection.
    #[track_caller]
    pub fn pass_reopen(&mut self) {
        for _ in 0..3 {
            let dwr = self.read();
            assert!(dwr.is_request(DWR), "{dwr:?}");
            self.reply(&dwr, 2001);
        }
        self.assert_idle();
    }

    /// How the connection ends, with no message before that.
    #[track_caller]
    pub fn ending(&mut self) -> ErrorKind {
        match self.try_read().map_err(|error| error.kind()) {
            Err(kind @ (ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset)) => kind,
            other => panic!("{} is not closed: {:?}", self.host, other.map(|bytes| Message::decode(&bytes))),
        }
    }

    pub fn reset(self) {
        socket2::SockRef::from(self.socket()).set_linger(Some(Duration::ZERO)).unwrap();
    }
}

/// A listening socket for a peer that the router dials.
pub struct Port {
    pub host: String,
    listener: TcpListener,
}

impl Port {
    pub fn new(host: &str) -> Port {
        Port::on(host, TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub fn on(host: &str, listener: TcpListener) -> Port {
        listener.set_nonblocking(true).unwrap();
        Port { host: host.into(), listener }
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    /// Its entry in `peers`.
    pub fn peer(&self) -> serde_json::Value {
        serde_json::json!({"host": self.host, "connect": self.address()})
    }

    pub fn try_accept(&self) -> Option<Link> {
        self.listener.accept().ok().map(|(stream, _)| Link::over(stream, &self.host))
    }

    #[track_caller]
    pub fn accept(&self) -> Link {
        eventually("the router to dial", || self.try_accept())
    }

    /// Accepts a connection and reads its CER.
    #[track_caller]
    pub fn greet(&self) -> (Link, Message) {
        let mut link = self.accept();
        let cer = link.read();
        assert!(cer.is_request(CER));
        (link, cer)
    }

    /// Returns once the router has taken the CEA in.
    #[track_caller]
    pub fn open(&self, applications: &[u32]) -> Link {
        let mut link = self.open_unconfirmed(applications);
        link.assert_idle();
        link
    }

    #[track_caller]
    pub fn open_unconfirmed(&self, applications: &[u32]) -> Link {
        self.accept().welcomed(applications)
    }
}
