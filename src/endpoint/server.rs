//! A small server: one thread, one handler, any number of clients.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

use super::channel::{MESSAGE_BYTES, answer_with, is_sound};
use super::options::advertising;
use super::thread::Thread;
use super::{Channel, Greeting, READ_BYTES, ServerOptions, SetupError, origin};
use crate::config::{self, Address, Peer, Timers};
use crate::peer::{Capabilities, Unacceptable, Verdict, Watchdog, control, split_numbered_name};
use crate::time::Time;
use crate::traffic::load;
use crate::transport::tls::{self, Credentials};
use crate::transport::{Connection, Listener};
use crate::wire::codes::{VENDOR_3GPP, command, result};
use crate::wire::{Builder, Frame, Message, Name, Origin, flags, write_answer};

const MAX_CONNECTIONS: usize = 16_384;
/// With this much unsent or delayed on a connection, its requests are left unread.
const BACKLOG_BYTES: usize = 16 << 20;
const LOAD_INTERVAL: Duration = Duration::from_millis(100);
/// In place of a Load-Value: report how idle the thread is.
const MEASURED: u32 = u32::MAX;

/// What is to become of the answer that has been written.
pub enum Reply {
    Now,
    /// No earlier than the one before.
    At(Instant),
    /// Close the connection without it, or any other that is unsent.
    HangUp,
}

/// Answers the requests of whoever connects. Dropping it sends each of them a DPR.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    load: Arc<AtomicU32>,
    _thread: Thread,
}

impl Server {
    /// Returns once it listens.
    ///
    /// The handler is given each request, and an answer to complete, which has the Session-Id, our names and
    /// Result-Code 2001. It runs on the server's one thread, so others wait while it does.
    pub fn start(
        options: ServerOptions,
        mut handler: impl FnMut(&Message, &mut Message) + Send + 'static,
    ) -> Result<Server, SetupError> {
        Server::start_raw(options, move |request, origin, out| {
            answer_with(&mut handler, request, origin, out);
            Reply::Now
        })
    }

    /// `respond` writes each whole answer to an empty buffer.
    pub(crate) fn start_raw(
        options: ServerOptions,
        respond: impl FnMut(Frame, &Origin, &mut Vec<u8>) -> Reply + Send + 'static,
    ) -> Result<Server, SetupError> {
        let (origin, (transport, tls)) = (origin(&options.host, &options.realm)?, options.transport.load()?);
        let address: Address = options.address.parse().map_err(SetupError)?;
        let at = address.to_socket_address(Address::default_port(tls.is_some()));
        let at = at.ok_or_else(|| SetupError(format!("cannot listen on the name {address}; give an IP address")))?;
        let listen = || {
            let listener =
                Listener::bind(at, &config::Listener { address, transport, tls: None, sctp: None }, MESSAGE_BYTES);
            let bound = listener.and_then(|listener| listener.address().map(|address| (listener, address)));
            bound.map_err(|error| SetupError(format!("cannot listen on {at}: {error}")))
        };
        let load = Arc::new(AtomicU32::new(MEASURED));
        let chosen_load = load.clone();
        let work = async move |listener, stop| {
            let shared = Shared {
                report: options.report_load.then(|| load::Template::new(load::Kind::Host, &origin.host)),
                client: advertising(origin.host.clone(), &options.applications),
                applications: options.applications,
                greeting: Greeting::new(origin, VENDOR_3GPP),
                tls,
                respond: RefCell::new(Box::new(respond)),
                chosen_load,
                idleness: Cell::new(load::IDLE),
                busy: Cell::default(),
            };
            Rc::new(shared).accept(listener, stop).await;
        };
        let (thread, address) = Thread::spawn("diameter-server", listen, work)?;
        Ok(Server { address, load, _thread: thread })
    }

    /// Where it listens, with the port that was chosen if 0 was given.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The Load-Value to report, from 0 (full) to 65535 (idle). With `None`, as at the start, it is the
    /// part of its time that the server's thread has to spare.
    pub fn set_load(&self, value: Option<u16>) {
        self.load.store(value.map_or(MEASURED, u32::from), Ordering::Relaxed);
    }
}

type Respond = Box<dyn FnMut(Frame, &Origin, &mut Vec<u8>) -> Reply>;

struct Shared {
    greeting: Greeting,
    /// The settings that every client is held to.
    client: Peer<Name>,
    applications: Vec<u32>,
    tls: Option<Arc<Credentials>>,
    report: Option<load::Template>,
    respond: RefCell<Respond>,
    chosen_load: Arc<AtomicU32>,
    idleness: Cell<u16>,
    busy: Cell<Duration>,
}

/// One client's state.
#[derive(Default)]
struct Session {
    delayed: VecDeque<(Instant, Vec<u8>)>,
    delayed_bytes: usize,
    answer: Vec<u8>,
    has_dwa: bool,
    hangs_up: bool,
}

impl Shared {
    async fn accept(self: Rc<Shared>, listener: Listener, mut stop: oneshot::Receiver<()>) {
        let (mut clients, stopping, mut ticks) =
            (JoinSet::new(), watch::Sender::new(()), tokio::time::interval(LOAD_INTERVAL));
        loop {
            tokio::select! {
                accepted = listener.accept(), if clients.len() < MAX_CONNECTIONS => match accepted {
                    Ok(connection) => _ = clients.spawn_local(self.clone().converse(connection, stopping.subscribe())),
                    Err(_) => tokio::time::sleep(LOAD_INTERVAL).await,
                },
                Some(_) = clients.join_next() => {}
                _ = ticks.tick() => {
                    let spare = 1.0 - self.busy.take().div_duration_f32(LOAD_INTERVAL).min(1.0);
                    self.idleness.set(self.idleness.get().midpoint((spare * f32::from(load::IDLE)) as u16));
                }
                _ = &mut stop => break,
            }
        }
        drop((listener, stopping));
        clients.join_all().await;
    }

    async fn converse(self: Rc<Shared>, connection: Connection, mut stopping: watch::Receiver<()>) -> Option<()> {
        let (timing, origin) = (Timers::DEFAULT.timing(), &self.greeting.origin);
        let mut channel = tokio::select! {
            welcomed = tokio::time::timeout(timing.capabilities, self.welcome(connection)) => welcomed.ok()??,
            _ = stopping.changed() => return None,
        };
        let (epoch, mut rng, mut scratch, mut session) =
            (Instant::now(), fastrand::Rng::new(), vec![0; READ_BYTES], Session::default());
        let (mut watchdog, _) = Watchdog::new(false, Time::START, &timing, &mut rng);
        let mut stop = std::pin::pin!(stopping.changed());
        while !session.hangs_up {
            let next_watch = epoch + (watchdog.deadline() - Time::START);
            let wake = session.delayed.front().map_or(next_watch, |(due, _)| next_watch.min(*due));
            let (is_full, mut began) = (channel.backlog() + session.delayed_bytes > BACKLOG_BYTES, None);
            let turn = poll_fn(|cx| {
                let unsent = channel.backlog();
                let _ = channel.poll_send(cx)?;
                if is_full {
                    return if channel.backlog() < unsent { Poll::Ready(Ok(())) } else { Poll::Pending };
                }
                channel.poll_receive(cx, &mut scratch, |frame, out| {
                    began.get_or_insert_with(Instant::now);
                    self.take(frame, &mut session, out);
                })
            });
            tokio::select! {
                biased;
                _ = &mut stop => break,
                outcome = turn => outcome.ok()?,
                () = tokio::time::sleep_until(wake.into()) => {}
            }
            let now = Instant::now();
            while let Some((_, mut answer)) = session.delayed.pop_front_if(|(due, _)| *due <= now) {
                session.delayed_bytes -= answer.len();
                self.send(&mut answer, &mut channel.output);
            }
            let time = Time::START + (now - epoch);
            if let Some(began) = began {
                self.busy.set(self.busy.get() + (now - began));
                if std::mem::take(&mut session.has_dwa) { _ = watchdog.answered(time) } else { watchdog.heard(time) }
            }
            match watchdog.tick(time, timing.watchdog, &mut rng) {
                Verdict::SendDwr => {
                    control::write_dwr(&mut channel.output, rng.u32(..), origin, self.greeting.state_id)
                }
                Verdict::Close => return None,
                Verdict::Wait => {}
            }
        }
        if !session.hangs_up {
            channel.disconnect(origin).await;
        }
        Some(())
    }

    /// Shakes hands, and answers the CER.
    async fn welcome(&self, mut connection: Connection) -> Option<Channel> {
        if let Some(credentials) = &self.tls {
            connection = connection.secure(credentials, None).await.ok()?;
        }
        let cer = connection.read_cer().await.ok()??;
        let (cer, mut channel) = (Frame::new(&cer)?, Channel::new(connection));
        let certificate = channel.connection.certificates().and_then(<[_]>::first);
        let verdict = Capabilities::read(cer, &self.client, channel.security()).and_then(|announced| {
            let plain = split_numbered_name(announced.host.as_ref()).and_then(|(_, plain)| Name::new(plain));
            let is_named =
                certificate.is_none_or(|own| plain.iter().chain([&announced.host]).any(|host| tls::names(own, host)));
            if is_named { Ok(()) } else { Err(Unacceptable::WrongCertificate) }
        });
        let offer = self.greeting.offer(&self.client, &channel.connection);
        let Err(why) = verdict else {
            offer.write_cea(&mut channel.output, cer.header());
            return Some(channel);
        };
        offer.write_refusal(&mut channel.output, cer.header(), why);
        channel.flush().await;
        None
    }

    fn take(&self, frame: Frame, session: &mut Session, out: &mut Vec<u8>) {
        let (header, origin) = (frame.header(), &self.greeting.origin);
        session.has_dwa |= !header.has(flags::REQUEST) && header.command == command::DEVICE_WATCHDOG;
        if !header.has(flags::REQUEST)
            || session.hangs_up
            || Channel::answer_base(frame, origin, out)
            || !is_sound(frame, origin, out)
        {
            return;
        }
        if !self.applications.contains(&header.application) {
            write_answer(out, frame, origin, result::APPLICATION_UNSUPPORTED, "");
        } else {
            session.answer.clear();
            match (self.respond.borrow_mut())(frame, origin, &mut session.answer) {
                Reply::Now => self.send(&mut session.answer, out),
                Reply::At(due) => {
                    session.delayed_bytes += session.answer.len();
                    session.delayed.push_back((due, session.answer.clone()));
                }
                Reply::HangUp => session.hangs_up = true,
            }
        }
    }

    fn send(&self, answer: &mut Vec<u8>, out: &mut Vec<u8>) {
        if let Some(report) = &self.report {
            let value = u16::try_from(self.chosen_load.load(Ordering::Relaxed)).unwrap_or(self.idleness.get());
            report.write(&mut Builder::reopen(answer), value);
        }
        out.extend_from_slice(answer);
    }
}
