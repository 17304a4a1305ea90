//! Turning a list of events into counts.

use hida_filter::Labels;
use jiff::Timestamp;

use super::dates::DAY;
use super::parsed::{Collected, Table};
use crate::{Error, ReadOptions};

const MOST_ROWS: f64 = 5e7;
/// A silence may be a break in the watch if it lasts so many of the other gaps, and this share of the whole.
const SILENT_GAPS: f64 = 30.0;
const SILENT_SHARE: f64 = 0.05;

/// Refuses what a list of events has no use for.
pub(super) fn check(options: &ReadOptions, width: f64) -> Result<(), Error> {
    let refuse = |reason: String| Err(Error::NotATable { reason });
    let ReadOptions { value, error, size, regressors, step, limits, .. } = options;
    let given = [
        ("value", value.is_some()),
        ("error", error.is_some()),
        ("size", size.is_some()),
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
/// A bin's size is the time that it was watched. A list does not say when that began and ended, so it is taken
/// as one mean gap before the first event and after the last. Otherwise a half-filled bin would look like a drop.
pub(super) fn counted(times: Collected, mut events: Table, width: f64) -> Result<Table, Error> {
    let zone = times.dates_like();
    events.set_times(times);
    let first = events.time.iter().copied().fold(f64::INFINITY, f64::min);
    let last = events.time.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    // 0.3 belongs to the bin that starts there, though 0.3 / 0.1 is below 3.
    let bin_of = |time: f64| (time / width + 4.0 * f64::EPSILON * (time / width).abs()).floor();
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
    let gap = if last > first { (last - first) / (events.time.len() - 1) as f64 } else { width };
    let watched = |row: usize| {
        width - (first - gap - start(row)).max(0.0) - (start(row) + width - last - gap).max(0.0)
    };
    table.size = Some((0..rows).map(watched).collect());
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
    let silences = (0..labels).filter_map(|code| silence(&events, code, [first, last]));
    let silences: Vec<String> = silences.take(3).collect();
    table.names = events.names;
    table.names.splice(1..1, ["count", "time in the bin"].map(String::from));
    table.layout = format!("{}; {} events in bins of {width:?}", events.layout, events.time.len());
    (table.dates, table.notices, table.choice) = (events.dates, events.notices, events.choice);
    table.notices.extend(silences);
    Ok(table)
}

/// A notice of one label's longest time without events, if nobody may have been watching.
fn silence(events: &Table, code: usize, [first, last]: [f64; 2]) -> Option<String> {
    let is_own = |&row: &usize| events.group.as_ref().is_none_or(|labels| labels.code(row) == code);
    let own = (0..events.time.len()).filter(is_own).map(|row| events.time[row]);
    let mut times: Vec<f64> = own.chain([first, last]).collect();
    times.sort_by(f64::total_cmp);
    let longest = times.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let usual = (last - first - longest) / (times.len() - 2) as f64;
    let share = longest / (last - first);
    let whose = events.group.as_ref().map(|labels| format!(" of {:?}", labels.names()[code]));
    (times.len() > 10 && longest > SILENT_GAPS * usual && share > SILENT_SHARE).then(|| {
        format!(
            "a stretch of {:.0} % of the time has no events{}, and counts as zeros; if it was not watched, count the events yourself and pass --size",
            100.0 * share,
            whose.unwrap_or_default()
        )
    })
}

/// To the microsecond, which is what a float of days holds.
fn timestamp(days: f64) -> Result<Timestamp, Error> {
    let refusal =
        |_| Error::NotATable { reason: "the bins are so wide that they leave the calendar".into() };
    Timestamp::from_microsecond((days * DAY * 1e6).round() as i64).map_err(refusal)
}
