//! The keys of a route's `match`.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::avps::AvpMatch;
use super::command::Command;
use super::containers::List;
use super::prefix::Prefix;
use super::public_identity::IdentityPattern;
use super::tables::{ClassId, Rows, TableKind};
use super::values::{Application, Pattern};
use crate::wire::Plmn;

/// The conditions that a request must meet. Every key that is given must hold, and each takes one value or a list.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Match {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination_host: Option<List<Pattern>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination_realm: Option<List<Pattern>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_host: Option<List<Pattern>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_realm: Option<List<Pattern>>,
    /// The peer that the request came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peer: Option<List<Pattern>>,
    /// The `id` of the partner that sent the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partner: Option<List<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub application: Option<List<Application>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<List<Command>>,
    /// The subscriber's IMSI, in whichever AVP and form the request has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub imsi_prefix: Option<List<Prefix>>,
    /// The beginning of the User-Name, whatever it holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_name_prefix: Option<List<Prefix>>,
    /// The beginning of the subscriber's MSISDN.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub msisdn_prefix: Option<List<Prefix>>,
    /// A SIP or tel URI in any Public-Identity, or in any Subscription-Id of type SIP URI.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub public_identity: Option<List<IdentityPattern>>,
    /// The IMSI is in this table. It cannot be combined with `imsi_prefix`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub imsi_table: Option<TableRows>,
    /// The MSISDN is in this table. It cannot be combined with `msisdn_prefix`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub msisdn_table: Option<TableRows>,
    /// A public identity is in this table. It cannot be combined with `public_identity`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub public_identity_table: Option<TableRows>,
    /// The Visited-PLMN-Id or the 3GPP-SGSN-MCC-MNC.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visited_plmn: Option<List<Plmn>>,
    /// Tests on any AVPs. All must hold.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub avp: Option<List<AvpMatch>>,
}

impl Match {
    /// Whether it tests who is asking, and not only where a request is going.
    pub fn tests_sender(&self) -> bool {
        let destination_only = Match {
            destination_host: self.destination_host.clone(),
            destination_realm: self.destination_realm.clone(),
            application: self.application.clone(),
            command: self.command.clone(),
            ..Match::default()
        };
        *self != destination_only
    }

    /// Whether it has a key that tells subscribers apart.
    pub fn tests_subscriber(&self) -> bool {
        let has_prefix = self.imsi_prefix.is_some() || self.user_name_prefix.is_some() || self.msisdn_prefix.is_some();
        has_prefix || self.public_identity.is_some() || self.has_table()
    }

    pub fn has_table(&self) -> bool {
        TableKind::ALL.into_iter().any(|kind| self.table(kind).is_some())
    }

    pub fn table(&self, kind: TableKind) -> Option<&TableRows> {
        match kind {
            TableKind::Imsi => self.imsi_table.as_ref(),
            TableKind::Msisdn => self.msisdn_table.as_ref(),
            TableKind::PublicIdentity => self.public_identity_table.as_ref(),
        }
    }

    pub(super) fn table_mut(&mut self, kind: TableKind) -> Option<&mut TableRows> {
        match kind {
            TableKind::Imsi => self.imsi_table.as_mut(),
            TableKind::Msisdn => self.msisdn_table.as_mut(),
            TableKind::PublicIdentity => self.public_identity_table.as_mut(),
        }
    }

    /// The codes of `command`, whose names are read as those of `application`.
    pub fn command_codes(&self) -> Option<Vec<u32>> {
        let applications = self.application.as_deref().unwrap_or_default();
        let mut seen = HashSet::new();
        let commands = self.command.as_ref()?.iter().filter(|command| seen.insert(**command));
        Some(commands.flat_map(|command| command.codes_in(applications)).collect())
    }

    /// The keys that take name patterns.
    pub fn names(&self) -> [(&'static str, Option<&[Pattern]>); 5] {
        [
            ("destination_host", self.destination_host.as_deref()),
            ("destination_realm", self.destination_realm.as_deref()),
            ("origin_host", self.origin_host.as_deref()),
            ("origin_realm", self.origin_realm.as_deref()),
            ("peer", self.peer.as_deref()),
        ]
    }
}

/// The subscribers that a CSV file lists.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TableRows {
    pub file: PathBuf,
    /// Only the rows with this in their `group` column.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    #[serde(skip)]
    rows: Arc<Rows>,
    #[serde(skip)]
    classes: Vec<ClassId>,
}

impl TableRows {
    /// The rows of every table of its kind.
    pub fn rows(&self) -> &Arc<Rows> {
        &self.rows
    }

    /// Which of those are its own.
    pub fn classes(&self) -> &[ClassId] {
        &self.classes
    }

    pub(super) fn fill(&mut self, rows: Arc<Rows>, classes: Vec<ClassId>) {
        self.rows = rows;
        self.classes = classes;
    }
}

/// By what is written, and not by what the file held.
impl PartialEq for TableRows {
    fn eq(&self, other: &TableRows) -> bool {
        self.file == other.file && self.group == other.group
    }
}
