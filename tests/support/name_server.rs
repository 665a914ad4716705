//! A name server whose records and faults a test sets. It speaks only UDP.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    A = 1,
    Aaaa = 28,
    Srv = 33,
    Naptr = 35,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    ServFail,
    Refused,
    /// A response code that has no meaning yet.
    UnknownCode,
    /// No answer, and the name of another server to ask.
    Referral,
    /// The header promises a record that is not there.
    Broken,
    Silence,
}

impl Fault {
    pub const ALL: [Fault; 6] =
        [Fault::ServFail, Fault::Refused, Fault::UnknownCode, Fault::Referral, Fault::Broken, Fault::Silence];
}

/// Has no records for what it has not been told of.
pub struct NameServer {
    pub address: SocketAddr,
    zone: Arc<Mutex<Zone>>,
}

#[derive(Default)]
struct Zone {
    ttl: u32,
    entries: HashMap<(String, u16), Entry>,
}

#[derive(Default)]
struct Entry {
    records: Vec<Vec<u8>>,
    fault: Option<Fault>,
    queries: usize,
}

impl NameServer {
    pub fn start(ttl: u32) -> NameServer {
        NameServer::on(UdpSocket::bind("127.0.0.1:0").unwrap(), ttl)
    }

    pub fn on(socket: UdpSocket, ttl: u32) -> NameServer {
        socket.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        let zone = Arc::new(Mutex::new(Zone { ttl, ..Zone::default() }));
        let server = NameServer { address: socket.local_addr().unwrap(), zone };
        let zone = Arc::downgrade(&server.zone);
        std::thread::spawn(move || serve(&socket, &zone));
        server
    }

    pub fn add_address(&self, name: &str, address: IpAddr) {
        match address {
            IpAddr::V4(v4) => self.add(name, Kind::A, v4.octets().into()),
            IpAddr::V6(v6) => self.add(name, Kind::Aaaa, v6.octets().into()),
        }
    }

    /// With priority 0 and weight 1.
    pub fn add_srv(&self, name: &str, target: &str, port: u16) {
        self.add(name, Kind::Srv, [&[0, 0, 0, 1], &port.to_be_bytes()[..], &encode_name(target)].concat());
    }

    /// For any application over TCP.
    pub fn add_naptr(&self, name: &str, flag: &str, replacement: &str) {
        let texts = [flag, "aaa:diameter.tcp", ""].map(encode_text).concat();
        self.add(name, Kind::Naptr, [&[0, 10, 0, 10], &texts[..], &encode_name(replacement)].concat());
    }

    pub fn remove(&self, name: &str, kind: Kind) {
        self.with_entry(name, kind, |entry| entry.records.clear());
    }

    /// With `None`, it is answered again.
    pub fn set_fault(&self, name: &str, kind: Kind, fault: Option<Fault>) {
        self.with_entry(name, kind, |entry| entry.fault = fault);
    }

    /// How often this has been asked.
    pub fn queries(&self, name: &str, kind: Kind) -> usize {
        self.with_entry(name, kind, |entry| entry.queries)
    }

    fn add(&self, name: &str, kind: Kind, data: Vec<u8>) {
        self.with_entry(name, kind, |entry| entry.records.push(data));
    }

    fn with_entry<T>(&self, name: &str, kind: Kind, act: impl FnOnce(&mut Entry) -> T) -> T {
        act(self.zone.lock().unwrap().entries.entry((name.into(), kind as u16)).or_default())
    }
}

fn serve(socket: &UdpSocket, zone: &Weak<Mutex<Zone>>) {
    let mut query = [0; 1500];
    while let Some(zone) = zone.upgrade() {
        let Ok((length, client)) = socket.recv_from(&mut query) else { continue };
        let reply = zone.lock().unwrap().reply_to(&query[..length]);
        if let Some(reply) = reply {
            socket.send_to(&reply, client).unwrap();
        }
    }
}

impl Zone {
    fn reply_to(&mut self, query: &[u8]) -> Option<Vec<u8>> {
        const HEADER_BYTES: usize = 12;
        const NS: u16 = 2;
        let mut labels = Vec::new();
        let mut at = HEADER_BYTES;
        while query[at] != 0 {
            let end = at + 1 + usize::from(query[at]);
            labels.push(String::from_utf8_lossy(&query[at + 1..end]).to_lowercase());
            at = end;
        }
        let kind = u16::from_be_bytes([query[at + 1], query[at + 2]]);
        let question = &query[HEADER_BYTES..at + 5];
        let entry = self.entries.entry((labels.join("."), kind)).or_default();
        entry.queries += 1;
        let reply = |code: u8, answers: usize, authorities: u8, records: &[u8]| {
            let header = [query[0], query[1], 0x81, 0x80 | code, 0, 1, 0, answers as u8, 0, authorities, 0, 0];
            Some([&header, question, records].concat())
        };
        match entry.fault {
            None => {
                let records = entry.records.iter().flat_map(|data| encode_record(kind, self.ttl, data));
                reply(0, entry.records.len(), 0, &records.collect::<Vec<_>>())
            }
            Some(Fault::ServFail) => reply(2, 0, 0, &[]),
            Some(Fault::Refused) => reply(5, 0, 0, &[]),
            Some(Fault::UnknownCode) => reply(13, 0, 0, &[]),
            Some(Fault::Referral) => reply(0, 0, 1, &encode_record(NS, self.ttl, &encode_name("ns.example.net"))),
            Some(Fault::Broken) => reply(0, 1, 0, &[0xc0]),
            Some(Fault::Silence) => None,
        }
    }
}

/// Its name points to the question's.
fn encode_record(kind: u16, ttl: u32, data: &[u8]) -> Vec<u8> {
    let length = data.len() as u16;
    [&[0xc0, 12], &kind.to_be_bytes()[..], &[0, 1], &ttl.to_be_bytes(), &length.to_be_bytes(), data].concat()
}

fn encode_name(name: &str) -> Vec<u8> {
    name.split('.').chain([""]).flat_map(encode_text).collect()
}

fn encode_text(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}
