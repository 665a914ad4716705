//! The answers of `ringroad serve`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, UNIX_EPOCH};

use crate::endpoint::Reply;
use crate::traffic::doic::{self, Features};
use crate::traffic::{Abatement, Scope};
use crate::wire::codes::{VENDOR_3GPP, application, avp, command, result};
use crate::wire::{AvpId, Avps, Builder, Frame, Origin, Outcome, with_result, write_answer};

/// With a capacity, a request that would wait longer gets 3004.
const LONGEST_QUEUE: Duration = Duration::from_secs(1);

// TS 29.272 §7.3.
const SUBSCRIPTION_DATA: AvpId = AvpId::of_3gpp(1400);
const ULA_FLAGS: AvpId = AvpId::of_3gpp(1406);
const AUTHENTICATION_INFO: AvpId = AvpId::of_3gpp(1413);
const E_UTRAN_VECTOR: AvpId = AvpId::of_3gpp(1414);
const SUBSCRIBER_STATUS: AvpId = AvpId::of_3gpp(1424);
const EQUIPMENT_STATUS: AvpId = AvpId::of_3gpp(1445);
const RAND: AvpId = AvpId::of_3gpp(1447);
const XRES: AvpId = AvpId::of_3gpp(1448);
const AUTN: AvpId = AvpId::of_3gpp(1449);
const KASME: AvpId = AvpId::of_3gpp(1450);

pub struct Responder {
    result: Outcome,
    delay: Duration,
    queue: Option<Queue>,
    /// What to ask of clients that speak DOIC.
    abatement: Option<Abatement>,
    aia_avps: Vec<u8>,
    ula_avps: Vec<u8>,
    eca_avps: Vec<u8>,
    requests: Arc<AtomicU64>,
}

/// Stands in for a server that takes one request at a time.
struct Queue {
    service_time: Duration,
    empty_at: Instant,
}

impl Responder {
    /// `capacity` is in requests a second.
    pub fn new(result: Outcome, delay: Duration, capacity: Option<u32>, abatement: Option<Abatement>) -> Responder {
        Responder {
            result,
            delay,
            queue: capacity.map(|rate| Queue { service_time: Duration::from_secs(1) / rate, empty_at: Instant::now() }),
            abatement,
            aia_avps: Builder::encode(write_made_up_vector),
            ula_avps: Builder::encode(write_service_granted),
            eca_avps: Builder::encode(write_whitelisted),
            requests: Arc::default(),
        }
    }

    pub fn request_count(&self) -> Arc<AtomicU64> {
        self.requests.clone()
    }

    pub fn respond(&mut self, request: Frame, origin: &Origin, out: &mut Vec<u8>) -> Reply {
        self.requests.fetch_add(1, Relaxed);
        let reply = if let Some(queue) = &mut self.queue {
            let now = Instant::now();
            if queue.empty_at.saturating_duration_since(now) > LONGEST_QUEUE {
                write_answer(out, request, origin, result::TOO_BUSY, "");
                return Reply::Now;
            }
            queue.empty_at = now.max(queue.empty_at) + queue.service_time;
            Reply::At(queue.empty_at + self.delay)
        } else if self.delay.is_zero() {
            Reply::Now
        } else {
            Reply::At(Instant::now() + self.delay)
        };
        let code = self.result.code().unwrap_or(result::SUCCESS);
        let mut answer = write_answer(out, request, origin, code, "");
        self.write_application_avps(request, &mut answer);
        self.write_overload_report(request, origin, &mut answer);
        drop(answer);
        if self.result.is_experimental() {
            let plain = std::mem::take(out);
            with_result(out, &plain, code, true);
        }
        reply
    }

    fn write_application_avps(&self, request: Frame, answer: &mut Builder) {
        let header = request.header();
        if matches!(header.application, application::S6A | application::S13) {
            answer.group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |id| {
                id.u32(avp::VENDOR_ID, VENDOR_3GPP);
                id.u32(avp::AUTH_APPLICATION_ID, header.application);
            });
            answer.u32(avp::AUTH_SESSION_STATE, 1);
        } else {
            let echoed = [avp::AUTH_APPLICATION_ID, avp::CC_REQUEST_TYPE, avp::CC_REQUEST_NUMBER];
            for avp in Avps::of(request.bytes()).flatten() {
                if echoed.iter().any(|code| avp.is(*code)) {
                    answer.encoded(avp.bytes);
                }
            }
        }
        if self.result.is_failure() {
            return;
        }
        let avps = match header.command {
            command::AUTHENTICATION_INFORMATION => &self.aia_avps,
            command::UPDATE_LOCATION => &self.ula_avps,
            command::ME_IDENTITY_CHECK => &self.eca_avps,
            _ => return,
        };
        answer.encoded(avps);
    }

    fn write_overload_report(&self, request: Frame, origin: &Origin, answer: &mut Builder) {
        let Some(abatement) = self.abatement else { return };
        let Some(offered) = Avps::of(request.bytes()).first(avp::OC_SUPPORTED_FEATURES) else { return };
        let algorithm = if let Abatement::Rate(_) = abatement { doic::RATE } else { doic::LOSS };
        if Features::read(offered).vector & algorithm == 0 {
            Features::new(doic::LOSS).write(answer, None, true);
            return;
        }
        Features::new(algorithm).write(answer, None, true);
        // A new number each second renews the report (RFC 7683 §5.2.1.4).
        let sequence = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        let report = doic::Report { scope: Scope::Host, sequence, validity: Duration::from_secs(5), abatement };
        report.write(answer, &origin.host);
    }
}

fn write_made_up_vector(out: &mut Builder) {
    out.group(AUTHENTICATION_INFO, |info| {
        info.group(E_UTRAN_VECTOR, |vector| {
            vector.avp(RAND, [7; 16]);
            vector.avp(XRES, [7; 8]);
            vector.avp(AUTN, [7; 16]);
            vector.avp(KASME, [7; 32]);
        });
    });
}

fn write_service_granted(out: &mut Builder) {
    out.u32(ULA_FLAGS, 1);
    out.group(SUBSCRIPTION_DATA, |data| {
        data.u32(SUBSCRIBER_STATUS, 0);
    });
}

fn write_whitelisted(out: &mut Builder) {
    out.u32(EQUIPMENT_STATUS, 0);
}
