//! What travels between the partitions of a series and their driver.

use nalgebra::DMatrix;

use crate::engine::summary::{self, State};
use crate::{Error, Series};

/// What one partition needs to know of the others: O(d²) numbers. Its serialised form is for
/// messages between processes of one version, not for storage.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Boundary {
    pub(crate) index: usize,
    /// The last time of the earlier partitions.
    pub(crate) before: Option<f64>,
    pub(crate) start: State,
    /// Known once the summaries have been joined exactly.
    pub(crate) settled: Option<Settled>,
}

/// Its states, and the boundary's start, have a column for the data and one for each mode of the mean.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Settled {
    pub(crate) mean_entries: Vec<f64>,
    pub(crate) mean_factor: Option<DMatrix<f64>>,
    /// The adjoint after the partition.
    pub(crate) adjoint: State,
}

/// What one partition reduces to: O(d²) numbers. Like a [`Boundary`], it is a message.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Summary {
    pub(crate) before: Option<f64>,
    pub(crate) inner: summary::Summary,
}

impl Boundary {
    pub(crate) fn check_order(&self, first: Option<f64>) -> Result<(), Error> {
        match first.zip(self.before) {
            Some((first, previous)) if first < previous || previous.is_nan() => {
                Err(Error::PartitionsOutOfOrder { index: self.index, first, previous })
            }
            _ => Ok(()),
        }
    }

    /// The time of the start, which no row of the partition may precede.
    pub(crate) fn time_before(&self, partition: &Series) -> Result<f64, Error> {
        self.check_order(partition.sorted_times().first().copied())?;
        Ok(self.before.unwrap_or(f64::NEG_INFINITY))
    }
}
