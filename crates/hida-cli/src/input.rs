//! Reading what the command line names: tables, lists of times and grids.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use hida_filter::Inputs;
use hida_io::{Column, ReadOptions, Table, Times};

use crate::arguments::{MOST_GRID_POINTS, Reading};
use crate::failure::{Failure, Result, notice};
use crate::path::{describe, is_standard};
use crate::progress;

/// Hands the file, or standard input, to `parse`.
pub fn read<T>(
    path: &Path,
    parse: impl FnOnce(&mut dyn Read) -> std::result::Result<T, hida_io::Error>,
) -> Result<T> {
    let (source, length): (Box<dyn Read>, _) = if is_standard(path) {
        (Box::new(std::io::stdin().lock()), None)
    } else {
        let file = File::open(path).map_err(|error| Failure::in_file(path, error))?;
        let length =
            file.metadata().ok().map(|metadata| metadata.len()).filter(|&length| length > 0);
        (Box::new(file), length)
    };
    parse(&mut progress::reading(length).wrap_read(source))
        .map_err(|error| Failure::in_file(path, error))
}

pub fn table(path: &Path, options: &ReadOptions) -> Result<Table> {
    let table = read(path, |source| hida_io::read_table(source, options))?;
    tell(path, &table.notices);
    Ok(table)
}

pub fn tell(path: &Path, notices: &[String]) {
    notices.iter().for_each(|message| notice(&format!("{}: {message}", describe(path))));
}

impl Reading {
    /// The flags, over what a model remembers. Naming both time and value starts the columns afresh.
    pub fn over(&self, mut options: ReadOptions) -> ReadOptions {
        if self.time.is_some()
            && self.value.is_some()
            && options.error.take().is_some()
            && self.error.is_none()
        {
            notice(
                "the model was fitted with a column of errors, but none is read now; name it with --error",
            );
        }
        let column = |flag: &Option<String>| flag.as_deref().map(Column::from);
        options.time = column(&self.time).or(options.time);
        options.value = column(&self.value).or(options.value);
        options.error = column(&self.error).or(options.error);
        options.missing.extend(self.missing.iter().cloned());
        options.date_order = self.date_order.or(options.date_order);
        options.time_format = self.time_format.clone().or(options.time_format);
        options.decimal = self.decimal.or(options.decimal);
        options.encoding = self.encoding.clone().or(options.encoding);
        options
    }
}

/// Times to report at, and whether to print them as dates.
pub struct Axis {
    pub origin: f64,
    pub since_origin: Vec<f64>,
    pub dates: bool,
    /// Whether steps are over a millisecond and were not read, so that dates need no nanoseconds.
    pub is_coarse_grid: bool,
}

impl Axis {
    pub fn of(table: &Table) -> Self {
        Self {
            origin: table.origin,
            since_origin: table.since_origin().to_vec(),
            dates: table.dates,
            is_coarse_grid: false,
        }
    }

    pub fn inputs(&self) -> Result<Inputs<'_>> {
        Ok(Inputs::new(&self.since_origin)?.counted_from(self.origin)?)
    }

    pub fn times(&self) -> impl Iterator<Item = f64> {
        self.since_origin.iter().map(|since| self.origin + since)
    }
}

/// The `count` times that follow those of the table.
pub fn ahead(table: &Table, count: usize) -> Result<Axis> {
    let no_step =
        || Failure::Data("--ahead needs data at two times at least, to know their step".into());
    let since_origin = table.steps_ahead(count).ok_or_else(no_step)?;
    let latest = table.since_origin().iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let is_coarse_grid = (since_origin[0] - latest) * 86_400e3 > 1.0;
    Ok(Axis { origin: table.origin, since_origin, dates: table.dates, is_coarse_grid })
}

/// Times that were asked for.
pub enum Asked {
    Listed(Times),
    Grid { ends: Times, count: usize },
}

impl Asked {
    /// They count from the origin of the data, if there are any, so that close dates keep their digits.
    pub fn axis(&self, data: Option<&Table>) -> Axis {
        let (Self::Listed(times) | Self::Grid { ends: times, .. }) = self;
        let origin = data.map_or(times.origin, |table| table.origin);
        let mut since_origin = times.counted_from(origin);
        let mut is_coarse_grid = false;
        if let Self::Grid { count, .. } = self {
            is_coarse_grid = (since_origin[1] - since_origin[0]).abs() * 86_400e3 > *count as f64;
            since_origin = evenly(since_origin[0], since_origin[1], *count);
        }
        Axis {
            origin,
            since_origin,
            is_coarse_grid,
            dates: times.dates || data.is_some_and(|table| table.dates),
        }
    }
}

/// `START,STOP,N`.
pub fn grid(text: &str, options: &ReadOptions) -> Result<Asked> {
    let refuse = |reason: String| Failure::Usage(format!("--grid: {reason}"));
    let [start, stop, count] = text.split(',').collect::<Vec<_>>()[..] else {
        return Err(refuse(format!("expected START,STOP,N, such as 0,10,101, but found `{text}`")));
    };
    let count =
        count.trim().parse::<f64>().ok().filter(|count| {
            count.fract() == 0.0 && (1.0..=MOST_GRID_POINTS as f64).contains(count)
        });
    let count = count.ok_or_else(|| {
        refuse(format!("N must be a whole number from 1 to the limit of {MOST_GRID_POINTS}"))
    })? as usize;
    let mut options = options.clone();
    options.decimal = Some(hida_io::Decimal::Point);
    let ends = hida_io::parse_times(&[start, stop], &options)
        .map_err(|error| refuse(error.to_string()))?;
    if !(ends.time[1] - ends.time[0]).is_finite() {
        return Err(refuse(
            "START and STOP must be two dates, or two numbers with a finite difference".into(),
        ));
    }
    Ok(Asked::Grid { ends, count })
}

pub fn evenly(start: f64, stop: f64, count: usize) -> Vec<f64> {
    let at = |i: usize| match (stop - start) * i as f64 {
        _ if i == 0 => start,
        _ if i + 1 == count => stop,
        // Multiplying first keeps round steps round.
        whole if whole.is_finite() => start + whole / (count - 1) as f64,
        _ => start + (stop - start) / (count - 1) as f64 * i as f64,
    };
    (0..count).map(at).collect()
}
