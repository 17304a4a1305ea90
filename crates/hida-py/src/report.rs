//! What a fit reports, as the dictionaries that `hida.Report` is built from.

use hida_fit::{Estimate, Stop};
use pyo3::prelude::*;

#[derive(IntoPyObject)]
struct Found {
    value: f64,
    standard_error: Option<f64>,
    at_bound: bool,
}

#[derive(IntoPyObject)]
pub struct Report {
    estimates: Vec<(String, Found)>,
    log_likelihood: f64,
    evaluations: usize,
    stop: String,
}

impl Report {
    pub fn new(
        estimates: Vec<Estimate>,
        log_likelihood: f64,
        evaluations: usize,
        stop: Stop,
    ) -> Self {
        let named = |Estimate { name, value, standard_error, at_bound, .. }| {
            (name, Found { value, standard_error, at_bound })
        };
        let estimates = estimates.into_iter().map(named).collect();
        Self { estimates, log_likelihood, evaluations, stop: stop.to_string() }
    }
}
