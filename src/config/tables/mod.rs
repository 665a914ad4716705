//! Tables of subscribers: reading their files, and finding the rows that hold an identity.

mod allocation;
mod columns;
mod csv;
mod file;
mod fingerprints;
mod heading;
mod kind;
mod layout;
mod overlaps;
mod row;
mod rows;

pub use file::{Group, TableFile};
pub use kind::TableKind;
pub use overlaps::{Overlap, RowPlace, find_overlaps};
pub use rows::{Class, ClassId, Extent, Rows, RowsBuilder};
