use crate::engine::guard::Failure;
use crate::error::{Error, check_length};
use crate::inputs::Times;
use crate::series::check_values;

/// Observations of several outputs at shared times: a checked view of the caller's slices.
///
/// Times may be unsorted or repeated. NaN marks an output that is missing at a time.
#[derive(Clone, Debug)]
pub struct MultiSeries<'a> {
    pub(super) times: Times<'a>,
    value: &'a [f64],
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
        Ok(Self { times: Times::new(time)?, value, outputs })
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
        MultiSeries { times, value, outputs: self.outputs }
    }

    /// `entry` takes the filter's row to its position in order of time and its output.
    pub(super) fn explain(
        &self,
        failure: Failure,
        entry: impl Fn(usize) -> (usize, usize),
    ) -> Error {
        let (Failure::Singular { row, .. } | Failure::Overflow { row }) = failure;
        let (position, output) = entry(row);
        let index = self.times.index(position) * self.outputs + output;
        match failure {
            Failure::Singular { variance, .. } => {
                Error::Singular { index, time: self.times.sorted[position], variance }
            }
            Failure::Overflow { .. } => Error::Overflow { index, value: self.value[index] },
        }
    }
}
