//! The configuration document: its types, how it is read, and how it is checked.

mod admin;
mod affixes;
mod assembly;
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
mod json;
mod kept_rows;
mod lenient;
mod matching;
mod merge;
mod network_codes;
mod observing;
mod outgoing;
mod partner_cells;
mod partner_columns;
mod partner_csv;
mod partner_links;
mod partner_list;
mod paths;
mod peers;
mod places;
mod prefix;
mod preparation;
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
mod tree;
mod unused_keys;
mod values;
mod variables;
mod written;
mod yaml;

pub use admin::Admin;
pub use affixes::Affixes;
pub use assembly::Provenance;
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
pub use outgoing::Outgoing;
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
pub use tree::escaped as escape_variables;
pub use values::{Address, Application, Network, Pattern, PatternMap, Span, Wildcards};

use self::places::Trail;
use self::tree::Variables;

/// A document that has been read.
pub struct Read {
    pub document: Document,
    /// What to read as `Provenance::Kept` to have it again, if not the text that was given. Variables stay as written.
    pub text_to_keep: Option<String>,
}

#[cfg(test)]
pub fn read(bytes: &[u8], findings: &mut Findings) -> Option<Document> {
    read_with(bytes, Provenance::Elsewhere, None, findings).map(|read| read.document)
}

/// Reads JSON or YAML, in either form. Faulty parts are left out of the result, so that
/// later checks can still run: it is fit for use only if `findings` has no fault.
/// `kept` are the rows that it had before, to be used in place of those in its files.
pub fn read_with(
    bytes: &[u8],
    provenance: Provenance,
    kept: Option<&KeptRows>,
    findings: &mut Findings,
) -> Option<Read> {
    let assembled = assembly::assemble(bytes, provenance, &paths::is_in_working_directory, findings)?;
    let translated = match assembled.tree().get("routing") {
        Some(_) => Some(dcr::translate(assembled.tree(), assembled.bytes(), findings)?),
        None => None,
    };
    let native = translated.as_ref().unwrap_or(assembled.tree());
    let mut document: Document = lenient::deserialize(native, &Trail::Top, assembled.bytes(), findings)?;
    drop(translated);
    document.timers = document.timers.or(&Timers::DEFAULT);
    if let Some(edge) = &mut document.edge {
        match kept {
            Some(kept) => edge.partners_from_file = kept.partners().to_vec(),
            None => partner_csv::load(edge, findings),
        }
    }
    table_keys::load(&mut document, kept, findings);
    check::check(&document, findings);
    unused_keys::warn(&document, findings);
    Some(Read { document, text_to_keep: assembled.to_json(Variables::AsWritten) })
}

/// A kept document with `admin` in place of its own section, as JSON.
pub fn with_admin(document: &[u8], admin: &Admin) -> Result<Vec<u8>, String> {
    let assembled = assembly::assemble(document, Provenance::Kept, &|_| true, &mut Findings::default());
    let mut tree = assembled.ok_or("the document cannot be read")?.tree().clone();
    tree.set("admin", serde_json::json!(admin));
    Ok(tree.to_json(Variables::AsWritten).into_bytes())
}
