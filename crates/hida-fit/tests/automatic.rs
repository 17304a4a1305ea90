//! The automatic fit and the period search, on simulated data whose truth is known.

use std::f64::consts::TAU;

use hida_fit::hida_filter::Role;
use hida_fit::{
    Component, Error, Fit, GaussianProcess, Kernel, Mean, Overview, Prior, Series, Setting, Stop,
    Tuner, Warning,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

fn steps(count: u32) -> Vec<f64> {
    (0..count).map(f64::from).collect()
}

/// Nights of nine seasons, each observed near the same hour.
fn nights(count: usize, seed: u64) -> Vec<f64> {
    let rng = &mut rng(seed);
    let night = |_| {
        let day = 365 * rng.random_range(0..9) + rng.random_range(0..90);
        f64::from(day) + rng.random_range(-0.08..0.08)
    };
    (0..count).map(night).collect()
}

fn noisy(time: &[f64], deviation: f64, seed: u64, signal: impl Fn(f64) -> f64) -> Vec<f64> {
    let rng = &mut rng(seed);
    time.iter().map(|&t| signal(t) + deviation * rng.sample::<f64, _>(StandardNormal)).collect()
}

fn red(kernel: Kernel, time: &[f64], deviation: f64, seed: u64) -> Vec<f64> {
    let path = GaussianProcess::new(kernel, 0.0).unwrap().sample(time, 1, &mut rng(!seed)).unwrap();
    path[0].iter().zip(noisy(time, deviation, seed, |_| 0.0)).map(|(f, noise)| f + noise).collect()
}

fn wave(t: f64, period: f64) -> f64 {
    (TAU * t / period + 1.0).sin()
}

fn fit(tuner: Tuner, time: &[f64], value: &[f64]) -> Fit {
    tuner.fit(&Series::new(time, value).unwrap()).unwrap()
}

/// That of each component which has one.
fn periods(fit: &Fit) -> Vec<f64> {
    fit.process.kernel().summands().iter().filter_map(|one| one.value(Role::Period)).collect()
}

#[track_caller]
fn has_periods(fit: &Fit, expected: &[f64], tolerance: f64) {
    let found = periods(fit);
    let has = |period: &f64| found.iter().any(|one| (one / period - 1.0).abs() < tolerance);
    assert!(
        found.len() == expected.len() && expected.iter().all(has),
        "{found:?} for {expected:?}"
    );
}

fn bounded(component: Component, lower: f64, upper: f64) -> Tuner {
    Tuner::new([component.set("period", Setting::free().within(lower, upper)).unwrap()])
}

#[test]
fn sparse_nights_show_a_period_far_above_their_rate() {
    for (seed, period) in (0..).zip([0.6143, 0.2871, 0.5562]) {
        let time = nights(60, seed);
        let saw =
            |t: f64| (1..5).map(|j| (TAU * f64::from(j) * t / period).sin() / f64::from(j)).sum();
        let value = noisy(&time, 0.1, seed, saw);
        for tuner in [Tuner::automatic(), bounded(Component::periodic(), 0.2, 1.0)] {
            has_periods(&fit(tuner, &time, &value), &[period], 1e-4);
        }
    }
}

#[test]
fn the_whole_of_the_bounds_is_searched_or_the_limit_is_named() {
    let time = nights(80, 4);
    let value = noisy(&time, 0.1, 4, |t| wave(t, 0.0123));
    let found = fit(bounded(Component::hida_matern(0), 0.01, 100.0), &time, &value);
    has_periods(&found, &[0.0123], 1e-6);
    assert!(!found.warnings.iter().any(|one| matches!(one, Warning::PeriodLimit { .. })));
    let found = fit(bounded(Component::hida_matern(0), 1e-7, 100.0), &time, &value);
    let is_limit = |warning: &Warning| matches!(warning, Warning::PeriodLimit { shortest, .. } if *shortest < 0.005);
    assert!(found.warnings.iter().any(is_limit), "{:?}", found.warnings);
}

#[test]
fn exact_aliases_give_way_to_the_slowest_and_near_ones_are_reported() {
    let time = steps(200);
    let value = noisy(&time, 0.3, 5, |t| wave(t, 9.3));
    has_periods(&fit(bounded(Component::hida_matern(0), 0.01, 50.0), &time, &value), &[9.3], 1e-2);

    let rng = &mut rng(5);
    let time: Vec<f64> =
        nights(60, 5).iter().map(|t| t.round() + rng.random_range(-0.003..0.003)).collect();
    let value = noisy(&time, 0.3, 5, |t| wave(t, 0.7));
    let found = fit(bounded(Component::hida_matern(0), 0.55, 1.9), &time, &value);
    let [Warning::RivalPeriod { component: 0, period, .. }] = found.warnings[..] else {
        panic!("{found:?}")
    };
    // Nightly rows cannot tell the frequency f from a whole number plus or less f.
    let is_alias = |sign: f64| {
        let sum = 1.0 / period + sign / periods(&found)[0];
        (sum - sum.round()).abs() < 1e-3 && sum.round() != 0.0
    };
    assert!(is_alias(1.0) || is_alias(-1.0), "{found:?}");
}

#[test]
fn a_cycle_and_its_harmonics_are_one_component() {
    let time = steps(300);
    let square = noisy(&time, 0.05, 6, |t| wave(t, 31.7).signum());
    let found = fit(Tuner::automatic(), &time, &square);
    has_periods(&found, &[31.7], 1e-3);
    assert!(found.components[0].component.harmonics() > Some(10), "{found:?}");

    // With few periods in the data, red noise takes up the fundamental at first.
    for seed in 0..4 {
        let square =
            noisy(&time[..200], 0.01, seed, |t| wave(t + 7.3 * seed as f64, 40.0).signum());
        has_periods(&fit(Tuner::automatic(), &time[..200], &square), &[40.0], 1e-3);
    }
    let alternating = noisy(&time, 0.2, 6, |t| (-1.0_f64).powf(t));
    has_periods(&fit(Tuner::automatic(), &time, &alternating), &[2.0], 1e-3);
    let beating = noisy(&time[..250], 0.2, 6, |t| wave(t, 20.0) + wave(t, 22.0));
    has_periods(&fit(Tuner::automatic(), &time[..250], &beating), &[20.0, 22.0], 1e-2);

    // The fundamental need not be the strongest.
    let lopsided = noisy(&time, 0.1, 6, |t| 0.4 * wave(t, 17.3) + wave(t, 17.3 / 2.0));
    has_periods(&fit(Tuner::automatic(), &time, &lopsided), &[17.3], 1e-3);
}

#[test]
fn close_lines_are_told_apart_in_a_long_series() {
    let time = steps(6000);
    let tides = [(12.4206, 6.0), (12.0, 1.4), (12.6583, 1.4), (23.9345, 1.0), (25.8193, 0.5)];
    let mut value = red(Kernel::matern(1, 1.0, 30.0).unwrap(), &time, 0.2, 7);
    for (t, y) in time.iter().zip(&mut value) {
        *y += tides.iter().map(|&(period, size)| size * wave(*t, period)).sum::<f64>();
    }
    has_periods(&fit(Tuner::automatic(), &time, &value), &tides.map(|tide| tide.0), 1e-3);
}

#[test]
fn known_periods_are_kept_and_those_of_the_calendar_are_tried() {
    let time: Vec<f64> = steps(400).iter().map(|k| 19_000.0 + 3.0 * k + k.sin()).collect();
    let value = noisy(&time, 1.0, 8, |t| 0.5 * wave(t, 7.0) + wave(t, 365.25));
    let found = fit(Tuner::automatic().with_dates(), &time, &value);
    has_periods(&found, &[7.0, 365.25], 1e-15);
    let found = fit(Tuner::automatic().with_dates().with_period(29.5), &time, &value);
    has_periods(&found, &[7.0, 29.5, 365.25], 1e-15);

    let found = fit(Tuner::automatic().with_period(1.0), &steps(50), &value[..50]);
    assert!(matches!(found.warnings[..], [Warning::HiddenPeriod { period: 1.0, .. }]), "{found:?}");
}

#[test]
fn red_noise_seldom_gets_a_period_or_a_warning() {
    let (mut with_period, mut with_warning) = (0, 0);
    for seed in 0..30 {
        let time = if seed % 2 == 0 { steps(200) } else { noisy(&steps(200), 2.0, seed, |t| t) };
        let kernel = Kernel::matern(seed as usize % 3, 1.0, 3.0 + seed as f64).unwrap();
        let found = fit(Tuner::automatic(), &time, &red(kernel, &time, 0.3, seed));
        with_period += periods(&found).len();
        with_warning += found.warnings.len();
    }
    assert!(with_period <= 2 && with_warning <= 2, "{with_period} {with_warning}");
}

#[test]
fn bands_hold_for_trends_that_wander() {
    let (time, mut inside) = (steps(72), 0);
    for seed in 0..40 {
        let mut level = 0.0;
        let shocks = noisy(&time, 1.0, seed, |_| 0.02 * seed as f64);
        let walk = shocks.iter().map(|shock| {
            level += shock;
            level
        });
        let value: Vec<f64> = walk
            .zip(noisy(&time, 1.0, !seed, |t| 2.0 * wave(t, 12.0)))
            .map(|(a, b)| a + b)
            .collect();
        let past = Series::new(&time[..60], &value[..60]).unwrap();
        let posterior = Tuner::automatic()
            .with_period(12.0)
            .fit(&past)
            .unwrap()
            .process
            .condition(&past)
            .unwrap();
        let ahead = posterior.with_noise().predict(&time[60..]).unwrap();
        inside += (0..12)
            .filter(|&k| (value[60 + k] - ahead.mean[k]).powi(2) < 3.84 * ahead.variance[k])
            .count();
    }
    assert!((425..478).contains(&inside), "{inside} of 480");
}

#[test]
fn a_line_is_kept_only_where_it_is_allowed_and_not_ruled_out() {
    let time = steps(300);
    let rising = noisy(&time, 1.0, 9, |t| 0.05 * t);
    let slope = fit(Tuner::automatic(), &time, &rising).process.trend().unwrap().slope;
    assert!((slope - 0.05).abs() < 0.01, "{slope}");
    assert_eq!(
        fit(Tuner::automatic().with_mean(Mean::Constant), &time, &rising).process.trend(),
        None
    );
    for name in ["mean", "slope"] {
        let tuner = Tuner::automatic().with_prior(name, Prior::normal(0.0, 1e3).unwrap());
        assert!(fit(tuner, &time, &rising).process.trend().is_some());
    }
    let has_line = |&seed: &u64| {
        let level = noisy(&time, 0.1, seed, |t| wave(t, 9.3));
        fit(Tuner::automatic(), &time, &level).process.trend().is_some()
    };
    assert!((0..10).filter(has_line).count() <= 2);
}

#[test]
fn a_steep_line_leaves_room_for_a_slight_bend() {
    let time = steps(400);
    let rough = red(Kernel::matern(0, 2.0, 400.0).unwrap(), &time, 0.2, 3);
    let value: Vec<f64> = time.iter().zip(rough).map(|(t, rough)| 0.5 * t + rough).collect();
    let found = fit(Tuner::automatic(), &time, &value);
    let terms = found.process.kernel().terms();
    assert!(terms.iter().any(|term| term.order() > 0 && term.variance() < 10.0), "{terms:?}");
}

#[test]
fn outliers_are_named_and_only_the_automatic_fit_leaves_gross_ones_out() {
    let time: Vec<f64> = steps(120).into_iter().rev().collect();
    let mut value = noisy(&time, 0.03, 10, |t| (t / 10.0).sin());
    value[70] += 7.0;
    for (tuner, is_automatic) in
        [(Tuner::automatic(), true), (Tuner::new([Component::matern(2)]), false)]
    {
        let found = fit(tuner, &time, &value);
        let Warning::Outliers { outliers, left_out, .. } = &found.warnings[0] else {
            panic!("{found:?}")
        };
        assert_eq!((outliers.len(), outliers[0].row, *left_out), (1, 70, is_automatic));
        assert_eq!((found.process.noise_variance() / 0.0009 - 1.0).abs() < 0.3, is_automatic);
    }
    // One outlier hides a far smaller one.
    value[20] = -9999.0;
    let found = fit(Tuner::automatic(), &time, &value);
    assert!(
        matches!(&found.warnings[0], Warning::Outliers { outliers, left_out: true, .. } if outliers.len() == 2)
    );
    // The rows beside a step are no outliers.
    let stepped = noisy(&time, 0.03, 10, |t| f64::from(t > 50.0) * 5.0);
    let warnings = fit(Tuner::automatic(), &time, &stepped).warnings;
    assert!(!warnings.iter().any(|one| matches!(one, Warning::Outliers { left_out: true, .. })));
}

#[test]
fn an_unfinished_cycle_does_not_hide_the_slope() {
    let time = steps(24);
    let value = noisy(&time, 0.5, 1, |t| 0.3 * t + 5.0 * (TAU * t / 12.0).sin());
    let slope =
        fit(Tuner::automatic().with_period(12.0), &time, &value).process.trend().unwrap().slope;
    assert!((slope - 0.3).abs() < 0.12, "{slope}");
}

#[test]
fn a_new_level_and_a_recurring_peak_are_not_left_out() {
    let leaves_out = |signal: fn(f64) -> f64| {
        let time = steps(156);
        let found = fit(Tuner::automatic(), &time, &noisy(&time, 0.3, 1, signal));
        found.warnings.iter().any(|one| matches!(one, Warning::Outliers { left_out: true, .. }))
    };
    assert!(!leaves_out(|t| if t >= 154.0 { 10.0 } else { 0.0 }));
    assert!(!leaves_out(|t| if t >= 153.0 { 10.0 } else { 0.0 }));
    assert!(!leaves_out(|t| if t % 52.0 == 50.0 { 10.0 } else { 0.0 }));
    assert!(leaves_out(|t| if t == 153.0 { 10.0 } else { 0.0 }));
}

#[test]
fn correlation_and_bounds_are_named() {
    let time = steps(400);
    let value = noisy(&time, 0.3, 11, |t| (t / 40.0).sin() + 0.5 * wave(t, 4.0));
    let slow =
        Component::matern(2).set("length_scale", Setting::free().within(300.0, 900.0)).unwrap();
    let found = fit(Tuner::new([slow]), &time, &value);
    let [Warning::Correlation { lag, .. }, Warning::AtBound { name, .. }] = &found.warnings[..]
    else {
        panic!("{found:?}")
    };
    assert!(lag % 2 == 0 && name == "kernel[0].length_scale", "{found:?}");
}

#[test]
fn limits_are_kept_and_named() {
    let time = steps(400);
    let value = noisy(&time, 0.1, 12, |t| 3.0 * wave(t, 9.3) + 2.0 * wave(t, 5.1) + wave(t, 21.7));
    let found = fit(Tuner::automatic().with_max_terms(2), &time, &value);
    has_periods(&found, &[9.3, 5.1], 1e-2);
    assert!(
        found.components.len() == 2
            && found.warnings.iter().any(|one| matches!(one, Warning::TermLimit { .. }))
    );

    let found = fit(Tuner::automatic().with_max_seconds(1e-9).with_max_terms(1), &time, &value);
    assert_eq!((found.stop, found.components.len()), (Stop::TimeLimit, 1));
    assert!(
        found.log_likelihood.is_finite()
            && found.warnings.contains(&Warning::Unfinished(Stop::TimeLimit))
    );

    let series = Series::new(&time, &value).unwrap();
    let given = || Tuner::new([Component::matern(1)]);
    for refused in [given().with_period(7.0), given().with_max_terms(3)] {
        assert!(matches!(refused.fit(&series), Err(Error::CannotSet { .. })));
    }
    let automatic = Tuner::automatic;
    let too_many = automatic().with_period(3.0).with_period(5.0).with_max_terms(1);
    for refused in [automatic().with_period(f64::NAN), automatic().with_max_seconds(0.0), too_many]
    {
        assert!(matches!(refused.fit(&series), Err(Error::InvalidSetting { .. })));
    }
}

#[test]
fn units_do_not_matter_and_tiny_or_exact_data_give_a_model() {
    let time = steps(150);
    let value = noisy(&time, 0.3, 13, |t| 0.02 * t + wave(t, 9.3));
    let plain = fit(Tuner::automatic(), &time, &value);
    let far: Vec<f64> = time.iter().map(|t| 1.7e12 + 8.64e7 * t).collect();
    let small: Vec<f64> = value.iter().map(|y| 1e-20 * y).collect();
    let scaled = fit(Tuner::automatic(), &far, &small);
    assert!((scaled.log_likelihood + 150.0 * 1e-20_f64.ln() - plain.log_likelihood).abs() < 0.01);

    let shapes: [fn(f64) -> f64; 4] =
        [|t| wave(t, 9.3), |t| 2.0 * t, |t| t * t, |t| f64::from(t > 0.5)];
    for (rows, shape) in
        [2, 3, 5, 8, 60].into_iter().flat_map(|rows| shapes.map(|shape| (rows, shape)))
    {
        let value: Vec<f64> = time[..rows].iter().map(|&t| shape(t)).collect();
        let series = Series::new(&time[..rows], &value).unwrap();
        let posterior =
            Tuner::automatic().fit(&series).unwrap().process.condition(&series).unwrap();
        let found = posterior.predict(&[30.5]).unwrap().mean[0];
        assert!(rows < 60 || (found - shape(30.5)).abs() < 0.05, "{found} for {}", shape(30.5));
    }
}

#[test]
fn an_overview_folds_the_cycle_and_its_spectrum_matches_the_periodogram() {
    let time = steps(4000);
    let kernel = Kernel::matern(0, 1.0, 200.0).unwrap();
    let mut value = red(kernel.clone(), &time, 0.1, 14);
    time.iter().zip(&mut value).for_each(|(t, y)| *y += wave(*t, 9.3));
    let gp = GaussianProcess::new(kernel + Kernel::hida_matern(0, 0.5, 1e7, 9.3).unwrap(), 0.01)
        .unwrap();
    let posterior = gp.condition(&Series::new(&time, &value).unwrap()).unwrap();
    let overview = Overview::of(&posterior, &[vec![0], vec![1]]).unwrap();

    assert!(
        overview.hides_fast_parts
            && overview.components[0].has_mean
            && overview.components[1].is_excerpt
    );
    let fold = &overview.folds[0];
    let truth = |phase: &f64| wave(time[2000] + 9.3 * phase, 9.3);
    assert!(fold.phase.iter().zip(&fold.value).all(|(phase, y)| (y - truth(phase)).abs() < 0.5));
    assert!(
        fold.curve
            .at
            .iter()
            .zip(&fold.curve.mean)
            .all(|(phase, y)| (y - truth(phase)).abs() < 0.05)
    );
    let spectrum = overview.spectrum.unwrap();
    let ratios: Vec<f64> =
        spectrum.observed.iter().zip(&spectrum.model).map(|(a, b)| a / b).collect();
    let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
    assert!((mean - 1.0).abs() < 0.2, "{mean}");
}
