//! The likelihood on the free coordinates of a model's parameters, for data that are sorted once.

use hida_filter::{Batch, GaussianProcess, NamedParameter, Series};
use numpy::{IntoPyArray, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::arrays::{Data, NewData, NewVector, Vector};
use crate::process::Process;
use crate::runtime::{HidaError, OrRaise, compute_rows};

/// The vectors that one thread takes at once.
const BATCH: usize = 16;
/// Over all the vectors of a call. Fewer take less time than waking the threads.
const ROWS_WORTH_THREADS: usize = 50_000;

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
    fn values(&self, point: &[f64]) -> PyResult<Vec<f64>> {
        let expected = self.free.len();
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

    /// The log-likelihoods, which are −∞ for values that make no valid model.
    fn at_each(&self, values: &[Vec<f64>]) -> Vec<f64> {
        let models: Vec<_> = values.iter().map(|values| self.process.with_values(values)).collect();
        let batch = Batch::new(models.iter().flatten().map(|model| (model, &self.series)));
        let mut found = batch.log_likelihoods().into_iter();
        let of_models =
            models.iter().map(|model| model.as_ref().ok().and_then(|_| found.next()?.ok()));
        of_models.map(|value| value.unwrap_or(f64::NEG_INFINITY)).collect()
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
        let process = process.with_kernel_and_noise(kernel, process.noise_variance()).or_raise()?;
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
        self.model.get().moved(&self.values(point.as_slice()?)?).or_raise()
    }

    fn log_likelihood(&self, py: Python, point: Vector) -> PyResult<f64> {
        let found =
            self.run(py, &self.values(point.as_slice()?)?, GaussianProcess::log_likelihood)?;
        Ok(found.unwrap_or(f64::NEG_INFINITY))
    }

    /// One for each row.
    fn log_likelihoods<'py>(
        &self,
        py: Python<'py>,
        points: PyReadonlyArray2<f64>,
    ) -> PyResult<NewVector<'py>> {
        let (count, len) = (points.shape()[0], points.shape()[1]);
        let points = points.as_slice()?;
        let values = (0..count).map(|row| self.values(&points[row * len..][..len]));
        let values = values.collect::<PyResult<Vec<_>>>()?;
        let (batches, rows) = (values.chunks(BATCH), self.series.len());
        let found = if count > BATCH && count * rows >= ROWS_WORTH_THREADS {
            let in_threads = values.par_chunks(BATCH).flat_map_iter(|values| self.at_each(values));
            compute_rows(py, count * rows, || Ok(in_threads.collect()))
        } else {
            compute_rows(py, rows, || {
                Ok(batches.flat_map(|values| self.at_each(values)).collect::<Vec<_>>())
            })
        };
        Ok(found?.into_pyarray(py))
    }

    /// Minus the log-likelihood, and its gradient.
    fn cost<'py>(&self, py: Python<'py>, point: Vector) -> PyResult<(f64, NewVector<'py>)> {
        let values = self.values(point.as_slice()?)?;
        let Some((value, gradient)) = self.run(py, &values, GaussianProcess::named_gradient)?
        else {
            return Ok((f64::INFINITY, vec![0.0; self.free.len()].into_pyarray(py)));
        };
        let slope = |&i: &usize| -gradient[i] * self.parameters[i].transform.slope(values[i]);
        Ok((-value, self.free.iter().map(slope).collect::<Vec<_>>().into_pyarray(py)))
    }
}
