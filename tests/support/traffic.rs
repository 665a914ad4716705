//! Clients that keep a router busy while a test does something to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Instant;

use super::*;

const WINDOW: u32 = 64;

pub struct Traffic {
    stop: Arc<AtomicBool>,
    clients: Vec<JoinHandle<(u32, u32)>>,
}

impl Traffic {
    /// Each client keeps 64 requests in flight, for two minutes at most, and checks that each is answered once.
    pub fn start(clients: impl IntoIterator<Item = Link>) -> Traffic {
        let stop = Arc::new(AtomicBool::new(false));
        let spawn = |client| {
            let stop = stop.clone();
            std::thread::spawn(move || run(client, &stop))
        };
        Traffic { clients: clients.into_iter().map(spawn).collect(), stop }
    }

    /// How many requests were answered, and how many of those without success.
    pub fn finish(self) -> (u32, u32) {
        self.stop.store(true, Ordering::Relaxed);
        self.clients
            .into_iter()
            .map(|client| client.join().unwrap())
            .fold((0, 0), |sum, part| (sum.0 + part.0, sum.1 + part.1))
    }
}

fn run(mut client: Link, stop: &AtomicBool) -> (u32, u32) {
    let (start, mut burst, mut sent, mut failed) =
        (Instant::now(), client.air().encode().repeat(WINDOW as usize), 0, 0);
    let length = burst.len() / WINDOW as usize;
    while !stop.load(Ordering::Relaxed) && start.elapsed().as_secs() < 120 {
        burst
            .chunks_mut(length)
            .zip(sent..)
            .for_each(|(request, id): (_, u32)| request[12..16].copy_from_slice(&id.to_be_bytes()));
        client.write(&burst);
        let mut answered = 0u64;
        for _ in 0..WINDOW {
            let answer = client.receive();
            answered |= 1 << (answer.hop_by_hop - sent);
            failed += u32::from(answer.result() != 2001);
        }
        assert_eq!(answered, u64::MAX);
        sent += WINDOW;
    }
    (sent, failed)
}
