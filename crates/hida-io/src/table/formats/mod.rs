//! Telling a file's format by its first bytes, and handing it to its reader.

#[cfg(any(feature = "fits", feature = "parquet", feature = "xlsx"))]
mod binary;
#[cfg(feature = "fits")]
mod fits;
mod foreign;
#[cfg(feature = "gzip")]
mod gzip;
pub(super) mod ipac;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(any(feature = "fits", feature = "parquet"))]
mod typed;
#[cfg(feature = "xlsx")]
mod xlsx;

use std::io::{Cursor, Read};

use super::parsed::Outcome;
use super::request::Request;
use super::rows;
use crate::Error;

const SNIFFED_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Text,
    Gzip,
    Fits,
    Parquet,
    Xlsx,
}

impl Format {
    fn of(head: &[u8]) -> Result<Self, Error> {
        if let Some(what) = foreign::describe(head) {
            return Err(Error::NotATable { reason: format!("the file is {what}") });
        }
        let magic = [
            (&b"\x1f\x8b"[..], Self::Gzip),
            (b"SIMPLE  =", Self::Fits),
            (b"PAR1\x15", Self::Parquet),
            (b"PK\x03\x04", Self::Xlsx),
        ];
        Ok(magic
            .into_iter()
            .find(|(start, _)| head.starts_with(start))
            .map_or(Self::Text, |(_, format)| format))
    }

    fn check(self, request: Request) -> Result<(), Error> {
        let reason = match self {
            Self::Text | Self::Parquet if request.options.sheet.is_some() => {
                "the file has only one table, so --sheet does not apply"
            }
            Self::Fits | Self::Parquet | Self::Xlsx if request.options.encoding.is_some() => {
                "the file is not text, so --encoding does not apply"
            }
            _ => return Ok(()),
        };
        Err(Error::NotATable { reason: reason.into() })
    }
}

pub(super) fn read(mut source: impl Read, request: Request) -> Outcome {
    read_packed(&mut source, request, false)
}

fn read_packed(source: &mut dyn Read, request: Request, was_packed: bool) -> Outcome {
    let mut head = Vec::new();
    source.take(SNIFFED_BYTES).read_to_end(&mut head)?;
    let format = Format::of(&head)?;
    format.check(request)?;
    let whole = Cursor::new(head).chain(source);
    match format {
        Format::Text => rows::read(whole, request, None),
        Format::Gzip if was_packed => Err(Error::NotATable {
            reason: "the file is packed with gzip twice; unpack it once".into(),
        }),
        #[cfg(feature = "gzip")]
        Format::Gzip => gzip::read(whole, |unpacked| read_packed(unpacked, request, true)),
        #[cfg(feature = "fits")]
        Format::Fits => binary::read(whole, fits::NAME, |bytes| fits::read(&bytes, request)),
        #[cfg(feature = "parquet")]
        Format::Parquet => {
            binary::read(whole, parquet::NAME, |bytes| parquet::read(bytes, request))
        }
        #[cfg(feature = "xlsx")]
        Format::Xlsx => binary::read(whole, xlsx::NAME, |bytes| xlsx::read(&bytes, request)),
        #[cfg(not(all(
            feature = "gzip",
            feature = "fits",
            feature = "parquet",
            feature = "xlsx"
        )))]
        other => {
            let feature = format!("{other:?}").to_lowercase();
            Err(Error::NotATable {
                reason: format!("the file needs the feature `{feature}` of hida-io"),
            })
        }
    }
}
