//! The gradient of an approximate marginal likelihood.
//!
//! Settled sites make that stationary. So for the kernel and the mean it is the gradient of their Gaussian
//! model, with the sites held.

use crate::engine::rows::Rows;
use crate::error::Error;
use crate::gradient::{Backward, Gradients};
use crate::likelihood::kind::Likelihood;
use crate::regression::Regression;
use crate::sites::smoothing::Smoothed;
use crate::slopes::Slopes;
use crate::surrogate::{Surrogate, Wanted};
use crate::{GaussianProcess, Series};

impl GaussianProcess {
    /// As [`named_gradient`](Self::named_gradient), with the best multiples of some `regressors` added to the
    /// mean, as in [`regress`](Self::regress). For any likelihood that costs little more than without them.
    ///
    /// `choose` is given each estimate of the coefficients, the final one last. It returns those to use and
    /// their log prior density, which without a prior are the estimates and 0; or `None` if it finds none.
    ///
    /// # Errors
    /// As [`regress`](Self::regress).
    #[doc(hidden)]
    pub fn named_gradient_at_best(
        &self,
        series: &Series,
        regressors: &[&[f64]],
        choose: impl Fn(&Regression) -> Option<(Vec<f64>, f64)>,
    ) -> Result<(f64, Vec<f64>), Error> {
        self.named_gradient_from(|process| {
            let process = process.in_cascade_basis();
            let series = &*process.align(series)?;
            let columns = series.regressors_of_process(regressors)?;
            let wanted = Wanted { regressors: Some((&columns, &choose)), for_gradient: true };
            let found =
                process.gradient_under(&process.surrogate(series, wanted)?, series, false)?;
            Ok((found.log_likelihood, found.parameters))
        })
    }

    /// As [`term_gradient`](Self::term_gradient).
    pub(crate) fn approximate_gradient(
        &self,
        series: &Series,
        by_row: bool,
    ) -> Result<Gradients, Error> {
        if by_row && self.likelihood().is_for_counts() {
            let reason = "counts have no derivatives for their values or noise; for a mean of your own, use regressors";
            return Err(Error::Unsupported { reason });
        }
        let series = &*self.align(series)?;
        let surrogate = self.surrogate(series, Wanted { regressors: None, for_gradient: true })?;
        self.gradient_under(&surrogate, series, by_row)
    }

    fn gradient_under(
        &self,
        surrogate: &Surrogate,
        series: &Series,
        by_row: bool,
    ) -> Result<Gradients, Error> {
        let Surrogate { process, settled, has_signs } = surrogate;
        let Smoothed { sites, smoother, mean, variance, slope, fitted } = &settled.smoothed;
        let inputs = &series.inputs;
        let rows = &Rows {
            error: Some(&sites.error),
            exposure: series.sorted_exposure(),
            has_signs: *has_signs,
            ..Rows::new(series.sorted_times(), &sites.value)
        };
        let (mut sums, mut found) = smoother.gradient_by_row(&process.model, rows);

        // A row's density changes, on average, by this when its latent value is stretched about some point.
        let by_stretch = |row: usize, centre: f64| {
            let noise = rows.error_variance(row);
            let share = if noise == 0.0 { 1.0 } else { variance[row] / noise };
            let of_process = mean[row] - fitted.as_ref().map_or(0.0, |fitted| fitted.share[row]);
            (of_process - centre) * slope[row] - share
        };
        if let Likelihood::StudentT { degrees } = self.likelihood() {
            for row in (0..series.len()).filter(|&row| !sites.value[row].is_nan()) {
                let scale = inputs.scale(row);
                let value = (series.sorted_values()[row] - self.mean.at(inputs, row)) / scale;
                let noise = self.aligned_noise(series, row) / (scale * scale);
                // A wild value's slope is lost in rounding, but its density is a plain power there.
                let is_wild = (value - mean[row]).powi(2) > 1e8 * (degrees * noise + variance[row]);
                let value = value - fitted.as_ref().map_or(0.0, |fitted| fitted.share[row]);
                let stretched = if is_wild { -degrees - 1.0 } else { by_stretch(row, value) };
                found.noise[row] = -0.5 * (stretched + 1.0) / noise;
            }
            sums.noise_variance = found.noise.iter().sum();
        }
        let backward = Backward {
            log_likelihood: settled.log_likelihood,
            sums,
            slopes: Slopes { inputs, rows, found, by_log_scale: Some(&|row| by_stretch(row, 0.0)) },
            by_parameter: settled.by_parameter,
        };
        self.gathered(backward, by_row)
    }
}
