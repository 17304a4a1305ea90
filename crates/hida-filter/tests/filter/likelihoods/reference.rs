//! Fixed points from dense algebra, and posteriors from long sampling.

use std::collections::BTreeMap;

use hida_filter::{Kernel, Likelihood};
use serde::Deserialize;

use super::problem::{LOGIT, PROBIT, Rows, model};
use crate::common::{close, on_each_backend};

#[derive(Deserialize)]
struct File {
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    model: Model,
    likelihood: Stated,
    time: Vec<f64>,
    value: Vec<f64>,
    #[serde(alias = "exposure", alias = "trials")]
    size: Option<Vec<f64>>,
    side: Option<Vec<f64>>,
    predict_at: Vec<f64>,
    reference: Answer,
    truth: Answer,
}

#[derive(Deserialize)]
struct Model {
    kernel: Kernel,
    mean: f64,
}

#[derive(Deserialize)]
struct Stated {
    name: String,
    #[serde(default, alias = "dispersion", alias = "degrees")]
    parameter: f64,
    #[serde(default)]
    scale: f64,
}

#[derive(Deserialize)]
struct Answer {
    log_marginal_likelihood: f64,
    #[serde(default)]
    gradient: BTreeMap<String, f64>,
    mean: Vec<f64>,
    variance: Vec<f64>,
}

#[test]
fn the_reference_cases_pass_on_every_backend() {
    let File { cases } =
        serde_json::from_str(include_str!("../../fixtures/likelihoods.json")).unwrap();
    assert_eq!(cases.len(), 11);
    for Case {
        name,
        model: given,
        likelihood: stated,
        time,
        value,
        size,
        side,
        predict_at,
        reference,
        truth,
    } in cases
    {
        let likelihood = match &*stated.name {
            "poisson" => Likelihood::Poisson,
            "negative_binomial" => Likelihood::NegativeBinomial { dispersion: stated.parameter },
            "binomial_logit" => LOGIT,
            "bernoulli_probit" => PROBIT,
            "student_t" => Likelihood::StudentT { degrees: stated.parameter },
            _ => Likelihood::Gaussian,
        };
        let rows = Rows { time, value, size, side };
        for (backend, gp) in
            on_each_backend(&model(likelihood, given.kernel, given.mean, stated.scale.powi(2)))
        {
            let what = &format!("{name} on {backend}");
            let (found, gradient) = gp.named_gradient(&rows.series()).unwrap();
            close(found, reference.log_marginal_likelihood, 1e-6, what);
            assert_eq!(gradient.len(), reference.gradient.len(), "{what}");
            for (named, slope) in gp.named_parameters().into_iter().zip(gradient) {
                let (slope, expected) = match &*named.name {
                    "noise_variance" => (2.0 * stated.scale * slope, reference.gradient["scale"]),
                    other => (slope, reference.gradient[other]),
                };
                close(
                    slope,
                    expected,
                    1e-4 * expected.abs().max(1.0),
                    &format!("{what}, {}", named.name),
                );
            }

            let posterior = gp.condition(&rows.series()).unwrap();
            assert_eq!(posterior.log_likelihood(), gp.log_likelihood(&rows.series()).unwrap());
            let latent = posterior.predict(&predict_at).unwrap();
            for at in 0..predict_at.len() {
                let deviation = reference.variance[at].sqrt();
                close(latent.mean[at], reference.mean[at], 2e-4 * deviation, what);
                close(latent.variance[at] / reference.variance[at], 1.0, 1e-3, what);
                close(latent.mean[at], truth.mean[at], 0.05 * deviation, what);
            }
        }
    }
}
