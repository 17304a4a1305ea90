//! Binary tables in FITS files.
//!
//! fitsrs finds the tables and parses their headers. The cells are decoded here, since it applies
//! neither a column's scale nor its null value.

use std::io::Cursor;

use fitsrs::card::Value;
use fitsrs::hdu::header::ValueMap;
use fitsrs::{Fits, HDU};

use super::binary::{Sheet, corrupt};
use super::typed::{self, ARRAY, Sink, Typed};
use crate::Error;
use crate::table::cell::Cell;
use crate::table::kind::Kind;
use crate::table::parsed::Outcome;
use crate::table::request::Request;
use crate::table::wording::quoted;

pub(super) const NAME: &str = "FITS";
/// The standard's own limit.
const MOST_FIELDS: usize = 999;

pub(super) fn read(bytes: &[u8], request: Request) -> Outcome {
    let mut tables = Vec::new();
    let mut damage = None;
    let mut end = 0;
    for unit in Fits::from_reader(Cursor::new(bytes)) {
        let (start, size) = match &unit {
            Ok(HDU::Primary(unit) | HDU::XImage(unit)) => {
                (unit.get_data_unit_byte_offset(), unit.get_data_unit_byte_size())
            }
            Ok(HDU::XASCIITable(unit)) => {
                (unit.get_data_unit_byte_offset(), unit.get_data_unit_byte_size())
            }
            Ok(HDU::XBinaryTable(unit)) => {
                (unit.get_data_unit_byte_offset(), unit.get_data_unit_byte_size())
            }
            Err(error) => {
                damage = Some(corrupt(NAME, error));
                break;
            }
        };
        end = start.saturating_add(size);
        if end > bytes.len() as u64 {
            return Err(corrupt(NAME, "it ends within its data"));
        }
        if let Ok(HDU::XBinaryTable(unit)) = &unit
            && unit.get_header().get("ZIMAGE").is_none()
        {
            tables.push(Table::new(Cards(unit.get_header()), &bytes[start as usize..])?);
        }
    }
    if tables.is_empty() {
        let is_cut = end.next_multiple_of(2880) < bytes.len() as u64 || end == 0;
        let reason = "the FITS file has no binary table, only images or ASCII tables; convert one with `astropy.table.Table.read(path).write('table.ecsv')`";
        let otherwise = if is_cut {
            corrupt(NAME, "it ends within a header")
        } else {
            Error::NotATable { reason: reason.into() }
        };
        return Err(damage.unwrap_or(otherwise));
    }
    let names: Vec<String> = tables.iter().map(|table| table.name.clone()).collect();
    let sheet = Sheet::choose(&names, request.options.sheet.as_deref(), || 0)?;
    let table = &tables[sheet.index];
    let name =
        if table.name.is_empty() { String::new() } else { format!(" {}", quoted(&table.name)) };
    sheet.noted(typed::read(table, request, format!("FITS table{name}")))
}

#[derive(Clone, Copy)]
struct Cards<'a>(&'a ValueMap);

impl<'a> Cards<'a> {
    fn text(self, key: &str) -> &'a str {
        if let Some(Value::String { value, .. }) = self.0.get(key) { value.trim() } else { "" }
    }

    fn number(self, key: &str) -> Option<f64> {
        match self.0.get(key)? {
            Value::Integer { value, .. } => Some(*value as f64),
            Value::Float { value, .. } => Some(*value),
            _ => None,
        }
    }

    fn whole(self, key: &str) -> Option<i64> {
        if let Some(Value::Integer { value, .. }) = self.0.get(key) { Some(*value) } else { None }
    }

    fn count(self, key: &str) -> Result<usize, Error> {
        self.whole(key)
            .and_then(|count| count.try_into().ok())
            .ok_or_else(|| corrupt(NAME, format!("{key} is not a count")))
    }
}

struct Table<'a> {
    name: String,
    fields: Vec<Field>,
    row_bytes: usize,
    rows: usize,
    data: &'a [u8],
}

impl<'a> Table<'a> {
    /// `data` starts at its first row.
    fn new(cards: Cards, data: &'a [u8]) -> Result<Self, Error> {
        if cards.0.get("ZTABLE").is_some() {
            return Err(Error::NotATable {
                reason: "the FITS table is compressed; unpack it with `funpack`".into(),
            });
        }
        let (row_bytes, rows, count) =
            (cards.count("NAXIS1")?, cards.count("NAXIS2")?, cards.count("TFIELDS")?);
        let mut fields: Vec<Field> = Vec::new();
        for number in 1..=count.min(MOST_FIELDS) {
            let start = fields.last().map_or(0, |field| field.end);
            let field = Field::new(cards, number, start);
            fields
                .push(field.ok_or_else(|| corrupt(NAME, format!("TFORM{number} is not a type")))?);
        }
        if fields.last().map_or(0, |field| field.end) != row_bytes
            || row_bytes.saturating_mul(rows) > data.len()
        {
            return Err(corrupt(NAME, "its columns do not add up to its rows"));
        }
        let rows = if row_bytes == 0 { 0 } else { rows };
        Ok(Self { name: cards.text("EXTNAME").to_owned(), fields, row_bytes, rows, data })
    }
}

impl Typed for Table<'_> {
    fn columns(&self) -> Vec<(String, Option<Kind>)> {
        let kind = |field: &Field| {
            (field.is_split_time || (field.repeat == 1 && b"BIJKED".contains(&field.code)))
                .then_some(Kind::Number)
        };
        self.fields.iter().map(|field| (field.name.clone(), kind(field))).collect()
    }

    fn scan(&self, _: &[usize], rows: usize, sink: Sink) -> Result<(), Error> {
        sink(0..rows.min(self.rows), &|row, column| {
            self.fields[column].cell(&self.data[row * self.row_bytes..])
        })
    }
}

struct Field {
    name: String,
    /// The letter of its type, and how many of those a cell holds.
    code: u8,
    repeat: usize,
    /// Its bytes within a row.
    start: usize,
    end: usize,
    scale: f64,
    zero: f64,
    null: Option<i64>,
    /// A time may be two numbers that add up, as astropy writes it.
    is_split_time: bool,
}

impl Field {
    fn new(cards: Cards, number: usize, start: usize) -> Option<Self> {
        let form = cards.text(&format!("TFORM{number}"));
        let (digits, rest) = form.split_at(form.find(|c: char| !c.is_ascii_digit())?);
        let repeat: usize = if digits.is_empty() { 1 } else { digits.parse().ok()? };
        let code = rest.as_bytes()[0];
        let bits: usize = match code {
            b'X' => 1,
            b'L' | b'B' | b'A' => 8,
            b'I' => 16,
            b'J' | b'E' => 32,
            b'K' | b'D' | b'C' | b'P' => 64,
            b'M' | b'Q' => 128,
            _ => return None,
        };
        Some(Self {
            name: cards.text(&format!("TTYPE{number}")).to_owned(),
            code,
            repeat,
            start,
            end: start.checked_add(repeat.checked_mul(bits)?.div_ceil(8))?,
            scale: cards.number(&format!("TSCAL{number}")).unwrap_or(1.0),
            zero: cards.number(&format!("TZERO{number}")).unwrap_or(0.0),
            is_split_time: (code, repeat) == (b'D', 2)
                && !cards.text(&format!("TCTYP{number}")).is_empty(),
            null: cards.whole(&format!("TNULL{number}")),
        })
    }

    fn cell<'a>(&self, row: &'a [u8]) -> Cell<'a> {
        let bytes = &row[self.start..self.end];
        let bits = || bytes.iter().fold(0, |sum: u64, &byte| sum << 8 | u64::from(byte));
        let scaled = |stored: f64| Cell::Number(self.zero + self.scale * stored);
        let whole = |stored: i64| match self.null {
            Some(null) if null == stored => Cell::Number(f64::NAN),
            // This is how unsigned numbers are stored.
            _ if self.scale == 1.0 && self.zero.fract() == 0.0 && self.zero.abs() < 1e20 => {
                Cell::Integer(self.zero as i128 + i128::from(stored))
            }
            _ => scaled(stored as f64),
        };
        match (self.code, self.repeat) {
            (b'A', _) => {
                let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
                Cell::Text(str::from_utf8(text).unwrap_or("\u{fffd}").trim())
            }
            (b'L', 1) => Cell::Text(match bytes {
                b"T" => "true",
                b"F" => "false",
                _ => "",
            }),
            (b'B', 1) => whole(bytes[0].into()),
            (b'I', 1) => whole((bits() as i16).into()),
            (b'J', 1) => whole((bits() as i32).into()),
            (b'K', 1) => whole(bits() as i64),
            (b'E', 1) => scaled(f32::from_bits(bits() as u32).into()),
            (b'D', 1) => scaled(f64::from_bits(bits())),
            _ if self.is_split_time => {
                scaled(bytes.as_chunks().0.iter().copied().map(f64::from_be_bytes).sum())
            }
            _ => ARRAY,
        }
    }
}
