//! A router that is its own EIR: it answers S13 itself, and relays the rest.
//!
//! Run it with `cargo run --example local_application -- config/minimal.yaml`, and end it with Enter.

use ringroad::{AvpId, Config, Message, Router};

const S13: u32 = 16_777_252;
const AUTH_SESSION_STATE: u32 = 277;
const TERMINAL_INFORMATION: AvpId = AvpId::of_3gpp(1401);
const IMEI: AvpId = AvpId::of_3gpp(1402);
const EQUIPMENT_STATUS: AvpId = AvpId::of_3gpp(1445);
const EQUIPMENT_UNKNOWN: u32 = 5422;
const STOLEN: [&str; 1] = ["35000000000066"];

fn check_identity(request: &Message, answer: &mut Message) {
    answer.push_u32(AUTH_SESSION_STATE, 1);
    match request.find(TERMINAL_INFORMATION).and_then(|terminal| terminal.find(IMEI)?.as_text()) {
        Some(imei) => answer.push_u32(EQUIPMENT_STATUS, STOLEN.contains(&imei).into()),
        None => answer.set_experimental_result_code(EQUIPMENT_UNKNOWN),
    };
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let file = std::env::args_os().nth(1).ok_or("give a configuration file")?;
    let router = Router::start(Config::parse(std::fs::read(file)?)?.with_application(S13, || check_identity))?;
    println!("Listening on {:?}", router.listen_addresses());
    std::io::stdin().read_line(&mut String::new())?;
    Ok(())
}
