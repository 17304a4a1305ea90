use std::path::PathBuf;

use hida_filter::GaussianProcess;
use hida_io::ModelFile;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{
    Data, Marginals, NewData, NewMatrix, NewVector, Query, marginals, new_matrix, rng,
};
use crate::kernel::Kernel;
use crate::overview::Overview;
use crate::runtime::{HidaError, OrRaise, compute, compute_rows};

fn file_error(error: hida_io::Error) -> PyErr {
    match error {
        hida_io::Error::Io(error) => error.into(),
        other => HidaError::new_err(other.to_string()),
    }
}

/// A whole model file, so that what the command line stored in one survives a round trip.
#[pyclass(frozen, module = "hida._hida")]
pub struct Process(pub ModelFile);

impl Process {
    pub fn of(process: GaussianProcess) -> Self {
        Self(ModelFile::new(process))
    }

    fn replaced(&self, process: GaussianProcess) -> Self {
        let mut model = self.0.clone();
        // A family's number of terms depends on its values.
        let places = |process: &GaussianProcess| -> Vec<_> {
            process.kernel().summands().iter().map(|summand| summand.terms()).collect()
        };
        if places(&process) != places(&model.process) {
            model.components.clear();
        }
        model.process = process;
        Self(model)
    }

    pub fn moved(&self, values: &[f64]) -> Result<Self, hida_filter::Error> {
        self.0.process.with_values(values).map(|process| self.replaced(process))
    }

    /// The file names its components unless each is one term.
    fn file(&self) -> ModelFile {
        let mut model = self.0.clone();
        if !model
            .process
            .kernel()
            .summands()
            .iter()
            .all(|summand| summand.family().is_single_term())
        {
            model.components = model.named_components();
        }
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
        coefficients: Vec<f64>,
    ) -> PyResult<Self> {
        let build = || {
            let mut process =
                GaussianProcess::new(kernel.0.clone(), noise_variance)?.with_mean(mean)?;
            if let Some((slope, origin)) = trend {
                process = process.with_trend(slope, origin)?;
            }
            process.with_coefficients(&coefficients)
        };
        build().map(Self::of).or_raise()
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        ModelFile::load(&path).map(Self).map_err(|error| match error {
            hida_io::Error::NewerFormat { .. } => {
                HidaError::new_err(format!("{}: {error}", path.display()))
            }
            other => file_error(other),
        })
    }

    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        ModelFile::read(text.as_bytes()).map(Self).map_err(file_error)
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.file().save(path).map_err(file_error)
    }

    fn to_json(&self) -> PyResult<String> {
        let mut bytes = Vec::new();
        self.file().write(&mut bytes).map_err(file_error)?;
        String::from_utf8(bytes).or_raise()
    }

    fn kernel(&self) -> Kernel {
        Kernel(self.0.process.kernel().clone())
    }

    fn noise_variance(&self) -> f64 {
        self.0.process.noise_variance()
    }

    fn mean(&self) -> f64 {
        self.0.process.mean()
    }

    fn trend(&self) -> Option<(f64, f64)> {
        self.0.process.trend().map(|trend| (trend.slope, trend.origin))
    }

    fn coefficients(&self) -> Vec<f64> {
        self.0.process.coefficients().to_vec()
    }

    fn mean_factor<'py>(&self, py: Python<'py>) -> PyResult<Option<NewMatrix<'py>>> {
        self.0.process.mean_factor().map(|factor| new_matrix(py, factor)).transpose()
    }

    /// The terms of each component.
    fn components(&self) -> Vec<Vec<usize>> {
        self.0.named_components().into_iter().map(|component| component.terms).collect()
    }

    fn parameters(&self) -> Vec<(String, f64)> {
        self.0
            .process
            .named_parameters()
            .into_iter()
            .map(|named| (named.name, named.value))
            .collect()
    }

    fn with_parameters(&self, values: Vec<f64>) -> PyResult<Self> {
        self.moved(&values).or_raise()
    }

    fn without_coefficients(&self) -> PyResult<Self> {
        self.0
            .process
            .clone()
            .with_coefficients(&[])
            .map(|process| self.replaced(process))
            .or_raise()
    }

    fn log_likelihood(&self, py: Python, data: Data) -> PyResult<f64> {
        let data = data.slices()?;
        compute_rows(py, data.len(), || self.0.process.log_likelihood(&data.series()?))
    }

    fn gradient(&self, py: Python, data: Data) -> PyResult<(f64, Vec<f64>)> {
        let data = data.slices()?;
        compute_rows(py, data.len(), || self.0.process.named_gradient(&data.series()?))
    }

    /// The same, where `of_terms` gives a process's log-likelihood and its gradient term by term.
    fn gradient_from(&self, of_terms: Bound<PyAny>) -> PyResult<(f64, Vec<f64>)> {
        struct Raised(PyErr);
        impl From<hida_filter::Error> for Raised {
            fn from(error: hida_filter::Error) -> Self {
                Self(HidaError::new_err(error.to_string()))
            }
        }
        let call = |process: &GaussianProcess| {
            of_terms
                .call1((Self::of(process.clone()),))
                .and_then(|found| found.extract())
                .map_err(Raised)
        };
        self.0.process.named_gradient_from(call).map_err(|Raised(error)| error)
    }

    fn condition(&self, py: Python, data: Data) -> PyResult<Posterior> {
        let data = data.slices()?;
        compute_rows(py, data.len(), || self.0.process.condition(&data.series()?)).map(Posterior)
    }

    /// The draws, end to end.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        at: Query,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let at = at.slices()?;
        let paths = compute(py, || self.0.process.sample_at(&at.inputs()?, draws, &mut rng(seed)))?;
        Ok(paths.concat().into_pyarray(py))
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Posterior(hida_filter::Posterior);

#[pymethods]
impl Posterior {
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn data<'py>(&self, py: Python<'py>) -> NewData<'py> {
        NewData::of(py, self.0.series())
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        at: Option<Query>,
        terms: Option<Vec<usize>>,
        with_mean: bool,
        with_noise: bool,
        derivative: usize,
    ) -> Marginals<'py> {
        let at = at.as_ref().map(Query::slices).transpose()?;
        let rows = self.0.series().len() + at.as_ref().map_or(0, |at| at.len());
        let job = || {
            let signal = match terms {
                Some(terms) if with_mean => {
                    self.0.component(terms)?.with_mean().derivative(derivative)?
                }
                Some(terms) => self.0.component(terms)?.derivative(derivative)?,
                None if with_noise => self.0.with_noise().derivative(derivative)?,
                None => self.0.derivative(derivative)?,
            };
            match at {
                Some(at) => signal.predict_at(&at.inputs()?),
                None => signal.predict_at_data(),
            }
        };
        marginals(py, compute_rows(py, rows, job))
    }

    fn overview<'py>(
        &self,
        py: Python<'py>,
        components: Vec<Vec<usize>>,
    ) -> PyResult<Overview<'py>> {
        Ok(Overview::new(py, compute(py, || hida_fit::Overview::of(&self.0, &components))?))
    }

    fn one_step_ahead<'py>(&self, py: Python<'py>) -> Marginals<'py> {
        marginals(py, compute_rows(py, self.0.series().len(), || self.0.one_step_ahead()))
    }

    fn leave_one_out<'py>(&self, py: Python<'py>) -> Marginals<'py> {
        marginals(py, compute_rows(py, self.0.series().len(), || self.0.leave_one_out()))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        at: Query,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let at = at.slices()?;
        let paths = compute(py, || self.0.sample_at(&at.inputs()?, draws, &mut rng(seed)))?;
        Ok(paths.concat().into_pyarray(py))
    }
}
