//! Tries a new ring on a pair of sockets. A kernel's version does not tell what it has, since distributions bring
//! features back to old ones, nor what a sandbox allows.

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::{Driver, Event, Operation};

/// The trial takes microseconds, unless the machine is overloaded.
const PATIENCE: Duration = Duration::from_secs(5);
const SLOT: usize = 0;

/// Gives the driver back, with no operation under way, if it can receive a stream to its end.
pub fn pass<D: Driver>(mut driver: D) -> io::Result<D> {
    let (socket, mut peer) = UnixStream::pair()?;
    peer.write_all(b"trial")?;
    drop(peer);
    // SAFETY: the socket is closed only after `forget`, or after the driver has been dropped.
    unsafe { driver.start(SLOT, socket.as_raw_fd(), Operation::Receive) };
    if let Err(error) = receive_to_end(&mut driver) {
        drop(driver);
        return Err(error);
    }
    driver.forget(SLOT);
    Ok(driver)
}

fn receive_to_end(driver: &mut impl Driver) -> io::Result<()> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        driver.submit()?;
        driver.wait(PATIENCE / 100)?;
        driver.reap()?;
        while let Some((_, event)) = driver.next_event() {
            match event {
                Event::Received { chunk, is_last: false } => driver.consume(chunk, |_| {}),
                Event::Ended(None) => return Ok(()),
                Event::Ended(Some(error)) => return Err(error),
                // One operation did not go on receiving.
                _ => return Err(io::Error::from_raw_os_error(libc::EOPNOTSUPP)),
            }
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}
