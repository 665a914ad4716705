//! What the fuzzer in `tests/fuzz` calls. Each target panics if it finds something wrong.

mod links;
mod parsers;
mod seeds;

/// One parser, or one kind of link.
pub struct Target {
    /// As `scripts/fuzz` takes it.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]),
    /// Sound inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// All of them.
pub const TARGETS: [Target; 5] = [
    Target { name: "framing", run: parsers::framing, seeds: parsers::streams },
    Target { name: "link", run: links::inside, seeds: seeds::scripts },
    Target { name: "edge", run: links::at_the_edge, seeds: seeds::scripts },
    Target { name: "configuration", run: parsers::configuration, seeds: parsers::documents },
    Target { name: "decode", run: parsers::decode, seeds: parsers::captures },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_target_takes_its_seeds_whole_and_damaged() {
        let mut rng = fastrand::Rng::with_seed(1);
        for target in &TARGETS {
            for seed in (target.seeds)() {
                for round in 0..12 {
                    let input = damaged(&seed, round / 3, &mut rng);
                    let outcome = std::panic::catch_unwind(|| (target.run)(&input));
                    assert!(outcome.is_ok(), "{} fails on {}", target.name, hex::encode(input));
                }
            }
        }
    }

    fn damaged(seed: &[u8], bytes: usize, rng: &mut fastrand::Rng) -> Vec<u8> {
        let mut input = seed.to_vec();
        for _ in 0..bytes {
            input[rng.usize(..seed.len())] = rng.u8(..);
        }
        input
    }
}
