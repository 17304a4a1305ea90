//! One series in partitions. Boundaries and summaries travel as JSON.

use hida_filter::{Boundary, Error, Summary};
use pyo3::prelude::*;

use crate::arrays::{Data, Marginals, Query, marginals};
use crate::process::Process;
use crate::runtime::{OrRaise, compute};

fn boundary(text: &str) -> PyResult<Boundary> {
    serde_json::from_str(text).or_raise()
}

fn texts(boundaries: &[Boundary]) -> PyResult<Vec<String>> {
    boundaries.iter().map(|boundary| serde_json::to_string(boundary).or_raise()).collect()
}

#[derive(IntoPyObject)]
struct Joined {
    boundaries: Vec<String>,
    /// Absent if another round is needed.
    log_likelihood: Option<f64>,
    process: Process,
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Partitioned(hida_filter::Partitioned);

#[pymethods]
impl Partitioned {
    /// With `centres`, a typical value of each regressor, the whole mean is fitted.
    #[new]
    fn new(process: &Process, centres: Option<Vec<f64>>) -> PyResult<Self> {
        let partitioned = hida_filter::Partitioned::new(&process.0.process);
        match centres {
            Some(centres) => partitioned.with_fitted_regression(&centres).map(Self).or_raise(),
            None => Ok(Self(partitioned)),
        }
    }

    fn boundaries(&self, ranges: Vec<Option<(f64, f64)>>, origin: f64) -> PyResult<Vec<String>> {
        let found = self.0.boundaries(&ranges).map_err(|error| match error {
            Error::PartitionsOutOfOrder { index, first, previous } => Error::PartitionsOutOfOrder {
                index,
                first: origin + first,
                previous: origin + previous,
            },
            other => other,
        });
        texts(&found.or_raise()?)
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
        Ok(Joined {
            boundaries: texts(&joined.boundaries)?,
            log_likelihood: joined.log_likelihood,
            process: Process::of(joined.process),
        })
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
        query: Option<Query>,
    ) -> Marginals<'py> {
        let (data, at) = (data.slices()?, boundary(at)?);
        let query = query.as_ref().map(Query::slices).transpose()?;
        let job = || match query {
            Some(query) => self.0.predict_at(&data.series()?, &at, &query.inputs()?),
            None => self.0.predict_at_data(&data.series()?, &at),
        };
        marginals(py, compute(py, job))
    }
}
