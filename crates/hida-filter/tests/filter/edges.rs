//! Posterior variances where the data begin, or resume after a gap, against high precision.

use hida_filter::{
    Basis, DMatrix, GaussianProcess, Kernel, MultiOutput, MultiSeries, Noise, Partitioned, Series,
    hida_ssm::StateSpace,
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
    let found = posterior.predict_latents(&case.at).unwrap().variance;
    let first = case.signals.iter().find(|one| one.terms == [0] && one.derivative == 0).unwrap();
    relatively_close(found.column(0).as_slice(), &first.variance, case.tolerance, "latent");
}

#[test]
fn states_and_rows_left_out_keep_their_digits() {
    for (index, case) in cases().iter().enumerate() {
        let data = case.data(0);
        let errors = vec![1e-4; case.at.len()];
        let errors = [errors, vec![0.0; case.t.len()]].concat();
        let series = data.series().with_errors(&errors).unwrap();
        let posterior = case.process().condition(&series).unwrap();
        let expected = &case.signals[0].variance;

        let with_noise: Vec<f64> =
            expected.iter().map(|v| v + case.noise_variance + 1e-8).collect();
        let left_out = posterior.leave_one_out().unwrap().variance;
        relatively_close(&left_out, &with_noise, case.tolerance, &format!("left out {index}"));

        let h = StateSpace::new(&case.kernel, Basis::Cascade).unwrap().observation();
        let states = posterior.smoothed_states();
        let read: Vec<f64> = states.iter().map(|state| h.dot(&(&state.covariance * &h))).collect();
        relatively_close(&read, expected, case.tolerance, &format!("states {index}"));
    }
}

/// Compares the variances just before 200 times of data with those just after the mirrored data, where
/// nothing cancels. `model` of −1 is `model` of 1 with time reversed.
#[track_caller]
fn matches_its_mirror(model: impl Fn(f64) -> MultiOutput, tolerance: f64) {
    let variance_at = |sign: f64| {
        let time: Vec<f64> = (0..200).map(|i| sign * f64::from(i).powf(1.02)).collect();
        let series = MultiSeries::new(&time, &[0.0; 400], 2).unwrap();
        model(sign).condition(&series).unwrap().predict(&[-0.25 * sign]).unwrap().variance
    };
    relatively_close(
        variance_at(1.0).as_slice(),
        variance_at(-1.0).as_slice(),
        tolerance,
        "mirror",
    );
}

#[test]
fn outputs_that_mix_in_a_derivative_keep_their_digits() {
    let model = |sign: f64| {
        let latents = vec![Kernel::matern(3, 1.0, 100.0).unwrap()];
        let noise = Noise::independent(&[1e-8, 1e-8]).unwrap();
        let model = MultiOutput::new(latents, DMatrix::from_element(2, 1, 1.0), noise).unwrap();
        let of_slope = DMatrix::from_row_slice(2, 1, &[0.0, 2.0 * sign]);
        model.with_derivative_mixing(1, &of_slope).unwrap()
    };
    matches_its_mirror(model, 1e-7);
}

#[test]
fn leg_models_keep_their_digits() {
    // A chain of three states that is driven at its far end is smooth.
    let model = |sign: f64| {
        let n = DMatrix::from_diagonal(&vec![0.0, 0.0, 0.2].into());
        let r = DMatrix::from_fn(3, 3, |i, j| if j == i + 1 { 0.02 * sign } else { 0.0 });
        let b = DMatrix::from_row_slice(2, 3, &[1.0, 0.0, 0.0, 1.0, 0.01, 0.0]);
        MultiOutput::leg(n, r, b, DMatrix::identity(2, 2) * 1e-4).unwrap()
    };
    matches_its_mirror(model, 1e-7);
}

/// The variances at the missing rows, in order of time, with the rows cut at `cuts`.
fn from_partitions(gp: &GaussianProcess, series: &Series, cuts: &[usize]) -> Vec<f64> {
    let (time, value) = (series.sorted_times(), series.sorted_values());
    let ends = [&[0], cuts, &[time.len()]].concat();
    let part = |ends: &[usize]| Series::new(&time[ends[0]..ends[1]], &value[ends[0]..ends[1]]);
    let parts: Vec<Series> = ends.windows(2).map(|ends| part(ends).unwrap()).collect();
    let whole = Partitioned::new(gp);
    let (joined, _) = crate::partitions::joined(&whole, &parts).unwrap();
    let of_part = |(part, at)| whole.predict_at_data(part, at).unwrap().variance;
    let variances = parts.iter().zip(&joined.boundaries).flat_map(of_part);
    variances.zip(value).filter(|(_, value)| value.is_nan()).map(|(found, _)| found).collect()
}

#[test]
fn partitions_keep_their_digits_wherever_they_are_cut() {
    for (index, case) in cases().iter().enumerate() {
        let data = case.data(0);
        let check = |cuts: &[usize], tolerance: f64| {
            let found = from_partitions(&case.process(), &data.series(), cuts);
            let what = format!("{index} cut at {cuts:?}");
            relatively_close(&found, &case.signals[0].variance, tolerance, &what);
        };
        check(&[11, 22, 33, 44, 55], case.tolerance);
        // What lies beyond a cut is known only as doubles, which matters within a few rows of an edge.
        (1..data.time.len()).for_each(|cut| check(&[cut], 1e-4));
    }
}
