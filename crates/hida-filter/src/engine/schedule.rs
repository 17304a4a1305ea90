//! Rows with exposures, as the model and the rows that the recursion runs on.
//!
//! Exposures that lie apart stay as they are. Others become the events of a [`Timeline`], and each that is
//! not brief takes a *slot* in the state, which gathers its integral.

use super::gradient::RowSlopes;
use super::marks::longest;
use super::model::{Averaging, Model};
use super::rows::{Events, Failure, Rows};
use super::slots::{BRIEF, BRIEF_ASKED, NONE, Slots, Switch};
use super::timeline::{Ends, Timeline};

/// Bins that touch overlap by the rounding of their times. A step back over such an overlap is wrong by the
/// square of its share in an exposure, times its share in a term's time scale. These bound the two.
const SHARE_OF_WIDTH: f64 = 1e-5;
const SHARE_OF_SCALE: f64 = 1e-4;

/// The rows that are only asked about, and the terms that their means leave out.
#[derive(Clone, Copy, Default)]
pub(super) struct Asked<'a> {
    /// In order. They have slots of their own, beside those of the data.
    pub rows: &'a [usize],
    /// Empty for none.
    pub left_out: &'a [bool],
}

#[derive(Clone, Debug)]
pub(super) struct Schedule {
    pub model: Model,
    /// Absent if the rows are the events.
    overlaps: Option<Overlaps>,
}

#[derive(Clone, Debug)]
struct Overlaps {
    timeline: Timeline,
    slots: Slots,
    /// For each event, the centred value of the row that it closes, or NaN.
    value: Vec<f64>,
    error: Option<Vec<f64>>,
    regressors: Vec<Vec<f64>>,
}

impl Schedule {
    /// The rows must have exposures.
    pub fn new(model: &Model, rows: &Rows, asked: Asked) -> Result<Self, Failure> {
        if asked.left_out.is_empty() && lie_apart(model, rows) {
            return Ok(Self { model: model.averaged(Averaging::default()), overlaps: None });
        }
        Self::of_events(model, rows, asked)
    }

    /// With a timeline in any case, so that any run of its events can stand alone.
    pub fn of_events(model: &Model, rows: &Rows, asked: Asked) -> Result<Self, Failure> {
        let (timeline, slots) = with_slots(rows, asked.rows)?;
        let averaging = Averaging { slots: slots.counts, left_out: asked.left_out.to_vec() };
        let placed = |entry: &dyn Fn(usize) -> f64, elsewhere: f64| {
            let mut column = vec![elsewhere; timeline.len()];
            (0..rows.len()).for_each(|row| column[timeline.last_of(row)] = entry(row));
            column
        };
        let overlaps = Overlaps {
            value: placed(&|row| rows.centred(row), f64::NAN),
            error: rows.error.map(|error| placed(&|row| error[row], 0.0)),
            regressors: rows.regressors.iter().map(|own| placed(&|row| own[row], 0.0)).collect(),
            slots,
            timeline,
        };
        Ok(Self { model: model.averaged(averaging), overlaps: Some(overlaps) })
    }

    /// Calls `work` with the model and the events. `rows` are those that it was made from.
    pub fn run<T>(&self, rows: &Rows, work: impl FnOnce(&Model, &Rows) -> T) -> T {
        let Some(Overlaps { timeline, slots, value, error, regressors }) = &self.overlaps else {
            return work(&self.model, rows);
        };
        let regressors: Vec<&[f64]> = regressors.iter().map(Vec::as_slice).collect();
        let events = Rows {
            error: error.as_deref(),
            regressors: &regressors,
            has_signs: rows.has_signs,
            log_determinant: rows.log_determinant,
            events: Some(Events { lead: &timeline.lead, slots: Some(slots), first: 0 }),
            exposure: Some(&timeline.span),
            ..Rows::new(&timeline.time, value)
        };
        work(&self.model, &events)
    }

    /// The event that closes a row.
    pub fn event_of(&self, row: usize) -> usize {
        self.overlaps.as_ref().map_or(row, |own| own.timeline.last_of(row))
    }

    /// From a column for the events to one for the rows.
    pub fn at_rows(&self, column: Vec<f64>) -> Vec<f64> {
        match &self.overlaps {
            Some(own) => own.timeline.events.iter().map(|events| column[events.end - 1]).collect(),
            None => column,
        }
    }

    pub fn slopes_at_rows(&self, slopes: RowSlopes) -> RowSlopes {
        let Some(Overlaps { timeline, .. }) = &self.overlaps else { return slopes };
        // A longer step to a row moves all the later rows too.
        let mut steps = timeline.by_time(&slopes.steps);
        for row in (1..steps.len()).rev() {
            steps[row - 1] += steps[row];
        }
        RowSlopes {
            weights: self.at_rows(slopes.weights),
            noise: self.at_rows(slopes.noise),
            steps,
        }
    }

    /// From a failure at an event to one at the row that it closes, or else at the next to close.
    pub fn failure_at_row(&self, failure: Failure) -> Failure {
        let Some(Overlaps { timeline, .. }) = &self.overlaps else { return failure };
        let later =
            (0..timeline.events.len()).filter(|&row| timeline.last_of(row) >= failure.row());
        failure.at(later.min_by_key(|&row| timeline.last_of(row)).unwrap_or(0))
    }
}

fn lie_apart(model: &Model, rows: &Rows) -> bool {
    let (time, width) = (rows.time, rows.exposure.unwrap_or_default());
    let fastest =
        model.rates.iter().map(|rates| rates.decay + std::f64::consts::TAU * rates.cycles);
    let brief = SHARE_OF_SCALE / fastest.fold(0.0, f64::max);
    let later = time.iter().zip(width).skip(1);
    time.iter().zip(width).zip(later).fold(true, |all, ((&before, &left), (&after, &right))| {
        let overlap = 0.5 * (left + right) - (after - before);
        let shorter = if left < right { left } else { right };
        all & (overlap <= SHARE_OF_WIDTH * shorter) & (overlap <= brief)
    })
}

fn with_slots(rows: &Rows, asked: &[usize]) -> Result<(Timeline, Slots), Failure> {
    let width = rows.exposure.unwrap_or_default();
    let mut slots = Slots::new(longest(width), 2 * rows.len());
    // Each row's slot, once it has one.
    let mut slot_of = vec![BRIEF; rows.len()];
    asked.iter().for_each(|&row| slot_of[row] = BRIEF_ASKED);
    let timeline = Timeline::telling(
        rows.time,
        width,
        #[inline(always)]
        |Ends { opens, closes }| {
            let mut switch = Switch { opens: NONE, closes: NONE };
            if let Some(row) = opens.filter(|&row| width[row] > 0.0) {
                let free =
                    slots.free(slot_of[row] == BRIEF_ASKED).ok_or(Failure::Crowded { row })?;
                if opens != closes {
                    (slot_of[row], switch.opens) = (free, free);
                }
            }
            switch.closes = closes.map_or(NONE, |row| slot_of[row]);
            slots.push(switch, closes.map_or(0.0, |row| width[row]));
            Ok(())
        },
    )?;
    Ok((timeline, slots))
}
