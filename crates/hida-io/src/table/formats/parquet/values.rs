//! From the stored values of a column to cells.

use bytes::Bytes;
use jiff::Timestamp;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{DataType, Int96};
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescriptor;

use crate::Error;
use crate::table::cell::Cell;
use crate::table::dates::Instant;
use crate::table::formats::binary::corrupt;
use crate::table::formats::typed::ARRAY;

pub const NAME: &str = "Parquet";
const NANOSECONDS_IN_DAY: i128 = 86_400_000_000_000;
const JULIAN_DAY_OF_1970: i128 = 2_440_588;

pub(super) fn damaged(error: ParquetError) -> Error {
    corrupt(NAME, error.to_string().trim_start_matches("Parquet error: "))
}

/// What a column's stored values stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    Number,
    Unsigned,
    Decimal {
        places: i32,
    },
    Half,
    /// Both count in ticks of so many nanoseconds.
    Date {
        tick: i128,
        has_zone: bool,
    },
    Clock {
        tick: i128,
    },
    Text,
    List,
}

impl Meaning {
    pub fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType as Old;
        let tick = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            _ if column.max_rep_level() > 0 => Self::List,
            (Some(LogicalType::Timestamp(own)), ..) => {
                Self::Date { tick: tick(&own.unit), has_zone: own.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(own)), ..) => Self::Clock { tick: tick(&own.unit) },
            (Some(LogicalType::Float16), ..) => Self::Half,
            (_, Old::DATE, _) => Self::Date { tick: NANOSECONDS_IN_DAY, has_zone: false },
            (_, Old::TIMESTAMP_MILLIS, _) => Self::Date { tick: 1_000_000, has_zone: true },
            (_, Old::TIMESTAMP_MICROS, _) => Self::Date { tick: 1000, has_zone: true },
            (_, Old::TIME_MILLIS, _) => Self::Clock { tick: 1_000_000 },
            (_, Old::TIME_MICROS, _) => Self::Clock { tick: 1000 },
            (_, Old::DECIMAL, _) => Self::Decimal { places: column.type_scale() },
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64, _) => Self::Unsigned,
            (.., Type::INT96) => Self::Date { tick: 1, has_zone: false },
            (Some(LogicalType::Unknown), ..)
            | (.., Type::BOOLEAN | Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::Text,
            _ => Self::Number,
        }
    }

    /// `unsigned` has the same bits as `stored`.
    fn of_whole(self, stored: i128, unsigned: u64) -> Entry {
        let instant = |tick: i128| Timestamp::from_nanosecond(stored.checked_mul(tick)?).ok();
        let cell = match self {
            Self::Unsigned => Cell::Integer(unsigned.into()),
            // Parsing rounds once, where a division might twice.
            Self::Decimal { places } => {
                Cell::Number(format!("{stored}e{}", -i64::from(places)).parse().unwrap_or(f64::NAN))
            }
            Self::Date { tick, has_zone } => instant(tick)
                .map_or(Cell::Text("(a date out of range)"), |time| {
                    Cell::Date(Instant::at(time, has_zone))
                }),
            Self::Clock { tick } => {
                let clock = instant(tick).map(|time| time.strftime("%H:%M:%S%.f").to_string());
                return Entry::Text(clock.unwrap_or_default().into());
            }
            _ => Cell::Integer(stored),
        };
        Entry::Plain(cell)
    }

    fn of_bytes(self, bytes: Bytes) -> Entry {
        match (self, &bytes[..]) {
            (Self::Half, &[low, high]) => {
                Entry::Plain(Cell::Number(half::f16::from_le_bytes([low, high]).into()))
            }
            (Self::Decimal { .. }, [first, rest @ ..]) => {
                let digit = |sum: i128, &byte: &u8| sum.checked_mul(256)?.checked_add(byte.into());
                let stored = rest.iter().try_fold(i128::from(*first as i8), digit);
                stored.map_or(Entry::Plain(Cell::Text("(too many digits)")), |stored| {
                    self.of_whole(stored, 0)
                })
            }
            _ => Entry::Text(bytes),
        }
    }
}

/// A cell that owns its text.
#[derive(Clone)]
pub(super) enum Entry {
    Plain(Cell<'static>),
    Text(Bytes),
}

impl Entry {
    pub fn cell(&self) -> Cell<'_> {
        match self {
            Self::Plain(cell) => *cell,
            Self::Text(bytes) => Cell::Text(str::from_utf8(bytes).unwrap_or("\u{fffd}").trim()),
        }
    }
}

/// The next `count` rows of a column.
pub(super) struct Batch<'a> {
    pub column: &'a ColumnDescriptor,
    pub count: usize,
    pub entries: &'a mut Vec<Entry>,
}

impl Batch<'_> {
    pub fn fill(self, reader: &mut ColumnReader) -> Result<(), Error> {
        use ColumnReader as Of;
        let meaning = Meaning::of(self.column);
        let number = |stored: f64| Entry::Plain(Cell::Number(stored));
        let of_int96 = |stored: Int96| {
            let [low, high, day] = [0, 1, 2].map(|word| i128::from(stored.data()[word]));
            meaning
                .of_whole((day - JULIAN_DAY_OF_1970) * NANOSECONDS_IN_DAY + (high << 32) + low, 0)
        };
        self.entries.clear();
        match reader {
            _ if meaning == Meaning::List => {
                self.entries.resize(self.count, Entry::Plain(ARRAY));
                Ok(())
            }
            Of::BoolColumnReader(own) => self.decode(own, |stored| {
                Entry::Plain(Cell::Text(if stored { "true" } else { "false" }))
            }),
            Of::Int32ColumnReader(own) => self.decode(own, |stored| {
                meaning.of_whole(stored.into(), stored.cast_unsigned().into())
            }),
            Of::Int64ColumnReader(own) => {
                self.decode(own, |stored| meaning.of_whole(stored.into(), stored.cast_unsigned()))
            }
            Of::Int96ColumnReader(own) => self.decode(own, of_int96),
            Of::FloatColumnReader(own) => self.decode(own, |stored| number(stored.into())),
            Of::DoubleColumnReader(own) => self.decode(own, number),
            Of::ByteArrayColumnReader(own) => {
                self.decode(own, |stored| meaning.of_bytes(Bytes::from_owner(stored)))
            }
            Of::FixedLenByteArrayColumnReader(own) => {
                self.decode(own, |stored| meaning.of_bytes(Bytes::from_owner(stored)))
            }
        }
    }

    fn decode<T: DataType>(
        self,
        reader: &mut ColumnReaderImpl<T>,
        entry: impl Fn(T::T) -> Entry,
    ) -> Result<(), Error> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        reader.read_records(self.count, Some(&mut levels), None, &mut values).map_err(damaged)?;
        let mut values = values.into_iter().map(entry);
        match self.column.max_def_level() {
            0 => self.entries.extend(values),
            present => {
                let null = Entry::Plain(Cell::Text(""));
                let of_level = |&level: &i16| {
                    if level == present { values.next() } else { Some(null.clone()) }
                };
                self.entries.extend(levels.iter().map_while(of_level));
            }
        }
        if self.entries.len() == self.count {
            Ok(())
        } else {
            Err(corrupt(NAME, "a column ends early"))
        }
    }
}
