use std::fmt;
use std::sync::Arc;

use hida_kernel::{Kernel, Term};
use hida_ssm::{Basis, StateSpace};
use nalgebra::DMatrix;
use rand::Rng;

use crate::engine::backward::Gradient;
use crate::engine::model::{Model, Readouts};
use crate::engine::rows::Rows;
use crate::engine::sampler;
use crate::engine::smoother::Smoother;
use crate::engine::solve::{Keep, Solution, solve};
use crate::error::{Error, check_finite, check_length, check_variance};
use crate::series::Times;
use crate::trend::MeanLine;
use crate::{Backend, Parameter, Posterior, Series, Trend, parameter};

/// The most states that a model may have.
pub const MAX_STATE_SIZE: usize = 1024;

/// The model y(t) = mean + f(t) + noise, where f is a Gaussian process with the given kernel.
///
/// It is immutable and cheap to clone. No jitter is ever added: a system that is singular in double
/// precision is an [`Error::Singular`].
#[derive(Clone)]
pub struct GaussianProcess {
    kernel: Kernel,
    noise_variance: f64,
    pub(crate) mean: MeanLine,
    basis: Basis,
    pub(crate) backend: Backend,
    pub(crate) model: Arc<Model>,
}

impl GaussianProcess {
    /// A process with mean zero. `noise_variance`, in value², may be zero.
    ///
    /// # Errors
    /// A noise variance that is negative or not finite, or more than [`MAX_STATE_SIZE`] states.
    pub fn new(kernel: Kernel, noise_variance: f64) -> Result<Self, Error> {
        check_variance("noise_variance", noise_variance)?;
        check_terms(kernel.terms())?;
        let model = Arc::new(Model::cascade(kernel.terms(), noise_variance));
        Ok(Self {
            kernel,
            noise_variance,
            mean: MeanLine::default(),
            basis: Basis::Cascade,
            backend: Backend::default(),
            model,
        })
    }

    /// This process around a constant mean.
    ///
    /// # Errors
    /// A mean that is not finite.
    pub fn with_mean(self, mean: f64) -> Result<Self, Error> {
        Ok(Self { mean: MeanLine { constant: check_finite("mean", mean)?, ..self.mean }, ..self })
    }

    /// This process with the line `slope` · (t − `origin`) added to its mean. The line is not among the
    /// [`parameters`](Self::parameters); [`regress`](Self::regress) fits one in closed form.
    ///
    /// # Errors
    /// A slope or origin that is not finite.
    pub fn with_trend(self, slope: f64, origin: f64) -> Result<Self, Error> {
        let trend = Some(Trend {
            slope: check_finite("slope", slope)?,
            origin: check_finite("origin", origin)?,
        });
        Ok(Self { mean: MeanLine { trend, ..self.mean }, ..self })
    }

    /// This process filtered in another basis. The paper's bases are slower than the default and
    /// lose digits when steps are short; they are here for comparison, and for states that are
    /// derivatives. Gradients, prior samples and online filters always use the cascade basis.
    ///
    /// # Errors
    /// A basis that cannot be built for this kernel.
    pub fn with_basis(self, basis: Basis) -> Result<Self, Error> {
        let model = if basis == Basis::Cascade {
            Model::cascade(self.kernel.terms(), self.noise_variance)
        } else {
            let space = StateSpace::new(&self.kernel, basis)?;
            let readouts = Readouts {
                vectors: DMatrix::from_columns(&[space.observation()]),
                noise: vec![self.noise_variance],
            };
            Model::dense(Arc::new(space.clone()), space.stationary_covariance(), readouts)
        };
        Ok(Self { basis, model: Arc::new(model), ..self })
    }

    /// This process run on another backend than the fastest.
    ///
    /// # Errors
    /// A backend that this CPU lacks.
    pub fn with_backend(self, backend: Backend) -> Result<Self, Error> {
        Ok(Self { backend: backend.checked()?, ..self })
    }

    /// The covariance function of f.
    pub fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    /// The noise variance that every observation has, before its own error.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// The constant mean.
    pub fn mean(&self) -> f64 {
        self.mean.constant
    }

    /// The line that adds to the mean.
    pub fn trend(&self) -> Option<Trend> {
        self.mean.trend
    }

    /// The basis of the states.
    pub fn basis(&self) -> Basis {
        self.basis
    }

    /// The hyperparameters and their values: those of each term, the noise variance and the mean.
    pub fn parameters(&self) -> Vec<(Parameter, f64)> {
        let mut list = parameter::of_terms(self.kernel.terms());
        list.extend([
            (Parameter::NoiseVariance, self.noise_variance),
            (Parameter::Mean, self.mean()),
        ]);
        list
    }

    /// A process of the same form with new values, in the order of [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid model.
    pub fn with_parameters(&self, values: &[f64]) -> Result<Self, Error> {
        check_length("parameters", values.len(), self.parameters().len())?;
        let kernel = parameter::rebuilt(&self.kernel, &mut values.iter().copied())?;
        let process = Self::new(kernel, values[values.len() - 2])?;
        let process = Self { backend: self.backend, mean: self.mean, ..process }
            .with_mean(values[values.len() - 1])?;
        if self.basis == Basis::Cascade { Ok(process) } else { process.with_basis(self.basis) }
    }

    /// The log marginal likelihood −½ (rᵀC⁻¹r + ln det C + n ln 2π), where r is the values minus the
    /// mean and C their covariance. Costs O(n d²) time and constant memory.
    ///
    /// # Errors
    /// [`Error::Singular`] or [`Error::Overflow`], here and in every method that takes a series.
    pub fn log_likelihood(&self, series: &Series) -> Result<f64, Error> {
        Ok(self.solve(series, Keep::Totals)?.totals.log_likelihood())
    }

    /// The log-likelihood and its exact derivative for each of the [`parameters`](Self::parameters),
    /// from one backward pass. Costs about four likelihoods, however many parameters there are.
    ///
    /// ```
    /// use hida_filter::{GaussianProcess, Kernel, Parameter, Series};
    ///
    /// let gp = GaussianProcess::new(Kernel::matern(1, 3.0, 2.0)?, 1.0)?;
    /// let (_, gradient) = gp.log_likelihood_and_gradient(&Series::new(&[0.0], &[2.0])?)?;
    /// assert_eq!(gp.parameters()[3].0, Parameter::Mean);
    /// assert_eq!(gradient[3], 2.0 / (3.0 + 1.0));
    /// # Ok::<(), hida_filter::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn log_likelihood_and_gradient(&self, series: &Series) -> Result<(f64, Vec<f64>), Error> {
        let process = self.in_cascade_basis();
        let smoother = Smoother::new(&process.model, process.solve(series, Keep::Checkpoints)?);
        let gradient =
            self.gradient_from(&smoother.gradient(&process.model, &series.rows(self.mean)))?;
        Ok((smoother.totals.log_likelihood(), gradient))
    }

    /// The posterior given the series. It keeps a copy of the data and a checkpoint of O(d²) numbers
    /// for every 64 or more rows. Costs about one likelihood.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn condition(&self, series: &Series) -> Result<Posterior, Error> {
        let smoother = Smoother::new(&self.model, self.solve(series, Keep::Checkpoints)?);
        Ok(Posterior::new(self.clone(), series.clone().into_owned(), smoother))
    }

    /// `draws` independent draws of the noise-free process at `times`, which may be in any order.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn sample<R: Rng + ?Sized>(
        &self,
        times: &[f64],
        draws: usize,
        rng: &mut R,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let times = Times::new(times)?;
        let paths = sampler::draw(
            &self.in_cascade_basis().model,
            &Rows::new(&times.sorted, &[]),
            draws,
            rng,
        );
        Ok(paths
            .into_iter()
            .map(|path| times.unsort(self.mean.added(&times.sorted, path)))
            .collect())
    }

    pub(crate) fn in_cascade_basis(&self) -> Self {
        let model = if self.basis == Basis::Cascade {
            self.model.clone()
        } else {
            Arc::new(Model::cascade(self.kernel.terms(), self.noise_variance))
        };
        Self { basis: Basis::Cascade, model, ..self.clone() }
    }

    pub(crate) fn gradient_from(&self, found: &Gradient) -> Result<Vec<f64>, Error> {
        let mut gradient = parameter::term_gradient(self.kernel.terms(), &found.terms);
        gradient.extend([found.noise_variance, found.mean]);
        parameter::checked_gradient(gradient)
    }

    fn solve(&self, series: &Series, keep: Keep) -> Result<Solution, Error> {
        solve(self.backend, &self.model, &series.rows(self.mean), keep)
            .map_err(|failure| series.explain(failure))
    }
}

pub(crate) fn check_terms(terms: &[Term]) -> Result<(), Error> {
    let size = terms.iter().map(Term::state_size).sum();
    if size > MAX_STATE_SIZE {
        return Err(Error::StateTooLarge { size });
    }
    check_variance("the kernel's variance", terms.iter().map(|term| term.variance().abs()).sum())
        .map(drop)
}

/// Processes are equal when their kernels, noise and means are.
impl PartialEq for GaussianProcess {
    fn eq(&self, other: &Self) -> bool {
        (&self.kernel, self.noise_variance, self.mean)
            == (&other.kernel, other.noise_variance, other.mean)
    }
}

impl fmt::Debug for GaussianProcess {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("GaussianProcess");
        fields
            .field("kernel", &self.kernel)
            .field("noise_variance", &self.noise_variance)
            .field("mean", &self.mean())
            .field("trend", &self.trend());
        fields.finish_non_exhaustive()
    }
}
