use hida_filter::{DMatrix, DVector, GaussianProcess, Kernel, Prediction, Series};
use rand::RngExt;

use super::quadrature::*;
use crate::common::*;

fn process(kernel: Kernel) -> GaussianProcess {
    GaussianProcess::new(kernel, 0.02).unwrap().with_mean(0.7).unwrap()
}

/// Instants and windows around some rows, and one of the rows itself.
fn queries(data: &Windows, count: usize, seed: u64) -> Windows {
    let rng = &mut rng(seed);
    let near = (0..count).map(|query| {
        let time = data.time[rng.random_range(0..data.time.len())] + rng.random_range(-0.3..0.3);
        (time, [0.0, 0.05, 4.0][query % 3])
    });
    Windows::of(near.chain([(data.time[5], data.width[5])]))
}

fn chosen(prediction: &Prediction, rows: &[usize]) -> Vec<f64> {
    rows.iter().flat_map(|&row| [prediction.mean[row], prediction.variance[row]]).collect()
}

fn interleaved((mean, variance): (Vec<f64>, Vec<f64>)) -> Vec<f64> {
    mean.into_iter().zip(variance).flat_map(<[f64; 2]>::from).collect()
}

#[test]
fn long_series_agree_with_quadrature_on_every_backend() {
    for (seed, kernel) in (0..).zip(kernels()) {
        for layout in Layout::ALL {
            let gp = process(kernel.clone());
            let rows = 40 * (kernel.state_size() + 14);
            let data = Exposed::drawn(&gp, layout.windows(rows, seed), 70, seed);
            let dense = Quadrature::new(&gp, &data);
            let asked = queries(&data.windows, 9, seed);
            let at_queries = dense.predict(&kernel, gp.mean(), &asked);
            let some: Vec<usize> =
                (0..rows).step_by(rows / 9).chain(dense.rows[..5].to_vec()).collect();
            let windows = Windows::of(
                some.iter().map(|&row| (data.windows.time[row], data.windows.width[row])),
            );
            let at_rows = interleaved(dense.predict(&kernel, gp.mean(), &windows));
            let left_out = dense.rows.iter().enumerate().flat_map(|(i, &row)| {
                let variance = dense.inverse[(i, i)].recip();
                [data.value[row] - dense.weights[i] * variance, variance]
            });
            let left_out: Vec<f64> = left_out.collect();

            for (backend, gp) in on_each_backend(&gp) {
                let what = &format!("kernel {seed}, {layout:?}, on {backend}");
                close(gp.log_likelihood(&data.series()).unwrap(), dense.log_likelihood, 1e-9, what);
                let posterior = gp.condition(&data.series()).unwrap();
                matches(&posterior.predict_at(&asked.inputs()).unwrap(), &at_queries, 1e-10, what);
                all_close(
                    &chosen(&posterior.predict_at_data().unwrap(), &some),
                    &at_rows,
                    1e-10,
                    what,
                );
                all_close(
                    &chosen(&posterior.leave_one_out().unwrap(), &dense.rows),
                    &left_out,
                    1e-10,
                    what,
                );
            }
        }
    }
}

#[test]
fn full_series_agree_with_quadrature_also_in_the_steady_state() {
    let matern = Kernel::matern(1, 0.7, 0.6).unwrap();
    for kernel in [matern.clone(), matern + Kernel::hida_matern(0, 0.3, 1.0, 0.9).unwrap()] {
        let gp = process(kernel);
        // Evenly spaced, with bins that change their width where a tile ends.
        let width = |row: usize| if row < 1280 { 0.125 } else { 0.0625 };
        let windows = Windows::of((0..4096).map(|row| (0.125 * row as f64, width(row))));
        let data = Exposed { error: vec![0.0; 4096], ..Exposed::drawn(&gp, windows, 4096, 1) };
        let ramp: Vec<f64> = data.windows.time.iter().map(|time| time.sqrt()).collect();
        let of = |gp: &GaussianProcess| {
            let mut found = gp.named_gradient(&data.series()).unwrap().1;
            found.push(gp.log_likelihood(&data.series()).unwrap());
            found.extend(gp.regress(&data.series(), &[&ramp]).unwrap().coefficients);
            found
        };
        let found: Vec<_> = on_each_backend(&gp).map(|(_, gp)| of(&gp)).collect();
        found.iter().for_each(|own| all_close(own, &found[0], 1e-8, "beside the plain filter"));

        for layout in Layout::ALL {
            let data = Exposed::drawn(&gp, layout.windows(260, 2), 260, 2);
            let expected = Quadrature::new(&gp, &data).log_likelihood;
            for (backend, gp) in on_each_backend(&gp) {
                let found = gp.log_likelihood(&data.series()).unwrap();
                close(found, expected, 1e-9, &format!("{layout:?} on {backend}"));
            }
        }
    }
}

#[test]
fn components_and_covariances_are_averaged_too() {
    let parts =
        [Kernel::matern(2, 1.0, 3.0).unwrap(), Kernel::damped_oscillator(0.5, 1.1, 2.0).unwrap()];
    let gp = process(parts[0].clone() + parts[1].clone());
    for layout in Layout::ALL {
        let what = &format!("{layout:?}");
        let data = Exposed::drawn(&gp, layout.windows(600, 3), 80, 3);
        let (dense, posterior) =
            (Quadrature::new(&gp, &data), gp.condition(&data.series()).unwrap());
        let windows = queries(&data.windows, 12, 4);
        for asked in [Windows { width: vec![0.0; 13], ..windows.clone() }, windows] {
            let (_, expected) = dense.joint(gp.kernel(), 0.0, &asked);
            let found = posterior.covariance_at(&asked.inputs()).unwrap();
            all_close(found.as_slice(), expected.as_slice(), 1e-10, what);
            for (term, part) in parts.iter().enumerate() {
                let component = posterior.component([term]).unwrap();
                let found = component.predict_at(&asked.inputs()).unwrap();
                matches(&found, &dense.predict(part, 0.0, &asked), 1e-10, what);
                let found = component.covariance_at(&asked.inputs()).unwrap();
                all_close(
                    found.as_slice(),
                    dense.joint(part, 0.0, &asked).1.as_slice(),
                    1e-10,
                    what,
                );
            }
        }
        let at_data =
            |term: usize| posterior.component([term]).unwrap().predict_at_data().unwrap().mean;
        let sum: Vec<f64> =
            at_data(0).iter().zip(at_data(1)).map(|(a, b)| a + b + gp.mean()).collect();
        all_close(&sum, &posterior.predict_at_data().unwrap().mean, 1e-10, what);
    }
}

#[test]
fn covariances_hold_far_into_a_long_series() {
    for noise in [0.02, 1e-6] {
        let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 3.0).unwrap(), noise).unwrap();
        let bins = Windows::of((0..700).map(|row| (f64::from(row) + 0.5, 1.0)));
        let mut data = Exposed { error: vec![0.0; 700], ..Exposed::drawn(&gp, bins, 700, 0) };
        data.value[..280].fill(f64::NAN);
        data.value[340..].fill(f64::NAN);
        let asked =
            Windows::of([(300.0, 0.0), (300.1, 0.0), (300.0, 10.0), (295.5, 1.0), (330.0, 400.0)]);
        let (_, expected) = Quadrature::new(&gp, &data).joint(gp.kernel(), 0.0, &asked);
        for (backend, gp) in on_each_backend(&gp) {
            let found =
                gp.condition(&data.series()).unwrap().covariance_at(&asked.inputs()).unwrap();
            all_close(found.as_slice(), expected.as_slice(), 1e-10, &backend.to_string());
        }
    }
}

#[test]
fn the_mean_of_many_precise_bins_has_the_variance_of_their_noise() {
    let (noise, count) = (1e-7, 20_000.0);
    let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 3.0).unwrap(), noise).unwrap();
    let (time, value): (Vec<f64>, Vec<f64>) =
        (0..24_000).map(|row| (f64::from(row) + 0.5, 0.0)).unzip();
    let series = Series::new(&time, &value).unwrap().with_exposure(&[1.0]).unwrap();
    for (backend, gp) in on_each_backend(&gp) {
        let found =
            gp.condition(&series).unwrap().predict_at(&Windows::of([(12_000.0, count)]).inputs());
        close(found.unwrap().variance[0] * count / noise, 1.0, 1e-5, &backend.to_string());
    }
}

#[test]
fn a_drawn_window_is_the_mean_of_its_parts() {
    let parts = (0..200).map(|part| (f64::from(part) + 0.5, 1.0));
    let asked = Windows::of([(100.0, 100.0)].into_iter().chain(parts));
    let draw =
        process(kernels().remove(5)).sample_at(&asked.inputs(), 1, &mut rng(0)).unwrap().remove(0);
    close(draw[0], draw[51..151].iter().sum::<f64>() / 100.0, 1e-13, "the whole");
}

#[test]
fn derivatives_and_states_are_those_of_the_instants() {
    let gp = process(Kernel::matern(2, 1.0, 3.0).unwrap());
    let data = Exposed::drawn(&gp, Layout::Overlapping.windows(60, 5), 60, 5);
    let posterior = gp.condition(&data.series()).unwrap();
    let around = posterior.predict(&[4.0 - 1e-4, 4.0 + 1e-4]).unwrap().mean;
    let slope = posterior.derivative(1).unwrap().predict(&[4.0]).unwrap().mean[0];
    close(slope, (around[1] - around[0]) / 2e-4, 1e-7, "slope");

    let Windows { time, width } = &data.windows;
    let ends: Vec<f64> = time.iter().zip(width).map(|(time, width)| time + 0.5 * width).collect();
    let of_state =
        |state: &hida_filter::StateEstimate| (state.mean[2] + gp.mean(), state.covariance[(2, 2)]);
    let states = posterior.smoothed_states().iter().map(of_state).unzip();
    matches(&posterior.predict(&ends).unwrap(), &states, 1e-12, "states");
}

#[test]
fn running_means_of_instants_may_overlap_without_limit() {
    let gp = process(Kernel::hida_matern(1, 1.0, 5.0, 3.0).unwrap());
    let instants = Windows::of((0..40).map(|row| (0.3 * f64::from(row), 0.0)));
    let data = Exposed::drawn(&gp, instants, 40, 6);
    let asked = Windows::of((0..300).map(|query| (0.05 * f64::from(query % 250), 6.0)));
    let posterior = gp.condition(&data.series()).unwrap();
    let expected = Quadrature::new(&gp, &data).predict(gp.kernel(), gp.mean(), &asked);
    matches(&posterior.predict_at(&asked.inputs()).unwrap(), &expected, 1e-10, "running means");
    assert_eq!(posterior.sample_at(&asked.inputs(), 1, &mut rng(0)).unwrap()[0].len(), 300);
    let refusal = posterior.covariance_at(&asked.inputs()).unwrap_err();
    assert!(refusal.to_string().contains("at most 64 windows"), "{refusal}");
}

/// Whitened draws have means of 0 and covariances of I, within 4.5 of their errors.
fn check_draws(draws: Vec<Vec<f64>>, (mean, covariance): (DVector<f64>, DMatrix<f64>), what: &str) {
    let count = draws.len() as f64;
    let centred = DMatrix::from_fn(mean.len(), draws.len(), |i, draw| draws[draw][i] - mean[i]);
    let white = covariance.cholesky().unwrap().l().solve_lower_triangular(&centred).unwrap();
    assert!(white.column_mean().amax() < 4.5 / count.sqrt(), "{what}");
    let excess = &white * white.transpose() / count - DMatrix::identity(mean.len(), mean.len());
    assert!(excess.amax() < 4.5 * (2.0 / count).sqrt(), "{what}: {excess}");
}

#[test]
fn draws_have_the_dense_means_and_covariances() {
    let asked =
        Windows::of([(1.0, 2.0), (1.5, 0.0), (0.2, 0.3), (1.75, 0.5), (2.5, 1.0), (1.1, 5.0)]);
    for (seed, kernel) in (0..).zip(kernels()).filter(|(seed, _)| [0, 1, 5, 7].contains(seed)) {
        let gp = process(kernel.clone());
        let prior = (DVector::repeat(6, gp.mean()), asked.covariance(&kernel, &asked));
        check_draws(gp.sample_at(&asked.inputs(), 20_000, &mut rng(seed)).unwrap(), prior, "prior");

        let data = Exposed::drawn(&gp, Layout::Overlapping.windows(10, seed), 10, seed);
        let draws =
            gp.condition(&data.series()).unwrap().sample_at(&asked.inputs(), 3000, &mut rng(seed));
        check_draws(
            draws.unwrap(),
            Quadrature::new(&gp, &data).joint(&kernel, gp.mean(), &asked),
            "posterior",
        );
    }
}

#[test]
fn innovations_multiply_to_the_likelihood() {
    let gp = process(Kernel::matern(1, 1.0, 2.0).unwrap());
    let data = Exposed::drawn(&gp, Layout::Tangled.windows(50, 7), 50, 7);
    let ahead = gp.condition(&data.series()).unwrap().one_step_ahead().unwrap();
    let of_row = |row: usize| {
        let (miss, variance) = (data.value[row] - ahead.mean[row], ahead.variance[row]);
        -0.5 * (miss * miss / variance + (std::f64::consts::TAU * variance).ln())
    };
    close((0..50).map(of_row).sum(), Quadrature::new(&gp, &data).log_likelihood, 1e-10, "sum");
}

#[test]
fn variances_just_before_precise_data_keep_their_digits() {
    // The process is reversible, and after the data nothing cancels.
    let gp = GaussianProcess::new(Kernel::matern(2, 1.0, 300.0).unwrap(), 1e-12).unwrap();
    let time: Vec<f64> = (0..200).map(f64::from).collect();
    let value = vec![0.0; 200];
    let posterior =
        gp.condition(&Series::new(&time, &value).unwrap().with_exposure(&[1.5]).unwrap()).unwrap();
    let asked = Windows::of([(-1.0, 0.0), (200.0, 0.0), (-2.0, 1.0), (201.0, 1.0)]);
    let variance = posterior.predict_at(&asked.inputs()).unwrap().variance;
    close(variance[0] / variance[1], 1.0, 1e-4, "an instant");
    close(variance[2] / variance[3], 1.0, 1e-4, "a window");
}
