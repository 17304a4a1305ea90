//! Dates as days since an origin near them.
//!
//! Days since 1970 resolve only 0.3 µs, so the origin is subtracted in whole nanoseconds, before
//! anything is rounded. An origin is a multiple of 2⁻¹⁶ day, a tick, which is exact in both units.

use jiff::Timestamp;

use super::dates;

const TICKS_PER_DAY: f64 = 65_536.0;
const TICK_NANOSECONDS: i128 = 1_318_359_375;
const DAY_NANOSECONDS: f64 = 86_400e9;

/// The last tick at or before the first timestamp, in days since 1970.
pub(super) fn of(timestamps: &[Timestamp]) -> f64 {
    let Some(first) = timestamps.first() else { return 0.0 };
    first.as_nanosecond().div_euclid(TICK_NANOSECONDS) as f64 / TICKS_PER_DAY
}

/// The days from `origin` to each timestamp.
pub(super) fn days_since(origin: f64, timestamps: &[Timestamp]) -> Vec<f64> {
    let (start, rest) = split_at_tick(origin);
    let since = |timestamp: &Timestamp| {
        let nanoseconds = timestamp.as_nanosecond() - start;
        // An i64 holds 292 years and rounds alike, but converts in hardware.
        let rounded =
            i64::try_from(nanoseconds).map_or_else(|_| wide(nanoseconds), |few| few as f64);
        rounded / DAY_NANOSECONDS - rest
    };
    timestamps.iter().map(since).collect()
}

/// Out of line, or the compiler folds both conversions into this slow one.
#[cold]
#[inline(never)]
fn wide(nanoseconds: i128) -> f64 {
    nanoseconds as f64
}

/// The whole ticks of `days` in nanoseconds, and the days that are left.
fn split_at_tick(days: f64) -> (i128, f64) {
    let ticks = (days * TICKS_PER_DAY) as i64;
    (i128::from(ticks) * TICK_NANOSECONDS, days - ticks as f64 / TICKS_PER_DAY)
}

/// As [`format_date`](crate::format_date), for the date `since` days after `origin`, which are not
/// added as floats. Digits that are only rounding are left out: nanoseconds show within 16 days of
/// a [`Table::origin`](crate::Table::origin), and microseconds within 40 years.
pub fn format_date_from(origin: f64, since: f64, with_clock: bool) -> Option<String> {
    if !(origin.abs() < 1e8 && since.abs() < 1e8) {
        return None;
    }
    let (origin_ticks, origin_rest) = split_at_tick(origin);
    let (since_ticks, since_rest) = split_at_tick(since);
    let nanoseconds =
        origin_ticks + since_ticks + ((origin_rest + since_rest) * DAY_NANOSECONDS).round() as i128;

    // An origin between ticks has itself been rounded.
    let size = if origin_rest == 0.0 { since.abs() } else { since.abs().max(origin.abs()) };
    let last_bit = (size.next_up() - size) * DAY_NANOSECONDS;
    // A computed time, such as a grid's, is a few bits off. That must not cost a whole microsecond.
    let slack = (4.0 * last_bit).min(500.0).max(last_bit) as i128;
    let roundest = [1_000_000_000, 1_000_000, 1000, 100, 10]
        .into_iter()
        .map(|unit: i128| (nanoseconds + unit / 2).div_euclid(unit) * unit)
        .find(|rounded| (rounded - nanoseconds).abs() <= slack)
        .unwrap_or(nanoseconds);
    Some(dates::iso(Timestamp::from_nanosecond(roundest).ok()?, with_clock))
}
