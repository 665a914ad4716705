//! Grows a list of rows so that the system gets its memory back when it is freed.

/// glibc gives a block of this size a mapping of its own. It may keep a smaller one in its heap after it is
/// freed, and reloads would then leave several tables' worth resident.
const OWN_MAPPING_BYTES: usize = 32 << 20;
const SMALL_BYTES: usize = 64 << 10;

/// Capacity that is never written to does not become resident.
pub fn push<T>(rows: &mut Vec<T>, row: T) {
    if rows.len() == SMALL_BYTES / size_of::<T>() {
        rows.reserve(OWN_MAPPING_BYTES / size_of::<T>());
    }
    rows.push(row);
}
