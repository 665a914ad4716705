//! The configuration document: its types, how it is read, and how it is checked.

mod admin;
mod affixes;
mod avps;
mod bindings;
mod check;
mod command;
mod containers;
mod dcr;
mod defaults;
mod discovery;
mod document;
mod edge;
mod effort;
mod faults;
mod kept_rows;
mod lenient;
mod lines;
mod matching;
mod network_codes;
mod observing;
mod partner_cells;
mod partner_columns;
mod partner_csv;
mod partner_links;
mod partner_list;
mod peers;
mod prefix;
mod public_identity;
mod result_filter;
mod rewrite;
mod routes;
mod scalar;
mod sheet;
mod sheet_columns;
mod sheet_digits;
mod sheet_lines;
mod spans;
mod syntax;
mod table_keys;
mod tables;
mod text;
mod traffic;
mod transport;
mod values;
mod yaml;

pub use admin::Admin;
pub use affixes::Affixes;
pub use avps::{AvpTest, Wanted};
pub use bindings::{Bindings, Location, WhenDown};
pub use command::Command;
pub use containers::List;
pub use discovery::Discovery;
pub use document::{Cores, Document, Io, Limits, Log, LogFormat, LogLevel, Node};
pub use edge::{Allow, Check, Edge, Mode, Partner, Reaction, Rule, Screening, Travel};
pub use effort::Effort;
pub use faults::{Fault, Findings};
pub use kept_rows::{KeptRows, TableName};
pub use matching::Match;
#[cfg(test)]
pub use observing::History;
pub use observing::{Identities, Include, Privacy, Records};
pub use partner_links::PartnerLinks;
pub use peers::{Deliveries, Peer, RouteRecord, Timers, Timing};
pub use prefix::Prefix;
pub use public_identity::IdentityPattern;
pub use result_filter::ResultFilter;
pub use rewrite::{Step, Steps};
pub use routes::{Balance, MAX_ATTEMPTS, Member, Pool, Redirect, Route, Usage, WhenHostDown};
pub use spans::Spans;
pub use tables::{Class, ClassId, Extent, Rows, TableKind};
pub use text::{MAX_DOCUMENT_BYTES, decode as decode_text, read_bounded, read_text};
pub use traffic::{Allowed, Overload};
pub use transport::{Listener, Sctp, Tls, Transport};
pub use values::{Address, Application, Network, Pattern, PatternMap, Span, Wildcards};

#[cfg(test)]
pub fn read(bytes: &[u8], findings: &mut Findings) -> Option<Document> {
    read_with(bytes, None, findings)
}

/// Reads JSON or YAML, in either form. Faulty parts are left out of the result, so that
/// later checks can still run: it is fit for use only if `findings` has no fault.
/// `kept` are the rows that it had before, to be used in place of those in its files.
pub fn read_with(bytes: &[u8], kept: Option<&KeptRows>, findings: &mut Findings) -> Option<Document> {
    let text = match text::decode(bytes) {
        Ok(text) => text,
        Err(problem) => {
            findings.fault("", problem);
            return None;
        }
    };
    let mut tree = syntax::parse(&text, findings)?;
    if tree.get("routing").is_some() {
        dcr::translate(&mut tree, findings)?;
    }
    let mut document: Document = lenient::deserialize(tree, findings)?;
    document.timers = document.timers.or(&Timers::DEFAULT);
    if let Some(edge) = &mut document.edge {
        match kept {
            Some(kept) => edge.partners_from_file = kept.partners().to_vec(),
            None => partner_csv::load(edge, findings),
        }
    }
    table_keys::load(&mut document, kept, findings);
    check::check(&document, findings);
    Some(document)
}

/// The document with `admin` in place of its own section, as JSON.
pub fn with_admin(document: &[u8], admin: &Admin) -> Result<Vec<u8>, String> {
    let text = text::decode(document)?;
    let mut tree = syntax::parse(&text, &mut Findings::default()).ok_or("the document cannot be read")?;
    tree["admin"] = serde_json::json!(admin);
    Ok(tree.to_string().into_bytes())
}
