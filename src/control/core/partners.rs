//! What `ctl partners` is told.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::Core;
use crate::config::Document;
use crate::control::observation::{PartnerTotals, Subject, Traffic};
use crate::wire::PartnerId;

/// A position among a document's partners.
pub struct ListedPartner {
    document: Arc<Document>,
    position: usize,
}

impl Core {
    /// In the order of the configuration.
    pub fn list_partners(&mut self) -> Vec<ListedPartner> {
        self.review_trouble();
        let document = &self.registry.config.document;
        let count = document.edge.as_ref().map_or(0, |edge| edge.all_partners().count());
        (0..count).map(|position| ListedPartner { document: document.clone(), position }).collect()
    }

    pub fn partner_status(&self, listed: &ListedPartner) -> Option<Value> {
        let partner = listed.document.edge.as_ref()?.all_partners().nth(listed.position)?;
        let border = self.registry.config.border.as_ref()?;
        let [inbound, outbound] = self.observation.metrics().partner(&partner.id)?;
        let mut hits = BTreeMap::<&str, u64>::new();
        for ((check, _), count) in inbound.hits().chain(outbound.hits()) {
            *hits.entry(check).or_default() += count;
        }
        let subject = Subject::Partner(partner.id.as_str().into());
        Some(json!({
            "id": partner.id,
            "health": self.health_of(&subject),
            "trouble": self.trouble_of(&subject),
            "last_minute": self.in_and_out(|direction| Traffic::Partner(partner.id.as_str().into(), direction)),
            "plmns": partner.plmns,
            "realms": partner.all_realms(),
            "imsi_prefixes": partner.imsi_prefixes,
            "via": border.links_of(PartnerId::of(&partner.id)),
            "pool": partner.pool,
            "rate_limit": partner.rate_limit,
            "in": traffic(inbound),
            "out": traffic(outbound),
            "screening_hits": hits,
        }))
    }
}

fn traffic(totals: &PartnerTotals) -> Value {
    let results: Map<_, _> = totals.results().map(|(result, count)| (result.to_string(), count.into())).collect();
    let latencies = totals.latencies();
    let mean_micros = (latencies.count() > 0).then(|| latencies.total_seconds() * 1e6 / latencies.count() as f64);
    json!({
        "requests": totals.requests(),
        "failures": totals.failures(),
        "rate_limited": totals.rate_limited(),
        "results": results,
        "mean_ms": mean_micros.map(|micros| (micros / 100.0).round() / 10.0),
    })
}
