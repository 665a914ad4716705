//! Checks the `match` of a route or a screening rule.

use super::checker::{Checker, similar};
use crate::config::containers::List;
use crate::config::edge::Edge;
use crate::config::matching::Match;
use crate::config::prefix::Prefix;

impl Checker<'_> {
    pub(super) fn matching(&mut self, place: &str, keys: &Match) {
        for (key, patterns) in keys.names() {
            self.not_empty(format_args!("{place}/{key}"), patterns);
        }
        self.not_empty(format_args!("{place}/application"), keys.application.as_deref());
        self.not_empty(format_args!("{place}/command"), keys.command.as_deref());
        self.partner_key(place, keys.partner.as_deref());
        self.subscriber_keys(place, keys);
    }

    fn partner_key(&mut self, place: &str, ids: Option<&[String]>) {
        self.not_empty(format_args!("{place}/partner"), ids);
        for id in ids.unwrap_or_default() {
            if !self.knows_partner(id) && !self.findings.is_full() {
                let known = self.document.edge.iter().flat_map(Edge::all_partners).map(|partner| partner.id.as_str());
                let fault = self.findings.fault(format!("{place}/partner"), format_args!("unknown partner `{id}`"));
                fault.suggest_nearest(id, similar(id, known), "add it to `edge.partners`");
            }
        }
    }

    fn subscriber_keys(&mut self, place: &str, keys: &Match) {
        self.number_prefixes(place, "imsi", keys.imsi_prefix.as_ref(), keys.imsi_table.is_some());
        self.number_prefixes(place, "msisdn", keys.msisdn_prefix.as_ref(), keys.msisdn_table.is_some());
        self.not_empty(format_args!("{place}/user_name_prefix"), keys.user_name_prefix.as_deref());
        self.not_empty(format_args!("{place}/public_identity"), keys.public_identity.as_deref());
        if keys.public_identity.is_some() && keys.public_identity_table.is_some() {
            let fault = self.findings.fault(format!("{place}/public_identity"), "`public_identity_table` is given too");
            fault.suggest("make two routes");
        }
        self.not_empty(format_args!("{place}/visited_plmn"), keys.visited_plmn.as_deref());
        self.not_empty(format_args!("{place}/avp"), keys.avp.as_deref());
    }

    fn number_prefixes(&mut self, place: &str, kind: &str, prefixes: Option<&List<Prefix>>, has_table: bool) {
        let Some(prefixes) = prefixes else { return };
        let place = format!("{place}/{kind}_prefix");
        self.not_empty(&place, Some(prefixes));
        if !prefixes.iter().all(Prefix::is_digits) {
            let fault = self.findings.fault(&place, format_args!("an {} is digits only", kind.to_uppercase()));
            fault.suggest("write a range as an object with `from` and `to`");
        }
        if has_table {
            self.findings.fault(&place, format_args!("`{kind}_table` is given too")).suggest("make two routes");
        }
    }
}
