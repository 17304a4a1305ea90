//! The widths of exposures, in the unit of the times.

use super::dates::{DAY, format_date};
use super::parsed::Table;
use crate::{Error, ExposureUnit, ReadOptions};

/// Refuses options that do not go together.
pub(super) fn check(options: &ReadOptions) -> Result<(), Error> {
    let reason = match (&options.exposure, options.exposure_width, options.exposure_unit) {
        (Some(_), Some(_), _) => "give --exposure or --exposure-width, and not both".into(),
        (None, None, Some(_)) => {
            "--exposure-unit does not apply without --exposure or --exposure-width".into()
        }
        (_, Some(width), _) if !(width >= 0.0 && width.is_finite()) => {
            format!("the width of an exposure must be finite and not negative, but is {width}")
        }
        _ => return Ok(()),
    };
    Err(Error::NotATable { reason })
}

/// Gives the table one width for all if that is asked for, and converts its widths.
pub(super) fn settle(table: &mut Table, options: &ReadOptions) {
    if let Some(width) = options.exposure_width {
        table.exposure = Some(vec![width; table.value.len()]);
    }
    convert(&mut table.exposure, options);
    table.notices.extend(starts_of_periods(table));
}

/// A date without a day stands for the start of its month or year, and a window is centred on it.
fn starts_of_periods(table: &Table) -> Option<String> {
    const SHORTEST_MONTH: f64 = 28.0;
    let widths = table.exposure.as_ref().filter(|_| table.dates)?;
    let is_first = |days: f64| {
        format_date(days, days.fract() != 0.0).is_some_and(|date| date.ends_with("-01"))
    };
    let is_start = |(&days, &width): (&f64, &f64)| width >= SHORTEST_MONTH && is_first(days);
    table.time.iter().zip(widths).all(is_start).then(|| {
        "every date is the first of a month, but exposures are centred on their dates; if these are the starts of the periods, everything is early by half a width: give the middles".into()
    })
}

pub(super) fn convert(widths: &mut Option<Vec<f64>>, options: &ReadOptions) {
    let in_a_day = match options.exposure_unit {
        Some(ExposureUnit::Seconds) => DAY,
        Some(ExposureUnit::Minutes) => DAY / 60.0,
        Some(ExposureUnit::Hours) => 24.0,
        Some(ExposureUnit::Days) | None => return,
    };
    widths.iter_mut().flatten().for_each(|width| *width /= in_a_day);
}
