use hida_field::Scatter;
use hida_fit::{FieldTuner, Mean, Setting};
use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Marginals, Matrix, Vector};
use crate::prior::{self, Priors};
use crate::report::Report;
use crate::runtime::{OrRaise, compute, watched};

/// `Scatter` of `_field.py`.
#[derive(FromPyObject)]
pub struct Data<'py> {
    points: Matrix<'py>,
    value: Vector<'py>,
    error: Option<Vector<'py>>,
}

impl Data<'_> {
    fn scatter(&self) -> PyResult<Scatter<'_>> {
        let scatter =
            Scatter::new(self.points.as_slice()?, self.value.as_slice()?, self.points.shape()[1])
                .or_raise()?;
        match &self.error {
            Some(error) => scatter.with_errors(error.as_slice()?).or_raise(),
            None => Ok(scatter),
        }
    }
}

/// The arguments of `hida.Field`.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
struct Fields {
    order: usize,
    variance: f64,
    length_scale: Vec<f64>,
    noise_variance: f64,
    mean: f64,
    mean_error: f64,
    wave_vector: Vec<f64>,
    neighbours: usize,
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Field(pub hida_field::Field);

#[pymethods]
impl Field {
    #[new]
    fn new(fields: Fields) -> PyResult<Self> {
        let build = || {
            hida_field::Field::new(
                fields.order,
                fields.variance,
                &fields.length_scale,
                fields.noise_variance,
            )?
            .with_mean(fields.mean)?
            .with_mean_error(fields.mean_error)?
            .with_wave_vector(&fields.wave_vector)?
            .with_neighbours(fields.neighbours)
        };
        build().map(Self).or_raise()
    }

    fn parameter_names(&self) -> Vec<String> {
        self.0.named_parameters().into_iter().map(|named| named.name).collect()
    }

    fn log_likelihood(&self, py: Python, data: Data) -> PyResult<f64> {
        let scatter = data.scatter()?;
        compute(py, || self.0.log_likelihood(&scatter))
    }

    fn condition(&self, py: Python, data: Data) -> PyResult<FieldPosterior> {
        let scatter = data.scatter()?;
        compute(py, || self.0.condition(&scatter)).map(FieldPosterior)
    }

    fn fit(
        &self,
        py: Python,
        data: Data,
        holds_noise: bool,
        holds_mean: bool,
        priors: Priors,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<(Fields, Report)> {
        let scatter = data.scatter()?;
        let mut tuner = FieldTuner::starting_at(&self.0);
        if holds_noise {
            tuner = tuner.with_noise_variance(Setting::held(self.0.noise_variance()));
        }
        if holds_mean {
            tuner = tuner.with_mean(Mean::Held(self.0.mean()));
        }
        let tuner =
            prior::each(&priors).fold(tuner, |tuner, (name, prior)| tuner.with_prior(name, prior));
        let fit = watched(py, |watch| tuner.with_progress(watch.progress(progress)).fit(&scatter))?;
        let fields = Fields {
            order: fit.field.order(),
            variance: fit.field.variance(),
            length_scale: fit.field.length_scales().to_vec(),
            noise_variance: fit.field.noise_variance(),
            mean: fit.field.mean(),
            mean_error: fit.field.mean_error(),
            wave_vector: fit.field.wave_vector().to_vec(),
            neighbours: fit.field.neighbours(),
        };
        Ok((fields, Report::new(fit.estimates, fit.log_likelihood, fit.evaluations, fit.stop)))
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct FieldPosterior(hida_field::FieldPosterior);

#[pymethods]
impl FieldPosterior {
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn predict<'py>(&self, py: Python<'py>, points: Matrix) -> Marginals<'py> {
        let points = points.as_slice()?;
        let found = compute(py, || self.0.predict(points))?;
        Ok((found.mean.into_pyarray(py), found.variance.into_pyarray(py)))
    }
}
