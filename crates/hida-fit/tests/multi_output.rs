//! Tuning of several outputs and of fields, on simulated data.

use hida_fit::hida_filter::{DMatrix, MultiOutput, MultiSeries, Noise, Parameter};
use hida_fit::{Component, Kernel, MultiOutputTuner, Stop};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

fn simulate(model: &MultiOutput, times: usize) -> (Vec<f64>, Vec<f64>) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let time: Vec<f64> = (0..times).map(|_| rng.random_range(0.0..0.4 * times as f64)).collect();
    let noise = model.noise().covariance().cholesky().unwrap().unpack()
        * DMatrix::from_fn(model.outputs(), times, |_, _| rng.sample::<f64, _>(StandardNormal));
    let value = model.sample(&time, 1, rng).unwrap().remove(0).transpose() + noise;
    (time, value.iter().map(|&value| if rng.random_bool(0.2) { f64::NAN } else { value }).collect())
}

#[test]
fn kernels_mixing_and_noise_are_recovered_from_the_data_alone() {
    let latents = vec![
        Kernel::matern(1, 1.0, 6.0).unwrap(),
        Kernel::damped_oscillator(1.0, 5.0, 6.0).unwrap(),
    ];
    let mixing = DMatrix::from_row_slice(3, 2, &[1.0, 0.3, -500.0, 800.0, 0.002, 0.004]);
    let truth = MultiOutput::new(latents, mixing, Noise::independent(&[0.02, 1e4, 1e-6]).unwrap())
        .unwrap()
        .with_mean(&[5.0, 1e5, 0.0])
        .unwrap();
    let (time, value) = simulate(&truth, 700);
    let series = MultiSeries::new(&time, &value, 3).unwrap();
    let found = MultiOutputTuner::from_data(
        &[vec![Component::matern(1)], vec![Component::damped_oscillator()]],
        &series,
    )
    .unwrap()
    .fit(&series)
    .unwrap();
    let hinted = MultiOutputTuner::starting_at(&truth).fit(&series).unwrap();
    assert!(
        (found.log_likelihood - hinted.log_likelihood).abs() < 0.01
            && found.stop == Stop::Converged,
        "{found:?} {hinted:?}"
    );
    for (estimate, (_, truth)) in
        hinted.estimates.iter().zip(truth.parameters()).filter(|(estimate, _)| !estimate.held)
    {
        assert!(
            (estimate.value - truth).abs() < 4.0 * estimate.standard_error.unwrap(),
            "{estimate:?} misses {truth}"
        );
    }
}

#[test]
fn a_leg_model_with_correlated_noise_reaches_a_stationary_point() {
    let square = |entries: [f64; 4]| DMatrix::from_row_slice(2, 2, &entries);
    let leg = |n: f64, r: f64, noise: f64| {
        MultiOutput::leg(
            square([n, 0.0, 0.0, n]),
            square([0.0, 0.0, r, 0.0]),
            square([1.0, 0.0, 0.5, 1.0]),
            square([0.3, 0.0, noise, 0.2]),
        )
        .unwrap()
    };
    let (time, value) = simulate(&leg(0.7, 2.0, 0.2), 250);
    let series = MultiSeries::new(&time, &value, 2).unwrap();
    let is_held = |parameter| {
        matches!(
            parameter,
            Parameter::Mixing { .. } | Parameter::NoiseFactor(0, 1) | Parameter::LegN(0, 1)
        )
    };
    let found =
        MultiOutputTuner::starting_at(&leg(1.0, 1.0, 0.0)).holding(is_held).fit(&series).unwrap();
    assert!(
        found.log_likelihood > leg(0.7, 2.0, 0.2).log_likelihood(&series).unwrap()
            && found.model.mixing() == square([1.0, 0.0, 0.5, 1.0])
    );
    let gradient = found.model.log_likelihood_and_gradient(&series).unwrap().1;
    assert!(found.estimates.iter().zip(gradient).all(|(estimate, slope)| estimate.held
        || (slope * estimate.standard_error.unwrap()).abs() < 0.01));
}

#[cfg(feature = "field")]
#[test]
fn a_field_is_recovered_from_a_start_in_the_wrong_units() {
    use hida_fit::FieldTuner;
    use hida_fit::hida_field::{Field, Scatter};

    let (truth, rng) = (
        Field::new(1, 400.0, &[300.0, 100.0], 4.0).unwrap(),
        &mut Xoshiro256PlusPlus::seed_from_u64(1),
    );
    let points: Vec<f64> = (0..600).map(|_| rng.random_range(1.8e5..1.81e5)).collect();
    let covariance = DMatrix::from_fn(300, 300, |i, j| {
        truth.covariance(&points[2 * i..][..2], &points[2 * j..][..2]) + 4.0 * f64::from(i == j)
    });
    let value = (covariance.cholesky().unwrap().unpack()
        * DMatrix::from_fn(300, 1, |_, _| rng.sample::<f64, _>(StandardNormal)))
    .add_scalar(50.0);
    let start = Field::new(1, 1.0, &[1.0, 1.0], 0.01).unwrap().with_neighbours(30).unwrap();
    let found = FieldTuner::starting_at(&start)
        .fit(&Scatter::new(&points, value.as_slice(), 2).unwrap())
        .unwrap();
    assert_eq!(found.stop, Stop::Converged);
    for (estimate, truth) in found.estimates.iter().zip([400.0, 300.0, 100.0, 4.0, 50.0]) {
        assert!(
            (estimate.value - truth).abs() < 4.0 * estimate.standard_error.unwrap(),
            "{estimate:?} misses {truth}"
        );
    }
}
