//! One series in partitions. Boundaries and summaries travel as JSON.

use hida_filter::{Boundary, Summary};
use pyo3::prelude::*;

use crate::arrays::{Data, Vector};
use crate::process::{Marginals, Process, marginals};
use crate::runtime::{OrRaise, compute};

fn boundary(text: &str) -> PyResult<Boundary> {
    serde_json::from_str(text).or_raise()
}

fn texts(boundaries: &[Boundary]) -> PyResult<Vec<String>> {
    boundaries.iter().map(|boundary| serde_json::to_string(boundary).or_raise()).collect()
}

/// The boundaries and, unless another round is needed, the mean and the log-likelihood.
type Joined = (Vec<String>, Option<(f64, f64)>);

#[pyclass(frozen, module = "hida._hida")]
pub struct Partitioned(hida_filter::Partitioned);

#[pymethods]
impl Partitioned {
    #[new]
    fn new(process: &Process, fits_mean: bool) -> Self {
        let partitioned = hida_filter::Partitioned::new(&process.0.process);
        Self(if fits_mean { partitioned.with_fitted_mean() } else { partitioned })
    }

    fn boundaries(&self, ranges: Vec<Option<(f64, f64)>>) -> PyResult<Vec<String>> {
        texts(&self.0.boundaries(&ranges).or_raise()?)
    }

    fn summarize(&self, py: Python, data: Data, at: &str) -> PyResult<String> {
        let (data, at) = (data.slices()?, boundary(at)?);
        serde_json::to_string(&compute(py, || self.0.summarize(&data.series()?, &at))?).or_raise()
    }

    fn join(&self, summaries: Vec<String>) -> PyResult<Joined> {
        let summaries: Vec<Summary> = summaries
            .iter()
            .map(|text| serde_json::from_str(text).or_raise())
            .collect::<PyResult<_>>()?;
        let joined = self.0.join(&summaries).or_raise()?;
        Ok((
            texts(&joined.boundaries)?,
            joined.log_likelihood.map(|log_likelihood| (joined.mean, log_likelihood)),
        ))
    }

    fn gradient(&self, py: Python, data: Data, at: &str) -> PyResult<Vec<f64>> {
        let (data, at) = (data.slices()?, boundary(at)?);
        compute(py, || self.0.gradient(&data.series()?, &at))
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        data: Data,
        at: &str,
        times: Option<Vector>,
    ) -> Marginals<'py> {
        let (data, at, times) =
            (data.slices()?, boundary(at)?, times.as_ref().map(Vector::as_slice).transpose()?);
        let job = || {
            let series = data.series()?;
            times.map_or_else(
                || self.0.predict_at_data(&series, &at),
                |times| self.0.predict(&series, &at, times),
            )
        };
        marginals(py, compute(py, job))
    }
}
