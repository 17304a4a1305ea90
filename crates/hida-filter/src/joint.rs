//! The posterior covariance between times.

use nalgebra::{DMatrix, DVector};

use crate::engine::backward::{Functional, Harvest};
use crate::engine::covariance::Joint;
use crate::engine::rows::Failure;
use crate::error::{Error, check_results};
use crate::inputs::Inputs;
use crate::mean::MeanFunction;
use crate::posterior::Posterior;

impl Posterior {
    /// The covariance of what [`marginals`](Self::marginals) gives the variances of.
    pub(crate) fn joint(
        &self,
        functional: Option<&Functional>,
        part: impl Fn(&MeanFunction) -> MeanFunction,
        inputs: &Inputs,
    ) -> Result<DMatrix<f64>, Error> {
        part(&self.main.mean).check(inputs)?;
        let inputs = &*self.process().align_inputs(inputs)?;
        let mut covariance = square(inputs.len())?;
        let (backend, model) = (self.process.backend, &*self.process.model);
        let (rows, times) = (&self.rows(&self.main), &inputs.times_from(self.series.origin()));
        let (queries, harvest) = (&inputs.queries(times), Harvest::Marginal(functional));
        let marginals = self.main.smoother.at_queries(backend, model, rows, queries, harvest);
        let variances = &marginals.map_err(|failure| self.series.explain(failure))?[1];
        let joint = Joint { backend, model, rows, queries, functional };
        joint.fill(variances, &mut covariance).map_err(|failure| Error::Unsupported {
            reason: match failure {
                Failure::Crowded { .. } => "a covariance takes at most 64 windows that are open at once; ask for fewer, or for draws",
                _ => "the data are too nearly singular for a covariance; raise the noise variance",
            },
        })?;

        let mut scales = DVector::repeat(inputs.len(), 1.0);
        inputs.multiply_by_scales(scales.as_mut_slice());
        for (mut column, &scale) in covariance.column_iter_mut().zip(&scales) {
            column.component_mul_assign(&(&scales * scale));
        }
        for mode in &self.modes {
            let effect = self.smoothed(mode, functional, &part(&mode.mean), Some(inputs))?.mean;
            let effect = DVector::from_vec(effect);
            covariance.ger(1.0, &effect, &effect, 1.0);
        }
        check_results(covariance.as_slice())?;
        if let Some(order) = &inputs.times.order {
            unsort(&mut covariance, order);
        }
        Ok(covariance)
    }
}

/// A matrix of zeros. An allocation that simply failed would abort.
fn square(size: usize) -> Result<DMatrix<f64>, Error> {
    let mut entries = Vec::new();
    entries.try_reserve_exact(size.saturating_mul(size)).map_err(|_| Error::Unsupported {
        reason: "the covariance between so many times does not fit in memory; ask for fewer, or for draws",
    })?;
    entries.resize(size * size, 0.0);
    Ok(DMatrix::from_vec(size, size, entries))
}

/// Moves row and column i to `order[i]`, in place.
fn unsort(matrix: &mut DMatrix<f64>, order: &[usize]) {
    let mut places = order.to_vec();
    for i in 0..places.len() {
        while places[i] != i {
            let j = places[i];
            matrix.swap_rows(i, j);
            matrix.swap_columns(i, j);
            places.swap(i, j);
        }
    }
}
