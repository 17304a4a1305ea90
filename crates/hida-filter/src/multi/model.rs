use hida_kernel::{Kernel, MAX_ORDER};
use nalgebra::DMatrix;
use rand::Rng;

use super::latents::{Latents, observable_derivatives, terms};
use super::matrix::check_matrix;
use super::noise::Flattened;
use super::queries::Queries;
use super::{MultiSeries, Noise};
use crate::engine::model::{Model, Readouts};
use crate::engine::sampler;
use crate::engine::solve::{Keep, Solution, solve};
use crate::error::{Error, check_backend, check_data, check_finite, check_length};
use crate::mean::{Uncertainty, add_to_draws};
use crate::process::check_terms;
use crate::{Backend, MAX_STATE_SIZE};

const MIXING: [&str; 3] = ["mixing", "a column of mixing", "a row of mixing"];

/// Several outputs that see mixtures of hidden processes: y(t) = mean + W f(t) + noise.
///
/// With D outputs and d states, a time costs O(D d²) if the noise is independent.
///
/// ```
/// use hida_filter::{DMatrix, Kernel, MultiOutput, MultiSeries, Noise};
///
/// // The second output is twice the first, so it is known even where it is missing.
/// let mixing = DMatrix::from_row_slice(2, 1, &[1.0, 2.0]);
/// let model = MultiOutput::new(vec![Kernel::matern(1, 1.0, 3.0)?], mixing, Noise::independent(&[1e-8, 1e-8])?)?;
/// let series = MultiSeries::new(&[0.0, 5.0], &[0.3, 0.6, -0.4, f64::NAN], 2)?;
/// assert!((model.condition(&series)?.predict(&[5.0])?.mean[(0, 1)] + 0.8).abs() < 1e-6);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct MultiOutput {
    pub(super) latents: Latents,
    /// A column for each feature: first the `latent_count` latents, then their derivatives.
    pub(super) mixing: DMatrix<f64>,
    pub(super) latent_count: usize,
    pub(super) takes_derivatives: bool,
    pub(super) noise: Noise,
    pub(super) mean: Vec<f64>,
    pub(super) uncertainty: Uncertainty,
    pub(super) backend: Backend,
}

impl MultiOutput {
    /// Independent latents with the given kernels. `mixing` is W, of outputs × latents.
    ///
    /// # Errors
    /// No latents or outputs, shapes that do not fit, an entry that is not finite, or too many states.
    pub fn new(latents: Vec<Kernel>, mixing: DMatrix<f64>, noise: Noise) -> Result<Self, Error> {
        check_terms(&terms(&latents))?;
        let count = latents.len();
        Ok(Self {
            takes_derivatives: true,
            ..Self::assemble(Latents::derivatives(latents, 0), count, mixing, noise)?
        })
    }

    /// The paper's model: the latents are g = X z, where z is the state of `kernel` in
    /// [`Basis::Derivative`](crate::Basis), and y = H g + noise. `transform` is X and `observation` is H.
    /// X refers to the states of the terms, so the kernel is taken term by term, without its families.
    ///
    /// # Errors
    /// As [`new`](Self::new); also terms that are not [plain](crate::Term::is_plain), whose states are not processes.
    pub fn from_transformed_state(
        kernel: Kernel,
        transform: DMatrix<f64>,
        observation: DMatrix<f64>,
        noise: Noise,
    ) -> Result<Self, Error> {
        check_terms(kernel.terms())?;
        if !kernel.terms().iter().all(|term| term.is_plain()) {
            return Err(Error::Unsupported {
                reason: "the state of a term with a sine part or a negative variance cannot be observed; use it as a latent",
            });
        }
        let count = transform.nrows();
        check_matrix(
            ["transform", "a column of transform", "a row of transform"],
            &transform,
            (count, kernel.state_size()),
        )?;
        Self::assemble(
            Latents::transformed(kernel.without_families(), transform),
            count,
            observation,
            noise,
        )
    }

    /// The latent exponentially generated model LEG(N, R, B, Λ) of Loper and others:
    /// dz = −½ (N Nᵀ + R − Rᵀ) z dt + N dW and y = B z + Λ ε. The latents are z.
    ///
    /// Each step needs a matrix exponential, which costs O(d³) and is not done in lanes.
    ///
    /// # Errors
    /// As [`new`](Self::new); also a ΛΛᵀ that is not positive definite.
    pub fn leg(
        n: DMatrix<f64>,
        r: DMatrix<f64>,
        b: DMatrix<f64>,
        lambda: DMatrix<f64>,
    ) -> Result<Self, Error> {
        let size = n.nrows();
        if size > MAX_STATE_SIZE {
            return Err(Error::StateTooLarge { size });
        }
        check_matrix(["N"; 3], &n, n.shape())?;
        check_matrix(["R", "a column of R", "a row of R"], &r, (size, size))?;
        check_finite("N Nᵀ + R − Rᵀ", n.norm_squared() + 2.0 * r.amax())?;
        Self::assemble(Latents::Leg { n, r }, size, b, Noise::from_factor(lambda, false)?)
    }

    fn assemble(
        latents: Latents,
        latent_count: usize,
        mixing: DMatrix<f64>,
        noise: Noise,
    ) -> Result<Self, Error> {
        check_matrix(MIXING, &mixing, (mixing.nrows(), latent_count))?;
        check_length("noise", noise.outputs(), mixing.nrows())?;
        if mixing.is_empty() {
            return Err(Error::InvalidParameter {
                name: "the number of outputs and of latents",
                value: 0.0,
                expected: "at least 1",
            });
        }
        Ok(Self {
            latents,
            mean: vec![0.0; mixing.nrows()],
            mixing,
            latent_count,
            takes_derivatives: false,
            noise,
            uncertainty: Uncertainty::default(),
            backend: Backend::default(),
        })
    }

    /// Lets the outputs also see derivative `n` of the latents, through `mixing` (outputs × latents).
    /// A critically damped oscillator that is seen so becomes the Matérn term that it equals.
    ///
    /// # Errors
    /// A model that was not made by [`new`](Self::new), or weight on a latent that has a term of order
    /// below `n` or with a sine part.
    pub fn with_derivative_mixing(
        mut self,
        n: usize,
        mixing: &DMatrix<f64>,
    ) -> Result<Self, Error> {
        let (true, Latents::Kernels { kernels, .. }) = (self.takes_derivatives, &self.latents)
        else {
            return Err(Error::Unsupported {
                reason: "only latents with kernels of their own have derivatives to mix",
            });
        };
        check_matrix(MIXING, mixing, (self.outputs(), self.latent_count))?;
        let used =
            kernels.iter().zip(mixing.column_iter()).filter(|(_, column)| column.amax() > 0.0);
        let available =
            used.map(|(kernel, _)| observable_derivatives(kernel)).min().unwrap_or(MAX_ORDER);
        if n > available {
            return Err(Error::NotDifferentiable { requested: n, available });
        }
        let highest = n.max(self.mixing.ncols() / self.latent_count - 1);
        let mut kernels = kernels.clone();
        for (kernel, column) in kernels.iter_mut().zip(mixing.column_iter()) {
            // A critically damped oscillator has its derivative as a state only while it stays so.
            if column.amax() > 0.0 && n > observable_derivatives(kernel.differentiable()?.as_ref())
            {
                *kernel = kernel.without_families();
            }
        }
        self.latents = Latents::derivatives(kernels, highest);
        self.mixing.resize_horizontally_mut((highest + 1) * self.latent_count, 0.0);
        self.mixing.columns_mut(n * self.latent_count, self.latent_count).copy_from(mixing);
        Ok(self)
    }

    /// This model with a given constant mean for each output.
    ///
    /// # Errors
    /// The wrong number of means, or one that is not finite.
    pub fn with_mean(self, mean: &[f64]) -> Result<Self, Error> {
        check_length("mean", mean.len(), self.outputs())?;
        check_data("mean", mean, "finite", f64::is_finite)?;
        Ok(Self { mean: mean.to_vec(), uncertainty: Uncertainty::default(), ..self })
    }

    /// As [`GaussianProcess::with_mean_factor`](crate::GaussianProcess::with_mean_factor), with a row
    /// for each output's mean. Each column may cost a pass over the data in every prediction.
    ///
    /// # Errors
    /// The wrong number of rows, more columns than rows, or an entry that is not finite.
    pub fn with_mean_factor(self, factor: DMatrix<f64>) -> Result<Self, Error> {
        Ok(Self { uncertainty: Uncertainty::new(factor, self.outputs())?, ..self })
    }

    /// If the means were fitted, a factor of their covariance.
    pub fn mean_factor(&self) -> Option<&DMatrix<f64>> {
        self.uncertainty.factor()
    }

    /// As [`GaussianProcess::with_backend`](crate::GaussianProcess::with_backend).
    ///
    /// # Errors
    /// A backend that this CPU lacks.
    pub fn with_backend(self, backend: Backend) -> Result<Self, Error> {
        Ok(Self { backend: check_backend(backend)?, ..self })
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.mixing.nrows()
    }

    /// The latents' kernels; for a transformed state its one kernel, and for a LEG model none.
    pub fn kernels(&self) -> &[Kernel] {
        if let Latents::Kernels { kernels, .. } = &self.latents { kernels } else { &[] }
    }

    /// W, H or B: how much of each latent each output sees.
    pub fn mixing(&self) -> DMatrix<f64> {
        self.mixing.columns(0, self.latent_count).into_owned()
    }

    /// The noise.
    pub fn noise(&self) -> &Noise {
        &self.noise
    }

    /// Each output's constant mean.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The log marginal likelihood of every entry that is not missing.
    ///
    /// # Errors
    /// A series with another number of outputs, or [`Error::Singular`] or [`Error::Overflow`], whose
    /// index is into the series' values. The same holds for every method that takes a series.
    pub fn log_likelihood(&self, series: &MultiSeries) -> Result<f64, Error> {
        let (flat, _, solution) = self.solve(series, Keep::Totals)?;
        Ok(solution.totals.log_likelihood() + flat.log_jacobian())
    }

    /// `draws` independent draws of the noise-free outputs, each of times × outputs.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn sample<R: Rng + ?Sized>(
        &self,
        times: &[f64],
        draws: usize,
        rng: &mut R,
    ) -> Result<Vec<DMatrix<f64>>, Error> {
        let model = self.latents.model(Readouts {
            vectors: self.loadings()?.transpose(),
            noise: vec![0.0; self.outputs()],
        });
        let queries = Queries::new(times, 0..self.outputs())?;
        let paths = sampler::draw(&model, &queries.rows(), draws, rng);
        let mut paths: Vec<_> =
            paths.iter().map(|path| queries.arranged(path, &self.mean)).collect();
        for mode in self.uncertainty.modes() {
            let effect = DMatrix::from_fn(times.len(), mode.len(), |_, output| mode[output]);
            add_to_draws(paths.iter_mut().map(DMatrix::as_mut_slice), effect.as_slice(), rng);
        }
        Ok(paths)
    }

    /// The matrix that reads the outputs from the filter's state.
    pub(super) fn loadings(&self) -> Result<DMatrix<f64>, Error> {
        let loadings = &self.mixing * self.latents.features()?;
        check_finite("the mixing times the latents' rates", loadings.norm_squared())
            .map(|_| loadings)
    }

    /// The matrix that reads the latents from the filter's state.
    pub(super) fn latent_loadings(&self) -> Result<DMatrix<f64>, Error> {
        Ok(self.latents.features()?.rows(0, self.latent_count).into_owned())
    }

    pub(super) fn solve(
        &self,
        series: &MultiSeries,
        keep: Keep,
    ) -> Result<(Flattened, Model, Solution), Error> {
        check_length("a row of the series", series.outputs(), self.outputs())?;
        let (flat, readouts) = Flattened::new(series, &self.noise, &self.mean, &self.loadings()?)?;
        let model = self.latents.model(readouts);
        let solution = solve(self.backend, &model, &flat.rows(), keep)
            .map_err(|failure| series.explain(failure, |row| flat.entry(series, row)))?;
        Ok((flat, model, solution))
    }
}
