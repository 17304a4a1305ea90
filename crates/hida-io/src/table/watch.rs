//! When a list of events was being watched. The list does not say, so that is inferred.

use super::parsed::Table;

/// A silence may be a break in the watch if it lasts so many of the other gaps, and this share of the whole.
const SILENT_GAPS: f64 = 30.0;
const SILENT_SHARE: f64 = 0.05;
/// Rounding matters if a bin has at most so many ticks.
const MOST_TICKS: f64 = 100.0;
/// So many different times are needed to tell that they are rounded, unless half of the events tie.
const FEWEST_TIMES: usize = 10;
/// How far from a tick a time may be, in ticks.
const NEAR: f64 = 0.01;

/// From one mean gap before the first event to one after the last. Otherwise a half-filled bin would look like a drop.
pub(super) struct Watch {
    pub first: f64,
    pub last: f64,
    gap: f64,
    /// What the times are rounded to, if that matters beside a bin.
    tick: Option<f64>,
}

impl Watch {
    /// There must be some `times`.
    pub fn of(times: &[f64], width: f64) -> Self {
        let mut distinct = times.to_vec();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let (first, last) = (distinct[0], distinct[distinct.len() - 1]);
        let gap = if last > first { (last - first) / (times.len() - 1) as f64 } else { width };
        let has_ties = 2 * distinct.len() <= times.len();
        let tick = (has_ties || distinct.len() >= FEWEST_TIMES).then(|| tick(&distinct, width));
        // Events that are merely regular say nothing of the clock.
        let tick = tick.flatten().filter(|&tick| has_ties || tick < 1.001 * width);
        Self { first, last, gap, tick }
    }

    /// The time with which an event is binned. One on the edge between two bins belongs to the later.
    pub fn placed(&self, time: f64) -> f64 {
        match self.tick {
            Some(tick) => self.first + (((time - self.first) / tick).round() + NEAR) * tick,
            None => time + 4.0 * f64::EPSILON * time.abs(),
        }
    }

    /// How long a bin was watched. With rounded times, each tick that falls in it counts in full.
    pub fn during(&self, start: f64, width: f64) -> f64 {
        let Self { first, last, gap, .. } = *self;
        let Some(tick) = self.tick else {
            return width - (first - gap - start).max(0.0) - (start + width - last - gap).max(0.0);
        };
        let (beyond, ticks) = ((gap / tick).round(), ((last - first) / tick).round());
        let first_from =
            |time: f64| ((time - first) / tick - NEAR).ceil().clamp(-beyond, ticks + beyond + 1.0);
        tick * (first_from(start + width) - first_from(start))
    }

    /// A notice of one label's longest time without events, if nobody may have been watching.
    pub fn silence(&self, events: &Table, code: usize) -> Option<String> {
        let labels = events.group.as_ref();
        let is_own = |&row: &usize| labels.is_none_or(|labels| labels.code(row) == code);
        let own = (0..events.time.len()).filter(is_own).map(|row| events.time[row]);
        let mut times: Vec<f64> = own.chain([self.first, self.last]).collect();
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();
        let longest = times.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
        let span = self.last - self.first;
        let is_long = longest * times.len() as f64 > SILENT_GAPS * (span - longest);
        let whose = labels.map(|labels| format!(" of {:?}", labels.names()[code]));
        (times.len() > FEWEST_TIMES && is_long && longest > SILENT_SHARE * span).then(|| {
            format!(
                "a stretch of {:.0} % of the time has no events{}, and counts as zeros; if it was not \
                 watched, count the events yourself and pass --size",
                100.0 * longest / span,
                whose.unwrap_or_default()
            )
        })
    }
}

/// The longest time of which all steps between the sorted times are multiples.
fn tick(times: &[f64], width: f64) -> Option<f64> {
    let steps = || times.windows(2).map(|pair| pair[1] - pair[0]);
    let least = steps().reduce(f64::min)?;
    let candidates = (1..=1000).map(|parts| least / f64::from(parts));
    let divides =
        |tick: &f64| steps().all(|step| (step / tick - (step / tick).round()).abs() < NEAR);
    let rough = candidates.take_while(|tick| tick * MOST_TICKS >= width).find(divides)?;
    let ticks: f64 = steps().map(|step| (step / rough).round()).sum();
    Some((times[times.len() - 1] - times[0]) / ticks)
}
