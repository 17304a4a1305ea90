//! Faults that users of similar libraries have reported. Each test names the report.

use std::f64::consts::{PI, TAU};

use hida_filter::{Error, GaussianProcess, Kernel, OnlineFilter, Series, Term};
use rand::RngExt;

use crate::common::*;

fn base_data() -> Data {
    Data::new(&[0.0, 1.0, 2.5, 4.0], &[0.1, 0.9, 0.6, -0.8])
}

fn matern(order: usize, variance: f64, length_scale: f64, noise: f64) -> GaussianProcess {
    GaussianProcess::new(Kernel::matern(order, variance, length_scale).unwrap(), noise).unwrap()
}

fn agrees_with_dense(gp: &GaussianProcess, data: &Data, tolerance: f64) {
    close(
        gp.log_likelihood(&data.series()).unwrap(),
        Dense::new(gp, data).log_likelihood,
        tolerance,
        "likelihood",
    );
}

/// dfm/tinygp#109
#[test]
fn unsorted_rows_and_queries() {
    let (gp, shuffled) =
        (matern(1, 1.0, 2.0, 0.01), Data::new(&[2.5, 0.0, 4.0, 1.0], &[0.6, 0.1, -0.8, 0.9]));
    let posterior = gp.condition(&shuffled.series()).unwrap();
    close(posterior.log_likelihood(), -4.45446059273883, 1e-13, "likelihood");
    matches(
        &posterior.predict(&[2.0]).unwrap(),
        &(vec![0.876421145], vec![0.0670554058]),
        1e-9,
        "at 2",
    );
    let expected = Dense::new(&gp, &base_data()).predict(gp.kernel(), 0, 0.0, &[3.0, 0.5]);
    matches(&posterior.predict(&[3.0, 0.5]).unwrap(), &expected, 1e-13, "in order");
}

/// dfm/celerite#141
#[test]
fn gaps_of_thousands_of_decay_times() {
    let envelope = Term::new(0, 4.07 / 2.006, 0.219).unwrap();
    let terms = [
        envelope.with_variance(1.006 * 4.07 / 2.006).unwrap(),
        envelope.with_period(14.69).unwrap(),
    ];
    let data = Data::new(
        &[2455081.7836, 2455756.7933, 2456583.6719, 2457613.6768],
        &[-1.91, -7.12, -2.48, 1.29],
    );
    let posterior = GaussianProcess::new(Kernel::new(terms).unwrap(), 1.0)
        .unwrap()
        .condition(&data.series())
        .unwrap();
    close(posterior.log_likelihood(), -13.0523174248, 1e-10, "likelihood");
    let expected = (vec![-1.5332741617, 0.0], vec![0.8027613412, 4.07]);
    matches(
        &posterior.predict(&[data.time[0], 2456000.0]).unwrap(),
        &expected,
        1e-10,
        "prediction",
    );
}

/// dfm/celerite#144
#[test]
fn variances_at_tens_of_thousands_of_times() {
    let time: Vec<f64> = (0..38_000).map(|i| 0.02 * f64::from(i)).collect();
    let (gp, value) = (matern(1, 1.0, 2.0, 0.01), time.iter().map(|t| t.sin()).collect::<Vec<_>>());
    let midpoints: Vec<f64> = time.iter().map(|t| t + 0.01).collect();
    let found =
        gp.condition(&Series::new(&time, &value).unwrap()).unwrap().predict(&midpoints).unwrap();
    let nearby = Dense::new(&gp, &Data::new(&time[..400], &value[..400])).predict(
        gp.kernel(),
        0,
        0.0,
        &[4.01],
    );
    all_close(&found.variance[200..37_800], &vec![nearby.1[0]; 37_600], 1e-11, "variance");
}

/// exoplanet-dev/celerite2#76. The expected values are from 300-digit dense algebra.
#[test]
fn nearly_repeated_times() {
    let data = Data::new(&[50.0, 50.00001, 50.00002, 120.0], &[1.0, -1.0, 0.5, 0.0]);
    for (noise, expected) in
        [1e-2, 1e-12].into_iter().zip([-107.97363987226325, -1054928169482.4025])
    {
        close(
            matern(2, 1.0, 20.0, noise).log_likelihood(&data.series()).unwrap() / expected,
            1.0,
            1e-9,
            "likelihood",
        );
    }
}

/// dfm/tinygp#203. The expected values are from 300-digit dense algebra.
#[test]
fn absurd_parameters_are_right_or_refused() {
    let expected = [
        [
            -51.17264185678102,
            -24.051114174664228,
            -98.88182675818636,
            -106.43468408350478,
            -78.80366298757674,
            -37.8666247326285,
        ],
        [
            -74.06315686080721,
            -98.88182677834106,
            -98.88182677834887,
            -63.2021075210012,
            -106.59857530681823,
            -112.69733733631314,
        ],
        [
            -73.77874617812805,
            -98.88182677834453,
            -98.88182677834887,
            -80.64135371528651,
            -108.9456302643209,
            -112.69733733631314,
        ],
    ];
    let mut refused = Vec::new();
    for (order, expected) in expected.into_iter().enumerate() {
        let settings = [1e16, 1e28]
            .into_iter()
            .flat_map(|variance| [1e8, 1e16, 1e28].map(|length| (variance, length)));
        for ((variance, length), expected) in settings.zip(expected) {
            match matern(order, variance, length, 0.01).log_likelihood(&base_data().series()) {
                Ok(found) => {
                    close(found, expected, 1e-7, &format!("{order} {variance:e} {length:e}"))
                }
                Err(Error::Singular { .. }) => refused.push((order, variance, length)),
                Err(other) => panic!("{other}"),
            }
        }
    }
    assert_eq!(refused, [(2, 1e28, 1e8)]);
}

/// dfm/tinygp#228
#[test]
fn gradient_at_frequency_zero() {
    let gp = GaussianProcess::new(
        Kernel::new([Term::from_rates(0, 1.0, 0.01, 0.0).unwrap()]).unwrap(),
        1e-4,
    )
    .unwrap();
    let time: Vec<f64> = (0..50).map(|i| 1.0 + 99.0 * f64::from(i) / 49.0).collect();
    let data = Data::new(&time, &time.iter().map(|t| t.sin()).collect::<Vec<_>>());
    gradients_match(
        &gp,
        &gp.log_likelihood_and_gradient(&data.series()).unwrap().1,
        &Dense::new(&gp, &data).gradient(&gp),
        1e-9,
        "gradient",
    );
}

/// dfm/tinygp#115
#[test]
fn derivative_exactly_at_a_training_time() {
    let posterior = matern(1, 1.0, 2.0, 0.01).condition(&base_data().series()).unwrap();
    let slope = posterior.derivative(1).unwrap().predict(&[1.0 - 1e-6, 1.0, 1.0 + 1e-6]).unwrap();
    matches(&slope, &(vec![slope.mean[1]; 3], vec![slope.variance[1]; 3]), 1e-5, "continuity");
    let rough = matern(0, 1.0, 2.0, 0.01).condition(&base_data().series()).unwrap();
    assert_eq!(
        rough.derivative(1).unwrap_err(),
        Error::NotDifferentiable { requested: 1, available: 0 }
    );
}

/// dfm/tinygp#175
#[test]
fn draws_with_a_nearly_pure_cosine() {
    let kernel =
        Kernel::matern(1, 1.0, 2.0).unwrap() + Kernel::hida_matern(1, 1.0, 1e6, 3.0).unwrap();
    let at: Vec<f64> =
        [1.0, 2.5, 1.0].into_iter().chain((0..997).map(|i| 4.0 * f64::from(i) / 996.0)).collect();
    let posterior =
        GaussianProcess::new(kernel, 0.01).unwrap().condition(&base_data().series()).unwrap();
    for draw in posterior.sample(&at, 20, &mut rng(1)).unwrap() {
        assert!(
            draw.iter().all(|f| f.is_finite()) && draw[0] == draw[2] && (draw[0] - 0.9).abs() < 0.5
        );
    }
}

/// dfm/tinygp#87
#[test]
fn an_oscillator_of_very_high_quality() {
    let gp = GaussianProcess::new(
        Kernel::celerite_complex(7.20846339, 0.0, 5e-5, 0.16715561).unwrap(),
        9e-4,
    )
    .unwrap();
    let rng = &mut rng(1);
    let (time, value): (Vec<f64>, Vec<f64>) =
        (0..200).map(|_| (rng.random_range(0.0..3650.0), rng.random_range(-0.5..0.5))).unzip();
    agrees_with_dense(&gp, &Data::new(&time, &value), 1e-7);
}

/// JuliaGaussianProcesses/TemporalGPs.jl#56
#[test]
fn a_constant_kernel() {
    let data = Data::new(&(0..1000).map(|i| 0.1 * f64::from(i)).collect::<Vec<_>>(), &[0.7; 1000]);
    let posterior = matern(1, 1.0, 1e12, 0.001).condition(&data.series()).unwrap();
    matches(
        &posterior.predict(&[50.0]).unwrap(),
        &(vec![0.7 / 1.000001], vec![1e-6 / 1.000001]),
        1e-12,
        "constant",
    );
    assert!(
        posterior
            .sample(&data.time, 5, &mut rng(1))
            .unwrap()
            .concat()
            .iter()
            .all(|f| (f - 0.7).abs() < 5e-3)
    );
}

/// JuliaGaussianProcesses/TemporalGPs.jl#133
#[test]
fn a_quasi_periodic_product() {
    let envelope = Kernel::matern(2, 100.0, 37.6).unwrap();
    let gp =
        GaussianProcess::new(Kernel::quasi_periodic(&envelope, 11.68, 1.0, 1e-12).unwrap(), 0.0)
            .unwrap();
    close(
        gp.kernel().value(3.0),
        envelope.value(3.0) * (-0.5 * ((PI * 3.0 / 11.68).sin() / 0.5).powi(2)).exp(),
        1e-10,
        "kernel",
    );
    let rng = &mut rng(2);
    let mut data =
        Data::drawn(&gp, (0..1000).map(|_| rng.sample(rand_distr::StandardNormal)).collect(), 1);
    data.error.iter_mut().for_each(|error| *error = rng.random::<f64>().sqrt());
    agrees_with_dense(&gp, &data, 1e-8);
}

/// scikit-learn/scikit-learn#18318
#[test]
fn one_point_and_constant_data() {
    for data in [Data::new(&[1.0], &[5.0]), Data::new(&[0.0, 1.0, 2.0], &[3.0; 3])] {
        agrees_with_dense(&matern(1, 1.0, 2.0, 0.01), &data, 1e-12);
    }
}

/// nestordemeure/friedrich#52
#[test]
fn adding_ever_closer_samples() {
    let gp = matern(1, 1.0, 2.0, 1e-10);
    let (mut filter, mut data) = (OnlineFilter::new(&gp), Data::new(&[], &[]));
    for time in (1..=40).map(|i| 1.0 - 0.5_f64.powi(i)) {
        filter.push(time, time.sin()).unwrap();
        data =
            Data::new(&[data.time, vec![time]].concat(), &[data.value, vec![time.sin()]].concat());
        let batch = gp.condition(&data.series()).unwrap();
        close(filter.log_likelihood(), batch.log_likelihood(), 1e-9, "likelihood");
        close(
            filter.forecast(&[1.5]).unwrap().mean[0],
            batch.predict(&[1.5]).unwrap().mean[0],
            1e-9,
            "forecast",
        );
    }
}

/// dfm/celerite#153
#[test]
fn leave_one_out() {
    let found = matern(1, 1.0, 2.0, 0.01)
        .condition(&base_data().series())
        .unwrap()
        .leave_one_out()
        .unwrap();
    let mean = vec![0.6483336737, 0.4287503928, 0.2039869149, 0.2314814192];
    matches(
        &found,
        &(mean, vec![0.3742307034, 0.2573928285, 0.3735291718, 0.5951758423]),
        1e-10,
        "leave-one-out",
    );
}

/// dfm/celerite#132
#[test]
fn component_means_add_up() {
    let time: Vec<f64> = (0..100).map(f64::from).collect();
    let data = Data::new(
        &time,
        &time.iter().map(|t| 0.02 * t + (TAU * t / 12.0).sin()).collect::<Vec<_>>(),
    );
    let kernel =
        Kernel::matern(2, 1.0, 200.0).unwrap() + Kernel::hida_matern(1, 1.0, 500.0, 12.0).unwrap();
    let posterior = GaussianProcess::new(kernel, 1e-4).unwrap().condition(&data.series()).unwrap();
    let [trend, season] =
        [0, 1].map(|term| posterior.component([term]).unwrap().predict(&time).unwrap().mean);
    let total: Vec<f64> = trend.iter().zip(season).map(|(trend, season)| trend + season).collect();
    all_close(&total, &posterior.predict(&time).unwrap().mean, 1e-12, "sum");
    close(trend[50], 1.0, 0.01, "trend");
}
