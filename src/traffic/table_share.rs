//! How much of a worker's table of pending requests one peer may hold.

use super::class::Class;
use crate::config::Limits;

/// Pending requests, and the room that their copies take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Held {
    pub requests: usize,
    pub bytes: usize,
}

impl Held {
    #[inline(always)]
    pub fn add(&mut self, other: Held) {
        self.requests += other.requests;
        self.bytes += other.bytes;
    }

    #[inline(always)]
    pub fn remove(&mut self, other: Held) {
        self.requests -= other.requests;
        self.bytes -= other.bytes;
    }

    /// The part of the table that it takes, from 0 to 1.
    pub fn occupancy(self, limits: &Limits) -> f32 {
        let by_count = self.requests as f32 / limits.pending as f32;
        let by_bytes = self.bytes as f32 / limits.pending_bytes as f32;
        by_count.max(by_bytes)
    }

    /// A table that holds less gives room to any peer.
    #[inline(always)]
    pub fn is_crowded(self, limits: &Limits) -> bool {
        self.requests >= limits.pending / 4 || self.bytes >= limits.pending_bytes / 4
    }

    /// Whether it has room for another request to one of `members` that hold `by_pool` together. A pool may hold twice
    /// what it leaves free. Beyond that, only a member that holds little is served, as its siblings may be what hangs.
    pub fn has_room_for_member(
        self,
        by_peer: Held,
        by_pool: Held,
        members: usize,
        class: Class,
        limits: &Limits,
    ) -> bool {
        let fits = |peer: usize, pool: usize, total: usize, limit: usize| {
            pool / 2 + total < class.part_of(limit) || peer * members < limit.saturating_sub(total) / 4
        };
        by_peer.requests == 0
            || (fits(by_peer.requests, by_pool.requests, self.requests, limits.pending)
                && fits(by_peer.bytes, by_pool.bytes, self.bytes, limits.pending_bytes))
    }

    /// Whether a table that holds this has room for another request to a peer that holds `by_peer` of it.
    /// `is_only_server` says that the routes lead to no other peer.
    pub fn has_room_for(self, by_peer: Held, is_only_server: bool, class: Class, limits: &Limits) -> bool {
        let fits = |held, total, limit| fits(held, total, limit, is_only_server, class);
        by_peer.requests == 0
            || (fits(by_peer.requests, self.requests, limits.pending)
                && fits(by_peer.bytes, self.bytes, limits.pending_bytes))
    }
}

/// A peer may hold as much as it leaves free. So however many peers hang, there is room for one that does not.
fn fits(held: usize, total: usize, limit: usize, is_only_server: bool, class: Class) -> bool {
    if is_only_server {
        // The last eighth is for the requests that it sends to its clients.
        return total < class.part_of(limit).min(limit - limit / 8);
    }
    // Requests of a higher priority may have taken all that this class is allowed.
    let holds_little = held < limit.saturating_sub(total) / 4;
    held + total < class.part_of(limit) || holds_little
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each pool, given by its size and its priority, in turn takes all that it can of a table for 1,000. Returns what each got.
    fn taken<const N: usize>(groups: [(usize, u8); N], is_only_server: bool) -> [usize; N] {
        let limits = Limits { pending: 1000, ..Limits::default() };
        let one = Held { requests: 1, bytes: 512 };
        let mut table = Held::default();
        groups.map(|(members, priority)| {
            let class = Class::new(priority, false);
            let mut pool = Held::default();
            let mut peers = vec![Held::default(); members];
            for _ in 0..1000 {
                for peer in &mut peers {
                    if table.has_room_for(*peer, is_only_server, class, &limits)
                        && (is_only_server || table.has_room_for_member(*peer, pool, members, class, &limits))
                    {
                        peer.add(one);
                        pool.add(one);
                        table.add(one);
                    }
                }
            }
            pool.requests
        })
    }

    #[test]
    fn peers_that_hang_leave_room_for_another_whatever_their_priority() {
        assert_eq!(taken([(1, 10), (1, 10)], false), [422, 211]);
        for members in [4, 16, 64] {
            let [hung, healthy] = taken([(members, 10), (1, 10)], false);
            assert!(hung < 600 && healthy > 120, "{members} hold {hung}, and leave {healthy}");
            let [hung, healthy] = taken([(members, 0), (1, 15)], false);
            assert!(hung < 700 && healthy > 60, "{members} hold {hung}, and leave {healthy}");
        }
    }

    #[test]
    fn the_only_server_may_have_most_of_the_table() {
        assert_eq!(taken([(1, 10), (1, 0)], true), [844, 31]);
    }

    #[test]
    fn large_requests_count_by_their_size() {
        let limits = Limits { pending_bytes: 1 << 20, ..Limits::default() };
        let large = Held { requests: 8, bytes: 1 << 19 };
        assert!(!large.has_room_for(large, false, Class::default(), &limits));
        assert!(large.has_room_for(Held { requests: 8, bytes: 4096 }, false, Class::default(), &limits));
    }
}
