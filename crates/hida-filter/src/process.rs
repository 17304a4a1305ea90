use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use hida_kernel::{Kernel, Term};
use hida_ssm::{Basis, StateSpace};
use nalgebra::DMatrix;
use rand::Rng;

use crate::align::Aligner;
use crate::engine::inference::{Inference, totals};
use crate::engine::model::{Model, Readouts};
use crate::engine::rows::Failure;
use crate::engine::rows::Rows;
use crate::engine::sampler;
use crate::error::{
    Error, MAX_STATE_SIZE, check_backend, check_data, check_finite, check_variance,
};
use crate::group::{self, Group, PerGroup};
use crate::labels::check_distinct;
use crate::mean::{MeanFunction, Uncertainty, add_to_draws};
use crate::{Backend, Inputs, Likelihood, Series, Trend};

/// The model y(t) = mean + f(t) + noise, where f is a Gaussian process with the given kernel.
///
/// The mean is a constant, any trend, and a coefficient for each regressor. If a tuner fitted those,
/// the process also knows [how well](Self::mean_factor), and every variance and draw includes that.
/// Rows may come in [`Group`]s, each with its own offset, noise, scale and lag. With another
/// [`Likelihood`], values scatter around mean + f(t) as that says.
///
/// It is immutable and cheap to clone. No jitter is ever added: a system that is singular in double
/// precision is an [`Error::Singular`].
#[derive(Clone)]
pub struct GaussianProcess {
    kernel: Kernel,
    noise_variance: f64,
    pub(crate) mean: MeanFunction,
    pub(crate) uncertainty: Uncertainty,
    /// Their offsets are also among the mean's entries.
    groups: Vec<Group>,
    likelihood: Likelihood,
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
            mean: MeanFunction::default(),
            uncertainty: Uncertainty::default(),
            groups: Vec::new(),
            likelihood: Likelihood::Gaussian,
            basis: Basis::Cascade,
            backend: Backend::default(),
            model,
        })
    }

    /// This process with another kernel and noise variance.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn with_kernel_and_noise(
        &self,
        kernel: Kernel,
        noise_variance: f64,
    ) -> Result<Self, Error> {
        self.with_parts(kernel, noise_variance, self.groups.clone())
    }

    /// The uncertainty of the mean stays as it is.
    pub(crate) fn with_parts(
        &self,
        kernel: Kernel,
        noise_variance: f64,
        groups: Vec<Group>,
    ) -> Result<Self, Error> {
        check_variance("noise_variance", noise_variance)?;
        check_terms(kernel.terms())?;
        group::check_values(&groups)?;
        check_noise_of(self.likelihood, noise_variance, &groups)?;
        let offsets = groups.iter().map(|group| group.value(PerGroup::Offset)).collect();
        Ok(Self {
            model: model(&kernel, noise_variance, &groups, self.basis)?,
            mean: MeanFunction { offsets, ..self.mean.clone() },
            uncertainty: self.uncertainty.clone(),
            kernel,
            noise_variance,
            groups,
            ..*self
        })
    }

    /// This process with these given groups in place of any others. Every [`Series`] that it takes must
    /// then have [labels](Series::with_group), all of them among the groups'.
    ///
    /// # Errors
    /// A label that is repeated, a value that is not finite, a negative variance, or a scale of zero.
    pub fn with_groups(self, groups: impl IntoIterator<Item = Group>) -> Result<Self, Error> {
        let groups: Vec<Group> = groups.into_iter().collect();
        check_distinct(groups.iter().map(Group::label))?;
        let first = self.mean.first_offset();
        let process = self.with_parts(self.kernel.clone(), self.noise_variance, groups)?;
        let uncertainty =
            self.uncertainty.replacing(first..first + self.groups.len(), process.groups.len());
        Ok(Self { uncertainty, ..process })
    }

    /// This process, observed through another likelihood.
    ///
    /// # Errors
    /// A parameter of it that is out of range, or noise beside counts.
    pub fn with_likelihood(self, likelihood: Likelihood) -> Result<Self, Error> {
        check_noise_of(likelihood, self.noise_variance, &self.groups)?;
        Ok(Self { likelihood: likelihood.checked()?, ..self })
    }

    /// Its mean with other entries, which are not checked.
    pub(crate) fn with_mean_entries(mut self, entries: &[f64]) -> Self {
        self.mean = self.mean.with_entries(entries);
        for (group, &offset) in self.groups.iter_mut().zip(&self.mean.offsets) {
            if offset != group.value(PerGroup::Offset) {
                group.set(PerGroup::Offset, offset);
            }
        }
        self
    }

    /// This process around a given constant mean.
    ///
    /// # Errors
    /// A mean that is not finite.
    pub fn with_mean(mut self, mean: f64) -> Result<Self, Error> {
        self.mean.line.constant = check_finite("mean", mean)?;
        Ok(Self { uncertainty: self.uncertainty.given([0]), ..self })
    }

    /// This process with the given line `slope` · (t − `origin`) added to its mean. The line is not among
    /// the [parameters](Self::named_parameters); [`regress`](Self::regress) fits one in closed form.
    ///
    /// # Errors
    /// A slope or origin that is not finite.
    pub fn with_trend(mut self, slope: f64, origin: f64) -> Result<Self, Error> {
        let uncertainty = self.uncertainty.replacing(1..self.mean.first_coefficient(), 1);
        self.mean.line.trend = Some(Trend {
            slope: check_finite("slope", slope)?,
            origin: check_finite("origin", origin)?,
        });
        Ok(Self { uncertainty, ..self })
    }

    /// This process with these given multiples of regressors added to its mean. Every [`Series`] and
    /// [`Inputs`] that it takes must then have one regressor for each.
    ///
    /// # Errors
    /// A coefficient that is not finite.
    pub fn with_coefficients(mut self, coefficients: &[f64]) -> Result<Self, Error> {
        check_data("coefficient", coefficients, "finite", f64::is_finite)?;
        let first = self.mean.first_coefficient();
        let old = first..first + self.mean.coefficients.len();
        self.mean.coefficients = coefficients.to_vec();
        Ok(Self { uncertainty: self.uncertainty.replacing(old, coefficients.len()), ..self })
    }

    /// This process with its mean taken as an estimate, whose covariance is `factor` · `factor`ᵀ. The
    /// rows are for the constant, the slope if there is a trend, each coefficient, and each group's offset.
    ///
    /// # Errors
    /// The wrong number of rows, more columns than rows, or an entry that is not finite.
    pub fn with_mean_factor(self, factor: DMatrix<f64>) -> Result<Self, Error> {
        Ok(Self { uncertainty: Uncertainty::new(factor, self.mean.entries().len())?, ..self })
    }

    /// This process filtered in another basis. The paper's bases are slower than the default and
    /// lose digits when steps are short; they are here for comparison, and for states that are
    /// derivatives. Gradients, prior samples and online filters always use the cascade basis.
    ///
    /// # Errors
    /// A basis that cannot be built for this kernel.
    pub fn with_basis(self, basis: Basis) -> Result<Self, Error> {
        let model = model(&self.kernel, self.noise_variance, &self.groups, basis)?;
        Ok(Self { basis, model, ..self })
    }

    /// This process run on another backend than the fastest.
    ///
    /// # Errors
    /// A backend that this CPU lacks.
    pub fn with_backend(self, backend: Backend) -> Result<Self, Error> {
        Ok(Self { backend: check_backend(backend)?, ..self })
    }

    /// The covariance function of f.
    pub fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    /// The noise variance that every observation has, before its own error.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// How the values scatter around the latent process.
    pub fn likelihood(&self) -> Likelihood {
        self.likelihood
    }

    /// The constant mean.
    pub fn mean(&self) -> f64 {
        self.mean.line.constant
    }

    /// The line that adds to the mean.
    pub fn trend(&self) -> Option<Trend> {
        self.mean.line.trend
    }

    /// The coefficient of each regressor.
    pub fn coefficients(&self) -> &[f64] {
        &self.mean.coefficients
    }

    /// The groups that rows may be in.
    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// If the mean was fitted, a factor of its covariance: see [`with_mean_factor`](Self::with_mean_factor).
    pub fn mean_factor(&self) -> Option<&DMatrix<f64>> {
        self.uncertainty.factor()
    }

    /// The basis of the states.
    pub fn basis(&self) -> Basis {
        self.basis
    }

    /// The log marginal likelihood −½ (rᵀC⁻¹r + ln det C + n ln 2π), where r is the values minus the
    /// mean and C their covariance. Costs O(n d²) time and constant memory. Under another [`Likelihood`], or
    /// with limits, it is approximate and needs O(n) memory. So do exposures that overlap, though exact.
    ///
    /// # Errors
    /// [`Error::Singular`], [`Error::Overflow`], [`Error::RegressorCount`], [`Error::UnknownGroup`],
    /// [`Error::NotConverged`], [`Error::TooManyExposures`], or rows that the likelihood [refuses](Likelihood::check); here and in every method that takes a series.
    pub fn log_likelihood(&self, series: &Series) -> Result<f64, Error> {
        let series = &*self.align(series)?;
        if !self.is_exact_for(series) {
            return self.approximate_log_likelihood(series);
        }
        let value = self.mean.for_filter(&series.inputs, series.sorted_values());
        let found = totals(self.backend, &self.model, &self.mean.rows(series, &value));
        Ok(found.map_err(|failure| series.explain(failure))?.log_likelihood())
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
        self.sample_at(&Inputs::new(times)?, draws, rng)
    }

    /// As [`sample`](Self::sample), at times with further columns.
    ///
    /// # Errors
    /// [`Error::RegressorCount`].
    pub fn sample_at<R: Rng + ?Sized>(
        &self,
        inputs: &Inputs,
        draws: usize,
        rng: &mut R,
    ) -> Result<Vec<Vec<f64>>, Error> {
        self.mean.check(inputs)?;
        self.likelihood.check_exposure(inputs)?;
        let inputs = &*self.aligner().inputs(inputs)?;
        let rows = inputs.queries(&inputs.times.sorted);
        let mut paths = sampler::draw(&self.in_cascade_basis().model, &rows, draws, rng);
        paths.iter_mut().for_each(|path| self.mean.observe(inputs, path));
        for mode in self.mean_modes() {
            add_to_draws(paths.iter_mut().map(Vec::as_mut_slice), &mode.column(inputs), rng);
        }
        Ok(paths.into_iter().map(|path| inputs.times.unsort(path)).collect())
    }

    /// The forward pass over a whole series.
    pub(crate) fn filter(&self, rows: &Rows) -> Result<Inference, Failure> {
        Inference::new(self.backend, &self.model, rows)
    }

    pub(crate) fn aligner(&self) -> Aligner<'_> {
        Aligner { groups: &self.groups, noise_variance: self.noise_variance }
    }

    /// The series [aligned](crate::align), if it has the columns that this model needs.
    pub(crate) fn align<'a>(&self, series: &'a Series<'a>) -> Result<Cow<'a, Series<'a>>, Error> {
        self.mean.check(&series.inputs)?;
        self.likelihood.check(series)?;
        self.check_basis(&series.inputs)?;
        self.aligner().series(series)
    }

    /// Where a posterior is asked about, [aligned](crate::align).
    pub(crate) fn align_inputs<'a>(
        &self,
        inputs: &'a Inputs<'a>,
    ) -> Result<Cow<'a, Inputs<'a>>, Error> {
        self.check_basis(inputs)?;
        self.likelihood.check_exposure(inputs)?;
        self.aligner().inputs(inputs)
    }

    fn check_basis(&self, inputs: &Inputs) -> Result<(), Error> {
        match self.basis {
            Basis::Cascade => Ok(()),
            _ => inputs.check_instants("exposures need the cascade basis"),
        }
    }

    /// The same for a method that only the plain filter serves.
    pub(crate) fn align_if_exact<'a>(
        &self,
        series: &'a Series<'a>,
        refusal: Error,
    ) -> Result<Cow<'a, Series<'a>>, Error> {
        if self.is_exact_for(series) { self.align(series) } else { Err(refusal) }
    }

    pub(crate) fn has_lags(&self) -> bool {
        self.groups.iter().any(|group| group.get(PerGroup::Lag).is_some())
    }

    /// The modes of the mean's uncertainty.
    pub(crate) fn mean_modes(&self) -> Vec<MeanFunction> {
        self.uncertainty.modes().map(|entries| self.mean.with_entries(entries)).collect()
    }

    pub(crate) fn in_cascade_basis(&self) -> Self {
        match self.basis {
            Basis::Cascade => self.clone(),
            _ => self.clone().with_basis(Basis::Cascade).expect("the cascade basis always exists"),
        }
    }
}

/// What the filter runs on. [Aligned](crate::align) groups carry all their noise in their errors.
fn model(
    kernel: &Kernel,
    noise_variance: f64,
    groups: &[Group],
    basis: Basis,
) -> Result<Arc<Model>, Error> {
    let noise = if groups.is_empty() { noise_variance } else { 0.0 };
    if basis == Basis::Cascade {
        return Ok(Arc::new(Model::cascade(kernel.terms(), noise)));
    }
    let space = StateSpace::new(kernel, basis)?;
    let vectors = DMatrix::from_columns(&[space.observation()]);
    let stationary = space.stationary_covariance();
    Ok(Arc::new(Model::dense(
        Arc::new(space),
        stationary,
        Readouts { vectors, noise: vec![noise] },
    )))
}

fn check_noise_of(
    likelihood: Likelihood,
    noise_variance: f64,
    groups: &[Group],
) -> Result<(), Error> {
    let has_own = |group: &Group| group.get(PerGroup::NoiseVariance).is_some();
    if likelihood.is_for_counts() && (noise_variance != 0.0 || groups.iter().any(has_own)) {
        let reason = "counts have no noise_variance, in the model or in a group; for more scatter than Poisson's use the negative binomial, or add a fast term to the kernel";
        return Err(Error::Unsupported { reason });
    }
    Ok(())
}

pub(crate) fn check_terms(terms: &[Term]) -> Result<(), Error> {
    let size = terms.iter().map(Term::state_size).sum();
    if size > MAX_STATE_SIZE {
        return Err(Error::StateTooLarge { size });
    }
    check_variance("the kernel's variance", terms.iter().map(|term| term.variance().abs()).sum())
        .map(drop)
}

/// Processes are equal when their kernels, noise, means, groups and likelihoods are.
impl PartialEq for GaussianProcess {
    fn eq(&self, other: &Self) -> bool {
        (&self.kernel, self.noise_variance, &self.mean, &self.groups, self.likelihood)
            == (&other.kernel, other.noise_variance, &other.mean, &other.groups, other.likelihood)
    }
}

impl fmt::Debug for GaussianProcess {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("GaussianProcess");
        fields
            .field("kernel", &self.kernel)
            .field("noise_variance", &self.noise_variance)
            .field("mean", &self.mean())
            .field("trend", &self.trend())
            .field("coefficients", &self.coefficients())
            .field("groups", &self.groups)
            .field("likelihood", &self.likelihood)
            .field("mean_factor", &self.mean_factor());
        fields.finish_non_exhaustive()
    }
}
