//! The sizes beyond which a file is refused, before it can fill the memory.

use crate::Error;

const MOST_COLUMNS: usize = 100_000;
#[cfg(any(feature = "gzip", feature = "fits", feature = "parquet", feature = "xlsx"))]
const MOST_BYTES: u64 = 16 << 30;

pub(super) fn check_columns(count: usize) -> Result<(), Error> {
    if count <= MOST_COLUMNS {
        return Ok(());
    }
    Err(Error::NotATable {
        reason: format!("the table has {count} columns, above the limit of {MOST_COLUMNS}"),
    })
}

/// The most that so many bytes may unpack to. Real tables shrink 3 to 30 times, so one that would
/// only fill the memory shows early.
#[cfg(any(feature = "gzip", feature = "fits", feature = "parquet", feature = "xlsx"))]
pub(super) fn most_unpacked(packed: u64) -> u64 {
    packed.saturating_mul(200).clamp(256 << 20, MOST_BYTES)
}

#[cfg(any(feature = "gzip", feature = "fits", feature = "parquet", feature = "xlsx"))]
pub(super) fn too_large() -> Error {
    let reason = "the file unpacks to more than the limit: 16 GiB, and beyond 256 MiB at most 200 times its own size; unpack it first, or export its table as CSV";
    Error::NotATable { reason: reason.into() }
}
