//! SCTP's socket options. Their numbers and layouts are those of `linux/sctp.h`.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::{fmt, io};

use libc::c_int;
use serde::Serialize;
use socket2::{Domain, Protocol, Socket, Type};

use crate::config::{Sctp, Span};

const RTOINFO: c_int = 0;
const ASSOCINFO: c_int = 1;
const INITMSG: c_int = 2;
const NODELAY: c_int = 3;
const PEER_ADDR_PARAMS: c_int = 9;
const EVENTS: c_int = 11;
const STATUS: c_int = 14;
const GET_PEER_ADDR_INFO: c_int = 15;
const BINDX_ADD: c_int = 100;
const GET_PEER_ADDRS: c_int = 108;
const GET_LOCAL_ADDRS: c_int = 109;
const CONNECTX: c_int = 110;

/// Values of `spinfo_state`.
const PATH_ACTIVE: u32 = 2;
const PATH_UNCONFIRMED: u32 = 3;
const PATH_UNKNOWN: u32 = 0xffff;

/// Most options begin with an association id and a `sockaddr_storage`.
const AFTER_ADDRESS: usize = 4 + 128;
const PADDRPARAMS_BYTES: usize = 156;
const PADDRINFO_BYTES: usize = AFTER_ADDRESS + 20;
const HEARTBEAT_ENABLE: u32 = 1;
const DEFAULT_STREAMS: u16 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Path {
    pub remote: IpAddr,
    pub state: PathState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PathState {
    Up,
    /// No heartbeat has been answered on it yet.
    Unconfirmed,
    Down,
}

impl fmt::Display for PathState {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// A socket that does not block. `message_bytes` is the longest message that it should be able to send.
pub fn open(domain: Domain, message_bytes: usize) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM.nonblocking(), Some(Protocol::SCTP)).map_err(explain_missing_sctp)?;
    set(&socket, NODELAY, &1u32.to_ne_bytes())?;
    // Of `sctp_event_subscribe`, only `sctp_association_event`, which tells of a restart.
    set(&socket, EVENTS, &[0, 1])?;
    if socket.send_buffer_size()? < message_bytes {
        socket.set_send_buffer_size(message_bytes)?;
    }
    Ok(socket)
}

fn explain_missing_sctp(error: io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::other(
            "this kernel has no SCTP; load it with `modprobe sctp` (some systems have it in an extra-modules \
             package, or blacklisted in /etc/modprobe.d), or set the transport to `tcp`",
        ),
        _ => error,
    }
}

/// Sets timers and counts. A zero leaves the kernel's value as it is.
pub fn tune(socket: &Socket, settings: &Sctp) -> io::Result<()> {
    let millis = |span: Option<Span>| span.map_or(0, |span| u32::try_from(span.0.as_millis()).unwrap_or(u32::MAX));
    let rto_max = millis(settings.rto_max);
    // The kernel's own minimum and first value are 1 s and 3 s, which a short maximum must pull down.
    let capped = |given: u32, usual: u32| if given == 0 && (1..usual).contains(&rto_max) { rto_max } else { given };
    let rto_initial = capped(millis(settings.rto_initial), 3000);
    let rto_min = capped(millis(settings.rto_min), 1000);
    set(socket, RTOINFO, [0, rto_initial, rto_max, rto_min].map(u32::to_ne_bytes).as_flattened())?;
    let streams = settings.streams.unwrap_or(DEFAULT_STREAMS);
    set(socket, INITMSG, [streams, u16::MAX, 0, 0].map(u16::to_ne_bytes).as_flattened())?;

    let mut association = [0; 20];
    put(&mut association, 4, settings.retransmissions.unwrap_or(0).to_ne_bytes());
    set(socket, ASSOCINFO, &association)?;
    let mut path = [0; PADDRPARAMS_BYTES];
    put(&mut path, AFTER_ADDRESS, millis(settings.heartbeat).to_ne_bytes());
    put(&mut path, AFTER_ADDRESS + 4, settings.path_retransmissions.unwrap_or(0).to_ne_bytes());
    put(&mut path, AFTER_ADDRESS + 14, HEARTBEAT_ENABLE.to_ne_bytes());
    set(socket, PEER_ADDR_PARAMS, &path)
}

/// Adds local addresses, on the port that the socket has or is given.
pub fn bind(socket: &Socket, local: &[IpAddr]) -> io::Result<()> {
    for address in local {
        set(socket, BINDX_ADD, &packed(&[SocketAddr::new(*address, 0)]))?;
    }
    Ok(())
}

/// Every local address that the association may use.
pub fn local_addresses(socket: &Socket) -> io::Result<Vec<IpAddr>> {
    Ok(listed(socket, GET_LOCAL_ADDRS)?.iter().map(|address| address.ip().to_canonical()).collect())
}

/// Begins one association with all of `remotes`. The first is its primary path.
pub fn connect(socket: &Socket, remotes: &[SocketAddr]) -> io::Result<()> {
    match set(socket, CONNECTX, &packed(remotes)) {
        Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(()),
        outcome => outcome,
    }
}

pub fn paths(socket: &Socket) -> io::Result<Vec<Path>> {
    let path = |remote: SocketAddr| Path { remote: remote.ip().to_canonical(), state: path_state(socket, remote) };
    Ok(listed(socket, GET_PEER_ADDRS)?.into_iter().map(path).collect())
}

fn path_state(socket: &Socket, remote: SocketAddr) -> PathState {
    let address = packed(&[remote]);
    let mut info = [0; PADDRINFO_BYTES];
    info[4..4 + address.len()].copy_from_slice(&address);
    // The kernel refuses to describe a path that it suspects and has stopped using.
    let Ok(()) = get(socket, GET_PEER_ADDR_INFO, &mut info) else { return PathState::Down };
    match u32::from_ne_bytes(at(&info, AFTER_ADDRESS)) {
        PATH_ACTIVE | PATH_UNKNOWN => PathState::Up,
        PATH_UNCONFIRMED => PathState::Unconfirmed,
        _ => PathState::Down,
    }
}

pub(super) fn outbound_streams(socket: &Socket) -> io::Result<u16> {
    let mut status = [0; 24 + PADDRINFO_BYTES];
    get(socket, STATUS, &mut status)?;
    Ok(u16::from_ne_bytes(at(&status, 18)))
}

/// `sockaddr_in` and `sockaddr_in6`, end to end.
fn packed(addresses: &[SocketAddr]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for address in addresses {
        let family = if address.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
        bytes.extend((family as u16).to_ne_bytes());
        bytes.extend(address.port().to_be_bytes());
        match address {
            SocketAddr::V4(v4) => {
                bytes.extend(v4.ip().octets());
                bytes.extend([0; 8]);
            }
            SocketAddr::V6(v6) => {
                bytes.extend([0; 4]);
                bytes.extend(v6.ip().octets());
                bytes.extend(v6.scope_id().to_ne_bytes());
            }
        }
    }
    bytes
}

fn listed(socket: &Socket, option: c_int) -> io::Result<Vec<SocketAddr>> {
    let mut reply = vec![0; 8192];
    get(socket, option, &mut reply)?;
    let count = u32::from_ne_bytes(at(&reply, 4));
    let mut addresses = Vec::new();
    let mut offset = 8;
    for _ in 0..count {
        let is_v4 = c_int::from(u16::from_ne_bytes(at(&reply, offset))) == libc::AF_INET;
        let ip = if is_v4 { IpAddr::from(at::<4>(&reply, offset + 4)) } else { at::<16>(&reply, offset + 8).into() };
        let port = u16::from_be_bytes(at(&reply, offset + 2));
        addresses.push(SocketAddr::new(ip, port));
        offset += if is_v4 { 16 } else { 28 };
    }
    Ok(addresses)
}

fn at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

fn put<const N: usize>(bytes: &mut [u8], offset: usize, value: [u8; N]) {
    bytes[offset..offset + N].copy_from_slice(&value);
}

fn set(socket: &Socket, option: c_int, value: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads at most the length that it is given.
    checked(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_SCTP, option, value.as_ptr().cast(), value.len() as u32)
    })
}

fn get(socket: &Socket, option: c_int, value: &mut [u8]) -> io::Result<()> {
    let mut length = value.len() as u32;
    // SAFETY: the kernel reads and writes at most the length that it is given.
    checked(unsafe {
        libc::getsockopt(socket.as_raw_fd(), libc::IPPROTO_SCTP, option, value.as_mut_ptr().cast(), &mut length)
    })
}

fn checked(result: c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
