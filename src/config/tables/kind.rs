//! The identities that a table can list.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TableKind {
    Imsi,
    Msisdn,
    PublicIdentity,
}

impl TableKind {
    pub const ALL: [TableKind; 3] = [TableKind::Imsi, TableKind::Msisdn, TableKind::PublicIdentity];

    /// The key of `match` that names such a table.
    pub fn key(self) -> &'static str {
        match self {
            TableKind::Imsi => "imsi_table",
            TableKind::Msisdn => "msisdn_table",
            TableKind::PublicIdentity => "public_identity_table",
        }
    }
}
