//! Files for hida: tables as people save them, and model files.
//!
//! ```
//! use hida_io::{ReadOptions, read_table};
//!
//! let file = "Tide gauge 7\n\nDate;Height\n31.01.2024;1,5\n01.02.2024;NA\n02.02.2024;1,25\n";
//! let table = read_table(file.as_bytes(), &ReadOptions::default())?;
//! assert_eq!((table.time, table.value), (vec![19753.0, 19755.0], vec![1.5, 1.25]));
//! assert_eq!(table.notices, ["skipped 1 row with no value (line 5)"]);
//! # Ok::<(), hida_io::Error>(())
//! ```
//!
//! The features `gzip`, `fits`, `parquet` and `xlsx` add those formats to the text tables of the feature
//! `tables`. All are on by default. Without any, only model files are read and written.

mod atomic;
mod error;
mod model;
mod options;
#[cfg(feature = "tables")]
mod table;

pub use atomic::AtomicFile;
pub use error::Error;
pub use hida_filter::{self, GaussianProcess};
pub use model::{ModelFile, NamedTerms};
pub use options::{Column, Condition, DateOrder, Decimal, ExposureUnit, Limits, ReadOptions};
#[cfg(feature = "tables")]
pub use table::{
    MAX_LINE_BYTES, Table, Times, format_date, format_date_from, label_of, parse_time, parse_times,
    read_table, read_times,
};
