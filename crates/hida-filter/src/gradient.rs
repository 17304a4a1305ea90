//! A process's list of parameters, and the gradient of the log-likelihood for it.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use hida_kernel::NamedParameter;

use crate::engine::backward::{Gradient, Harvest};
use crate::engine::inference::Inference;
use crate::engine::rows::Failure;
use crate::engine::rows::Rows;
use crate::error::{Error, check_finite, check_length, check_results};
use crate::parameter::{self, Parameter};
use crate::slopes::Slopes;
use crate::{GaussianProcess, PerGroup, Series};

/// The log-likelihood with all its derivatives, from [`GaussianProcess::gradients`]. Those for rows are in
/// the caller's order, and are 0 where the value is missing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradients {
    /// The log-likelihood.
    pub log_likelihood: f64,
    /// For each of the [named parameters](GaussianProcess::named_parameters).
    pub parameters: Vec<f64>,
    /// For each row's value: −α, where α = C⁻¹(y − mean).
    pub value: Vec<f64>,
    /// For each row's noise variance: ½ (α² − diag C⁻¹). For its error, multiply by twice that error.
    pub variance: Vec<f64>,
    /// For each row's time. Under a term of order 0 the likelihood has a kink where two times are equal,
    /// and this is then the derivative on one side.
    pub time: Vec<f64>,
}

/// What a backward pass has found.
pub(crate) struct Backward<'a> {
    pub log_likelihood: f64,
    pub sums: Gradient,
    pub slopes: Slopes<'a>,
    /// For the likelihood's own.
    pub by_parameter: f64,
}

impl GaussianProcess {
    /// The model's parameters: those of the kernel's families, each `coefficient[i]`, those of the groups,
    /// such as `offset[B]`, any `dispersion` or `degrees`, then `noise_variance`, which counts lack, and `mean`.
    ///
    /// ```
    /// use hida_filter::{GaussianProcess, Kernel, Series};
    ///
    /// let gp = GaussianProcess::new(Kernel::damped_oscillator(3.0, 7.0, 2.0)?, 1.0)?;
    /// let names: Vec<String> = gp.named_parameters().into_iter().map(|one| one.name).collect();
    /// assert_eq!(names[2..], ["kernel[0].quality", "noise_variance", "mean"]);
    /// let (_, gradient) = gp.named_gradient(&Series::new(&[0.0], &[2.0])?)?;
    /// assert_eq!(gradient[4], 2.0 / (3.0 + 1.0));
    /// # Ok::<(), hida_filter::Error>(())
    /// ```
    pub fn named_parameters(&self) -> Vec<NamedParameter> {
        let mut list = self.kernel().named_parameters();
        for (parameter, value) in self.beside_kernel() {
            let mut named = parameter.named(value);
            if let Parameter::OfGroup(kind, group) = parameter {
                named.name = kind.of(self.groups()[group].label());
            }
            list.push(named);
        }
        list
    }

    /// The parameters that follow the kernel's. Only this file knows their order.
    fn beside_kernel(&self) -> Vec<(Parameter, f64)> {
        let mut list: Vec<_> =
            (0..).map(Parameter::Coefficient).zip(self.coefficients().iter().copied()).collect();
        for &kind in PerGroup::ALL {
            for (index, group) in self.groups().iter().enumerate() {
                list.extend(group.get(kind).map(|value| (Parameter::OfGroup(kind, index), value)));
            }
        }
        list.extend(self.likelihood().parameter());
        if !self.likelihood().is_for_counts() {
            list.push((Parameter::NoiseVariance, self.noise_variance()));
        }
        list.push((Parameter::Mean, self.mean()));
        list
    }

    /// A process of the same form with new values, in the order of [`named_parameters`](Self::named_parameters).
    /// A fitted mean or coefficient keeps its uncertainty unless its value changes, and is then given.
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid model.
    pub fn with_values(&self, values: &[f64]) -> Result<Self, Error> {
        let (count, beside) = (self.kernel().parameter_count(), self.beside_kernel());
        check_length("parameters", values.len(), count + beside.len())?;
        let (of_kernel, others) = values.split_at(count);
        let mut noise_variance = self.noise_variance();
        let mut mean = self.mean.clone();
        let mut groups = self.groups().to_vec();
        let mut likelihood = self.likelihood();
        for ((parameter, _), &value) in beside.into_iter().zip(others) {
            match parameter {
                Parameter::NoiseVariance => noise_variance = value,
                Parameter::Coefficient(index) => {
                    mean.coefficients[index] = check_finite("coefficient", value)?
                }
                Parameter::OfGroup(kind, group) => groups[group].set(kind, value),
                Parameter::Dispersion | Parameter::Degrees => {
                    likelihood = likelihood.with_parameter(value)
                }
                Parameter::Mean => mean.line.constant = check_finite("mean", value)?,
                other => unreachable!("{other} is not among those beside the kernel"),
            }
        }
        let mut process = self
            .with_parts(self.kernel().with_values(of_kernel)?, noise_variance, groups)?
            .with_likelihood(likelihood)?;
        (process.mean.line, process.mean.coefficients) = (mean.line, mean.coefficients);
        let (old, new) = (self.mean.entries(), process.mean.entries());
        process.uncertainty =
            process.uncertainty.given((0..new.len()).filter(|&i| old[i] != new[i]));
        Ok(process)
    }

    /// The log-likelihood and its exact derivative for each of the [`named_parameters`](Self::named_parameters),
    /// from one backward pass. Costs about four likelihoods, however many parameters there are. An
    /// oscillator within 2.5e-3 of critical damping adds 12 states to that, unless its quality is
    /// [held](hida_kernel::Kernel::holding).
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn named_gradient(&self, series: &Series) -> Result<(f64, Vec<f64>), Error> {
        self.named_gradient_from(|process| process.log_likelihood_and_gradient(series))
    }

    /// As [`named_gradient`](Self::named_gradient), and from the same pass the derivatives for each row's
    /// value, noise variance and time. With those, a caller can fit a mean or a noise of any form.
    ///
    /// ```
    /// use hida_filter::{GaussianProcess, Kernel, Series};
    ///
    /// let gp = GaussianProcess::new(Kernel::matern(1, 3.0, 7.0)?, 1.0)?;
    /// let found = gp.gradients(&Series::new(&[0.0], &[2.0])?)?;
    /// assert_eq!((found.value[0], found.time[0]), (-2.0 / (3.0 + 1.0), 0.0));
    /// # Ok::<(), hida_filter::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood); also a likelihood of counts.
    pub fn gradients(&self, series: &Series) -> Result<Gradients, Error> {
        let mut of_rows = None;
        let (_, parameters) = self.named_gradient_from(|process| {
            let found = of_rows.insert(process.whole_gradient(series, true)?);
            Ok::<_, Error>((found.log_likelihood, std::mem::take(&mut found.parameters)))
        })?;
        let found = Gradients { parameters, ..of_rows.expect("the terms were differentiated") };
        for column in [&found.value, &found.variance, &found.time] {
            check_results(column)?;
        }
        Ok(found)
    }

    /// C⁻¹(y − mean) in the caller's order, where C is the covariance of the values y, with their noise.
    /// The entry of a missing value is 0. Costs about three likelihoods.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood); also limits, or a likelihood other than the Gaussian.
    pub fn solve(&self, series: &Series) -> Result<Vec<f64>, Error> {
        let reason = "solve needs the Gaussian likelihood, and takes no limits";
        let series = &*self.align_if_exact(series, Error::Unsupported { reason })?;
        let value = self.mean.for_filter(&series.inputs, series.sorted_values());
        let rows = self.mean.rows(series, &value);
        let smoother = self.filter(&rows).map_err(|failure| series.explain(failure))?;
        let mut weights = smoother.columns(&self.model, &rows, Harvest::Weights).remove(0);
        series.inputs.divide_by_scales(&mut weights);
        let weights = series.inputs.times.unsort(weights);
        check_results(&weights).map(|()| weights)
    }

    /// As [`named_gradient`](Self::named_gradient), for data that are held elsewhere. `of_terms` is
    /// called once, and does for its process what [`log_likelihood_and_gradient`](Self::log_likelihood_and_gradient) does.
    ///
    /// # Errors
    /// That of `of_terms`, or a gradient of the wrong length.
    pub fn named_gradient_from<E: From<Error>>(
        &self,
        of_terms: impl FnOnce(&Self) -> Result<(f64, Vec<f64>), E>,
    ) -> Result<(f64, Vec<f64>), E> {
        Ok(self.pulled_back(of_terms(&*self.differentiable()?)?)?)
    }

    /// This process, with terms whose gradient gives that of its named parameters.
    pub(crate) fn differentiable(&self) -> Result<Cow<'_, Self>, Error> {
        match self.kernel().differentiable()? {
            Cow::Borrowed(_) => Ok(Cow::Borrowed(self)),
            Cow::Owned(kernel) => {
                self.with_kernel_and_noise(kernel, self.noise_variance()).map(Cow::Owned)
            }
        }
    }

    /// From the gradient of those terms to that of the named parameters.
    pub(crate) fn pulled_back(
        &self,
        (value, mut gradient): (f64, Vec<f64>),
    ) -> Result<(f64, Vec<f64>), Error> {
        let beside = gradient.split_off(gradient.len().saturating_sub(self.beside_kernel().len()));
        let mut gradient = self.kernel().pull_back(&gradient)?;
        gradient.extend(beside);
        Ok((value, parameter::checked_gradient(gradient)?))
    }

    /// As [`named_parameters`](Self::named_parameters), with the kernel taken term by term.
    pub fn parameters(&self) -> Vec<(Parameter, f64)> {
        [parameter::of_terms(self.kernel().terms()), self.beside_kernel()].concat()
    }

    /// As [`with_values`](Self::with_values), in the order of [`parameters`](Self::parameters). The
    /// result has no families.
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid model.
    pub fn with_parameters(&self, values: &[f64]) -> Result<Self, Error> {
        self.with_kernel_and_noise(self.kernel().without_families(), self.noise_variance())?
            .with_values(values)
    }

    /// As [`named_gradient`](Self::named_gradient), for each of the [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn log_likelihood_and_gradient(&self, series: &Series) -> Result<(f64, Vec<f64>), Error> {
        self.whole_gradient(series, false).map(|found| (found.log_likelihood, found.parameters))
    }

    fn whole_gradient(&self, series: &Series, by_row: bool) -> Result<Gradients, Error> {
        let process = self.in_cascade_basis();
        if !self.is_exact_for(series) {
            return process.approximate_gradient(series, by_row);
        }
        process.term_gradient(&*self.align(series)?, f64::NEG_INFINITY, by_row, |rows| {
            process.filter(rows)
        })
    }

    /// For the [`parameters`](Self::parameters) and, if `by_row`, for the rows, which `filter` takes on
    /// from the time `before`. The basis must be the cascade, and the series aligned.
    pub(crate) fn term_gradient(
        &self,
        series: &Series,
        before: f64,
        by_row: bool,
        filter: impl FnOnce(&Rows) -> Result<Inference, Failure>,
    ) -> Result<Gradients, Error> {
        let inputs = &series.inputs;
        let value = self.mean.for_filter(inputs, series.sorted_values());
        let rows = &Rows { before, ..self.mean.rows(series, &value) };
        let smoother = filter(rows).map_err(|failure| series.explain(failure))?;
        let (sums, found) = match by_row || self.needs_row_slopes() {
            true => smoother.gradient_by_row(&self.model, rows),
            false => (smoother.gradient(&self.model, rows), Default::default()),
        };
        let slopes = Slopes { inputs, rows, found, by_log_scale: None };
        let log_likelihood = smoother.totals().log_likelihood();
        self.gathered(Backward { log_likelihood, sums, slopes, by_parameter: 0.0 }, by_row)
    }

    /// Whether some parameter's derivative is a sum of its own over the rows.
    pub(crate) fn needs_row_slopes(&self) -> bool {
        !self.groups().is_empty() || !self.coefficients().is_empty()
    }

    /// In the order of the [`parameters`](Self::parameters).
    pub(crate) fn gathered(&self, backward: Backward, by_row: bool) -> Result<Gradients, Error> {
        let Backward { log_likelihood, sums, slopes, by_parameter } = backward;
        let has_groups = !self.groups().is_empty();
        let mut by_kind = HashMap::new();
        let count = self.groups().len();
        let mut by_groups = |kind, groups: Range<usize>| -> f64 {
            by_kind.entry(kind).or_insert_with(|| slopes.by_groups(kind, count))[groups]
                .iter()
                .sum()
        };
        let mut gradient = parameter::term_gradient(self.kernel().terms(), &sums.terms);
        gradient.extend(self.beside_kernel().into_iter().map(|(parameter, _)| match parameter {
            Parameter::Coefficient(index) => {
                let column = &slopes.inputs.regressors[index];
                slopes.observed().map(|row| column[row] * slopes.by_mean(row)).sum()
            }
            Parameter::OfGroup(kind, group) => by_groups(kind, group..group + 1),
            Parameter::NoiseVariance if has_groups => by_groups(PerGroup::NoiseVariance, 0..count),
            Parameter::NoiseVariance => sums.noise_variance,
            Parameter::Dispersion | Parameter::Degrees => by_parameter,
            Parameter::Mean if has_groups => by_groups(PerGroup::Offset, 0..count),
            Parameter::Mean => sums.mean,
            other => unreachable!("{other} is not among those beside the kernel"),
        }));

        let rise = self.trend().map_or(0.0, |trend| trend.slope);
        let [value, variance, time] =
            if by_row { slopes.into_columns(rise) } else { Default::default() };
        let parameters = parameter::checked_gradient(gradient)?;
        Ok(Gradients { log_likelihood, parameters, value, variance, time })
    }
}
