//! The errors of lags, against a grid and against how far estimates really stray.

use hida_fit::{
    Component, Estimate, Fit, GaussianProcess, Group, Inputs, Kernel, Labels, PerGroup, Series,
    Setting, Tuner, Warning,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

type Rng = Xoshiro256PlusPlus;

/// Groups `a`, `b` and so on, each with its lag and its times.
fn drawn(order: usize, noise: f64, groups: &[(f64, Vec<f64>)], rng: &mut Rng) -> Series<'static> {
    let named = || ["a", "b", "c", "d"].into_iter().zip(groups);
    let gp = GaussianProcess::new(Kernel::matern(order, 1.0, 30.0).unwrap(), 0.0).unwrap();
    let gp =
        gp.with_groups(named().map(|(label, own)| Group::new(label).with(PerGroup::Lag, own.0)));
    let time: Vec<f64> = groups.iter().flat_map(|own| own.1.clone()).collect();
    let labels = Labels::new(named().flat_map(|(label, own)| vec![label; own.1.len()]));
    let inputs = Inputs::new(&time).unwrap().with_group(&labels).unwrap();
    let mut value = gp.unwrap().sample_at(&inputs, 1, rng).unwrap().remove(0);
    value.iter_mut().for_each(|value| *value += noise * rng.sample::<f64, _>(StandardNormal));
    Series::new(&time, &value).unwrap().with_group(&labels).unwrap().into_owned()
}

fn times(count: usize, first: f64, last: f64, rng: &mut Rng) -> Vec<f64> {
    (0..count).map(|_| rng.random_range(first..last)).collect()
}

fn fitted(order: usize, kinds: &[PerGroup], series: &Series) -> Fit {
    Tuner::new([Component::matern(order)]).with_per_group(kinds.to_vec()).fit(series).unwrap()
}

fn lag_of_b(fit: &Fit) -> Estimate {
    fit.named_estimates().into_iter().find(|found| found.name == "lag[b]").unwrap()
}

#[test]
fn lags_that_lock_together_share_the_error_of_a_sparse_reference() {
    for seed in 0..4 {
        let rng = &mut Rng::seed_from_u64(seed);
        let groups = [(0.0, 15), (12.0, 120), (20.0, 120)];
        let groups = groups.map(|(lag, rows)| (lag, times(rows, 0.0, 240.0, rng)));
        let series = drawn(0, 0.1, &groups, rng);
        let fit = fitted(0, &[PerGroup::Lag], &series);

        let at = |shifts: [f64; 3]| {
            let moved = fit.process.groups().iter().zip(shifts).map(|(group, shift)| {
                group.clone().with(PerGroup::Lag, group.value(PerGroup::Lag) + shift)
            });
            let process = fit.process.clone().with_groups(moved).unwrap();
            process.log_likelihood(&series).unwrap() - fit.log_likelihood
        };
        let (mut total, mut squares, mut gain) = (0.0, 0.0, 0.0_f64);
        for shift in (-60..=60).map(|k| 0.06 * f64::from(k)) {
            for apart in (-12..=12).map(|k| 0.05 * f64::from(k)) {
                let score = at([0.0, shift, shift + apart]);
                total += score.exp();
                squares += score.exp() * shift * shift;
                gain = gain.max(score);
            }
        }
        let ratio = lag_of_b(&fit).standard_error.unwrap() / (squares / total).sqrt();
        assert!((0.7..1.4).contains(&ratio) && gain < 0.3, "seed {seed}: {ratio}, {gain}");
    }
}

/// There a small miss of the lag looks like noise.
#[test]
fn a_lag_of_whole_steps_is_not_overconfident() {
    let grid: Vec<f64> = (0..150).map(f64::from).collect();
    let squared_miss = |seed| {
        let groups = [(0.0, grid.clone()), (5.0, grid.clone())];
        let series = drawn(0, 0.1, &groups, &mut Rng::seed_from_u64(seed));
        let lag = lag_of_b(&fitted(0, &[PerGroup::NoiseVariance, PerGroup::Lag], &series));
        ((lag.value - 5.0) / lag.standard_error.unwrap()).powi(2)
    };
    let typical = ((0..12).map(squared_miss).sum::<f64>() / 12.0).sqrt();
    assert!((0.4..1.5).contains(&typical), "{typical}");
}

#[test]
fn groups_that_do_not_overlap_get_no_lag_without_a_warning() {
    for seed in 0..6 {
        let rng = &mut Rng::seed_from_u64(seed);
        let groups = [(0.0, times(100, 0.0, 200.0, rng)), (5.0, times(100, 300.0, 500.0, rng))];
        let fit = fitted(1, PerGroup::ALL, &drawn(1, 0.1, &groups, rng));
        let is_of_lag = |one| matches!(one, &Warning::VagueLag { .. } | &Warning::RivalLag { .. });
        assert!(fit.warnings.iter().any(is_of_lag), "seed {seed}: {:?}", lag_of_b(&fit));
    }
}

#[test]
fn two_pairs_of_groups_in_different_seasons_are_not_tied_to_each_other() {
    for seed in 0..4 {
        let rng = &mut Rng::seed_from_u64(seed);
        let groups = [(0.0, 0.0), (2.0, 0.0), (5.0, 300.0), (7.0, 300.0)];
        let groups = groups.map(|(lag, first)| (lag, times(50, first, first + 100.0, rng)));
        let fit = fitted(0, &[PerGroup::Offset, PerGroup::Lag], &drawn(0, 0.1, &groups, rng));
        let doubted = fit.warnings.iter().filter_map(|one| match one {
            Warning::VagueLag { label, .. } | Warning::RivalLag { label, .. } => Some(label),
            _ => None,
        });
        assert_eq!(doubted.collect::<Vec<_>>(), ["c", "d"], "seed {seed}");
    }
}

/// Without noise, one pair of rows at the same time and value would be infinitely likely.
#[test]
fn a_chance_tie_does_not_take_the_noise_away() {
    let kinds = [PerGroup::Offset, PerGroup::Lag];
    for seed in 0..12 {
        let rng = &mut Rng::seed_from_u64(seed);
        let groups = [0.0, 2.0, 4.5].map(|lag| (lag, times(60, 0.0, 300.0, rng)));
        let series = drawn(0, 0.03, &groups, rng);
        // Errors of zero are no errors.
        let series = if seed < 6 { series.with_errors(&[0.0; 180]).unwrap() } else { series };
        let fit = fitted(0, &kinds, &series);
        let truth = [("lag[b]", 2.0), ("lag[c]", 4.5)];
        let held =
            truth.into_iter().fold(Tuner::starting_at(&fit.process), |tuner, (name, lag)| {
                tuner.set(name, Setting::held(lag)).unwrap()
            });
        let gain = fit.log_likelihood - held.fit(&series).unwrap().log_likelihood;
        assert!(gain < 7.0, "seed {seed}: {gain}");
    }

    // Data that really have no noise still get none.
    let rng = &mut Rng::seed_from_u64(0);
    let groups = [0.0, 2.0].map(|lag| (lag, times(100, 0.0, 300.0, rng)));
    let fit = fitted(2, &kinds, &drawn(2, 0.0, &groups, rng));
    assert!(fit.process.noise_variance() < 1e-9 && (lag_of_b(&fit).value - 2.0).abs() < 0.01);
}
