//! Exposures in any arrangement, as a sequence of *events*.
//!
//! An event is a *lead*, during which no exposure is open, and then a *span*. No exposure opens or closes
//! inside a span. One that lasts a single event is *brief*. Any other opens just after an event that
//! closes nothing, and no event closes two.

use std::convert::Infallible;
use std::ops::Range;

use super::lanes::Double;
use super::marks::{Kind, Mark, Marks};

/// The integral over more events than this is a difference of running sums.
const MOST_SUMMED: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Timeline {
    /// When each event ends, rounded.
    pub time: Vec<f64>,
    pub lead: Vec<f64>,
    pub span: Vec<f64>,
    /// The events of each row.
    pub events: Vec<Range<usize>>,
}

/// The rows whose exposures begin and end with an event's span.
#[derive(Clone, Copy)]
pub(super) struct Ends {
    pub opens: Option<usize>,
    pub closes: Option<usize>,
}

impl Timeline {
    /// For exposures of the given widths, centred on sorted times.
    pub fn new(time: &[f64], width: &[f64]) -> Self {
        let Ok(timeline) = Self::telling::<Infallible>(time, width, |_| Ok(()));
        timeline
    }

    /// The same, calling `tell` with each event in turn.
    pub fn telling<E>(
        time: &[f64],
        width: &[f64],
        mut tell: impl FnMut(Ends) -> Result<(), E>,
    ) -> Result<Self, E> {
        let column = || Vec::with_capacity(2 * time.len());
        let events = vec![0..0; time.len()];
        let mut timeline = Self { time: column(), lead: column(), span: column(), events };
        let mut marks = Marks::new(time, width);
        // How many exposures are open, the last mark, and the row that opens with the next event.
        let (mut open, mut previous, mut opening) = (0_usize, None, None);
        while let Some(mut mark) = marks.next() {
            let row = mark.row;
            let elapsed = previous.map_or(f64::INFINITY, |previous| mark.since(previous));
            let (mut lead, span) = if open == 0 { (elapsed, 0.0) } else { (0.0, elapsed) };
            if mark.kind == Kind::Closes {
                timeline.push(mark, lead, span);
                timeline.events[row].end = timeline.len();
                tell(Ends { opens: opening.take(), closes: Some(row) })?;
                open -= 1;
            } else {
                let end = marks.next_if(|next| next.row == row);
                let is_brief = end.is_some() || mark.kind == Kind::Instant;
                // An event leads up to this mark, unless a brief exposure can take that time as its lead.
                if open > 0 || !is_brief {
                    timeline.push(mark, lead, span);
                    tell(Ends { opens: opening.take(), closes: None })?;
                    lead = 0.0;
                }
                timeline.events[row] = timeline.len()..timeline.len() + 1;
                if is_brief {
                    mark = end.unwrap_or(mark);
                    timeline.push(mark, lead, if end.is_some() { width[row] } else { 0.0 });
                    tell(Ends { opens: Some(row), closes: Some(row) })?;
                } else {
                    (open, opening) = (open + 1, Some(row));
                }
            }
            previous = Some(mark);
        }
        Ok(timeline)
    }

    pub fn len(&self) -> usize {
        self.span.len()
    }

    /// The event that closes a row.
    pub fn last_of(&self, row: usize) -> usize {
        self.events[row].end - 1
    }

    fn push(&mut self, end: Mark, lead: f64, span: f64) {
        self.time.push(end.time);
        self.lead.push(lead);
        self.span.push(span);
    }

    /// The mean over each row's exposure, from that over each event's span.
    pub fn means(&self, of_events: &[f64], width: &[f64]) -> Vec<f64> {
        let mut running = Vec::new();
        if self.events.iter().any(|events| events.len() > MOST_SUMMED) {
            running.push(Double::from(0.0));
            for (event, (span, mean)) in self.span.iter().zip(of_events).enumerate() {
                running.push(running[event] + Double::from(span * mean));
            }
        }
        let mean = |(events, width): (&Range<usize>, &f64)| match events.len() {
            1 => of_events[events.start],
            count if count > MOST_SUMMED => (running[events.end] - running[events.start]).0 / width,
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
