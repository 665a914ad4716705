//! Tables of subscribers: reading their files, and finding the rows that hold an identity.

mod allocation;
mod columns;
mod csv;
mod file;
mod fingerprints;
mod kind;
mod row;
mod rows;

pub use file::{Group, TableFile};
pub use kind::TableKind;
pub use rows::{Class, ClassId, Extent, Rows, RowsBuilder};
