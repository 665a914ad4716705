//! A router with a stage of its own, which bars one range of subscribers and marks the other requests.
//!
//! Run it with `cargo run --example proxy_stage -- config/minimal.yaml`, and end it with Enter.

use ringroad::{AvpId, Config, Message, Router, Stage};

const AUTHORIZATION_REJECTED: u32 = 5003;
/// Vendor 32473 is reserved for examples (RFC 5612).
const CAME_FROM: AvpId = AvpId::vendor_specific(1, 32473).optional();

struct Barring {
    prefix: &'static str,
}

impl Stage for Barring {
    fn request(&mut self, peer: &str, request: &mut Message) -> Result<(), u32> {
        if request.text(AvpId::USER_NAME).is_some_and(|imsi| imsi.starts_with(self.prefix)) {
            return Err(AUTHORIZATION_REJECTED);
        }
        request.set(CAME_FROM, peer);
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let file = std::env::args_os().nth(1).ok_or("give a configuration file")?;
    let router = Router::start(Config::parse(std::fs::read(file)?)?.with_stage(|| Barring { prefix: "0010199" }))?;
    println!("Listening on {:?}", router.listen_addresses());
    std::io::stdin().read_line(&mut String::new())?;
    Ok(())
}
