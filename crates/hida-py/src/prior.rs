use pyo3::prelude::*;

use crate::runtime::{HidaError, OrRaise};

#[pyclass(frozen, module = "hida._hida")]
pub struct Prior(hida_fit::Prior);

/// By the names of their parameters.
pub type Priors = Vec<(String, Py<Prior>)>;

#[pymethods]
impl Prior {
    #[new]
    fn new(name: &str, first: f64, second: f64) -> PyResult<Self> {
        let unknown = || HidaError::new_err(format!("there is no prior `{name}`"));
        hida_fit::Prior::from_name(name, first, second).ok_or_else(unknown)?.map(Self).or_raise()
    }
}

pub fn each(priors: &Priors) -> impl Iterator<Item = (&str, hida_fit::Prior)> {
    priors.iter().map(|(name, prior)| (name.as_str(), prior.get().0))
}
