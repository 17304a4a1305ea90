//! Models that run abreast, against dense algebra and against each of them alone.

use hida_filter::{
    Batch, Error, GaussianProcess, Group, Kernel, Labels, Likelihood, PerGroup, Series,
};
use rand::RngExt;

use crate::common::*;

/// More than fill the lanes, with each parameter moved by up to a factor of `spread`.
fn walkers(gp: &GaussianProcess, spread: f64, seed: u64) -> Vec<GaussianProcess> {
    let rng = &mut rng(seed);
    let start = gp.named_parameters();
    let moved = |_| {
        let values =
            start.iter().map(|named| named.value * spread.powf(rng.random_range(-1.0..1.0)));
        gp.with_values(&values.collect::<Vec<_>>()).ok()
    };
    (0..).filter_map(moved).take(19).collect()
}

#[track_caller]
fn agrees_with_each_alone(pairs: &[(&GaussianProcess, &Series)], tolerance: f64) {
    let batch = Batch::new(pairs.iter().copied());
    let found = batch.log_likelihoods().into_iter().zip(batch.named_gradients());
    assert_eq!(found.len(), pairs.len());
    for ((value, with_gradient), (gp, series)) in found.zip(pairs) {
        let what = format!("{gp:?}");
        let (expected, slopes) = match gp.named_gradient(series) {
            Ok(expected) => expected,
            Err(refusal) => {
                assert_eq!(value.unwrap_err().to_string(), refusal.to_string());
                assert_eq!(with_gradient.unwrap_err().to_string(), refusal.to_string());
                continue;
            }
        };
        let (again, gradient) = with_gradient.unwrap();
        let size = tolerance * (expected.abs() + series.len() as f64);
        all_close(&[value.unwrap(), again], &[expected; 2], size, &what);
        assert_eq!(gradient.len(), slopes.len());
        for ((found, expected), named) in gradient.iter().zip(slopes).zip(gp.named_parameters()) {
            close(
                found * named.value,
                expected * named.value,
                100.0 * size,
                &format!("{} of {what}", named.name),
            );
        }
    }
}

#[test]
fn each_lane_matches_dense_algebra() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp =
            GaussianProcess::new(kernel.without_families(), 0.05).unwrap().with_mean(0.4).unwrap();
        let data = Data::messy(&gp, 90, 80, seed);
        let series = data.series();
        let walkers = walkers(&gp, 1.5, seed);
        let expected: Vec<Dense> = walkers.iter().map(|walker| Dense::new(walker, &data)).collect();
        for (backend, _) in on_each_backend(&gp) {
            let walkers: Vec<_> =
                walkers.iter().map(|own| own.clone().with_backend(backend).unwrap()).collect();
            let found =
                Batch::new(walkers.iter().map(|walker| (walker, &series))).named_gradients();
            for ((walker, found), dense) in walkers.iter().zip(found).zip(&expected) {
                let ((value, gradient), what) =
                    (found.unwrap(), format!("{walker:?} on {backend}"));
                close(
                    value,
                    dense.log_likelihood,
                    1e-10 * dense.log_likelihood.abs().max(90.0),
                    &what,
                );
                gradients_match(walker, &gradient, &dense.gradient(walker), 1e-7, &what);
            }
        }
    }
}

#[test]
fn forms_lengths_and_columns_may_differ() {
    let mut kernels = kernels();
    // Its walkers are damped in all three ways.
    kernels.push(Kernel::damped_oscillator(1.0, 4.0, 0.5).unwrap());
    let mut models = Vec::new();
    for (seed, kernel) in (0..).zip(kernels) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(0.4).unwrap();
        let gp = if seed % 2 == 0 { gp.with_trend(0.01, 20.0).unwrap() } else { gp };
        models.extend(walkers(&gp, 30.0, seed));
        models.push(gp);
    }
    let mut data: Vec<Data> =
        (0..5).map(|own| Data::messy(&models[0], 100 + 29 * own, 200, 7)).collect();
    data.extend([
        Data::new(&[], &[]),
        Data::new(&[1.0], &[2.0]),
        Data::new(&data[3].time, &data[3].value),
    ]);
    let series: Vec<Series> = data.iter().map(Data::series).collect();
    let pairs: Vec<_> = models.iter().zip(series.iter().cycle()).collect();
    agrees_with_each_alone(&pairs, 1e-10);
}

#[test]
fn lanes_on_a_grid_settle_at_their_own_pace() {
    for (seed, kernel) in (0..).zip(kernels()) {
        let gp = GaussianProcess::new(kernel, 0.05).unwrap();
        let data = Data::drawn(&gp, (0..2_000).map(|row| 0.7 * f64::from(row)).collect(), seed);
        let (series, walkers) = (data.series(), walkers(&gp, 3.0, seed));
        agrees_with_each_alone(
            &walkers.iter().map(|walker| (walker, &series)).collect::<Vec<_>>(),
            1e-11,
        );
    }
}

#[test]
fn groups_and_regressors_run_abreast() {
    let gp = GaussianProcess::new(kernels().swap_remove(7), 0.05).unwrap();
    let data = Data::messy(&gp, 150, 140, 2);
    let labels = Labels::new((0..150).map(|row| ["a", "b"][row % 2]));
    let wave: Vec<f64> = data.time.iter().map(|t| t.cos()).collect();
    let series = data.series().with_group(&labels).unwrap().with_regressor(&wave).unwrap();
    let other = PerGroup::ALL.iter().fold(Group::new("b"), |group, &kind| group.with(kind, 0.6));
    let gp = gp.with_groups([Group::new("a"), other]).unwrap().with_coefficients(&[0.3]).unwrap();
    let walkers = walkers(&gp, 2.0, 1);
    let pairs: Vec<_> = walkers.iter().map(|walker| (walker, &series)).collect();
    agrees_with_each_alone(&pairs, 1e-11);

    let columns: [&[f64]; 2] = [&data.time, &data.error];
    for (walker, found) in walkers.iter().zip(Batch::new(pairs).regressions(&columns)) {
        let (found, expected) = (found.unwrap(), walker.regress(&series, &columns).unwrap());
        all_close(&found.coefficients, &expected.coefficients, 1e-10, "coefficients");
        close(found.log_likelihood, expected.log_likelihood, 1e-9, "log-likelihood");
    }
}

#[test]
fn a_refusal_or_another_likelihood_leaves_the_other_lanes_alone() {
    let gp = GaussianProcess::new(kernels().swap_remove(1), 0.05).unwrap();
    let data = Data::messy(&gp, 100, 100, 4);
    let plain = Series::new(&data.time, &data.value).unwrap();
    let exposed = plain.clone().with_exposure(&[0.3]).unwrap();
    let mut models = walkers(&gp, 2.0, 5);
    // Times repeat.
    models[0] = gp.with_kernel_and_noise(gp.kernel().clone(), 0.0).unwrap();
    models[3] = gp.clone().with_mean(1e300).unwrap();
    models[4] = gp.clone().with_coefficients(&[1.0]).unwrap();
    models[5] = gp.clone().with_likelihood(Likelihood::StudentT { degrees: 4.0 }).unwrap();
    let mut pairs: Vec<_> = models.iter().map(|model| (model, &plain)).collect();
    pairs[6].1 = &exposed;
    agrees_with_each_alone(&pairs, 1e-11);
    let found = Batch::new(pairs).log_likelihoods();
    assert!(
        matches!(found[0], Err(Error::Singular { .. }))
            && matches!(found[3], Err(Error::Overflow { .. }))
    );
    assert!(Batch::new([]).log_likelihoods().is_empty());
}
