//! Posterior variances where the data begin, or resume after a gap, against high precision.

use hida_filter::{
    Backend, DMatrix, GaussianProcess, Kernel, MultiOutput, MultiSeries, Noise, Partitioned, Series,
};
use serde::Deserialize;

use crate::common::*;

#[derive(Deserialize)]
struct Case {
    kernel: Kernel,
    noise_variance: f64,
    t: Vec<f64>,
    at: Vec<f64>,
    tolerance: f64,
    /// The first is the process itself.
    signals: Vec<Signal>,
}

#[derive(Deserialize)]
struct Signal {
    terms: Vec<usize>,
    derivative: usize,
    variance: Vec<f64>,
}

fn cases() -> Vec<Case> {
    let cases: Vec<Case> = serde_json::from_str(include_str!("../fixtures/edges.json")).unwrap();
    assert_eq!(cases.len(), 3);
    cases
}

impl Case {
    fn process(&self) -> GaussianProcess {
        GaussianProcess::new(self.kernel.clone(), self.noise_variance).unwrap()
    }

    /// A missing row at each query, and the data. `padding` missing rows at the time of each
    /// observation change nothing but the cut into stretches.
    fn data(&self, padding: usize) -> Data {
        let mut time = self.at.clone();
        let mut value = vec![f64::NAN; time.len()];
        for &t in &self.t {
            time.extend(vec![t; 1 + padding]);
            value.push((t / 20.0).sin());
            value.extend(vec![f64::NAN; padding]);
        }
        Data::new(&time, &value)
    }
}

#[track_caller]
fn relatively_close(actual: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let ratios: Vec<f64> =
        actual.iter().zip(expected).map(|(found, right)| found / right).collect();
    all_close(&ratios, &vec![1.0; expected.len()], tolerance, what);
}

#[test]
fn queries_and_missing_rows_keep_their_digits_in_every_signal() {
    for (index, case) in cases().iter().enumerate() {
        for padding in [0, 20] {
            let data = case.data(padding);
            for (backend, gp) in on_each_backend(&case.process()) {
                let posterior = gp.condition(&data.series()).unwrap();
                for Signal { terms, derivative, variance } in &case.signals {
                    let what = format!("{index} {terms:?} {derivative} {padding} on {backend}");
                    let component = posterior.component(terms.clone()).unwrap();
                    let signal = component.derivative(*derivative).unwrap();
                    for found in [signal.predict(&case.at), signal.predict_at_data()] {
                        relatively_close(&found.unwrap().variance, variance, case.tolerance, &what);
                    }
                }
            }
        }
    }
}

#[test]
fn a_sum_of_latents_keeps_its_digits() {
    let case = &cases()[1];
    let latents = case.kernel.terms().iter().map(|&term| Kernel::new([term]).unwrap()).collect();
    let mixing = DMatrix::from_row_slice(2, 2, &[1.0, 1.0, 0.5, -2.0]);
    let noise = Noise::independent(&[case.noise_variance, 1.0]).unwrap();
    let model = MultiOutput::new(latents, mixing, noise).unwrap();
    let value = [0.0, f64::NAN].repeat(case.t.len());
    let posterior = model.condition(&MultiSeries::new(&case.t, &value, 2).unwrap()).unwrap();
    let found = posterior.predict(&case.at).unwrap().variance;
    relatively_close(found.column(0).as_slice(), &case.signals[0].variance, case.tolerance, "sum");
}

/// Reversing time turns f + c f′ into f − c f′, so the same model must not be run backwards.
#[test]
fn outputs_that_mix_in_a_derivative_are_not_reversed() {
    let variance_at = |sign: f64| {
        let latents = vec![Kernel::matern(2, 1.0, 30.0).unwrap()];
        let noise = Noise::independent(&[1e-6, 1e-6]).unwrap();
        let model = MultiOutput::new(latents, DMatrix::from_element(2, 1, 1.0), noise).unwrap();
        let of_slope = DMatrix::from_row_slice(2, 1, &[0.0, 2.0 * sign]);
        let model = model.with_derivative_mixing(1, &of_slope).unwrap();
        let time: Vec<f64> = (0..20).map(|i| sign * f64::from(i)).collect();
        let posterior = model.condition(&MultiSeries::new(&time, &[0.0; 40], 2).unwrap()).unwrap();
        posterior.predict(&[-0.25 * sign]).unwrap().variance
    };
    relatively_close(variance_at(1.0).as_slice(), variance_at(-1.0).as_slice(), 1e-4, "mirror");
}

/// The variances at `at` from the first of two partitions.
fn from_first_partition(gp: &GaussianProcess, parts: &[Series; 2], at: &[f64]) -> Vec<f64> {
    let whole = Partitioned::new(gp);
    let ranges = parts.each_ref().map(|part| {
        let times = part.sorted_times();
        Some((times[0], times[times.len() - 1]))
    });
    let mut boundaries = whole.boundaries(&ranges).unwrap();
    loop {
        let summaries = [0, 1].map(|k| whole.summarize(&parts[k], &boundaries[k]).unwrap());
        let joined = whole.join(&summaries).unwrap();
        boundaries = joined.boundaries;
        if joined.log_likelihood.is_some() {
            return whole.predict(&parts[0], &boundaries[0], at).unwrap().variance;
        }
    }
}

#[test]
fn a_partition_is_reversed_only_as_far_as_later_ones_do_not_matter() {
    let case = &cases()[0];
    let gp = case.process();
    let before_the_data = &case.at[..2];
    let expected = &case.signals[0].variance[..2];

    // Two rows say much less than the whole series, and the variances cancel as they would forwards.
    let zeros = vec![0.0; case.t.len()];
    let parts = [0..2, 2..case.t.len()]
        .map(|rows| Series::new(&case.t[rows.clone()], &zeros[rows]).unwrap());
    relatively_close(&from_first_partition(&gp, &parts, before_the_data), expected, 1e-4, "short");

    // This one is cut into stretches on any CPU, and its last forgets its start across a gap.
    let mut long = case.data(600);
    long.time.push(1e5);
    long.value.push(0.0);
    let parts = [Series::new(&long.time, &long.value), Series::new(&[1e5 + 1.0], &[0.0])]
        .map(Result::unwrap);
    let gp = gp.with_backend(Backend::Scalar).unwrap();
    let found = from_first_partition(&gp, &parts, before_the_data);
    relatively_close(&found, expected, case.tolerance, "long");
}
