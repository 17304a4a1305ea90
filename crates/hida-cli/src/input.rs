//! Reading what the command line names: tables and lists of times.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use hida_io::{Column, Condition, ReadOptions, Table, Times};

use crate::arguments::Reading;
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
    tell(path, table.choice.iter().chain(&table.notices));
    Ok(table)
}

pub fn times(path: &Path, options: &ReadOptions) -> Result<Times> {
    let times = read(path, |source| hida_io::read_times(source, options))?;
    tell(path, &times.notices);
    Ok(times)
}

fn tell<'a>(path: &Path, notices: impl IntoIterator<Item = &'a String>) {
    notices.into_iter().for_each(|message| notice(&format!("{}: {message}", describe(path))));
}

/// A file need not be saved as the one that a model was fitted to. If it cannot be read with the
/// remembered pattern, encoding or sheet, it is read with those of `flags` alone.
pub fn however_saved<T>(
    path: &Path,
    options: &ReadOptions,
    flags: Option<&Reading>,
    read: fn(&Path, &ReadOptions) -> Result<T>,
) -> Result<T> {
    let mut plain = options.clone();
    let is_number = |format: &String| format == "number";
    plain.time_format =
        flags.and_then(|flags| flags.time_format.clone()).or(plain.time_format.filter(is_number));
    plain.encoding = flags.and_then(|flags| flags.encoding.clone());
    plain.sheet = flags.and_then(|flags| flags.sheet.clone());
    read(path, options).or_else(|refusal| {
        if plain == *options || !path.is_file() {
            return Err(refusal);
        }
        let found = read(path, &plain).map_err(|_| refusal)?;
        let message = "was read without the --time-format, --encoding or --sheet of the model's data, which do not fit it";
        tell(path, &[message.to_owned()]);
        Ok(found)
    })
}

impl Reading {
    /// The flags, over what a model remembers. Naming both time and value starts the columns afresh.
    pub fn over(&self, mut options: ReadOptions) -> ReadOptions {
        if (self.time.is_some() || self.step.is_some())
            && self.value.is_some()
            && options.error.take().is_some()
            && self.error.is_none()
        {
            notice(
                "the model was fitted with a column of errors, but none is read now; name it with --error",
            );
        }
        if self.bin.is_some() {
            (options.value, options.error, options.size, options.step) = (None, None, None, None);
        }
        // A model of events may be used on counts that are binned already.
        options.bin = self.bin.or(options.bin.filter(|_| self.value.is_none()));
        let column = |flag: &Option<String>| flag.as_deref().map(Column::from);
        if self.time.is_some() || self.step.is_some() {
            (options.time, options.step) = (column(&self.time), self.step);
        }
        options.value = column(&self.value).or(options.value);
        options.error = column(&self.error).or(options.error);
        options.size = column(&self.size).or(options.size);
        if self.exposure.is_some() || self.exposure_width.is_some() {
            (options.exposure, options.exposure_width) =
                (column(&self.exposure), self.exposure_width);
            if options.exposure_unit.take().is_some()
                && self.exposure_unit.is_none()
                && self.exposure_width != Some(0.0)
            {
                notice(
                    "these exposures count in the unit of the times; the model's had an --exposure-unit",
                );
            }
        }
        options.exposure_unit = self.exposure_unit.or(options.exposure_unit);
        options.group = column(&self.group).or(options.group);
        if !self.regressor.is_empty() {
            options.regressors = self.regressor.iter().map(|name| Column::from(&**name)).collect();
        }
        options.missing.extend(self.missing.iter().cloned());
        options.date_order = self.date_order.or(options.date_order);
        options.time_format = self.time_format.clone().or(options.time_format);
        options.decimal = self.decimal.or(options.decimal);
        options.encoding = self.encoding.clone().or(options.encoding);
        options.limits = self.limits.or(options.limits);
        options.sheet = self.sheet.clone().or(options.sheet);
        if !self.conditions.is_empty() {
            options.conditions = self.conditions.iter().flatten().cloned().collect();
        }
        options
    }
}

/// `C=V`. An empty text is no condition.
pub fn condition(text: &str) -> std::result::Result<Option<Condition>, &'static str> {
    match text.split_once('=') {
        _ if text.is_empty() => Ok(None),
        Some((column, value))
            if !column.ends_with(['!', '<', '>', '~']) && !value.starts_with('=') =>
        {
            Ok(Some(Condition::new(column.trim(), value)))
        }
        _ => Err("expected COLUMN=VALUE, such as band=g; only equality can be tested"),
    }
}
