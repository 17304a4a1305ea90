use std::path::PathBuf;

use hida_filter::{GaussianProcess, Likelihood};
use hida_io::ModelFile;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Data, NewMatrix, NewVector, Query, end_to_end, new_matrix, rng};
use crate::group;
use crate::kernel::Kernel;
use crate::posterior::Posterior;
use crate::runtime::{HidaError, OrRaise, compute, compute_rows};

fn file_error(error: hida_io::Error) -> PyErr {
    match error {
        hida_io::Error::Io(error) => error.into(),
        other => HidaError::new_err(other.to_string()),
    }
}

/// From its JSON in a model file.
pub fn likelihood(text: &str) -> PyResult<Likelihood> {
    // Read in two steps, so that a refusal names no line.
    serde_json::from_str(text).and_then(serde_json::from_value).or_raise()
}

#[pyfunction]
pub fn check_likelihood(text: &str) -> PyResult<()> {
    likelihood(text).map(drop)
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

    fn has_summands_as_components(&self) -> bool {
        let summands = self.0.process.kernel().summands().iter();
        summands.map(|summand| Vec::from_iter(summand.terms())).eq(self.components())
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

    fn groups(&self) -> Vec<group::Fields> {
        self.0.process.groups().iter().map(group::fields).collect()
    }

    fn with_groups(&self, groups: Vec<group::Fields>) -> PyResult<Self> {
        let groups = groups.into_iter().map(group::of_fields).collect::<PyResult<Vec<_>>>()?;
        self.0.process.clone().with_groups(groups).map(|process| self.replaced(process)).or_raise()
    }

    fn likelihood(&self) -> PyResult<String> {
        serde_json::to_string(&self.0.process.likelihood()).or_raise()
    }

    fn with_likelihood(&self, text: &str) -> PyResult<Self> {
        self.0
            .process
            .clone()
            .with_likelihood(likelihood(text)?)
            .map(|process| self.replaced(process))
            .or_raise()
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

    /// With those for each value, variance and time.
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        data: Data,
    ) -> PyResult<(f64, Vec<f64>, [NewVector<'py>; 3])> {
        let data = data.slices()?;
        let found = compute_rows(py, data.len(), || self.0.process.gradients(&data.series()?))?;
        let of_rows =
            [found.value, found.variance, found.time].map(|column| column.into_pyarray(py));
        Ok((found.log_likelihood, found.parameters, of_rows))
    }

    fn solve<'py>(&self, py: Python<'py>, data: Data) -> PyResult<NewVector<'py>> {
        let data = data.slices()?;
        Ok(compute_rows(py, data.len(), || self.0.process.solve(&data.series()?))?.into_pyarray(py))
    }

    /// Refuses what is wrong with the data whatever the model's values.
    fn check(&self, py: Python, data: Data) -> PyResult<()> {
        use hida_filter::Error::{NotConverged, Overflow, Singular};
        let data = data.slices()?;
        compute_rows(py, data.len(), || match self.0.process.log_likelihood(&data.series()?) {
            Ok(_) | Err(Singular { .. } | Overflow { .. } | NotConverged { .. }) => Ok(()),
            Err(refusal) => Err(refusal),
        })
    }

    /// The gradient, where `of_terms` gives a process's log-likelihood and its gradient term by term.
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
        Ok(end_to_end(paths).into_pyarray(py))
    }
}
