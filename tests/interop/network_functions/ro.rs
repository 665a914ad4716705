//! Kamailio's S-CSCF charging a call at a mock OCS.

use super::kamailio::Cscf;
use super::sipp::{Sipp, free_udp_address};
use super::*;

const RO: u32 = 4;

const CC_TIME: u32 = 420;
const GRANTED_SERVICE_UNIT: u32 = 431;
const VALIDITY_TIME: u32 = 448;
const MULTIPLE_SERVICES_CREDIT_CONTROL: u32 = 456;

fn grant_an_hour(request: &Message, success: Message) -> Option<Message> {
    let echoed = [CC_REQUEST_TYPE, CC_REQUEST_NUMBER].map(|code| request.find(code).unwrap().clone());
    let credit =
        [group(GRANTED_SERVICE_UNIT, &[number(CC_TIME, 3600)]), number(VALIDITY_TIME, 3600), number(RESULT_CODE, 2001)];
    Some(success.with_all(echoed).with(group(MULTIPLE_SERVICES_CREDIT_CONTROL, &credit)))
}

#[test]
#[ignore = "needs kamailio-ims-modules and sip-tester"]
fn a_call_is_charged_although_kamailio_names_its_origin_twice() {
    let ocs = Server::serving("ocs.example.net", &[RO]);
    ocs.respond(grant_an_hour);
    let accept = json!([{"host": "*.3gppnetwork.org", "advertise": ["Ro"]}]);
    let router = start_router(merged(Router::pool_of([ocs.peer()]), json!({"accept": accept})));
    router.await_open(&ocs.host, 1);
    let scscf = Cscf::serving(&router, Some(&ocs.host));

    let callee_address = free_udp_address();
    let callee = Sipp::far_end("answer", callee_address);
    Sipp::phone("call", 1, scscf.sip, Some(callee_address)).assert_completes();
    callee.assert_completes();

    let mut requests = Vec::new();
    eventually("the last CCR", || {
        requests.extend(ocs.take_requests());
        requests.iter().any(|request| request.avps.contains(&number(CC_REQUEST_TYPE, 3))).then_some(())
    });
    assert!(requests[0].avps.contains(&number(CC_REQUEST_TYPE, 1)));
    for request in &requests {
        assert!(request.is_request(CCR));
        assert_eq!(request.text(SESSION_ID), requests[0].text(SESSION_ID));
        assert_eq!(request.texts(ORIGIN_HOST), [scscf.host.as_str(); 2]);
        assert_eq!(request.texts(ORIGIN_REALM), [IMS_REALM; 2]);
    }
}
