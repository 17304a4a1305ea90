//! Dates, as days since 1970-01-01 UTC.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::zones;
use crate::DateOrder::{self, DayFirst, MonthFirst, YearFirst};

pub(super) const DAY: f64 = 86_400.0;

/// Each spelling of the calendar day, with the order that it assumes. Longer ones come first.
const SPELLINGS: [(&str, Option<DateOrder>); 39] = [
    ("%Y-%m-%d", None),
    ("%Y/%m/%d", None),
    ("%Y.%m.%d", None),
    ("%d/%m/%Y", Some(DayFirst)),
    ("%m/%d/%Y", Some(MonthFirst)),
    ("%d-%m-%Y", Some(DayFirst)),
    ("%m-%d-%Y", Some(MonthFirst)),
    ("%d.%m.%Y", None),
    ("%d/%m/%y", Some(DayFirst)),
    ("%m/%d/%y", Some(MonthFirst)),
    ("%d.%m.%y", Some(DayFirst)),
    ("%d-%m-%y", Some(DayFirst)),
    ("%m-%d-%y", Some(MonthFirst)),
    ("%y/%m/%d", Some(YearFirst)),
    ("%y-%m-%d", Some(YearFirst)),
    ("%y.%m.%d", Some(YearFirst)),
    ("%d-%B-%Y", None),
    ("%d. %B %Y", None),
    ("%d %B %Y", None),
    ("%d %b %Y", None),
    ("%d-%b-%Y", None),
    ("%d/%b/%Y", None),
    ("%d%b%Y", None),
    ("%d-%b-%y", None),
    ("%B %d, %Y", None),
    ("%b %d, %Y", None),
    ("%B %d %Y", None),
    ("%b %d %Y", None),
    ("%Y-%b-%d", None),
    ("%Y %b %d", None),
    ("%a, %d %b %Y", None),
    ("%A, %B %d, %Y", None),
    ("%Y年%m月%d日", None),
    ("%Y-%m", None),
    ("%Y/%m", None),
    ("%m/%Y", None),
    ("%B %Y", None),
    ("%b %Y", None),
    ("%b-%Y", None),
];

const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Instant {
    pub timestamp: Timestamp,
    pub has_zone: bool,
    /// The order that was assumed to read it, if any.
    pub order: Option<DateOrder>,
    pub has_short_year: bool,
}

impl Instant {
    pub fn at(timestamp: Timestamp, has_zone: bool) -> Self {
        Self { timestamp, has_zone, order: None, has_short_year: false }
    }
}

/// What a time of day and a zone add to a day's midnight in UTC.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Shift {
    pub duration: SignedDuration,
    pub zone: Option<Offset>,
}

impl Shift {
    /// A time of day with an optional zone.
    pub fn of_clock(text: &str) -> Option<Self> {
        let (duration, zone) = time_of_day(text)?;
        Some(Self { duration, ..Self::of_zone(zone)? })
    }

    /// No text is no zone.
    fn of_zone(text: &str) -> Option<Self> {
        match text.trim() {
            "" => Some(Self::default()),
            name => Some(Self { duration: SignedDuration::ZERO, zone: Some(zones::offset(name)?) }),
        }
    }

    /// A date that has a zone of its own keeps that.
    #[inline]
    pub fn apply(self, instant: Instant) -> Option<Instant> {
        let zone = self.zone.filter(|_| !instant.has_zone);
        if self.duration.is_zero() && zone.is_none() {
            return Some(instant);
        }
        let duration = self.duration - zone.unwrap_or(Offset::UTC).duration_since(Offset::UTC);
        let timestamp = instant.timestamp.checked_add(duration).ok()?;
        Some(Instant { timestamp, has_zone: instant.has_zone || zone.is_some(), ..instant })
    }
}

pub(super) fn is_midnight(timestamp: Timestamp) -> bool {
    timestamp.as_second() % 86_400 == 0 && timestamp.subsec_nanosecond() == 0
}

/// For dates that were read as UTC, but are in this zone.
pub(super) fn move_to_zone(timestamps: &mut [Timestamp], offset: Offset) {
    let shift = -offset.duration_since(Offset::UTC);
    timestamps.iter_mut().for_each(|time| *time = time.checked_add(shift).unwrap_or(*time));
}

pub(super) fn days(timestamp: Timestamp) -> f64 {
    (timestamp.as_second() as f64 + f64::from(timestamp.subsec_nanosecond()) * 1e-9) / DAY
}

/// Reads a date with an optional time of day and zone; without a zone it is UTC. `hint` remembers
/// the spelling that worked last.
pub(super) fn parse(text: &str, order: DateOrder, hint: &mut usize) -> Option<Instant> {
    if text.len() > 64 {
        return None;
    }
    if text.as_bytes().get(4) == Some(&b'-')
        || text.as_bytes().get(8) == Some(&b'T')
        || (text.len() == 8 && text.parse::<u32>().is_ok())
    {
        // A civil parse would drop an offset without a word, so it comes second.
        let may_have_zone =
            text.bytes().skip(10).any(|byte| matches!(byte, b'Z' | b'z' | b'+' | b'-'));
        if may_have_zone && let Ok(timestamp) = text.parse() {
            return Some(Instant::at(timestamp, true));
        }
        if let Some(timestamp) = text
            .parse::<DateTime>()
            .ok()
            .filter(|_| !text.contains('['))
            .and_then(|time| Offset::UTC.to_timestamp(time).ok())
        {
            return Some(Instant::at(timestamp, false));
        }
    }
    if let Some(instant) = quarter(text) {
        return Some(instant);
    }
    let fitting = std::iter::once(*hint)
        .chain(0..SPELLINGS.len())
        .filter(|&index| SPELLINGS[index].1.is_none_or(|assumed| assumed == order));
    let (index, instant) =
        fitting.into_iter().find_map(|index| Some((index, spelled(text, SPELLINGS[index].0)?)))?;
    *hint = index;
    Some(Instant { order: SPELLINGS[index].1, ..instant })
}

/// `2024Q1` or `2024-Q1`.
fn quarter(text: &str) -> Option<Instant> {
    let (year, number) = text.split_once('Q')?;
    let year = year.trim_end_matches(['-', ' ']).parse().ok().filter(|&year| year >= 1000)?;
    let number = number.parse::<i8>().ok().filter(|number| (1..=4).contains(number))?;
    let start = Date::new(year, 3 * number - 2, 1).ok()?;
    Some(Instant::at(Offset::UTC.to_timestamp(start.into()).ok()?, false))
}

/// Whether the first field and the separator after it could match. A failed parse is many times dearer.
fn starts_alike(text: &str, pattern: &str) -> bool {
    let (field, separator) = (pattern.as_bytes()[1], pattern.as_bytes()[2]);
    let is_word = b"aAbB".contains(&field);
    let in_field =
        |byte: &u8| if is_word { byte.is_ascii_alphabetic() } else { byte.is_ascii_digit() };
    let length = text.bytes().take_while(in_field).count();
    let lengths = match field {
        b'Y' => 4..=4,
        _ if is_word => 3..=9,
        _ => 1..=2,
    };
    let follows =
        |next: &u8| *next == separator || (separator == b'%' && next.is_ascii_alphabetic());
    lengths.contains(&length) && text.as_bytes().get(length).is_some_and(follows)
}

fn spelled(text: &str, pattern: &str) -> Option<Instant> {
    if !starts_alike(text, pattern) {
        return None;
    }
    let (fields, used) = BrokenDownTime::parse_prefix(pattern, text).ok()?;
    // %Y would also take the 24 of 01/02/24.
    let date = Date::new(
        fields.year().filter(|&year| year >= 1000)?,
        fields.month()?,
        fields.day().unwrap_or(1),
    )
    .ok()?;
    let rest = text.get(used..)?;
    let clock = rest.trim_start_matches([' ', 'T', 't', ',', '_', ':']);
    if !rest.is_empty() && (clock.len() == rest.len() || fields.day().is_none()) {
        return None;
    }
    let shift = Shift::of_clock(clock).or_else(|| Shift::of_zone(clock))?;
    let midnight = Instant::at(Offset::UTC.to_timestamp(date.into()).ok()?, false);
    shift.apply(Instant { has_short_year: pattern.contains("%y"), ..midnight })
}

/// The time since midnight at the start of `text`, and what follows it.
fn time_of_day(text: &str) -> Option<(SignedDuration, &str)> {
    if !text.bytes().take(3).any(|byte| byte == b':') {
        return None;
    }
    if let Some(rest) = text.strip_prefix("24:00:00").or(text.strip_prefix("24:00")) {
        return Some((SignedDuration::from_hours(24), rest));
    }
    let may_fit = |pattern: &&str| !pattern.ends_with("%p") || text.contains(['M', 'm']);
    let (fields, used) = CLOCKS
        .into_iter()
        .filter(may_fit)
        .find_map(|pattern| BrokenDownTime::parse_prefix(pattern, text).ok())?;
    Some((fields.to_time().ok()?.duration_since(Time::MIN), text.get(used..)?))
}

pub(super) fn is_date(text: &str) -> bool {
    text.len() >= 6
        && text.bytes().any(|byte| byte.is_ascii_digit())
        && [DayFirst, MonthFirst, YearFirst]
            .into_iter()
            .any(|order| parse(text, order, &mut 0).is_some())
}

/// Such as `20240131`.
pub(super) fn is_compact(text: &str) -> bool {
    text.len() == 8
        && (text.starts_with("19") || text.starts_with("20"))
        && text.parse::<u32>().is_ok()
        && is_date(text)
}

/// From 1, for an English name or its first three letters.
pub(super) fn month(name: &str) -> Option<i8> {
    let is_word =
        (3..=9).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphabetic());
    ["%b", "%B"]
        .iter()
        .filter(|_| is_word)
        .find_map(|pattern| BrokenDownTime::parse(pattern, name).ok()?.month())
}

/// How many of the leading words belong to one date. It is 1 if they are not a date with spaces.
pub(super) fn word_count(words: &[&str]) -> usize {
    let is_month = |word: &&str| word.starts_with(char::is_uppercase) && month(word).is_some();
    let is_spelt_out =
        words.len() >= 3 && words[..2].iter().any(is_month) && is_date(&words[..3].join(" "));
    let mut count = if is_spelt_out { 3 } else { 1 };
    let is_clock =
        |word: &&str| word.contains(':') && word.starts_with(|c: char| c.is_ascii_digit());
    if words.get(count).is_some_and(is_clock)
        && (is_spelt_out || words[0].matches(['-', '/', '.']).count() == 2)
    {
        count += 1;
        // An offset without a colon could be a negative value, unless it has a leading zero.
        let is_offset = |word: &str| {
            word.starts_with(['+', '-'])
                && (word.contains(':')
                    || (word.len() == 5
                        && word[1..].starts_with('0')
                        && word.parse::<i32>().is_ok()))
        };
        count += words[count..]
            .iter()
            .take_while(|word| {
                ["AM", "PM", "am", "pm", "UTC", "GMT", "Z"].contains(word) || is_offset(word)
            })
            .count();
    }
    count
}

/// Days since 1970-01-01 UTC in ISO 8601, to the second or as much finer as the number needs. With
/// `with_clock` false, only the day. `None` outside the years −9999 to 9999.
pub fn format_date(time: f64, with_clock: bool) -> Option<String> {
    let seconds = Some(time * DAY).filter(|seconds| seconds.abs() < 1e12)?;
    let rounded = |unit: f64| {
        Timestamp::from_nanosecond(
            seconds.floor() as i128 * 1_000_000_000
                + (((seconds - seconds.floor()) * 1e9 / unit).round() * unit) as i128,
        )
        .ok()
    };
    let timestamp = [1e9, 1e6, 1e3]
        .into_iter()
        .filter_map(rounded)
        .find(|&timestamp| days(timestamp) == time)
        .or_else(|| rounded(1e3))?;
    Some(iso(timestamp, with_clock))
}

pub(super) fn iso(timestamp: Timestamp, with_clock: bool) -> String {
    if with_clock {
        timestamp.to_string()
    } else {
        Offset::UTC.to_datetime(timestamp).date().to_string()
    }
}
