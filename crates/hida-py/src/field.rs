use hida_field::Scatter;
use hida_fit::{FieldTuner, Mean};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, new_pair};
use crate::fit::{Report, SettingFields, report, setting};
use crate::process::Marginals;
use crate::runtime::{OrRaise, compute, watched};

/// Points, values and errors.
#[derive(FromPyObject)]
pub struct Data<'py>(Matrix<'py>, Vector<'py>, Option<Vector<'py>>);

impl Data<'_> {
    fn scatter(&self) -> PyResult<Scatter<'_>> {
        let scatter =
            Scatter::new(self.0.as_slice()?, self.1.as_slice()?, self.0.shape()[1]).or_raise()?;
        self.2
            .iter()
            .try_fold(scatter, |scatter, error| scatter.with_errors(error.as_slice()?).or_raise())
    }
}

/// Order, variance, length scales, noise variance, mean, wave vector and neighbours.
type Fields = (usize, f64, Vec<f64>, f64, f64, Vec<f64>, usize);

#[pyclass(frozen, module = "hida._hida")]
pub struct Field(pub hida_field::Field);

#[pymethods]
impl Field {
    #[new]
    fn new(fields: Fields) -> PyResult<Self> {
        let (order, variance, length_scales, noise_variance, mean, wave_vector, neighbours) =
            fields;
        let field = hida_field::Field::new(order, variance, &length_scales, noise_variance);
        field
            .and_then(|field| {
                field.with_mean(mean)?.with_wave_vector(&wave_vector)?.with_neighbours(neighbours)
            })
            .map(Self)
            .or_raise()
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
        noise: SettingFields,
        held_mean: Option<f64>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<(Fields, Report)> {
        let (scatter, tuner) = (
            data.scatter()?,
            FieldTuner::starting_at(&self.0)
                .with_noise_variance(setting(noise))
                .with_mean(held_mean.map_or(Mean::Constant, Mean::Held)),
        );
        let fit = watched(py, |watch| tuner.with_progress(watch.progress(progress)).fit(&scatter))?;
        let field = &fit.field;
        let fields = (
            field.order(),
            field.variance(),
            field.length_scales().to_vec(),
            field.noise_variance(),
            field.mean(),
            field.wave_vector().to_vec(),
            field.neighbours(),
        );
        Ok((
            fields,
            report(
                fit.estimates.iter().map(|estimate| (String::new(), estimate)),
                fit.log_likelihood,
                fit.evaluations,
                fit.stop,
            ),
        ))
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
        compute(py, || self.0.predict(points)).map(|found| new_pair(py, found.mean, found.variance))
    }
}
