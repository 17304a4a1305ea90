//! A process's list of parameters, and the gradient of the log-likelihood for it.

use hida_kernel::NamedParameter;

use crate::engine::guard::Failure;
use crate::engine::rows::Rows;
use crate::engine::smoother::Smoother;
use crate::engine::solve::{Keep, solve};
use crate::error::{Error, check_finite, check_length};
use crate::parameter::{self, Parameter};
use crate::{GaussianProcess, Series};

impl GaussianProcess {
    /// The model's parameters: those of the kernel's families, each `coefficient[i]`, `noise_variance`
    /// and `mean`.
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
        list.extend(
            self.beside_kernel().into_iter().map(|(parameter, value)| parameter.named(value)),
        );
        list
    }

    /// The parameters that follow the kernel's. Only this file knows their order.
    fn beside_kernel(&self) -> Vec<(Parameter, f64)> {
        let mut list: Vec<_> =
            (0..).map(Parameter::Coefficient).zip(self.coefficients().iter().copied()).collect();
        list.push((Parameter::NoiseVariance, self.noise_variance()));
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
        for ((parameter, _), &value) in beside.into_iter().zip(others) {
            match parameter {
                Parameter::NoiseVariance => noise_variance = value,
                Parameter::Coefficient(index) => {
                    mean.coefficients[index] = check_finite("coefficient", value)?
                }
                _ => mean.line.constant = check_finite("mean", value)?,
            }
        }
        let mut process =
            self.with_covariance(self.kernel().with_values(of_kernel)?, noise_variance)?;
        let (old, new) = (self.mean.entries(), mean.entries());
        process.uncertainty =
            process.uncertainty.given((0..new.len()).filter(|&i| old[i] != new[i]));
        process.mean = mean;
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

    /// As [`named_gradient`](Self::named_gradient), for data that are held elsewhere. `of_terms` is
    /// called once, and does for its process what [`log_likelihood_and_gradient`](Self::log_likelihood_and_gradient) does.
    ///
    /// # Errors
    /// That of `of_terms`, or a gradient of the wrong length.
    pub fn named_gradient_from<E: From<Error>>(
        &self,
        of_terms: impl FnOnce(&Self) -> Result<(f64, Vec<f64>), E>,
    ) -> Result<(f64, Vec<f64>), E> {
        let (value, mut gradient) = match self.kernel().differentiable().map_err(Error::from)? {
            std::borrow::Cow::Borrowed(_) => of_terms(self)?,
            other => of_terms(&self.with_covariance(other.into_owned(), self.noise_variance())?)?,
        };
        let beside = gradient.split_off(gradient.len().saturating_sub(self.beside_kernel().len()));
        let mut gradient = self.kernel().pull_back(&gradient).map_err(Error::from)?;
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
        self.with_covariance(self.kernel().without_families(), self.noise_variance())?
            .with_values(values)
    }

    /// As [`named_gradient`](Self::named_gradient), for each of the [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn log_likelihood_and_gradient(&self, series: &Series) -> Result<(f64, Vec<f64>), Error> {
        let process = self.in_cascade_basis();
        process.term_gradient(series, f64::NEG_INFINITY, |rows| {
            let solution = solve(process.backend, &process.model, rows, Keep::Checkpoints)?;
            Ok(Smoother::new(&process.model, solution))
        })
    }

    /// The same for rows that `filter` takes on from the time `before`. The basis must be the cascade.
    pub(crate) fn term_gradient(
        &self,
        series: &Series,
        before: f64,
        filter: impl FnOnce(&Rows) -> Result<Smoother, Failure>,
    ) -> Result<(f64, Vec<f64>), Error> {
        self.mean.check(&series.inputs)?;
        let value = self.mean.less_regressors(&series.inputs, series.sorted_values());
        let rows = Rows { before, ..self.mean.rows(series, &value) };
        let smoother = filter(&rows).map_err(|failure| series.explain(failure))?;
        let (found, weights) = match self.coefficients() {
            [] => (smoother.gradient(&self.model, &rows), Vec::new()),
            _ => smoother.gradient_and_weights(&self.model, &rows),
        };
        let by_coefficient = |index: usize| {
            let column = &series.inputs.regressors[index];
            let observed = (0..value.len()).filter(|&row| !value[row].is_nan());
            observed.map(|row| column[row] * weights[row]).sum()
        };
        let mut gradient = parameter::term_gradient(self.kernel().terms(), &found.terms);
        gradient.extend(self.beside_kernel().into_iter().map(|(parameter, _)| match parameter {
            Parameter::NoiseVariance => found.noise_variance,
            Parameter::Coefficient(index) => by_coefficient(index),
            _ => found.mean,
        }));
        Ok((smoother.totals.log_likelihood(), parameter::checked_gradient(gradient)?))
    }
}
