//! `ringroad import`.

use super::failure::Failure;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_: &Arguments) -> Result<(), Failure> {
    Err(Failure::Invalid("nothing can be imported yet".into()))
}
