use hida_filter::{Backend, DMatrix, DVector, GaussianProcess, Kernel, Series};
use rand::RngExt;

use crate::common::*;

/// Every sample moment lies within five standard errors of the truth.
pub fn has_moments(draws: &[Vec<f64>], mean: &DVector<f64>, covariance: &DMatrix<f64>, what: &str) {
    let count = draws.len() as f64;
    for i in 0..mean.len() {
        let average = draws.iter().map(|draw| draw[i]).sum::<f64>() / count;
        close(average, mean[i], 5.0 * (covariance[(i, i)] / count).sqrt(), what);
        for j in 0..=i {
            let product =
                draws.iter().map(|draw| (draw[i] - mean[i]) * (draw[j] - mean[j])).sum::<f64>()
                    / count;
            let spread = covariance[(i, i)] * covariance[(j, j)] + covariance[(i, j)].powi(2);
            close(product, covariance[(i, j)], 5.0 * (spread / count).sqrt(), what);
        }
    }
}

#[test]
fn draws_have_the_prior_and_posterior_moments() {
    let at = [3.0, 0.4, 0.5, 61.0, 1.7, 3.0];
    for (seed, kernel) in
        (0..).zip(kernels().into_iter().chain([Kernel::hida_matern(24, 1.0, 2.0, 3.0).unwrap()]))
    {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(1.0).unwrap();
        let prior = DMatrix::from_fn(6, 6, |i, j| gp.kernel().value(at[i] - at[j]));
        has_moments(
            &gp.sample(&at, 20_000, &mut rng(seed)).unwrap(),
            &DVector::repeat(6, 1.0),
            &prior,
            "prior",
        );
        if gp.kernel().state_size() > 20 {
            continue;
        }
        let data = Data {
            time: vec![2.0, 0.0, 1.0, 0.5],
            value: vec![0.3, 1.9, f64::NAN, 1.0],
            error: vec![0.5, 0.0, 0.0, 0.1],
        };
        let dense = Dense::new(&gp, &data);
        let cross = DMatrix::from_fn(6, 3, |i, j| gp.kernel().value(at[i] - dense.time[j]));
        let draws =
            gp.condition(&data.series()).unwrap().sample(&at, 4_000, &mut rng(seed)).unwrap();
        has_moments(
            &draws,
            &(&cross * &dense.weights).add_scalar(1.0),
            &(prior - &cross * dense.inverse * cross.transpose()),
            "posterior",
        );
        assert!(draws.iter().all(|draw| draw[0] == draw[5]));
    }
}

/// Prior draws by the posterior's route, which is another.
fn given_nothing(gp: &GaussianProcess, time: &[f64], draws: usize, seed: u64) -> Vec<Vec<f64>> {
    gp.condition(&Series::new(&[], &[]).unwrap())
        .unwrap()
        .sample(time, draws, &mut rng(seed))
        .unwrap()
}

#[test]
fn very_dense_draws_have_the_right_increments() {
    let oscillator = Kernel::damped_oscillator(1.0, 1.0, 2.0).unwrap();
    for kernel in [Kernel::matern(8, 1.0, 0.3).unwrap(), oscillator] {
        let gp = GaussianProcess::new(kernel, 0.0).unwrap();
        let time: Vec<f64> = (0..=20_000).map(|i| 1e-6 * f64::from(i)).collect();
        let ends = |draw: &Vec<f64>| vec![draw[20_000] - draw[0], draw[20_000] - draw[19_000]];
        let change = |lag: f64| gp.kernel().value(0.0) - gp.kernel().value(lag);
        let shared = change(0.02) + change(0.001) - change(0.019);
        let covariance = DMatrix::from_row_slice(
            2,
            2,
            &[2.0 * change(0.02), shared, shared, 2.0 * change(0.001)],
        );
        for draws in
            [gp.sample(&time, 300, &mut rng(1)).unwrap(), given_nothing(&gp, &time, 300, 1)]
        {
            has_moments(
                &Vec::from_iter(draws.iter().map(ends)),
                &DVector::zeros(2),
                &covariance,
                "increments",
            );
        }
    }
}

#[test]
fn the_callers_generator_decides() {
    let gp = GaussianProcess::new(kernels().swap_remove(5), 0.0).unwrap();
    let draw = |seed| gp.sample(&[0.0, 1.0], 2, &mut rng(seed)).unwrap();
    assert_eq!(draw(1), draw(1));
    assert_ne!(draw(1), draw(2));
}

/// Over 2¹⁷ rows, and so in several groups of stretches.
fn long_times() -> Vec<f64> {
    (0..140_000).map(|row| 0.1 * f64::from(row) + 0.04 * f64::from(row).sin()).collect()
}

#[test]
fn a_long_draw_has_white_innovations_across_its_stretches() {
    let time = long_times();
    let slow = Kernel::matern(1, 1.0, 3e3).unwrap();
    for (seed, kernel) in (0..).zip(kernels().into_iter().chain([slow])) {
        let gp = GaussianProcess::new(kernel, 1e-4).unwrap();
        let (mut value, noise) =
            (given_nothing(&gp, &time, 1, seed).remove(0), &mut rng(seed + 100));
        value
            .iter_mut()
            .for_each(|y| *y += 0.01 * noise.sample::<f64, _>(rand_distr::StandardNormal));
        let data = Data::new(&time, &value);
        let ahead = gp.condition(&data.series()).unwrap().one_step_ahead().unwrap();
        let squares: Vec<f64> = (0..time.len())
            .map(|row| (data.value[row] - ahead.mean[row]).powi(2) / ahead.variance[row])
            .collect();
        let (count, what) = (time.len() as f64, format!("{gp:?}"));
        close(squares.iter().sum::<f64>() / count, 1.0, 5.0 * (2.0 / count).sqrt(), &what);
        assert!(squares.iter().all(|&square| square < 36.0), "{what}");
    }
}

#[test]
fn a_draw_at_the_data_scatters_as_the_posterior_says() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(2.0).unwrap();
        let mut data = Data::messy(&gp, 120, 100, seed);
        data.time.sort_by(f64::total_cmp);
        let posterior = gp.condition(&data.series()).unwrap();
        let rows = [0, 1, 14, 15, 63, 64, 119];
        let at = rows.map(|row| data.time[row]);
        let draws = posterior.sample(&data.time, 2_000, &mut rng(seed)).unwrap();
        let draws: Vec<Vec<f64>> =
            draws.iter().map(|draw| rows.map(|row| draw[row]).to_vec()).collect();
        let mean = DVector::from_vec(posterior.predict(&at).unwrap().mean);
        has_moments(&draws, &mean, &posterior.covariance(&at).unwrap(), &format!("{gp:?}"));
    }
}

#[test]
fn a_seed_gives_one_draw_on_every_backend() {
    let gp = GaussianProcess::new(kernels().swap_remove(5), 0.05).unwrap();
    let data = Data::drawn(&gp, long_times(), 1);
    let draw = |gp: GaussianProcess| {
        gp.condition(&data.series()).unwrap().sample(&data.time, 1, &mut rng(2)).unwrap().remove(0)
    };
    let expected = draw(gp.clone().with_backend(Backend::Sequential).unwrap());
    on_each_backend(&gp).for_each(|(_, gp)| all_close(&draw(gp), &expected, 1e-9, "draw"));
}
