//! What a fit reports, as the dictionaries that `hida.Report` is built from.

use std::collections::HashMap;

use hida_fit::{Estimate, Stop, Warning};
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
    warnings: Vec<String>,
    /// The series and the row of each.
    outliers: Vec<(usize, usize)>,
    rival_periods: HashMap<String, f64>,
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
        Self {
            estimates,
            log_likelihood,
            evaluations,
            stop: stop.to_string(),
            warnings: Vec::from_iter(
                (stop != Stop::Converged).then(|| Warning::Unfinished(stop).to_string()),
            ),
            outliers: Vec::new(),
            rival_periods: HashMap::new(),
        }
    }

    pub fn with_warnings(mut self, warnings: &[Warning]) -> Self {
        self.warnings = warnings.iter().map(Warning::to_string).collect();
        for warning in warnings {
            match warning {
                Warning::Outliers { outliers, .. }
                | Warning::DownWeighted { outliers, .. }
                | Warning::WildCounts { outliers, .. } => {
                    self.outliers.extend(outliers.iter().map(|one| (one.series, one.row)));
                }
                Warning::RivalPeriod { component, period, .. } => {
                    self.rival_periods.insert(format!("kernel[{component}].period"), *period);
                }
                _ => {}
            }
        }
        self
    }
}
