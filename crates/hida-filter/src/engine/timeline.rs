//! Exposures in any arrangement, as a sequence of *events*.
//!
//! An event is a *lead*, during which no exposure is open, and then a *span*. No exposure opens or closes
//! inside a span. One that lasts a single event is *brief*. Any other opens just after an event that
//! closes nothing, and no event closes two.

use std::cmp::Ordering;
use std::ops::Range;

use qd::Quad;

/// An exposure this much shorter than the longest counts as an instant. Its slot would underflow.
const VANISHING: f64 = 1e-100;

#[derive(Clone, Debug, Default)]
pub(super) struct Timeline {
    /// When each event ends, rounded.
    pub time: Vec<f64>,
    pub lead: Vec<f64>,
    pub span: Vec<f64>,
    /// The events of each row.
    pub events: Vec<Range<usize>>,
    /// The longest exposure.
    pub longest: f64,
}

/// In the order that marks at one time take, so that exposures which touch do not overlap.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Closes,
    Instant,
    Opens,
}

#[derive(Clone, Copy)]
struct Mark {
    /// Exact. Rounded to a Julian date, the ends of a short exposure would lose most of their digits.
    time: Quad,
    kind: Kind,
    row: usize,
}

impl Mark {
    fn since(self, earlier: Self) -> f64 {
        ((self.time.0 - earlier.time.0) + (self.time.1 - earlier.time.1)).max(0.0)
    }

    fn order(&self, other: &Self) -> Ordering {
        let key = |mark: &Self| (mark.time.0, mark.time.1, mark.kind);
        key(self).partial_cmp(&key(other)).expect("times and widths are finite")
    }
}

impl Timeline {
    /// For exposures of the given widths, centred on sorted times.
    pub fn new(time: &[f64], width: &[f64]) -> Self {
        let longest = width.iter().copied().fold(0.0, f64::max);
        let mut timeline = Self { events: vec![0..0; time.len()], longest, ..Self::default() };
        let mut marks = marks(time, width, VANISHING * longest).into_iter().peekable();
        let (mut open, mut previous) = (0_usize, None);
        while let Some(mut mark) = marks.next() {
            let row = mark.row;
            let elapsed = previous.map_or(f64::INFINITY, |previous| mark.since(previous));
            let (mut lead, span) = if open == 0 { (elapsed, 0.0) } else { (0.0, elapsed) };
            if mark.kind == Kind::Closes {
                timeline.push(mark, lead, span);
                timeline.events[row].end = timeline.len();
                open -= 1;
            } else {
                let end = marks.next_if(|next| next.row == row);
                let is_brief = end.is_some() || mark.kind == Kind::Instant;
                if open > 0 || !is_brief {
                    timeline.push(mark, lead, span);
                    lead = 0.0;
                }
                timeline.events[row] = timeline.len()..timeline.len() + 1;
                if is_brief {
                    mark = end.unwrap_or(mark);
                    timeline.push(mark, lead, if end.is_some() { width[row] } else { 0.0 });
                } else {
                    open += 1;
                }
            }
            previous = Some(mark);
        }
        timeline
    }

    pub fn len(&self) -> usize {
        self.span.len()
    }

    /// The event that closes a row.
    pub fn last_of(&self, row: usize) -> usize {
        self.events[row].end - 1
    }

    fn push(&mut self, end: Mark, lead: f64, span: f64) {
        self.time.push(end.time.0);
        self.lead.push(lead);
        self.span.push(span);
    }

    /// The mean over each row's exposure, from that over each event's span.
    pub fn means(&self, of_events: &[f64], width: &[f64]) -> Vec<f64> {
        let mean = |(events, width): (&Range<usize>, &f64)| match events.len() {
            1 => of_events[events.start],
            _ => events.clone().map(|event| self.span[event] / width * of_events[event]).sum(),
        };
        self.events.iter().zip(width).map(mean).collect()
    }

    /// A derivative for each row's time, from that for more time at the start of each event.
    pub fn by_time(&self, by_step: &[f64]) -> Vec<f64> {
        let by_end = |event: usize| by_step[event] - by_step.get(event + 1).unwrap_or(&0.0);
        let of_row = |events: &Range<usize>| match events.len() {
            1 => by_end(events.start),
            _ => by_end(events.start - 1) + by_end(events.end - 1),
        };
        self.events.iter().map(of_row).collect()
    }
}

/// In order of time.
fn marks(time: &[f64], width: &[f64], negligible: f64) -> Vec<Mark> {
    let half = |row: usize| if width[row] > negligible { 0.5 * width[row] } else { 0.0 };
    let mark = |row: usize, offset: f64, kind: Kind| {
        let rounded = time[row] + offset;
        let of_offset = rounded - time[row];
        let left = (time[row] - (rounded - of_offset)) + (offset - of_offset);
        Mark { time: Quad(rounded, left), kind, row }
    };
    let mut marks = Vec::with_capacity(2 * time.len());
    for row in 0..time.len() {
        if half(row) > 0.0 {
            marks.extend([mark(row, -half(row), Kind::Opens), mark(row, half(row), Kind::Closes)]);
        } else {
            marks.push(mark(row, 0.0, Kind::Instant));
        }
    }
    marks.sort_by(Mark::order);
    marks
}
