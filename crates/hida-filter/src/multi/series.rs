use crate::engine::rows::Failure;
use crate::error::{Error, check_length};
use crate::inputs::Times;
use crate::series::{check_values, invalid_error, is_valid_error};

/// Observations of several outputs at shared times: a checked view of the caller's slices.
///
/// Times may be unsorted or repeated. NaN marks an output that is missing at a time.
#[derive(Clone, Debug)]
pub struct MultiSeries<'a> {
    pub(super) times: Times<'a>,
    value: &'a [f64],
    error: Option<&'a [f64]>,
    outputs: usize,
}

impl<'a> MultiSeries<'a> {
    /// `value` holds `outputs` numbers for each time: output j at `time[i]` is `value[i * outputs + j]`.
    ///
    /// # Errors
    /// No outputs, lengths that do not fit, a time that is not finite, or an infinite value.
    pub fn new(time: &'a [f64], value: &'a [f64], outputs: usize) -> Result<Self, Error> {
        if outputs == 0 {
            return Err(Error::InvalidParameter {
                name: "outputs",
                value: 0.0,
                expected: "at least 1",
            });
        }
        check_length("value", value.len(), time.len().saturating_mul(outputs))?;
        check_values(value)?;
        Ok(Self { times: Times::new(time)?, value, error: None, outputs })
    }

    /// Adds a standard deviation for each value, in the same layout. Its square adds to the variance of
    /// that output's noise. Beside correlated noise, each time with other errors costs O(outputs³).
    ///
    /// # Errors
    /// A different length, or an error that is negative or not finite. NaN is allowed beside a missing value.
    pub fn with_errors(self, error: &'a [f64]) -> Result<Self, Error> {
        check_length("error", error.len(), self.value.len())?;
        match (0..error.len()).find(|&index| !is_valid_error(error[index], self.value[index])) {
            Some(index) => Err(invalid_error(index, error[index])),
            None => Ok(Self { error: Some(error), ..self }),
        }
    }

    pub(super) fn has_errors(&self) -> bool {
        self.error.is_some()
    }

    /// The errors at a position in order of time; empty if there are none.
    pub(super) fn errors_at(&self, position: usize) -> &'a [f64] {
        let first = self.times.index(position) * self.outputs;
        self.error.map_or(&[], |error| &error[first..][..self.outputs])
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// The times, in increasing order.
    pub fn sorted_times(&self) -> &[f64] {
        &self.times.sorted
    }

    /// The outputs at each time, in order of time.
    pub fn sorted_rows(&self) -> impl Iterator<Item = &'a [f64]> {
        (0..self.times.sorted.len()).map(|position| {
            &self.value[self.times.index(position) * self.outputs..][..self.outputs]
        })
    }

    /// Each value passed through `change` with its time, in the caller's order.
    pub(super) fn mapped_values(&self, change: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        let times = self.times.unsort(self.times.sorted.to_vec());
        let rows = times.into_iter().zip(self.value.chunks_exact(self.outputs));
        let change = &change;
        rows.flat_map(|(time, row)| row.iter().map(move |&value| change(time, value))).collect()
    }

    /// The same times with values from [`mapped_values`](Self::mapped_values).
    pub(super) fn with_values<'b>(&'b self, value: &'b [f64]) -> MultiSeries<'b> {
        let times = Times { sorted: self.times.sorted[..].into(), order: self.times.order.clone() };
        MultiSeries { times, value, error: self.error, outputs: self.outputs }
    }

    /// `entry` takes the filter's row to its position in order of time and its output.
    pub(super) fn explain(
        &self,
        failure: Failure,
        entry: impl Fn(usize) -> (usize, usize),
    ) -> Error {
        let row = failure.row();
        let (position, output) = entry(row);
        let index = self.times.index(position) * self.outputs + output;
        match failure {
            Failure::Singular { variance, .. } => {
                Error::Singular { index, time: self.times.sorted[position], variance }
            }
            _ => Error::Overflow { index, value: self.value[index] },
        }
    }
}
