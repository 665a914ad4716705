//! `ringroad send`.

use std::time::Duration;

use super::options::{Client, Dictionaries, runtime};
use super::templates::RequestOptions;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::config::Span;
use crate::dictionary::tree;
use crate::endpoint::{Channel, Dialler, LocalNode, Originator, READ_BYTES};
use crate::peer::Cause;
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::{Answer, Frame, Header, Origin, flags};

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 for a successful answer, 1 for any other, 2 for bad input, and 3 if no answer came."
)]
pub struct Arguments {
    #[command(flatten)]
    request: RequestOptions,
    /// How long to wait for each of the connection, the CEA and the answer
    #[arg(long, value_name = "DURATION", default_value = "5s")]
    timeout: Span,
    /// Print the request, and send nothing
    #[arg(long)]
    print: bool,
    /// Write JSON instead of a tree
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    dictionaries: Dictionaries,
    #[command(flatten)]
    client: Client,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let dictionary = arguments.dictionaries.load()?;
    let origin = arguments.client.origin()?;
    let message = arguments.request.message(&dictionary)?;
    let show = |message: &[u8]| {
        let json = dictionary.to_json(message);
        print(if arguments.json { json.to_string() } else { tree(&json).trim_end().into() })
    };
    let request = Originator::new(origin.clone()).complete(&message);
    let dialler = arguments.client.dialler(message.application())?;
    if arguments.print {
        show(&request)?;
        return Ok(());
    }
    let local = LocalNode::new(origin, VENDOR_3GPP);
    let answer = runtime()?.block_on(send(&arguments.client, &dialler, &local, &request, arguments.timeout.0));
    let answer = answer.map_err(|problem| Failure::NoAnswer(format!("{}: {problem}", arguments.client.connect)))?;
    show(&answer)?;
    let is_success = Answer::read(&answer).is_some_and(|answer| answer.outcome().is_success());
    if is_success { Ok(()) } else { Err(Failure::Failed(String::new())) }
}

async fn send(
    client: &Client,
    dialler: &Dialler,
    local: &LocalNode,
    request: &[u8],
    timeout: Duration,
) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let (mut channel, announced) = dialler.open(local, timeout).await.map_err(|cause| match cause {
        Cause::Closed => {
            format!("{cause} without a CEA; it may expect TLS, or have a link from this --origin-host already")
        }
        _ => cause.to_string(),
    })?;
    client.check_peer(&announced.host)?;
    channel.output.extend_from_slice(request);
    let hop_by_hop = Header::read(request).unwrap_or_default().hop_by_hop;
    let waited = tokio::time::timeout(timeout, read_answer(&mut channel, &local.origin, hop_by_hop)).await;
    let answer = waited.ok().transpose()?;
    channel.disconnect(&local.origin).await;
    Ok(answer.ok_or("no answer came in time")?)
}

async fn read_answer(channel: &mut Channel, origin: &Origin, hop_by_hop: u32) -> Result<Vec<u8>, Cause> {
    let mut scratch = vec![0; READ_BYTES];
    loop {
        let mut answer = None;
        let take = |frame: Frame, out: &mut Vec<u8>| {
            let header = frame.header();
            if header.has(flags::REQUEST) {
                Channel::answer_base(frame, origin, out);
            } else if header.hop_by_hop == hop_by_hop {
                answer = Some(frame.bytes().to_vec());
            }
        };
        channel.exchange(&mut scratch, take).await?;
        if let Some(answer) = answer {
            return Ok(answer);
        }
    }
}
