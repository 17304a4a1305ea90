//! The likelihood on the free coordinates of a model's parameters, for data that are sorted once.

use hida_filter::{GaussianProcess, NamedParameter, Series};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Data, NewData, NewVector, Vector};
use crate::process::Process;
use crate::runtime::{HidaError, OrRaise, compute_rows};

#[pyclass(frozen, module = "hida._hida")]
pub struct Objective {
    model: Py<Process>,
    /// The model's process, for gradients that leave out what is held.
    process: GaussianProcess,
    series: Series<'static>,
    parameters: Vec<NamedParameter>,
    free: Vec<usize>,
}

impl Objective {
    fn values(&self, point: Vector) -> PyResult<Vec<f64>> {
        let (point, expected) = (point.as_slice()?, self.free.len());
        if point.len() != expected {
            return Err(HidaError::new_err(format!(
                "x has length {}, but {expected} was expected",
                point.len()
            )));
        }
        let mut values: Vec<f64> = self.parameters.iter().map(|named| named.value).collect();
        for (&index, &coordinate) in self.free.iter().zip(point) {
            values[index] = self.parameters[index].transform.value(coordinate);
        }
        Ok(values)
    }

    /// `None` at a point that is no valid model.
    fn run<T: Send>(
        &self,
        py: Python,
        values: &[f64],
        job: impl FnOnce(&GaussianProcess, &Series) -> Result<T, hida_filter::Error> + Send,
    ) -> PyResult<Option<T>> {
        compute_rows(py, self.series.len(), || {
            Ok(self.process.with_values(values).and_then(|moved| job(&moved, &self.series)).ok())
        })
    }
}

#[pymethods]
impl Objective {
    #[new]
    fn new(py: Python, model: Py<Process>, data: Data, held: Vec<String>) -> PyResult<Self> {
        let (process, data) = (&model.get().0.process, data.slices()?);
        // Bad data should raise here, not look like a bad point later.
        let series = compute_rows(py, data.len(), || {
            let series = data.series()?;
            process.log_likelihood(&series).map(|_| series.into_owned())
        })?;
        let parameters = process.named_parameters();
        let is_free = |named: &NamedParameter| {
            !held.contains(&named.name) && named.transform.coordinate(named.value).is_finite()
        };
        let free = (0..parameters.len()).filter(|&index| is_free(&parameters[index])).collect();
        let kernel = process.kernel().holding(|index| !is_free(&parameters[index]));
        let process = process.with_covariance(kernel, process.noise_variance()).or_raise()?;
        Ok(Self { model, process, series, parameters, free })
    }

    /// The name and the coordinate of each free parameter.
    fn start(&self) -> Vec<(String, f64)> {
        let free = self.free.iter().map(|&index| &self.parameters[index]);
        free.map(|named| (named.name.clone(), named.transform.coordinate(named.value))).collect()
    }

    fn data<'py>(&self, py: Python<'py>) -> NewData<'py> {
        NewData::of(py, &self.series)
    }

    fn process(&self, point: Vector) -> PyResult<Process> {
        self.model.get().moved(&self.values(point)?).or_raise()
    }

    fn log_likelihood(&self, py: Python, point: Vector) -> PyResult<f64> {
        let found = self.run(py, &self.values(point)?, GaussianProcess::log_likelihood)?;
        Ok(found.unwrap_or(f64::NEG_INFINITY))
    }

    /// Minus the log-likelihood, and its gradient.
    fn cost<'py>(&self, py: Python<'py>, point: Vector) -> PyResult<(f64, NewVector<'py>)> {
        let values = self.values(point)?;
        let Some((value, gradient)) = self.run(py, &values, GaussianProcess::named_gradient)?
        else {
            return Ok((f64::INFINITY, vec![0.0; self.free.len()].into_pyarray(py)));
        };
        let slope = |&i: &usize| -gradient[i] * self.parameters[i].transform.slope(values[i]);
        Ok((-value, self.free.iter().map(slope).collect::<Vec<_>>().into_pyarray(py)))
    }
}
