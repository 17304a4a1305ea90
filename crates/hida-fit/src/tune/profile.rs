//! The likelihood with the mean's coefficients solved out of it.

use hida_filter::{GaussianProcess, PerGroup, Regression, Series};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::basis::subtract;
use super::data::Prepared;
use super::mean::{Mean, SLOPE};
use crate::Error;
use crate::mode::Gaussian;

/// A gradient at data that are this many times too large is that of their misfit alone.
const MAGNIFIED: f64 = 1e6;

/// The best coefficients of a series' basis.
pub(crate) struct BestMean {
    pub coefficients: DVector<f64>,
    /// A triangular factor of their covariance.
    pub factor: DMatrix<f64>,
    pub log_likelihood: f64,
    pub log_prior: f64,
}

impl Prepared {
    /// On the mean's basis, and then on the `further` columns.
    pub fn regress(
        &self,
        process: &GaussianProcess,
        further: &[&[f64]],
    ) -> Result<Regression, Error> {
        let columns: Vec<&[f64]> =
            self.basis.iter().map(Vec::as_slice).chain(further.iter().copied()).collect();
        process.regress(&self.series, &columns).map_err(|error| self.in_callers_order(error))
    }

    pub fn in_callers_order(&self, mut error: hida_filter::Error) -> Error {
        use hida_filter::Error::{InvalidData, Overflow, Singular};
        if let Singular { index, .. } | Overflow { index, .. } | InvalidData { index, .. } =
            &mut error
        {
            *index = self.indices[*index];
        }
        error.into()
    }

    pub fn best_mean(&self, process: &GaussianProcess) -> Result<BestMean, Error> {
        self.under_priors(self.regress(process, &[])?)
    }

    /// From a regression on the basis.
    pub fn under_priors(&self, found: Regression) -> Result<BestMean, Error> {
        let Regression { coefficients, covariance_factor: factor, log_likelihood, .. } = found;
        let coefficients = DVector::from_vec(coefficients);
        if self.priors.is_empty() {
            return Ok(BestMean { coefficients, factor, log_likelihood, log_prior: 0.0 });
        }
        let best = &self.ordinary + &self.to_natural * &coefficients;
        let entries = Gaussian { best: &best, factor: &(&self.to_natural * &factor) };
        let mode = entries.mode(&self.priors).ok_or(hida_filter::Error::NotACovariance {
            name: "the covariance of the mean's coefficients that have priors",
            expected: "positive definite; centre the regressors",
        })?;
        Ok(BestMean {
            coefficients: coefficients + &factor * &mode.shift,
            factor: factor * mode.factor,
            log_likelihood: log_likelihood - 0.5 * mode.shift.norm_squared(),
            log_prior: mode.log_prior,
        })
    }

    /// The slope that the likelihood alone would have, and its standard error. The mean must be linear.
    pub fn free_slope(&self, process: &GaussianProcess) -> Result<(f64, f64), Error> {
        let found = self.regress(process, &[])?;
        let of_slope = self.to_natural.row(SLOPE);
        let slope = self.ordinary[SLOPE] + of_slope.tr_dot(&DVector::from_vec(found.coefficients));
        Ok((slope, (of_slope * found.covariance_factor).norm()))
    }

    /// Calls `then` with a process and a series between which the best mean has been taken out.
    pub fn with_best_mean<T>(
        &self,
        process: &GaussianProcess,
        then: impl FnOnce(&GaussianProcess, &Series) -> Result<T, hida_filter::Error>,
    ) -> Result<T, Error> {
        if self.basis.is_empty() {
            return self.around(&[], process, then);
        }
        self.around(self.best_mean(process)?.coefficients.as_slice(), process, then)
    }

    /// The same for the mean with these `coefficients`.
    fn around<T>(
        &self,
        coefficients: &[f64],
        process: &GaussianProcess,
        then: impl FnOnce(&GaussianProcess, &Series) -> Result<T, hida_filter::Error>,
    ) -> Result<T, Error> {
        let found = match &self.basis[..] {
            [] => then(process, &self.series),
            [constant] if self.fits_constant() => {
                then(&process.clone().with_mean(coefficients[0] * constant[0])?, &self.series)
            }
            _ => then(process, &self.less(self.series.sorted_values().to_vec(), coefficients)?),
        };
        found.map_err(|error| self.in_callers_order(error))
    }

    /// These data less the posterior mean of some of the process's terms.
    pub fn less_terms(&self, process: &GaussianProcess, terms: &[usize]) -> Result<Self, Error> {
        let explained = self.with_best_mean(process, |process, series| {
            process.condition(series)?.component(terms.iter().copied())?.predict_at_data()
        })?;
        let mut values = self.series.sorted_values().to_vec();
        subtract(&mut values, 1.0, &explained.mean);
        let mut rest = self.clone();
        rest.series = self.series.with_sorted_values(&values)?.into_owned();
        Ok(rest)
    }

    /// The series with `values`, less the basis times `coefficients`.
    fn less(&self, mut values: Vec<f64>, coefficients: &[f64]) -> Result<Series<'static>, Error> {
        for (column, &coefficient) in self.basis.iter().zip(coefficients) {
            subtract(&mut values, coefficient, column);
        }
        Ok(self.series.with_sorted_values(&values)?.into_owned())
    }

    /// The log-likelihood plus the mean's log prior, and its gradient. The mean is at its best, so its
    /// own change adds nothing to that.
    fn profile(&self, process: &GaussianProcess) -> Result<(f64, Vec<f64>), Error> {
        if self.basis.is_empty() {
            return self.around(&[], process, GaussianProcess::named_gradient);
        }
        let best = self.best_mean(process)?;
        let (mut value, mut gradient) =
            self.around(best.coefficients.as_slice(), process, GaussianProcess::named_gradient)?;
        value += best.log_prior;
        if self.integrates {
            // Integrating adds ln det of the factor. With the covariance C, each column m of the basis
            // times the factor adds ½ mᵀC⁻¹ dC C⁻¹m to the gradient, as data m would by their misfit.
            value += best.factor.diagonal().map(|entry| entry.abs().ln()).sum();
            for column in (best.factor * MAGNIFIED).column_iter() {
                let mode = self.less(vec![0.0; self.series.len()], column.as_slice())?;
                let (_, of_mode) = process.named_gradient(&mode)?;
                subtract(&mut gradient, -MAGNIFIED.powi(-2), &of_mode);
            }
        }
        Ok((value, gradient))
    }

    /// `process` around the best mean, with that mean's uncertainty, and the log-likelihood.
    pub fn fitted(&self, process: &GaussianProcess) -> Result<(GaussianProcess, f64), Error> {
        let best = self.best_mean(process)?;
        let log_likelihood = best.log_likelihood;
        Ok((self.around_mean(process, best)?, log_likelihood))
    }

    pub fn around_mean(
        &self,
        process: &GaussianProcess,
        best: BestMean,
    ) -> Result<GaussianProcess, Error> {
        let entries = &self.ordinary + &self.to_natural * best.coefficients;
        let (mut coefficients, offsets) =
            entries.as_slice()[1..].split_at(entries.len() - 1 - self.present.len());
        let group = |(&(group, has_offset), &offset): (&(usize, bool), &f64)| {
            let own = process.groups()[group].clone();
            if has_offset { own.with(PerGroup::Offset, offset) } else { own }
        };
        let groups = self.present.iter().zip(offsets).map(group);
        let mut process = process.clone().with_groups(groups)?.with_mean(entries[0])?;
        if self.mean == Mean::Linear {
            process = process.with_trend(entries[SLOPE], self.origin)?;
            coefficients = &coefficients[1..];
        }
        let factor = &self.to_natural * best.factor;
        Ok(process.with_coefficients(coefficients)?.with_mean_factor(factor)?)
    }
}

/// The sum of [`Prepared::profile`] over all the series.
pub(crate) fn profile(
    data: &[Prepared],
    process: &GaussianProcess,
) -> Result<(f64, Vec<f64>), Error> {
    if let [only] = data {
        return only.profile(process);
    }
    summed(data.par_iter().map(|one| one.profile(process)).collect())
}

/// Values with their gradients, added in order.
pub(crate) fn summed(parts: Vec<Result<(f64, Vec<f64>), Error>>) -> Result<(f64, Vec<f64>), Error> {
    let mut parts = parts.into_iter();
    let (mut total, mut slopes) = parts.next().expect("a fit has a series")?;
    for part in parts {
        let (value, gradient) = part?;
        total += value;
        slopes.iter_mut().zip(gradient).for_each(|(slope, own)| *slope += own);
    }
    Ok((total, slopes))
}
