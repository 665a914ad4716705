//! Runs the target that `RINGROAD_FUZZ` names, after writing its seeds to the working directory. See `scripts/fuzz`.

#![no_main]

use std::sync::LazyLock;

use ringroad::fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("RINGROAD_FUZZ").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).expect("RINGROAD_FUZZ names a target")
});

libfuzzer_sys::fuzz_target!(
    init: for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        std::fs::write(format!("seed-{number}"), seed).unwrap();
    },
    |input: &[u8]| (TARGET.run)(input)
);
