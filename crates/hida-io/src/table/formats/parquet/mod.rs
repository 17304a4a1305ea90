//! Parquet files, a batch of rows at a time and only the columns in use.

mod pages;
mod values;

use parquet::basic::Compression;
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};

use super::binary::corrupt;
use super::typed::{self, Sink, Typed};
use crate::Error;
use crate::table::kind::Kind;
use crate::table::limits;
use crate::table::parsed::Outcome;
use crate::table::request::Request;
use pages::{CheckedFile, CheckedPages};
pub(super) use values::NAME;
use values::{Batch, Entry, Meaning, damaged};

const BATCH: usize = 4096;

pub(super) fn read(bytes: Vec<u8>, request: Request) -> Outcome {
    let most = limits::most_unpacked(bytes.len() as u64);
    let file = File(
        SerializedFileReader::new(CheckedFile { bytes: bytes.into(), most }).map_err(damaged)?,
    );
    let groups = file.0.metadata().row_groups();
    let chunks = || groups.iter().flat_map(|group| group.columns());
    if chunks()
        .any(|chunk| matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO))
    {
        let reason =
            "the Parquet file is compressed with Brotli or LZO; save it with Snappy or Zstandard";
        return Err(Error::NotATable { reason: reason.into() });
    }
    // Runs of one value take no room in the file, but do as a time and a value.
    let of_rows = groups.iter().map(|group| 16 * i128::from(group.num_rows()).abs()).sum::<i128>();
    let of_pages = chunks().map(|chunk| i128::from(chunk.uncompressed_size()).abs()).sum::<i128>();
    if of_rows.max(of_pages) > most.into() {
        return Err(limits::too_large());
    }
    typed::read(&file, request, NAME.into())
}

struct File(SerializedFileReader<CheckedFile>);

impl Typed for File {
    fn columns(&self) -> Vec<(String, Option<Kind>)> {
        let columns = self.0.metadata().file_metadata().schema_descr().columns().iter();
        let kind = |meaning| match meaning {
            Meaning::Number | Meaning::Unsigned | Meaning::Decimal { .. } | Meaning::Half => {
                Some(Kind::Number)
            }
            Meaning::Date { .. } => Some(Kind::Date),
            Meaning::Clock { .. } | Meaning::Text | Meaning::List => None,
        };
        columns.map(|column| (column.path().string(), kind(Meaning::of(column)))).collect()
    }

    fn scan(&self, columns: &[usize], rows: usize, sink: Sink) -> Result<(), Error> {
        let schema = self.0.metadata().file_metadata().schema_descr();
        let mut batches: Vec<Vec<Entry>> = vec![Vec::new(); schema.num_columns()];
        let mut columns = columns.to_vec();
        columns.sort_unstable();
        columns.dedup();
        let mut done = 0;
        for index in 0..self.0.num_row_groups() {
            if done == rows {
                break;
            }
            let group = self.0.get_row_group(index).map_err(damaged)?;
            let readers = columns.iter().map(|&column| column_reader(&*group, column));
            let mut readers: Vec<ColumnReader> =
                readers.collect::<Result<_, _>>().map_err(damaged)?;
            let own = usize::try_from(group.metadata().num_rows())
                .map_err(|error| corrupt(NAME, error))?;
            let end = rows.min(done + own);
            while done < end {
                let count = BATCH.min(end - done);
                for (&column, reader) in columns.iter().zip(&mut readers) {
                    Batch { column: &schema.column(column), count, entries: &mut batches[column] }
                        .fill(reader)?;
                }
                sink(done..done + count, &|row, column| batches[column][row - done].cell())?;
                done += count;
            }
        }
        Ok(())
    }
}

fn column_reader(group: &dyn RowGroupReader, column: usize) -> Result<ColumnReader, ParquetError> {
    let description = group.metadata().column(column).column_descr_ptr();
    let pages = CheckedPages {
        pages: group.get_column_page_reader(column)?,
        rows: group.metadata().num_rows().unsigned_abs(),
        is_optional: description.max_def_level() > 0,
    };
    Ok(get_column_reader(description, Box::new(pages)))
}
