//! A library user's stage and local application, in a router that runs in this process.

use ringroad::{AvpId, Config, Stage};

use crate::*;

scenarios!(
    a_stage_sees_each_attempt_and_answer_and_a_handler_serves_its_application,
    a_handler_serves_what_is_redirected_to_our_realm
);

struct Marker;

impl Stage for Marker {
    fn request(&mut self, peer: &str, request: &mut ringroad::Message) -> Result<(), u32> {
        request.find(AvpId::USER_NAME).ok_or(5005u32)?;
        request.push(25, peer);
        Ok(())
    }

    fn answer(&mut self, peer: &str, answer: &mut ringroad::Message) {
        answer.set(25, peer);
    }
}

fn a_stage_sees_each_attempt_and_answer_and_a_handler_serves_its_application(workers: usize) {
    let ports = [HSS1, HSS2].map(Port::new);
    let config =
        Config::parse(Router::configuration(workers, Router::pool_of(ports.iter().map(Port::peer))).to_string());
    let eir = || {
        |request: &ringroad::Message, answer: &mut ringroad::Message| {
            answer.set_result_code(2002).push(25, request.text(25).unwrap());
        }
    };
    let router = ringroad::Router::start(config.unwrap().with_stage(|| Marker).with_application(S13, eir)).unwrap();
    let [mut hss1, mut hss2] = ports.map(|port| port.open(&[S6A, S13]));
    let mut mme = Link::open(router.listen_addresses()[0], MME, &[S6A]);
    let request = mme.send_air();
    assert_eq!([hss1.serve(3004).texts(25), hss2.serve(2001).texts(25), mme.answer_to(&request).texts(25)], [[MME]; 3]);
    assert_eq!(mme.ask(&mme.air().without(USER_NAME)).outcome(), by(5005, DRA));

    let ecr = Message { application: S13, ..mme.air() };
    let answer = mme.ask(&ecr);
    assert_eq!(
        (answer.outcome(), answer.flags, answer.find(SESSION_ID), answer.text(25)),
        (by(2002, DRA), P, ecr.find(SESSION_ID), MME.into())
    );
    mme.send(&ecr.with(avp(DESTINATION_HOST, HSS1)));
    assert_eq!(hss1.receive().application, S13);
    drop((mme, hss1, hss2));
}

fn a_handler_serves_what_is_redirected_to_our_realm(workers: usize) {
    let port = Port::new(HSS1);
    let config = Config::parse(Router::configuration(workers, Router::pool_of([port.peer()])).to_string()).unwrap();
    let eir = || |_: &ringroad::Message, _: &mut ringroad::Message| {};
    let router = ringroad::Router::start(config.with_application(S13, eir)).unwrap();
    let mut redirector = port.open(&[S13]);
    let mut mme = Link::open(router.listen_addresses()[0], MME, &[S13]);
    let ecr = Message { application: S13, ..mme.air() }.set(DESTINATION_REALM, "old.org");
    mme.send(&ecr);
    let redirect = redirector.receive().answer(HSS1, 3011).with(avp(REDIRECT_REALM, REALM));
    redirector.send(&redirect);
    assert_eq!(mme.answer_to(&ecr).outcome(), by(2001, DRA));
    drop((mme, redirector));
}
