//! The demo's MMEs and HSSs: just enough S6a, on blocking sockets.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::peer::{Offer, control};
use crate::wire::codes::{avp, command, result};
use crate::wire::{Avps, Builder, HEADER_BYTES, Header, Name, Origin, flags};

pub const REALM: &str = "example.net";
const S6A: u32 = 16_777_251;
const AUTHENTICATION_INFORMATION: u32 = 318;
const WINDOW: u32 = 50;

struct Endpoint {
    stream: BufReader<TcpStream>,
    origin: Origin,
    output: Vec<u8>,
}

impl Endpoint {
    fn new(stream: TcpStream, host: &str) -> io::Result<Endpoint> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(20)))?;
        let name = |text: &str| text.parse::<Name>().map_err(io::Error::other);
        Ok(Endpoint {
            stream: BufReader::new(stream),
            origin: Origin { host: name(host)?, realm: name(REALM)? },
            output: Vec::new(),
        })
    }

    /// Sends the CEA for `cer`, or with `None` the CER.
    fn announce(&mut self, cer: Option<Header>) {
        let offer = Offer {
            origin: &self.origin,
            state_id: 1,
            addresses: &[Ipv4Addr::LOCALHOST.into()],
            peer: None,
            offers_tls: false,
        };
        match cer {
            Some(cer) => offer.write_cea(&mut self.output, cer),
            None => offer.write_cer(&mut self.output, 0),
        }
    }

    /// The next message. What has been written is sent before waiting for it.
    fn next(&mut self) -> io::Result<(Header, Vec<u8>)> {
        if self.stream.buffer().is_empty() {
            self.stream.get_mut().write_all(&std::mem::take(&mut self.output))?;
        }
        let mut message = vec![0; HEADER_BYTES];
        self.stream.read_exact(&mut message)?;
        let header = Header::read(&message).ok_or(io::ErrorKind::InvalidData)?;
        message.resize(HEADER_BYTES.max(header.length as usize), 0);
        self.stream.read_exact(&mut message[HEADER_BYTES..])?;
        Ok((header, message))
    }
}

pub struct Hss {
    pub host: String,
    pub address: SocketAddr,
    state: Arc<HssState>,
}

struct HssState {
    answers_left: AtomicU32,
    retransmissions: AtomicU32,
}

impl Hss {
    pub fn start(number: usize) -> io::Result<Hss> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let state = Arc::new(HssState { answers_left: u32::MAX.into(), retransmissions: 0.into() });
        let hss = Hss { host: format!("hss{number}.{REALM}"), address: listener.local_addr()?, state: state.clone() };
        let host = hss.host.clone();
        std::thread::spawn(move || serve(Endpoint::new(listener.accept()?.0, &host)?, &state));
        Ok(hss)
    }

    pub fn crash_after(&self, answers: u32) {
        self.state.answers_left.store(answers, Relaxed);
    }

    pub fn take_retransmissions(&self) -> u32 {
        self.state.retransmissions.swap(0, Relaxed)
    }
}

fn serve(mut endpoint: Endpoint, state: &HssState) -> io::Result<()> {
    loop {
        let (header, request) = endpoint.next()?;
        match header.command {
            command::CAPABILITIES_EXCHANGE => endpoint.announce(Some(header)),
            command::DEVICE_WATCHDOG | command::DISCONNECT_PEER => {
                control::write_success(&mut endpoint.output, header, &endpoint.origin);
            }
            _ if state.answers_left.fetch_sub(1, Relaxed) == 0 => return Ok(()),
            _ => {
                state.retransmissions.fetch_add(header.has(flags::RETRANSMITTED).into(), Relaxed);
                let mut answer = Builder::new(&mut endpoint.output, header.answer());
                answer.encoded(Avps::of(&request).first(avp::SESSION_ID).map_or(&[], |session| session.bytes));
                endpoint.origin.write(answer.u32(avp::RESULT_CODE, result::SUCCESS));
            }
        }
    }
}

pub struct Mme {
    endpoint: Endpoint,
    serial: u32,
}

impl Mme {
    pub fn connect(number: usize, router: SocketAddr) -> io::Result<Mme> {
        let mut endpoint = Endpoint::new(TcpStream::connect(router)?, &format!("mme{number}.{REALM}"))?;
        endpoint.announce(None);
        endpoint.next()?;
        Ok(Mme { endpoint, serial: 0 })
    }

    /// Sends `count` requests, and returns how many of them each server answered with success.
    pub fn authenticate(&mut self, count: u32) -> io::Result<BTreeMap<String, u32>> {
        let mut answered_by = BTreeMap::new();
        (0..count.min(WINDOW)).for_each(|_| self.ask());
        for answered in 0..count {
            let (_, answer) = self.endpoint.next()?;
            let find = |code| Avps::of(&answer).first(code);
            if find(avp::RESULT_CODE).is_some_and(|code| code.u32() == Ok(result::SUCCESS))
                && let Some(server) = find(avp::ORIGIN_HOST)
            {
                *answered_by.entry(String::from_utf8_lossy(server.data).into_owned()).or_default() += 1;
            }
            if answered + WINDOW < count {
                self.ask();
            }
        }
        Ok(answered_by)
    }

    fn ask(&mut self) {
        self.serial += 1;
        let (Endpoint { origin, output, .. }, serial) = (&mut self.endpoint, self.serial);
        let header = Header::request(AUTHENTICATION_INFORMATION, serial);
        let mut request =
            Builder::new(output, Header { flags: header.flags | flags::PROXIABLE, application: S6A, ..header });
        origin.write(request.avp(avp::SESSION_ID, format!("{};1;{serial}", origin.host)));
        request.avp(avp::DESTINATION_REALM, REALM).avp(avp::USER_NAME, format!("00101{serial:010}"));
    }
}
