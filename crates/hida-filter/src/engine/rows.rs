//! Sorted data, as the engine borrows them.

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
    /// Further columns that are filtered as the values are.
    pub regressors: &'a [&'a [f64]],
    /// Which of the model's readouts each row observes; the first if absent.
    pub readout: Option<&'a [u32]>,
    /// How many consecutive rows share each time, so that lanes can stay in step.
    pub rows_per_time: usize,
    /// What a change of the values' units has taken from the log-determinant of their covariance.
    pub log_determinant: f64,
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
            regressors: &[],
            readout: None,
            rows_per_time: 1,
            log_determinant: 0.0,
        }
    }

    pub fn len(&self) -> usize {
        self.time.len()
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
