//! A histogram that is small enough for every peer, pool and partner to have its own.

const BOUNDS_MICROS: [u64; 12] =
    [1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000, 5_000_000];

/// For each number of leading zeros, the first bucket that such a value can be in, and that bucket's bound. Each bound
/// is at least twice the one before, so the value is in that bucket or the next.
const FIRST_BUCKETS: [(u32, u32); 33] = {
    let mut table = [(0, BOUNDS_MICROS[0] as u32); 33];
    let mut zeros = 0;
    while zeros < 32 {
        let mut bucket = 0;
        while bucket < BOUNDS_MICROS.len() && BOUNDS_MICROS[bucket] < 1 << (31 - zeros) {
            bucket += 1;
        }
        let bound = if bucket < BOUNDS_MICROS.len() { BOUNDS_MICROS[bucket] as u32 } else { u32::MAX };
        table[zeros] = (bucket as u32, bound);
        zeros += 1;
    }
    table
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Latencies {
    /// The last has those beyond every bound.
    buckets: [u64; BOUNDS_MICROS.len() + 1],
    total_micros: u64,
    longest_micros: u32,
}

impl Latencies {
    #[inline(always)]
    pub fn record(&mut self, micros: u32) {
        let (first, bound) = FIRST_BUCKETS[micros.leading_zeros() as usize];
        self.buckets[(first + u32::from(micros > bound)) as usize] += 1;
        self.total_micros += u64::from(micros);
        self.longest_micros = self.longest_micros.max(micros);
    }

    pub fn add(&mut self, other: &Latencies) {
        for (total, count) in self.buckets.iter_mut().zip(other.buckets) {
            *total += count;
        }
        self.total_micros += other.total_micros;
        self.longest_micros = self.longest_micros.max(other.longest_micros);
    }

    /// Each bound in seconds, and how many took no longer.
    pub fn cumulative(&self) -> impl Iterator<Item = (f64, u64)> {
        let with_count = |(index, bound): (usize, u64)| (bound as f64 / 1e6, self.buckets[..=index].iter().sum());
        BOUNDS_MICROS.into_iter().enumerate().map(with_count)
    }

    pub fn count(&self) -> u64 {
        self.buckets.iter().sum()
    }

    pub fn total_seconds(&self) -> f64 {
        self.total_micros as f64 / 1e6
    }

    pub fn mean_micros(&self) -> Option<u64> {
        self.total_micros.checked_div(self.count())
    }

    /// A time that 99 in 100 did not exceed: a bucket's bound, or the longest of all if that is less.
    pub fn p99_micros(&self) -> Option<u64> {
        let count = self.count();
        let covers = |(_, within): &(f64, u64)| within * 100 >= count * 99;
        let bound = self.cumulative().position(|bucket| covers(&bucket)).map_or(u64::MAX, |index| BOUNDS_MICROS[index]);
        (count > 0).then(|| bound.min(self.longest_micros.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_in_the_first_bucket_whose_bound_it_does_not_exceed() {
        let edges = BOUNDS_MICROS.into_iter().chain((0..32).map(|bit| 1 << bit));
        for micros in edges.flat_map(|edge| [edge - 1, edge, edge + 1]).chain([u32::MAX.into()]) {
            let mut latencies = Latencies::default();
            latencies.record(micros as u32);
            assert_eq!(latencies.buckets[BOUNDS_MICROS.partition_point(|bound| *bound < micros)], 1, "{micros}");
        }
    }

    #[test]
    fn the_99th_percentile_passes_over_one_in_a_hundred_and_never_exceeds_the_longest() {
        let mut latencies = Latencies::default();
        assert_eq!(latencies.p99_micros(), None);
        for _ in 0..99 {
            latencies.record(300_000);
        }
        assert_eq!(latencies.p99_micros(), Some(300_000));
        latencies.record(9_000_000);
        assert_eq!(latencies.p99_micros(), Some(500_000));
        latencies.record(9_000_000);
        assert_eq!(latencies.p99_micros(), Some(9_000_000));
    }
}
