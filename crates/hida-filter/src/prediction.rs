use crate::error::{Error, check_results};
use crate::inputs::{Inputs, Times};
use crate::mean::MeanFunction;

/// Gaussian marginals, in the order asked for. Variances are never negative.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The means.
    pub mean: Vec<f64>,
    /// The variances.
    pub variance: Vec<f64>,
}

impl Prediction {
    /// What aligned rows see around a `mean`, from the smoother's columns for the process.
    pub(crate) fn observed(mut columns: Vec<Vec<f64>>, mean: &MeanFunction, at: &Inputs) -> Self {
        let mut variance = columns.remove(1);
        at.scales().enumerate().for_each(|(row, scale)| variance[row] *= scale * scale);
        mean.observe(at, &mut columns[0]);
        Self { mean: columns.remove(0), variance }
    }

    /// Takes in the effect of one mode of the mean's [uncertainty](crate::mean::Uncertainty).
    pub(crate) fn widen(&mut self, effect: &[f64]) {
        self.variance.iter_mut().zip(effect).for_each(|(variance, one)| *variance += one * one);
    }

    /// From the order of time to the caller's.
    pub(crate) fn unsorted(self, times: &Times) -> Self {
        Self { mean: times.unsort(self.mean), variance: times.unsort(self.variance) }
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        check_results(&self.mean)?;
        check_results(&self.variance)?;
        Ok(self)
    }
}
