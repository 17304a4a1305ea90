use hida_fit::{Approximator, Covariance};
use pyo3::prelude::*;

use crate::kernel::{Kernel, Target};
use crate::runtime::{Watch, watched};

#[derive(FromPyObject)]
pub enum Source {
    Target(Py<Target>),
    Table(Vec<f64>, Vec<f64>),
    Spectrum(Py<PyAny>, f64),
    Function(Py<PyAny>),
}

#[derive(FromPyObject)]
pub struct Goal {
    max_lag: f64,
    terms: usize,
    order: usize,
    tolerance: Option<f64>,
    noise_level: Option<f64>,
    signed: bool,
}

/// The kernel, its error and its L2 error.
#[pyfunction]
pub fn approximate(py: Python, source: Source, goal: Goal) -> PyResult<(Kernel, f64, f64)> {
    let job = |watch: &Watch| {
        let call = |function: &Py<PyAny>, x: f64| {
            watch.call(|py| function.call1(py, (x,))?.extract(py)).unwrap_or(f64::NAN)
        };
        let target = match &source {
            Source::Target(target) => target.get().0.clone().into(),
            Source::Table(lags, values) => Covariance::from_table(lags, values)?,
            Source::Spectrum(density, highest) => {
                Covariance::from_spectrum(|frequency| call(density, frequency), *highest)?
            }
            Source::Function(covariance) => Covariance::from_fn(|lag| call(covariance, lag)),
        };
        let mut approximator =
            Approximator::new(target, goal.max_lag).with_progress(watch.progress(None));
        if let Some(level) = goal.noise_level {
            approximator = approximator.with_noise_level(level);
        }
        if goal.signed {
            approximator = approximator.with_signed_weights();
        }
        match goal.tolerance {
            Some(tolerance) => approximator.fit_to_tolerance(tolerance),
            None => approximator.fit(goal.terms, goal.order),
        }
    };
    watched(py, job).map(|found| (Kernel(found.kernel), found.error, found.l2_error))
}
