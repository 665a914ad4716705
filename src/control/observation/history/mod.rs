//! What operators ask of the history, and how its entries are shown.

mod moment;
mod render;

use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use self::moment::Moment;
pub use self::render::Renderer;
use super::trace::Format;
use crate::config::{IdentityPattern, Pattern, ResultFilter};
use crate::records::{Concealment, Filter, Search};
use crate::relay::Incident;

/// Those that a record has besides the labels of the router's own refusals.
const OTHER_KINDS: [&str; 4] = ["answer", "retried", "screening_hit", "client_gone"];

/// All the filters that are given must hold.
#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct HistoryRequest {
    /// Only requests from, to or for this host, or the hosts that fit a pattern such as *.example.net or hss*
    #[arg(long, value_name = "HOST")]
    peer: Option<Pattern>,
    /// Only this IMSI, or those that begin with these digits
    #[arg(long)]
    imsi: Option<String>,
    /// Only this MSISDN, or those that begin with these digits
    #[arg(long)]
    msisdn: Option<String>,
    /// Only this SIP or tel URI, in which one * may stand for any text
    #[arg(long, value_name = "URI")]
    public_identity: Option<IdentityPattern>,
    /// Only this session
    #[arg(long)]
    session_id: Option<String>,
    /// Only this Result-Code or Experimental-Result-Code. For one of the two, write plain_5004 or experimental_5004
    #[arg(long, value_name = "CODE")]
    result: Option<ResultFilter>,
    /// Only requests from or to this partner
    #[arg(long, value_name = "ID")]
    partner: Option<String>,
    /// Only requests for this pool
    #[arg(long, value_name = "ID")]
    pool: Option<String>,
    /// Only hits of this screening check, or of the rule with this id
    #[arg(long, value_name = "NAME")]
    check: Option<String>,
    /// Only this kind of trouble, such as answer, timeout, no_route or retried
    #[arg(long)]
    kind: Option<String>,
    /// Only from this time on: 10m for ten minutes ago, or 2026-01-05T09:00:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<Moment>,
    /// Only up to this time
    #[arg(long, value_name = "TIME")]
    until: Option<Moment>,
    /// Only the latest this many
    #[arg(long)]
    pub count: Option<usize>,
    /// How to write each transaction
    #[arg(long, value_enum)]
    pub format: Option<Format>,
}

impl HistoryRequest {
    pub fn period(&self, now: SystemTime) -> Result<RangeInclusive<SystemTime>, String> {
        // The clock may have been set back since an entry was made.
        let far_ahead = now + Duration::from_secs(100 * 366 * 86_400);
        let since = self.since.as_ref().map_or(SystemTime::UNIX_EPOCH, |moment| moment.at(now));
        let until = self.until.as_ref().map_or(far_ahead, |moment| moment.at(now));
        if since > until {
            return Err("`since` is later than `until`".into());
        }
        Ok(since..=until)
    }

    pub fn search(self, concealment: Concealment) -> Result<Search, String> {
        let refusals = Incident::ALL.iter().filter(|incident| incident.is_answered()).map(|incident| incident.label());
        let kinds: Vec<&str> = OTHER_KINDS.into_iter().chain(refusals).collect();
        if let Some(kind) = self.kind.as_deref().filter(|kind| !kinds.contains(kind)) {
            return Err(format!("{kind:?} is no kind; give one of {}", kinds.join(", ")));
        }
        let HistoryRequest { peer, imsi, msisdn, public_identity, session_id, result, .. } = self;
        let peer = peer.map(Pattern::for_searching);
        let filter = Filter { peer, imsi, msisdn, public_identity, session_id, result };
        let HistoryRequest { partner, pool, kind, check, .. } = self;
        let search = Search { filter, partner, pool, kind, check, concealment };
        search.check_privacy()?;
        Ok(search)
    }
}
