//! Sorted data, as the engine borrows them.

use std::ops::Range;

use super::lanes::{MAX_WIDTH, PerLane};
use super::slots::Slots;
use crate::trend::MeanLine;

/// Validated rows in time order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rows<'a> {
    pub time: &'a [f64],
    /// The time of the state before the first row; −∞ at the start of a series.
    pub before: f64,
    pub value: &'a [f64],
    /// Subtracted from every value.
    pub mean: MeanLine,
    pub error: Option<&'a [f64]>,
    /// Whether an error may be negative. It then stands for a negative variance, as a site may have, and
    /// innovation variances count by their size.
    pub has_signs: bool,
    /// The width of each row's exposure.
    pub exposure: Option<&'a [f64]>,
    /// Set if the rows are the events of a [timeline](super::timeline). Their exposures are then the spans.
    pub events: Option<Events<'a>>,
    /// Further columns that are filtered as the values are.
    pub regressors: &'a [&'a [f64]],
    /// Which of the model's readouts each row observes; the first if absent.
    pub readout: Option<&'a [u32]>,
    /// How many consecutive rows share each time, so that lanes can stay in step.
    pub rows_per_time: usize,
    /// What a change of the values' units has taken from the log-determinant of their covariance.
    pub log_determinant: f64,
    /// Set if each lane has a series of its own. These rows are then the longest of them.
    pub abreast: Option<&'a LaneRows<'a>>,
}

/// What models that run [abreast](super::abreast) do not share, beside their rates.
#[derive(Debug)]
pub(crate) struct LaneRows<'a> {
    pub rows: [&'a Rows<'a>; MAX_WIDTH],
    pub noise: PerLane,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Events<'a> {
    pub lead: &'a [f64],
    /// Absent if each event is to give the mean over its own span.
    pub slots: Option<&'a Slots>,
    /// The place of the first of these events among those of the slots.
    pub first: usize,
}

/// Why the filter stopped, at which of the sorted rows.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Failure {
    Singular {
        row: usize,
        variance: f64,
    },
    Overflow {
        row: usize,
    },
    /// Too many exposures are open.
    Crowded {
        row: usize,
    },
}

impl Failure {
    pub fn row(self) -> usize {
        let (Self::Singular { row, .. } | Self::Overflow { row } | Self::Crowded { row }) = self;
        row
    }

    /// The same at another row.
    pub fn at(mut self, other: usize) -> Self {
        let (Self::Singular { row, .. } | Self::Overflow { row } | Self::Crowded { row }) =
            &mut self;
        *row = other;
        self
    }
}

impl<'a> Rows<'a> {
    pub fn new(time: &'a [f64], value: &'a [f64]) -> Self {
        Self {
            time,
            before: f64::NEG_INFINITY,
            value,
            mean: MeanLine::default(),
            error: None,
            has_signs: false,
            exposure: None,
            events: None,
            regressors: &[],
            readout: None,
            rows_per_time: 1,
            log_determinant: 0.0,
            abreast: None,
        }
    }

    pub fn len(&self) -> usize {
        self.time.len()
    }

    #[inline(always)]
    pub fn in_lane(&self, lane: usize) -> &Self {
        self.abreast.map_or(self, |each| each.rows[lane])
    }

    /// Some consecutive rows, without regressors. Rows with exposures must be events.
    pub fn part(&self, part: Range<usize>) -> Self {
        let of_part = |column: &'a [f64]| &column[part.clone()];
        Self {
            before: self.time_before(part.start),
            time: of_part(self.time),
            value: of_part(self.value),
            error: self.error.map(of_part),
            exposure: self.exposure.map(of_part),
            events: self.events.map(|events| Events {
                lead: of_part(events.lead),
                first: events.first + part.start,
                ..events
            }),
            regressors: &[],
            readout: self.readout.map(|indices| &indices[part.clone()]),
            ..*self
        }
    }

    pub fn width(&self, row: usize) -> f64 {
        self.exposure.map_or(0.0, |widths| widths[row])
    }

    pub fn time_before(&self, row: usize) -> f64 {
        if row == 0 { self.before } else { self.time[row - 1] }
    }

    pub fn step_to(&self, row: usize) -> f64 {
        self.time[row] - self.time_before(row)
    }

    pub fn centred(&self, row: usize) -> f64 {
        self.value[row] - self.mean.at(self.time[row])
    }

    pub fn readout_of(&self, row: usize) -> usize {
        self.readout.map_or(0, |indices| indices[row] as usize)
    }

    pub fn error_variance(&self, row: usize) -> f64 {
        self.error.map_or(0.0, |error| error[row] * error[row].abs())
    }
}
