//! What `/metrics` says of partners. These names are released: add to them, but change none.

use super::partner_totals::{PartnerTotals, TotalsByPartner};
use super::text::Text;
use crate::config::Reaction;
use crate::relay::Direction;

/// Fewer than a peer has, as there are many partners.
const LATENCY_BOUNDS: [f64; 7] = [0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5];

pub fn write(text: &mut Text, partners: &TotalsByPartner) {
    text.family("partner_requests_total", "Requests from (in) and to (out) a partner, each once as it ends.");
    for (partner, direction, totals) in each_direction(partners) {
        text.series(&[("partner", &partner), ("direction", &direction)], totals.requests());
    }
    text.family("partner_answers_total", "What the requests from (in) and to (out) a partner were answered with.");
    for (partner, direction, totals) in each_direction(partners) {
        for (result, count) in totals.results() {
            text.series(&[("partner", &partner), ("direction", &direction), ("result", result)], count);
        }
    }
    text.family("partner_rate_limited_total", "Requests from (in) and to (out) a partner that a rate limit refused.");
    for (partner, direction, totals) in each_direction(partners).filter(|(.., totals)| totals.rate_limited() > 0) {
        text.series(&[("partner", &partner), ("direction", &direction)], totals.rate_limited());
    }
    text.family("partner_screening_hits_total", "A partner's requests (in) and answers (out) that failed a check.");
    for (partner, direction, totals) in each_direction(partners) {
        for ((check, position), count) in totals.hits() {
            let reaction = Reaction::NAMES[*position];
            text.series(
                &[("partner", &partner), ("direction", &direction), ("check", check), ("reaction", &reaction)],
                count,
            );
        }
    }
    text.histogram_family(
        "partner_request_duration_seconds",
        "From reading a request from (in) or to (out) a partner that is sent on, to queueing its answer.",
    );
    for (partner, direction, totals) in each_direction(partners) {
        let latencies = totals.latencies();
        if latencies.count() > 0 {
            text.buckets(
                &[("partner", &partner), ("direction", &direction)],
                latencies.cumulative().filter(|(bound, _)| LATENCY_BOUNDS.contains(bound)),
                latencies.total_seconds(),
                latencies.count(),
            );
        }
    }
}

/// The labels `partner` and `direction`, and their totals.
fn each_direction(partners: &TotalsByPartner) -> impl Iterator<Item = (&str, &'static str, &PartnerTotals)> {
    partners.by_label().flat_map(|(partner, totals)| {
        Direction::ALL.map(|direction| (partner, direction.label(), &totals[direction as usize]))
    })
}
