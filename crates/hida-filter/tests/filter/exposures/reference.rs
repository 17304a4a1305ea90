use std::collections::HashMap;

use hida_filter::{GaussianProcess, Inputs, Kernel, Series};
use serde::Deserialize;

use crate::common::*;

#[derive(Deserialize)]
struct Case {
    name: String,
    model: Model,
    time: Vec<f64>,
    value: Vec<f64>,
    error: Vec<f64>,
    exposure: Vec<f64>,
    log_likelihood: f64,
    gradient: HashMap<String, f64>,
    leave_one_out: Marginals,
    predict: Asked,
}

#[derive(Deserialize)]
struct Model {
    kernel: Kernel,
    noise_variance: f64,
    mean: f64,
}

#[derive(Deserialize)]
struct Marginals {
    mean: Vec<f64>,
    variance: Vec<f64>,
}

#[derive(Deserialize)]
struct Asked {
    time: Vec<f64>,
    exposure: Vec<f64>,
    #[serde(flatten)]
    found: Marginals,
}

/// Each row is followed by `padding` missing instants at its time, which change nothing but the cut.
fn check_all(padding: usize) {
    let cases: Vec<Case> =
        serde_json::from_str(include_str!("../../fixtures/exposures.json")).unwrap();
    assert_eq!(cases.len(), 19);
    for case in cases {
        let padded = |column: &[f64], fill: Option<f64>| -> Vec<f64> {
            let fills = column.iter().flat_map(|&own| vec![fill.unwrap_or(own); padding]);
            column.iter().copied().chain(fills).collect()
        };
        let (time, value) = (padded(&case.time, None), padded(&case.value, Some(f64::NAN)));
        let (error, exposure) = (padded(&case.error, None), padded(&case.exposure, Some(0.0)));
        let series = Series::new(&time, &value).unwrap().with_errors(&error).unwrap();
        let series = series.with_exposure(&exposure).unwrap();
        let asked = Inputs::new(&case.predict.time).unwrap();
        let asked = asked.with_exposure(&case.predict.exposure).unwrap();
        let tolerance = if case.model.noise_variance < 1e-15 { 1e-6 } else { 1e-9 };
        let gp = GaussianProcess::new(case.model.kernel, case.model.noise_variance).unwrap();

        for (backend, gp) in on_each_backend(&gp.with_mean(case.model.mean).unwrap()) {
            let what = &format!("{} on {backend}", case.name);
            close(gp.log_likelihood(&series).expect(what), case.log_likelihood, tolerance, what);

            let (_, gradient) = gp.named_gradient(&series).unwrap();
            assert_eq!(gradient.len(), case.gradient.len());
            for (parameter, slope) in gp.named_parameters().iter().zip(gradient) {
                let expected = case.gradient[&parameter.name];
                let allowed = tolerance * expected.abs().max(1.0);
                close(slope, expected, allowed, &format!("{what}, {}", parameter.name));
            }

            let posterior = gp.condition(&series).unwrap();
            for (found, expected) in [
                (posterior.predict_at(&asked).unwrap(), &case.predict.found),
                (posterior.leave_one_out().unwrap(), &case.leave_one_out),
            ] {
                for (index, &variance) in expected.variance.iter().enumerate() {
                    // In each one's own size, as far as the prior's rounding allows.
                    let (deviation, size) = (variance.sqrt().max(1e-4), variance.max(1e-12));
                    close(found.mean[index], expected.mean[index], tolerance * deviation, what);
                    close(found.variance[index], variance, tolerance * size, what);
                }
            }
        }
    }
}

#[test]
fn every_case_meets_its_tolerance() {
    check_all(0);
}

#[test]
fn every_case_meets_its_tolerance_when_cut_into_stretches() {
    check_all(30);
}
