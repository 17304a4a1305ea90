use std::path::PathBuf;

use hida_filter::{GaussianProcess, Prediction};
use hida_io::{ModelFile, NamedTerms};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Data, NewVector, Vector, new_pair, rng};
use crate::kernel::Kernel;
use crate::runtime::{OrRaise, compute, compute_rows};

pub type Marginals<'py> = PyResult<(NewVector<'py>, NewVector<'py>)>;

pub fn marginals(py: Python<'_>, found: PyResult<Prediction>) -> Marginals<'_> {
    found.map(|found| new_pair(py, found.mean, found.variance))
}

fn file_error(error: hida_io::Error) -> PyErr {
    match error {
        hida_io::Error::Io(error) => error.into(),
        other => crate::runtime::HidaError::new_err(other.to_string()),
    }
}

/// A whole model file, so that what the command line stored in one survives a round trip.
#[pyclass(frozen, module = "hida._hida")]
pub struct Process(pub ModelFile);

impl Process {
    fn named(&self, components: Option<Vec<(String, Vec<usize>)>>) -> ModelFile {
        let mut model = self.0.clone();
        model.components = components.map_or(model.components, |components| {
            components.into_iter().map(|(name, terms)| NamedTerms::new(name, terms)).collect()
        });
        model
    }
}

#[pymethods]
impl Process {
    #[new]
    fn new(
        kernel: &Kernel,
        noise_variance: f64,
        mean: f64,
        trend: Option<(f64, f64)>,
    ) -> PyResult<Self> {
        let process = GaussianProcess::new(kernel.0.clone(), noise_variance)
            .and_then(|process| process.with_mean(mean));
        let process = trend
            .into_iter()
            .fold(process, |process, (slope, origin)| process?.with_trend(slope, origin));
        process.map(ModelFile::new).map(Self).or_raise()
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        ModelFile::load(path).map(Self).map_err(file_error)
    }

    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        ModelFile::read(text.as_bytes()).map(Self).map_err(file_error)
    }

    fn save(&self, path: PathBuf, components: Option<Vec<(String, Vec<usize>)>>) -> PyResult<()> {
        self.named(components).save(path).map_err(file_error)
    }

    fn to_json(&self, components: Option<Vec<(String, Vec<usize>)>>) -> PyResult<String> {
        let mut bytes = Vec::new();
        self.named(components).write(&mut bytes).map_err(file_error)?;
        String::from_utf8(bytes).or_raise()
    }

    fn kernel(&self) -> Kernel {
        Kernel(self.0.process.kernel().clone())
    }

    fn trend(&self) -> Option<(f64, f64)> {
        self.0.process.trend().map(|trend| (trend.slope, trend.origin))
    }

    fn components(&self) -> Vec<(String, Vec<usize>)> {
        self.0
            .components
            .iter()
            .map(|component| (component.name.clone(), component.terms.clone()))
            .collect()
    }

    fn parameters(&self) -> Vec<(String, f64)> {
        self.0
            .process
            .parameters()
            .into_iter()
            .map(|(parameter, value)| (parameter.to_string(), value))
            .collect()
    }

    fn with_parameters(&self, values: Vec<f64>) -> PyResult<Self> {
        let mut model = self.0.clone();
        model.process = model.process.with_parameters(&values).or_raise()?;
        Ok(Self(model))
    }

    fn log_likelihood(&self, py: Python, data: Data) -> PyResult<f64> {
        let data = data.slices()?;
        compute_rows(py, data.time.len(), || self.0.process.log_likelihood(&data.series()?))
    }

    fn log_likelihood_and_gradient(&self, py: Python, data: Data) -> PyResult<(f64, Vec<f64>)> {
        let data = data.slices()?;
        compute_rows(py, data.time.len(), || {
            self.0.process.log_likelihood_and_gradient(&data.series()?)
        })
    }

    fn condition(&self, py: Python, data: Data) -> PyResult<Posterior> {
        let data = data.slices()?;
        compute_rows(py, data.time.len(), || self.0.process.condition(&data.series()?))
            .map(Posterior)
    }

    /// The draws, end to end.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        times: Vector,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let times = times.as_slice()?;
        Ok(compute(py, || self.0.process.sample(times, draws, &mut rng(seed)))?
            .concat()
            .into_pyarray(py))
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Posterior(hida_filter::Posterior);

#[pymethods]
impl Posterior {
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    /// The data, in the caller's order.
    fn data<'py>(
        &self,
        py: Python<'py>,
    ) -> (NewVector<'py>, NewVector<'py>, Option<NewVector<'py>>) {
        let series = self.0.series();
        let unsorted = |sorted: &[f64]| {
            let mut column = sorted.to_vec();
            sorted
                .iter()
                .enumerate()
                .for_each(|(position, &entry)| column[series.original_index(position)] = entry);
            column.into_pyarray(py)
        };
        (
            unsorted(series.sorted_times()),
            unsorted(series.sorted_values()),
            series.sorted_errors().map(unsorted),
        )
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        times: Option<Vector>,
        terms: Option<Vec<usize>>,
        derivative: usize,
    ) -> Marginals<'py> {
        let times = times.as_ref().map(Vector::as_slice).transpose()?;
        let job = || {
            let signal = terms
                .map_or_else(|| self.0.derivative(0), |terms| self.0.component(terms))?
                .derivative(derivative)?;
            times.map_or_else(|| signal.predict_at_data(), |times| signal.predict(times))
        };
        marginals(py, compute_rows(py, self.0.series().len() + times.map_or(0, <[f64]>::len), job))
    }

    fn leave_one_out<'py>(&self, py: Python<'py>) -> Marginals<'py> {
        marginals(py, compute_rows(py, self.0.series().len(), || self.0.leave_one_out()))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        times: Vector,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let times = times.as_slice()?;
        Ok(compute(py, || self.0.sample(times, draws, &mut rng(seed)))?.concat().into_pyarray(py))
    }
}

#[pyclass(module = "hida._hida")]
pub struct OnlineFilter(hida_filter::OnlineFilter);

#[pymethods]
impl OnlineFilter {
    #[new]
    fn new(process: &Process) -> Self {
        Self(hida_filter::OnlineFilter::new(&process.0.process))
    }

    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        serde_json::from_str(text).map(Self).or_raise()
    }

    fn to_json(&self) -> PyResult<String> {
        serde_json::to_string(&self.0).or_raise()
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        let mut file = hida_io::AtomicFile::create(path)?;
        serde_json::to_writer(&mut file, &self.0).map_err(std::io::Error::from)?;
        Ok(file.commit()?)
    }

    /// The latest time, the number of pushes and their log-likelihood.
    fn status(&self) -> (Option<f64>, usize, f64) {
        (self.0.time(), self.0.count(), self.0.log_likelihood())
    }

    /// Takes all the rows or none. Their lengths are equal.
    fn push(&mut self, py: Python, data: Data) -> PyResult<()> {
        let (data, mut filter) = (data.slices()?, self.0.clone());
        let mut rows = data
            .time
            .iter()
            .zip(data.value)
            .zip(data.error.unwrap_or_default().iter().chain(std::iter::repeat(&0.0)));
        py.detach(|| {
            rows.try_for_each(|((&time, &value), &error)| {
                filter.push_with_error(time, value, error)
            })
        })
        .or_raise()?;
        self.0 = filter;
        Ok(())
    }

    fn forecast<'py>(&self, py: Python<'py>, times: Vector) -> Marginals<'py> {
        let times = times.as_slice()?;
        marginals(py, compute_rows(py, times.len(), || self.0.forecast(times)))
    }
}
