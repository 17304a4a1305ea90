use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;

use crate::arrays::{Data, Marginals, Query, marginals};
use crate::process::Process;
use crate::runtime::OrRaise;

#[pyclass(frozen, module = "hida._hida")]
pub struct OnlineFilter(Mutex<hida_filter::OnlineFilter>);

#[derive(IntoPyObject)]
struct Status {
    time: Option<f64>,
    origin: f64,
    count: usize,
    log_likelihood: f64,
}

impl OnlineFilter {
    /// Other threads wait their turn. Nobody holds the interpreter meanwhile, so none can deadlock.
    fn with<T: Send>(
        &self,
        py: Python,
        job: impl FnOnce(&mut hida_filter::OnlineFilter) -> T + Send,
    ) -> T {
        py.detach(|| job(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

#[pymethods]
impl OnlineFilter {
    #[new]
    fn new(process: &Process) -> Self {
        Self(hida_filter::OnlineFilter::new(&process.0.process).into())
    }

    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        serde_json::from_str(text).map(Mutex::new).map(Self).or_raise()
    }

    fn to_json(&self, py: Python) -> PyResult<String> {
        self.with(py, |filter| serde_json::to_string(filter)).or_raise()
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        let mut file = hida_io::AtomicFile::create(path)?;
        std::io::Write::write_all(&mut file, self.to_json(py)?.as_bytes())?;
        Ok(file.commit()?)
    }

    fn process(&self, py: Python) -> Process {
        Process::of(self.with(py, |filter| filter.process().clone()))
    }

    fn status(&self, py: Python) -> Status {
        self.with(py, |filter| Status {
            time: filter.time(),
            origin: filter.origin(),
            count: filter.count(),
            log_likelihood: filter.log_likelihood(),
        })
    }

    fn push(&self, py: Python, data: Data) -> PyResult<()> {
        let data = data.slices()?;
        self.with(py, |filter| filter.push_series(&data.series()?)).or_raise()
    }

    fn forecast<'py>(&self, py: Python<'py>, query: Query) -> Marginals<'py> {
        let query = query.slices()?;
        marginals(py, self.with(py, |filter| filter.forecast_at(&query.inputs()?)).or_raise())
    }
}
