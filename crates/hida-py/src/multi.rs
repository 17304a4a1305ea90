use hida_filter::{DMatrix, MultiPrediction, MultiSeries, Noise};
use hida_fit::MultiOutputTuner;
use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Matrix, NewMatrix, NewVector, Vector, matrix, new_matrix, rng};
use crate::kernel::Kernel;
use crate::prior::{self, Priors};
use crate::process::Process;
use crate::report::Report;
use crate::runtime::{OrRaise, compute, watched};

/// `Table` of `_multi.py`.
#[derive(FromPyObject)]
pub struct Data<'py> {
    time: Vector<'py>,
    origin: f64,
    /// Times × outputs.
    value: Matrix<'py>,
    error: Option<Matrix<'py>>,
}

impl Data<'_> {
    /// Checking and sorting are put off until the interpreter is released.
    fn series<'a>(
        &'a self,
    ) -> PyResult<impl Fn() -> Result<MultiSeries<'a>, hida_filter::Error> + Send + Sync + use<'a>>
    {
        let time = self.time.as_slice()?;
        let value = self.value.as_slice()?;
        let outputs = self.value.shape()[1];
        let error = self.error.as_ref().map(Matrix::as_slice).transpose()?;
        Ok(move || {
            error
                .into_iter()
                .try_fold(MultiSeries::new(time, value, outputs)?, MultiSeries::with_errors)
        })
    }
}

#[derive(FromPyObject)]
pub enum NoiseFields<'py> {
    Correlated(Matrix<'py>),
    Independent(Vector<'py>),
}

impl NoiseFields<'_> {
    fn noise(&self) -> PyResult<Noise> {
        match self {
            Self::Correlated(covariance) => Noise::correlated(&matrix(covariance)?),
            Self::Independent(variances) => Noise::independent(variances.as_slice()?),
        }
        .or_raise()
    }
}

type Marginals<'py> = PyResult<(NewMatrix<'py>, NewMatrix<'py>)>;

fn marginals(py: Python<'_>, found: MultiPrediction) -> Marginals<'_> {
    Ok((new_matrix(py, &found.mean)?, new_matrix(py, &found.variance)?))
}

/// The draws end to end, each row by row.
fn flattened(py: Python<'_>, draws: Vec<DMatrix<f64>>) -> NewVector<'_> {
    draws
        .iter()
        .flat_map(|draw| draw.transpose().as_slice().to_vec())
        .collect::<Vec<f64>>()
        .into_pyarray(py)
}

#[pyclass(frozen, module = "hida._hida")]
pub struct MultiOutput(hida_filter::MultiOutput);

#[pymethods]
impl MultiOutput {
    #[new]
    fn new(
        latents: Vec<Bound<Kernel>>,
        mixing: Matrix,
        noise: NoiseFields,
        derivatives: Vec<(usize, Matrix)>,
    ) -> PyResult<Self> {
        let model = hida_filter::MultiOutput::new(
            latents.iter().map(|kernel| kernel.get().0.clone()).collect(),
            matrix(&mixing)?,
            noise.noise()?,
        )
        .or_raise()?;
        derivatives
            .iter()
            .try_fold(model, |model, (n, mixing)| {
                model.with_derivative_mixing(*n, &matrix(mixing)?).or_raise()
            })
            .map(Self)
    }

    #[staticmethod]
    fn from_transformed_state(
        kernel: &Kernel,
        transform: Matrix,
        observation: Matrix,
        noise: NoiseFields,
    ) -> PyResult<Self> {
        hida_filter::MultiOutput::from_transformed_state(
            kernel.0.clone(),
            matrix(&transform)?,
            matrix(&observation)?,
            noise.noise()?,
        )
        .map(Self)
        .or_raise()
    }

    #[staticmethod]
    fn leg(n: Matrix, r: Matrix, b: Matrix, lambda: Matrix) -> PyResult<Self> {
        hida_filter::MultiOutput::leg(matrix(&n)?, matrix(&r)?, matrix(&b)?, matrix(&lambda)?)
            .map(Self)
            .or_raise()
    }

    fn with_mean(&self, mean: Vec<f64>) -> PyResult<Self> {
        self.0.clone().with_mean(&mean).map(Self).or_raise()
    }

    fn kernels(&self) -> Vec<Kernel> {
        self.0.kernels().iter().cloned().map(Kernel).collect()
    }

    fn mixing<'py>(&self, py: Python<'py>) -> PyResult<NewMatrix<'py>> {
        new_matrix(py, &self.0.mixing())
    }

    fn noise_covariance<'py>(&self, py: Python<'py>) -> PyResult<NewMatrix<'py>> {
        new_matrix(py, &self.0.noise().covariance())
    }

    fn mean_factor<'py>(&self, py: Python<'py>) -> PyResult<Option<NewMatrix<'py>>> {
        self.0.mean_factor().map(|factor| new_matrix(py, factor)).transpose()
    }

    fn with_mean_factor(&self, factor: Matrix) -> PyResult<Self> {
        self.0.clone().with_mean_factor(matrix(&factor)?).map(Self).or_raise()
    }

    fn mean(&self) -> Vec<f64> {
        self.0.mean().to_vec()
    }

    fn parameters(&self) -> Vec<(String, f64)> {
        self.0.named_parameters().into_iter().map(|named| (named.name, named.value)).collect()
    }

    fn with_parameters(&self, values: Vec<f64>) -> PyResult<Self> {
        self.0.with_values(&values).map(Self).or_raise()
    }

    fn log_likelihood(&self, py: Python, data: Data) -> PyResult<f64> {
        let series = data.series()?;
        compute(py, || self.0.log_likelihood(&series()?))
    }

    fn log_likelihood_and_gradient(&self, py: Python, data: Data) -> PyResult<(f64, Vec<f64>)> {
        let series = data.series()?;
        compute(py, || self.0.named_gradient(&series()?))
    }

    fn condition(&self, py: Python, data: Data) -> PyResult<MultiPosterior> {
        let series = data.series()?;
        compute(py, || self.0.condition(&series()?)).map(MultiPosterior)
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        times: Vector,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let times = times.as_slice()?;
        Ok(flattened(py, compute(py, || self.0.sample(times, draws, &mut rng(seed)))?))
    }

    fn fit(
        &self,
        py: Python,
        data: Data,
        held: Vec<String>,
        priors: Priors,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<(Self, Report)> {
        let series = data.series()?;
        let tuner = MultiOutputTuner::starting_at(&self.0)
            .holding_named(|name| held.iter().any(|own| own == name));
        let tuner =
            prior::each(&priors).fold(tuner, |tuner, (name, prior)| tuner.with_prior(name, prior));
        let fit =
            watched(py, |watch| tuner.with_progress(watch.progress(progress)).fit(&series()?))?;
        Ok((
            Self(fit.model),
            Report::new(fit.named_estimates, fit.log_likelihood, fit.evaluations, fit.stop),
        ))
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct MultiPosterior(hida_filter::MultiPosterior);

#[pymethods]
impl MultiPosterior {
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn predict<'py>(&self, py: Python<'py>, times: Vector, latents: bool) -> Marginals<'py> {
        let times = times.as_slice()?;
        marginals(
            py,
            compute(py, || {
                if latents { self.0.predict_latents(times) } else { self.0.predict(times) }
            })?,
        )
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        times: Vector,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let times = times.as_slice()?;
        Ok(flattened(py, compute(py, || self.0.sample(times, draws, &mut rng(seed)))?))
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct SpaceTime(hida_filter::SpaceTime);

#[pymethods]
impl SpaceTime {
    #[new]
    fn new(
        py: Python,
        process: &Process,
        sites: Vec<Vec<f64>>,
        spatial: &crate::field::Field,
    ) -> PyResult<Self> {
        let field = spatial.0.clone();
        field.check_dimensions(sites.first().map_or(1, Vec::len)).or_raise()?;
        compute(py, || {
            hida_filter::SpaceTime::new(process.0.process.clone(), &sites, move |from, to| {
                field.covariance(from, to)
            })
        })
        .map(Self)
    }

    fn log_likelihood(&self, py: Python, data: Data) -> PyResult<f64> {
        let (series, origin) = (data.series()?, data.origin);
        compute(py, || self.0.clone().counted_from(origin)?.log_likelihood(&series()?))
    }

    fn condition(&self, py: Python, data: Data) -> PyResult<SpaceTimePosterior> {
        let (series, origin) = (data.series()?, data.origin);
        compute(py, || self.0.clone().counted_from(origin)?.condition(&series()?))
            .map(SpaceTimePosterior)
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct SpaceTimePosterior(hida_filter::SpaceTimePosterior);

#[pymethods]
impl SpaceTimePosterior {
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn predict<'py>(&self, py: Python<'py>, times: Vector, sites: Vec<Vec<f64>>) -> Marginals<'py> {
        let times = times.as_slice()?;
        marginals(py, compute(py, || self.0.predict(times, &sites))?)
    }
}
