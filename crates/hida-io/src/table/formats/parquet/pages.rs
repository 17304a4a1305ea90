//! Checks on the counts in a file's pages. The parquet crate allocates whatever they say, so that one
//! wrong byte could take gigabytes.

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

/// The length of the metadata and the magic bytes.
const FOOTER: u64 = 8;
/// In Thrift's compact form: the next field, which is an `i32`.
const NEXT_FIELD: u8 = 0x15;

fn require(is_sound: bool) -> Result<()> {
    if is_sound {
        Ok(())
    } else {
        Err(ParquetError::General("a page states an impossible size".into()))
    }
}

/// A file that is only streamed from at its footer, and at the header of a page of at most `most` bytes.
pub(super) struct CheckedFile {
    pub bytes: Bytes,
    pub most: u64,
}

impl Length for CheckedFile {
    fn len(&self) -> u64 {
        self.bytes.len() as u64
    }
}

impl ChunkReader for CheckedFile {
    type T = <Bytes as ChunkReader>::T;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        if self.len().checked_sub(FOOTER) != Some(start) {
            let header = self.bytes.get(start as usize..).unwrap_or_default();
            require(unpacked_size(Cursor(header)).is_some_and(|size| size <= self.most))?;
        }
        self.bytes.get_read(start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.bytes.get_bytes(start, length)
    }
}

/// A header begins with the page's type, its unpacked size and its packed size.
fn unpacked_size(mut header: Cursor) -> Option<u64> {
    let mut field = || (header.take(1)? == [NEXT_FIELD]).then(|| header.varint()).flatten();
    let (_, zigzag, _) = (field()?, field()?, field()?);
    Some(zigzag / 2)
}

/// The pages of a column that is no list.
pub(super) struct CheckedPages {
    pub pages: Box<dyn PageReader>,
    pub rows: u64,
    pub is_optional: bool,
}

impl CheckedPages {
    fn is_sound(&self, page: &Page) -> Option<bool> {
        let mut values = Cursor(page.buffer());
        match page {
            Page::DictionaryPage { num_values, buf, .. } => {
                return Some(*num_values as usize <= buf.len() + 1);
            }
            _ if !matches!(
                page.encoding(),
                Encoding::DELTA_LENGTH_BYTE_ARRAY | Encoding::DELTA_BYTE_ARRAY
            ) =>
            {
                return Some(true);
            }
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } if self.is_optional => {
                let levels = u32::from_le_bytes(values.take(4)?.try_into().ok()?);
                values.take(levels.into())?;
            }
            Page::DataPage { .. } if self.is_optional => return None,
            Page::DataPage { .. } => {}
            Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
                values.take(u64::from(*def_levels_byte_len) + u64::from(*rep_levels_byte_len))?;
            }
        }
        // Text has a run of lengths, and before that perhaps one of shared prefixes.
        let runs = if page.encoding() == Encoding::DELTA_BYTE_ARRAY { 2 } else { 1 };
        Some(values.0.is_empty() || (0..runs).all(|_| values.skip_deltas(self.rows).is_some()))
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let page = self.pages.get_next_page()?;
        require(page.as_ref().is_none_or(|page| self.is_sound(page) == Some(true)))?;
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}

impl Iterator for CheckedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, count: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(count).ok()?)
    }

    fn varint(&mut self) -> Option<u64> {
        let length = self.0.iter().take(10).position(|&byte| byte < 0x80)? + 1;
        Some(
            self.take(length as u64)?
                .iter()
                .rev()
                .fold(0, |sum, &byte| sum << 7 | u64::from(byte & 0x7f)),
        )
    }

    /// Passes a run of delta-packed numbers. `None` if it has more than `most`.
    fn skip_deltas(&mut self, most: u64) -> Option<()> {
        let (per_block, miniblocks, count, _first) =
            (self.varint()?, self.varint()?, self.varint()?, self.varint()?);
        let per_miniblock =
            per_block.checked_div(miniblocks).filter(|&size| size > 0 && count <= most)?;
        let mut left = count.saturating_sub(1);
        while left > 0 {
            let _least = self.varint()?;
            for &width in self.take(miniblocks)? {
                if left > 0 {
                    self.take(per_miniblock.checked_mul(width.into())? / 8)?;
                    left = left.saturating_sub(per_miniblock);
                }
            }
        }
        Some(())
    }
}
