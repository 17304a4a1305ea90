//! The likelihood with the mean's coefficients solved out of it.

use std::borrow::Cow;

use hida_filter::{Batch, GaussianProcess, PerGroup, Regression, Series};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::basis::subtract;
use super::data::Prepared;
use super::mean::{Mean, SLOPE};
use crate::Error;
use crate::mode::Gaussian;
use crate::optimize::Cost;

/// A gradient at data that are this many times too large is that of their misfit alone.
const MAGNIFIED: f64 = 1e6;

/// With more rows in all, a batch saves too little to be worth the threads that it leaves idle.
const MOST_ROWS_IN_BATCHES: usize = 1000;

/// A log-likelihood at its best mean, with its gradient for a process's named parameters.
pub(crate) trait Profile: Sync {
    fn at_each(&self, processes: &[GaussianProcess]) -> Vec<Cost>;

    /// As [`Objective::takes_batches`](crate::optimize::Objective::takes_batches).
    fn takes_batches(&self) -> bool {
        false
    }
}

impl<F: Fn(&GaussianProcess) -> Cost + Sync> Profile for F {
    fn at_each(&self, processes: &[GaussianProcess]) -> Vec<Cost> {
        processes.iter().map(self).collect()
    }
}

/// The sum over some series of the log-likelihood and the mean's log prior.
pub(crate) struct OfData<'a>(pub &'a [Prepared]);

impl Profile for OfData<'_> {
    fn at_each(&self, processes: &[GaussianProcess]) -> Vec<Cost> {
        if let [only] = self.0 {
            return only.profiles(processes);
        }
        let mut of_series: Vec<_> =
            self.0.par_iter().map(|one| one.profiles(processes).into_iter()).collect();
        processes
            .iter()
            .map(|_| summed(of_series.iter_mut().filter_map(Iterator::next).collect()))
            .collect()
    }

    fn takes_batches(&self) -> bool {
        self.0.iter().map(|one| one.series.len()).sum::<usize>() <= MOST_ROWS_IN_BATCHES
            && self.0.iter().all(|one| one.series.sorted_exposure().is_none())
    }
}

/// The gradients that make up one process's profile: of the data around the best mean, and of any modes of that mean.
struct Passes<'a> {
    /// What the mean adds to the log-likelihood.
    of_mean: f64,
    pairs: Vec<Pair<'a>>,
}

type Pair<'a> = (Cow<'a, GaussianProcess>, Cow<'a, Series<'static>>);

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
        let best = (!self.basis.is_empty()).then(|| self.best_mean(process)).transpose()?;
        let (process, series) =
            self.around(best.as_ref().map_or(&[], |best| best.coefficients.as_slice()), process)?;
        then(&process, &series).map_err(|error| self.in_callers_order(error))
    }

    /// Those two for the mean with these `coefficients`.
    fn around<'a>(
        &'a self,
        coefficients: &[f64],
        process: &'a GaussianProcess,
    ) -> Result<Pair<'a>, Error> {
        Ok(match &self.basis[..] {
            [] => (Cow::Borrowed(process), Cow::Borrowed(&self.series)),
            [constant] if self.fits_constant() => (
                Cow::Owned(process.clone().with_mean(coefficients[0] * constant[0])?),
                Cow::Borrowed(&self.series),
            ),
            _ => (
                Cow::Borrowed(process),
                Cow::Owned(self.less(self.series.sorted_values().to_vec(), coefficients)?),
            ),
        })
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

    /// For each process, the log-likelihood plus the mean's log prior, and its gradient. The mean is at its best, so
    /// its own change adds nothing to that.
    fn profiles(&self, processes: &[GaussianProcess]) -> Vec<Cost> {
        let passes: Vec<Result<Passes, Error>> = if self.basis.is_empty() {
            processes
                .iter()
                .map(|process| Ok(Passes { of_mean: 0.0, pairs: vec![self.around(&[], process)?] }))
                .collect()
        } else {
            let columns: Vec<&[f64]> = self.basis.iter().map(Vec::as_slice).collect();
            let found = Batch::new(processes.iter().map(|process| (process, &self.series)))
                .regressions(&columns);
            let found =
                found.into_iter().map(|own| own.map_err(|error| self.in_callers_order(error)));
            processes
                .iter()
                .zip(found)
                .map(|(process, found)| self.passes(process, found?))
                .collect()
        };
        let pairs = passes.iter().flatten().flat_map(|own| &own.pairs);
        let mut found = Batch::new(pairs.map(|(process, series)| (&**process, &**series)))
            .named_gradients()
            .into_iter();
        let profile = |passes: Result<Passes, Error>| {
            let Passes { of_mean, pairs } = passes?;
            let own: Vec<_> = found.by_ref().take(pairs.len()).collect();
            let mut own = own
                .into_iter()
                .collect::<Result<Vec<_>, _>>()
                .map_err(|error| self.in_callers_order(error))?;
            let (value, mut gradient) = own.remove(0);
            own.iter()
                .for_each(|(_, of_mode)| subtract(&mut gradient, -MAGNIFIED.powi(-2), of_mode));
            Ok((value + of_mean, gradient))
        };
        passes.into_iter().map(profile).collect()
    }

    /// From a regression on the basis.
    fn passes<'a>(
        &'a self,
        process: &'a GaussianProcess,
        found: Regression,
    ) -> Result<Passes<'a>, Error> {
        let best = self.under_priors(found)?;
        let mut passes = Passes {
            of_mean: best.log_prior,
            pairs: vec![self.around(best.coefficients.as_slice(), process)?],
        };
        if self.integrates {
            // Integrating adds ln det of the factor. With the covariance C, each column m of the basis
            // times the factor adds ½ mᵀC⁻¹ dC C⁻¹m to the gradient, as data m would by their misfit.
            passes.of_mean += best.factor.diagonal().map(|entry| entry.abs().ln()).sum();
            for column in (best.factor * MAGNIFIED).column_iter() {
                let mode = self.less(vec![0.0; self.series.len()], column.as_slice())?;
                passes.pairs.push((Cow::Borrowed(process), Cow::Owned(mode)));
            }
        }
        Ok(passes)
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
