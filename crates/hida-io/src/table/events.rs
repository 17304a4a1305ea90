//! Turning a list of events into counts.

use hida_filter::Labels;
use jiff::Timestamp;

use super::dates::DAY;
use super::parsed::{Collected, Table};
use super::watch::Watch;
use crate::{Error, ReadOptions};

const MOST_ROWS: f64 = 5e7;
/// Silences are looked for under so many labels.
const MOST_CHECKED: usize = 200;

/// Refuses what a list of events has no use for.
pub(super) fn check(options: &ReadOptions, width: f64) -> Result<(), Error> {
    let refuse = |reason: String| Err(Error::NotATable { reason });
    let ReadOptions { value, error, size, regressors, step, limits, .. } = options;
    let given = [
        ("value", value.is_some()),
        ("error", error.is_some()),
        ("size", size.is_some()),
        ("exposure", options.exposure.is_some()),
        ("exposure-width", options.exposure_width.is_some()),
        ("exposure-unit", options.exposure_unit.is_some()),
        ("regressor", !regressors.is_empty()),
        ("step", step.is_some()),
        ("limits", limits.is_some()),
    ];
    match given.into_iter().find(|&(_, is_given)| is_given) {
        Some((name, _)) => {
            refuse(format!("--bin counts the rows at each time, so --{name} does not apply"))
        }
        None if width > 0.0 && width.is_finite() => Ok(()),
        None => refuse(format!("the width of a bin must be positive and finite, but is {width}")),
    }
}

/// The counts of the `events` in bins between multiples of `width`, for each of their labels.
///
/// A bin's size is the time that it was watched.
pub(super) fn counted(times: Collected, mut events: Table, width: f64) -> Result<Table, Error> {
    let zone = times.dates_like();
    events.set_times(times);
    let watch = Watch::of(&events.time, width);
    let Watch { first, last, .. } = watch;
    let bin_of = |time: f64| (watch.placed(time) / width).floor();
    let bins = bin_of(last) - bin_of(first) + 1.0;
    let labels = events.group.as_ref().map_or(1, |labels| labels.names().len());
    if !(bins * labels as f64 <= MOST_ROWS && bin_of(first).abs().max(bin_of(last).abs()) < 1e13) {
        let reason = format!(
            "bins of {width:?} are too fine for times from {first:?} to {last:?}; at most {MOST_ROWS} rows are made"
        );
        return Err(Error::NotATable { reason });
    }

    let rows = bins as usize * labels;
    let mut table = Table::default();
    table.value = vec![0.0; rows];
    for (event, &time) in events.time.iter().enumerate() {
        let code = events.group.as_ref().map_or(0, |labels| labels.code(event));
        table.value[(bin_of(time) - bin_of(first)) as usize * labels + code] += 1.0;
    }
    let start = |row: usize| (bin_of(first) + (row / labels) as f64) * width;
    table.size = Some((0..rows).map(|row| watch.during(start(row), width)).collect());
    let group = events
        .group
        .as_ref()
        .map(|own| Labels::from_codes(own.names(), (0..rows).map(|row| row % labels)));
    table.group = group.transpose().expect("the names were those of labels");

    let middles = (0..rows).map(|row| start(row) + 0.5 * width);
    table.set_times(match zone {
        Some((order, zone)) => Collected::Dates {
            timestamps: middles.map(timestamp).collect::<Result<_, _>>()?,
            order,
            zone,
        },
        None => Collected::Numbers(middles.collect()),
    });
    let silences = (0..labels.min(MOST_CHECKED)).filter_map(|code| watch.silence(&events, code));
    let silences: Vec<String> = silences.take(3).collect();
    table.names = events.names;
    table.names.splice(1..1, ["count", "time in the bin"].map(String::from));
    table.layout = format!("{}; {} events in bins of {width:?}", events.layout, events.time.len());
    (table.dates, table.notices, table.choice) = (events.dates, events.notices, events.choice);
    table.notices.extend(silences);
    Ok(table)
}

/// To the microsecond, which is what a float of days holds.
fn timestamp(days: f64) -> Result<Timestamp, Error> {
    let refusal =
        |_| Error::NotATable { reason: "the bins are so wide that they leave the calendar".into() };
    Timestamp::from_microsecond((days * DAY * 1e6).round() as i64).map_err(refusal)
}
