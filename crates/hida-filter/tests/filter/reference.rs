use hida_filter::{GaussianProcess, Kernel};
use serde::Deserialize;

use crate::common::*;

#[derive(Deserialize)]
struct Case {
    name: String,
    model: Model,
    t: Vec<f64>,
    y: Vec<f64>,
    error: Option<Vec<f64>>,
    at: Vec<f64>,
    log_likelihood: f64,
    mean: Vec<f64>,
    variance: Vec<f64>,
    tolerance: Tolerance,
}

#[derive(Deserialize)]
struct Model {
    kernel: Kernel,
    noise_variance: f64,
    mean: f64,
}

#[derive(Deserialize)]
struct Tolerance {
    log_likelihood: f64,
    mean: f64,
    variance: f64,
}

/// Each row is followed by `padding` missing ones at its time, which change nothing but the cut.
fn check_all(padding: usize) {
    let cases: Vec<Case> =
        serde_json::from_str(include_str!("../fixtures/reference.json")).unwrap();
    assert_eq!(cases.len(), 36);
    for case in cases {
        let padded = |column: &[f64], fill: Option<f64>| -> Vec<f64> {
            column
                .iter()
                .flat_map(|&x| std::iter::once(x).chain(vec![fill.unwrap_or(x); padding]))
                .collect()
        };
        let error = case.error.unwrap_or(vec![0.0; case.t.len()]);
        let data = Data {
            time: padded(&case.t, None),
            value: padded(&case.y, Some(f64::NAN)),
            error: padded(&error, None),
        };
        let prior = case.model.kernel.variance();
        let gp = GaussianProcess::new(case.model.kernel, case.model.noise_variance)
            .unwrap()
            .with_mean(case.model.mean)
            .unwrap();
        for (backend, gp) in on_each_backend(&gp) {
            let what = format!("{} on {backend}", case.name);
            let value = gp.log_likelihood(&data.series()).expect(&what);
            close(value, case.log_likelihood, case.tolerance.log_likelihood, &what);
            let prediction = gp.condition(&data.series()).unwrap().predict(&case.at).unwrap();
            all_close(&prediction.mean, &case.mean, case.tolerance.mean * prior.sqrt(), &what);
            all_close(&prediction.variance, &case.variance, case.tolerance.variance * prior, &what);
        }
    }
}

#[test]
fn every_case_meets_its_tolerance() {
    check_all(0);
}

#[test]
fn every_case_meets_its_tolerance_when_cut_into_stretches() {
    check_all(20);
}
