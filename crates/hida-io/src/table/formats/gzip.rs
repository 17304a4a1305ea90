//! Unpacking gzip as it streams, within the limits.

use std::io::{self, Read};

use flate2::read::MultiGzDecoder;

use crate::Error;
use crate::table::limits;
use crate::table::parsed::Outcome;

/// Hands the unpacked stream to `parse`.
pub(super) fn read(source: impl Read, parse: impl FnOnce(&mut dyn Read) -> Outcome) -> Outcome {
    let mut unpacked = Unpacked {
        decoder: MultiGzDecoder::new(Counted { source, bytes: 0 }),
        bytes: 0,
        fault: None,
    };
    let outcome = parse(&mut unpacked);
    if matches!(outcome, Err(Error::BadCell { .. } | Error::BadLine { .. })) {
        // Damage shows as nonsense first, and only the checksum at the end names it.
        let _ = io::copy(&mut (&mut unpacked).take(64 << 20), &mut io::sink());
    }
    let (times, mut table) = unpacked.fault.map_or(outcome, Err)?;
    table.layout.insert_str(0, "gzip, ");
    Ok((times, table))
}

struct Counted<R> {
    source: R,
    bytes: u64,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer).inspect(|&count| self.bytes += count as u64)
    }
}

struct Unpacked<R> {
    decoder: MultiGzDecoder<Counted<R>>,
    bytes: u64,
    /// Why the stream has failed.
    fault: Option<Error>,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).inspect_err(|error| {
            let reason = format!("the gzip file is cut off or corrupt: {error}");
            self.fault = error.raw_os_error().is_none().then_some(Error::NotATable { reason });
        })?;
        self.bytes += count as u64;
        if self.bytes > limits::most_unpacked(self.decoder.get_ref().bytes) {
            self.fault = Some(limits::too_large());
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        Ok(count)
    }
}
