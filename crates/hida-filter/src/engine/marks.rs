//! The ends of exposures, exactly and in order of time.

use std::cmp::Ordering;

/// An exposure this much shorter than the longest counts as an instant. Its slot would underflow.
const VANISHING: f64 = 1e-100;

/// Inserting among more marks than this could take quadratic time, so all the rest are sorted at once.
const MOST_WAITING: usize = 512;
/// Rows are taken in batches of this many.
const BATCH: usize = 64;

/// In the order that marks at one time take, so that exposures which touch do not overlap.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Closes,
    Instant,
    Opens,
}

#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub time: f64,
    /// What rounding took from that. On Julian dates it is a notable part of a short exposure.
    rest: f64,
    pub kind: Kind,
    pub row: usize,
}

impl Mark {
    /// At `centre` + `offset`, by Knuth's exact sum.
    fn new(row: usize, kind: Kind, centre: f64, offset: f64) -> Self {
        let time = centre + offset;
        let of_offset = time - centre;
        Self { time, rest: (centre - (time - of_offset)) + (offset - of_offset), kind, row }
    }

    pub fn since(self, earlier: Self) -> f64 {
        ((self.time - earlier.time) + (self.rest - earlier.rest)).max(0.0)
    }

    fn order(&self, other: &Self) -> Ordering {
        let key = |mark: &Self| (mark.time, mark.rest, mark.kind);
        key(self).partial_cmp(&key(other)).expect("times and widths are finite")
    }
}

pub(super) fn longest(width: &[f64]) -> f64 {
    width.iter().fold(0.0, |longest, &own| if own > longest { own } else { longest })
}

/// The centres are sorted, so a mark waits only until no later row can reach back past it.
pub(super) struct Marks<'a> {
    time: &'a [f64],
    width: &'a [f64],
    longest: f64,
    next_row: usize,
    /// In order. Those before `given` are done with.
    waiting: Vec<Mark>,
    given: usize,
    /// No later row has a mark before this.
    horizon: f64,
}

impl<'a> Marks<'a> {
    pub fn new(time: &'a [f64], width: &'a [f64]) -> Self {
        let (longest, horizon) = (longest(width), f64::NEG_INFINITY);
        Self { time, width, longest, next_row: 0, waiting: Vec::new(), given: 0, horizon }
    }

    #[inline]
    pub fn next(&mut self) -> Option<Mark> {
        self.next_if(|_| true)
    }

    #[inline]
    pub fn next_if(&mut self, is_wanted: impl Fn(&Mark) -> bool) -> Option<Mark> {
        while self.next_row < self.time.len()
            && self.waiting.get(self.given).is_none_or(|first| self.horizon <= first.time)
        {
            self.take_rows();
        }
        let mark = self.waiting.get(self.given).copied().filter(is_wanted)?;
        self.given += 1;
        Some(mark)
    }

    #[inline(never)]
    fn take_rows(&mut self) {
        self.waiting.drain(..std::mem::take(&mut self.given));
        let (sorted, rows) = (self.waiting.len(), self.time.len());
        let end = if sorted > MOST_WAITING { rows } else { rows.min(self.next_row + BATCH) };
        for row in self.next_row..end {
            let (centre, half) = (self.time[row], 0.5 * self.width[row]);
            if half > VANISHING * self.longest {
                self.waiting.push(Mark::new(row, Kind::Opens, centre, -half));
                self.waiting.push(Mark::new(row, Kind::Closes, centre, half));
            } else {
                self.waiting.push(Mark::new(row, Kind::Instant, centre, 0.0));
            }
        }
        self.next_row = end;
        self.horizon = self.time.get(end).map_or(f64::INFINITY, |next| next - 0.5 * self.longest);
        if sorted > MOST_WAITING {
            return self.waiting.sort_by(Mark::order);
        }
        for newest in sorted..self.waiting.len() {
            let (mark, mut place) = (self.waiting[newest], newest);
            let is_after = |other: &Mark| {
                other.time > mark.time || (other.time == mark.time && other.order(&mark).is_gt())
            };
            while place > 0 && is_after(&self.waiting[place - 1]) {
                self.waiting[place] = self.waiting[place - 1];
                place -= 1;
            }
            self.waiting[place] = mark;
        }
    }
}
