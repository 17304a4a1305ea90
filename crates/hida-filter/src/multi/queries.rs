use std::ops::Range;

use nalgebra::DMatrix;

use super::matrix::entries;
use crate::engine::rows::Rows;
use crate::error::Error;
use crate::inputs::Times;

/// Some readouts at some times, as rows of the filter.
pub(super) struct Queries<'a> {
    times: Times<'a>,
    time: Vec<f64>,
    readout: Vec<u32>,
}

impl<'a> Queries<'a> {
    pub fn new(times: &'a [f64], readouts: Range<usize>) -> Result<Self, Error> {
        let times = Times::new(times)?;
        let (time, readout) = times
            .sorted
            .iter()
            .flat_map(|&time| readouts.clone().map(move |readout| (time, readout as u32)))
            .unzip();
        Ok(Self { times, time, readout })
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { readout: Some(&self.readout), ..Rows::new(&self.time, &[]) }
    }

    /// One result for each row, as a matrix in the caller's order of times, with an offset for each column.
    pub fn arranged(&self, results: &[f64], offsets: &[f64]) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(self.times.sorted.len(), offsets.len());
        for (position, column) in entries(&matrix) {
            matrix[(self.times.index(position), column)] =
                results[position * offsets.len() + column] + offsets[column];
        }
        matrix
    }
}
