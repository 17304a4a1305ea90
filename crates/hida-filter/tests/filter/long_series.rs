//! The tuned path against the sequential filter, on series too long for dense algebra.

use hida_filter::{Backend, GaussianProcess, Kernel};
use rand::RngExt;

use crate::common::*;

fn irregular(n: usize) -> Vec<f64> {
    let (mut rng, mut now) = (rng(5), 0.0);
    (0..n)
        .map(|_| {
            now += rng.random_range(0.01..0.19);
            now
        })
        .collect()
}

/// `tolerance` is relative: to the count for the likelihood, and to the prior for the posterior.
fn agrees_with_sequential(gp: &GaussianProcess, data: &Data, tolerance: f64) {
    let (series, n) = (data.series(), data.time.len() as f64);
    let at: Vec<f64> = data.time.iter().step_by(211).map(|t| t + 0.003).collect();
    let outputs = |gp: &GaussianProcess| {
        let posterior = gp.condition(&series).unwrap();
        let predictions = [
            posterior.predict(&at),
            posterior.predict_at_data(),
            posterior.leave_one_out(),
            posterior.component(gp.kernel().summands()[0].terms()).unwrap().predict_at_data(),
        ];
        (
            gp.log_likelihood(&series).unwrap(),
            gp.log_likelihood_and_gradient(&series).unwrap().1,
            predictions.map(Result::unwrap),
        )
    };
    let expected = outputs(&gp.clone().with_backend(Backend::Sequential).unwrap());
    for (backend, gp) in on_each_backend(gp).skip(1) {
        let (found, what) = (outputs(&gp), format!("{gp:?} on {backend}"));
        close(found.0, expected.0, tolerance * n, &what);
        gradients_match(&gp, &found.1, &expected.1, 10.0 * tolerance * n, &what);
        for (found, expected) in found.2.iter().zip(&expected.2) {
            matches(
                found,
                &(expected.mean.clone(), expected.variance.clone()),
                1e3 * tolerance,
                &what,
            );
        }
    }
}

#[test]
fn irregular_times() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap();
        agrees_with_sequential(&gp, &Data::drawn(&gp, irregular(35_000), seed), 1e-13);
    }
}

#[test]
fn memory_far_longer_than_a_stretch() {
    for (order, length, noise) in [
        (0, 1e7, 1.0),
        (1, 1e4, 0.05),
        (2, 3e3, 1e-6),
        (3, 1e5, 1e-4),
        (8, 2e3, 1e-3),
        (2, 1e12, 1e-3),
    ] {
        let kernel = Kernel::matern(order, 1.0, length).unwrap();
        for kernel in [kernel.clone(), kernel + Kernel::hida_matern(1, 0.5, 1e6, 7.0).unwrap()] {
            let gp = GaussianProcess::new(kernel, noise).unwrap();
            agrees_with_sequential(&gp, &Data::drawn(&gp, irregular(35_000), 3), 1e-11);
        }
    }
}

#[test]
fn no_noise() {
    for kernel in [0, 1, 3, 7, 9].map(|index| kernels().swap_remove(index)) {
        let gp = GaussianProcess::new(kernel, 0.0).unwrap();
        agrees_with_sequential(&gp, &Data::drawn(&gp, irregular(35_000), 4), 1e-11);
    }
}

#[test]
fn grids_with_rounding_gaps_and_missing_values() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(-1.0).unwrap();
        let time =
            (0..36_000).filter(|i| !(9_000..9_500).contains(i)).map(|i| 12.3 + 0.1 * f64::from(i));
        let mut data = Data::drawn(&gp, time.collect(), seed);
        data.value[20_011] = f64::NAN;
        data.time[30_000] += 1e-6;
        if seed % 2 == 0 {
            data.error[..25_000].fill(0.2);
        }
        agrees_with_sequential(&gp, &data, 1e-12);
    }
}

#[test]
fn every_short_length_fills_the_lanes_rightly() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap();
        for rows in (60..140).step_by(7).chain([199, 511, 512, 513, 1025, 2047, 2048]) {
            agrees_with_sequential(&gp, &Data::drawn(&gp, irregular(rows), seed), 1e-12);
        }
    }
}

#[test]
fn grids_on_which_the_smoother_settles() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(0.5).unwrap();
        let mut data = Data::drawn(&gp, (0..20_011).map(|i| 0.875 * f64::from(i)).collect(), seed);
        // The noise changes once the covariance has settled, in the middle of a tile and at its edge.
        data.error[3_000..4_992].fill(0.3);
        data.value[12_345] += 50.0;
        agrees_with_sequential(&gp, &data, 1e-13);
        let [found, expected] = [Backend::default(), Backend::Sequential].map(|backend| {
            gp.clone().with_backend(backend).unwrap().solve(&data.series()).unwrap()
        });
        all_close(&found, &expected, 1e-9, "weights");
    }
}

/// Models of many states, for a grid with a step of 1/16, whose times do not round.
fn large_kernels() -> [Kernel; 4] {
    let hida = |order, variance, length, period| {
        Kernel::hida_matern(order, variance, length, period).unwrap()
    };
    [
        hida(8, 2.0, 2.0, 100.0) + hida(8, 2.0, 2.0, 20.0),
        hida(15, 1.0, 0.5, 3.0),
        (1..10)
            .map(|k| hida(0, 1.0, 2.0, 3.0 / f64::from(k)))
            .reduce(|sum, one| sum + one)
            .unwrap(),
        hida(7, 1e-6, 1.0, 2.0) + Kernel::damped_oscillator(1.0, 1.0, 0.3).unwrap(),
    ]
}

#[test]
fn large_models_on_a_whole_grid() {
    for (seed, kernel) in (0..).zip(large_kernels()) {
        // From too much noise for the shortcut to too little.
        for noise in [1e4, 30.0, 0.1, 0.01, 1e-3] {
            let gp =
                GaussianProcess::new(kernel.clone(), noise).unwrap().with_trend(1e-3, 5.0).unwrap();
            let data = Data::drawn(&gp, (0..12_001).map(|i| 0.0625 * f64::from(i)).collect(), seed);
            let outputs = |backend| {
                let posterior =
                    gp.clone().with_backend(backend).unwrap().condition(&data.series()).unwrap();
                (posterior.log_likelihood(), posterior.predict_at_data().unwrap())
            };
            let ((value, found), (truth, expected)) =
                (outputs(Backend::default()), outputs(Backend::Sequential));
            let what = format!("{gp:?}");
            close(value, truth, 1e-12 * 12e3, &what);
            close(gp.log_likelihood(&data.series()).unwrap(), truth, 1e-12 * 12e3, &what);
            for (row, variance) in expected.variance.iter().enumerate() {
                close(found.mean[row], expected.mean[row], 1e-9 * variance.sqrt(), &what);
                close(found.variance[row], *variance, 1e-10 * variance, &what);
            }
        }
    }
}

#[test]
fn a_whole_grid_answers_every_other_question_too() {
    let gp = GaussianProcess::new(large_kernels()[2].clone(), 0.1).unwrap();
    let mut data = Data::drawn(&gp, (0..9_000).map(|i| 0.0625 * f64::from(i)).collect(), 1);
    data.error.fill(0.2);
    agrees_with_sequential(&gp, &data, 1e-13);
    // Each of these ends the shortcut.
    for spoil in [
        |data: &mut Data| data.error[8_999] = 0.3,
        |data: &mut Data| data.time[77] += 1e-3,
        |data: &mut Data| data.value[5_000] = f64::NAN,
    ] {
        let mut data = data.clone();
        spoil(&mut data);
        agrees_with_sequential(&gp, &data, 1e-13);
    }
}

#[test]
fn coarsely_rounded_times_are_taken_as_they_are() {
    let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0).unwrap(), 1e-4).unwrap();
    let data = Data::drawn(&gp, (0..5_000).map(|i| 1.7e12 + 0.1 * f64::from(i)).collect(), 1);
    agrees_with_sequential(&gp, &data, 1e-13);
}

#[test]
fn the_thread_count_never_changes_a_bit() {
    let gp = GaussianProcess::new(kernels().swap_remove(6), 0.05).unwrap();
    let data = Data::drawn(&gp, irregular(200_000), 1);
    let with_threads = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let prediction =
                gp.condition(&data.series()).unwrap().predict(&data.time[..20_000]).unwrap();
            (gp.log_likelihood_and_gradient(&data.series()).unwrap(), prediction)
        })
    };
    assert!(with_threads(1) == with_threads(3));
}

#[test]
fn one_bad_row_is_found_at_any_seam_of_a_long_column() {
    let time: Vec<f64> = (0..300_000).map(f64::from).collect();
    for row in [1, (1 << 17) - 1, 1 << 17, (1 << 17) + 1, 1 << 18, 299_999] {
        let mut changed = time.clone();
        changed[row] -= 1.5;
        let series = hida_filter::Series::new(&changed, &time).unwrap().into_owned();
        assert_eq!(series.sorted_values()[row], time[row - 1]);
        changed[row] = f64::INFINITY;
        let refusal = hida_filter::Series::new(&time, &changed).unwrap_err();
        assert!(matches!(refusal, hida_filter::Error::InvalidData { index, .. } if index == row));
    }
}
