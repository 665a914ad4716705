//! A gateway asks an EIR about three handsets, through the router. All three run in this process, on loopback.
//!
//! Run it with `cargo run --example imei_check`.

use std::error::Error;
use std::time::{Duration, Instant};

use ringroad::endpoint::{Dra, Pool, PoolOptions, Server, ServerOptions, s13};
use ringroad::{Config, Message, Router};

fn look_up(request: &Message, answer: &mut Message) {
    let verdict = match s13::Request::read(request).as_ref().map(|request| request.imei.as_str()) {
        Some("35000000000066") => s13::Answer::Blacklisted,
        Some(imei) if imei.starts_with("35") => s13::Answer::Whitelisted,
        _ => s13::Answer::Unknown,
    };
    verdict.write(answer);
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let eir =
        Server::start(ServerOptions::new("eir.example.net", "example.net", "127.0.0.1:0", s13::APPLICATION), look_up)?;
    let router = Router::start(Config::parse(format!(
        "node: {{host: dra.example.net, realm: example.net}}\n\
         admin: {{address: '127.0.0.1:0'}}\n\
         listen: [{{address: '127.0.0.1:0'}}]\n\
         peers: [{{host: gateway.example.net, connections: 5}}, {{host: eir.example.net, connect: '{}'}}]",
        eir.address()
    ))?)?;

    let mut options = PoolOptions::new("gateway.example.net", "example.net", s13::APPLICATION);
    options.dras.push(Dra::new("dra.example.net", router.listen_addresses()[0].to_string()));
    let (gateway, started) = (Pool::start(options)?, Instant::now());
    for imei in ["35000000000001", "35000000000066", "99000000000001"] {
        let check = async || {
            gateway.request(s13::Request::new(imei).to_message()).await.map(|answer| s13::Answer::read(&answer))
        };
        let mut verdict = check().await?;
        // The router has only just started, and may still be dialling the EIR.
        while matches!(verdict, s13::Answer::Failed(_)) && started.elapsed() < Duration::from_secs(5) {
            tokio::time::sleep(Duration::from_millis(10)).await;
            verdict = check().await?;
        }
        println!("{imei}: {verdict:?}");
    }
    gateway.close();
    Ok(())
}
