//! `ringroad send`.

use std::time::Duration;

use super::templates::Draft;
use super::{Client, Dictionaries, Failure, runtime};
use crate::cli::print;
use crate::config::Span;
use crate::dictionary::tree;
use crate::endpoint::{Channel, Greeting, READ_BYTES, Route, Stamps};
use crate::peer::Cause;
use crate::wire::codes::VENDOR_3GPP;
use crate::wire::{Answer, Frame, Header, flags};

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 for a successful answer, 1 for any other, 2 for bad input, and 3 if no answer came."
)]
pub struct Arguments {
    #[command(flatten)]
    draft: Draft,
    /// For connecting, for the CEA, and for the answer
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
    let (dictionary, origin) = (arguments.dictionaries.load()?, arguments.client.origin()?);
    let draft = arguments.draft.message(&dictionary)?;
    let show = |message: &[u8]| {
        let json = dictionary.to_json(message);
        print(if arguments.json { json.to_string() } else { tree(&json).trim_end().into() })
    };
    let (request, route) = (Stamps::new(origin.clone()).complete(&draft), arguments.client.route(draft.application())?);
    if arguments.print {
        return Ok(show(&request)?);
    }
    let greeting = Greeting::new(origin, VENDOR_3GPP);
    let answer = runtime()?.block_on(ask(&arguments.client, &route, &greeting, &request, arguments.timeout.0));
    let answer = answer.map_err(|problem| Failure::NoAnswer(format!("{}: {problem}", arguments.client.connect)))?;
    show(&answer)?;
    let code = Frame::new(&answer).and_then(|frame| Answer::scan(frame).ok()?.outcome().code());
    if code.is_some_and(|code| code / 1000 == 2) { Ok(()) } else { Err(Failure::Failed(String::new())) }
}

async fn ask(
    client: &Client,
    route: &Route,
    greeting: &Greeting,
    request: &[u8],
    patience: Duration,
) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
    let (mut channel, announced) = route.open(greeting, patience).await?;
    client.check_peer(&announced.host)?;
    channel.output.extend_from_slice(request);
    let (sent, mut scratch, mut answer) = (Header::read(request).unwrap_or_default(), vec![0; READ_BYTES], None);
    let wait = async {
        while answer.is_none() {
            let take = |frame: Frame, out: &mut Vec<u8>| {
                let header = frame.header();
                if !Channel::answer_base(frame, &greeting.origin, out)
                    && !header.has(flags::REQUEST)
                    && header.hop_by_hop == sent.hop_by_hop
                {
                    answer = Some(frame.bytes().to_vec());
                }
            };
            channel.exchange(&mut scratch, take).await?;
        }
        Ok::<_, Cause>(())
    };
    tokio::time::timeout(patience, wait).await.unwrap_or(Ok(()))?;
    channel.disconnect(&greeting.origin).await;
    Ok(answer.ok_or("no answer came in time")?)
}
