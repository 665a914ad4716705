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
const STATUS: c_int = 14;
const GET_PEER_ADDR_INFO: c_int = 15;
const BINDX_ADD: c_int = 100;
const GET_PEER_ADDRS: c_int = 108;
const GET_LOCAL_ADDRS: c_int = 109;
const CONNECTX: c_int = 110;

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
    let socket = Socket::new(domain, Type::STREAM.nonblocking(), Some(Protocol::SCTP)).map_err(|error| match error
        .raw_os_error()
    {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::other(
            "this kernel has no SCTP; load it with `modprobe sctp` (some systems have it in an extra-modules \
                 package, or blacklisted in /etc/modprobe.d), or set the transport to `tcp`",
        ),
        _ => error,
    })?;
    set(&socket, NODELAY, &1u32.to_ne_bytes())?;
    if socket.send_buffer_size()? < message_bytes {
        socket.set_send_buffer_size(message_bytes)?;
    }
    Ok(socket)
}

/// Sets timers and counts. A zero leaves the kernel's value as it is.
pub fn tune(socket: &Socket, settings: &Sctp) -> io::Result<()> {
    let millis = |span: Option<Span>| span.map_or(0, |span| u32::try_from(span.0.as_millis()).unwrap_or(u32::MAX));
    let (initial, most, least) = (millis(settings.rto_initial), millis(settings.rto_max), millis(settings.rto_min));
    // The kernel's own minimum and first value are 1 s and 3 s, which a short maximum must pull down.
    let capped = |given: u32, usual: u32| if given == 0 && (1..usual).contains(&most) { most } else { given };
    set(socket, RTOINFO, [0, capped(initial, 3000), most, capped(least, 1000)].map(u32::to_ne_bytes).as_flattened())?;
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
    local.iter().try_for_each(|address| set(socket, BINDX_ADD, &packed(&[SocketAddr::new(*address, 0)])))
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
    let path = |remote: SocketAddr| {
        let (mut info, address) = ([0; PADDRINFO_BYTES], packed(&[remote]));
        info[4..4 + address.len()].copy_from_slice(&address);
        let state =
            match get(socket, GET_PEER_ADDR_INFO, &mut info).map(|()| u32::from_ne_bytes(at(&info, AFTER_ADDRESS))) {
                Ok(2 | 0xffff) => PathState::Up,
                Ok(3) => PathState::Unconfirmed,
                // The kernel refuses to describe a path that it suspects and has stopped using.
                _ => PathState::Down,
            };
        Path { remote: remote.ip().to_canonical(), state }
    };
    Ok(listed(socket, GET_PEER_ADDRS)?.into_iter().map(path).collect())
}

pub(super) fn outbound_streams(socket: &Socket) -> io::Result<u16> {
    let mut status = [0; 24 + PADDRINFO_BYTES];
    get(socket, STATUS, &mut status).map(|()| u16::from_ne_bytes(at(&status, 18)))
}

/// `sockaddr_in` and `sockaddr_in6`, end to end.
fn packed(addresses: &[SocketAddr]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for address in addresses {
        let (family, rest) = match address {
            SocketAddr::V4(v4) => (libc::AF_INET, [&v4.ip().octets()[..], &[0; 8]].concat()),
            SocketAddr::V6(v6) => {
                (libc::AF_INET6, [&[0; 4], &v6.ip().octets()[..], &v6.scope_id().to_ne_bytes()].concat())
            }
        };
        bytes.extend([&(family as u16).to_ne_bytes()[..], &address.port().to_be_bytes(), &rest].concat());
    }
    bytes
}

fn listed(socket: &Socket, option: c_int) -> io::Result<Vec<SocketAddr>> {
    let (mut reply, mut offset) = (vec![0; 8192], 8);
    get(socket, option, &mut reply)?;
    let next = |_| {
        let is_v4 = c_int::from(u16::from_ne_bytes(at(&reply, offset))) == libc::AF_INET;
        let ip = if is_v4 { IpAddr::from(at::<4>(&reply, offset + 4)) } else { at::<16>(&reply, offset + 8).into() };
        let address = SocketAddr::new(ip, u16::from_be_bytes(at(&reply, offset + 2)));
        offset += if is_v4 { 16 } else { 28 };
        address
    };
    Ok((0..u32::from_ne_bytes(at(&reply, 4))).map(next).collect())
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
