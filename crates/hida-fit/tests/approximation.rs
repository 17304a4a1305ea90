//! Approximations, judged by plain quadrature of their own.

use std::f64::consts::{PI, TAU};

use hida_fit::{Approximator, Covariance, Error, Kernel, Target};

fn l2_error(kernel: &Kernel, target: impl Fn(f64) -> f64, max_lag: f64) -> f64 {
    let lags = (0..20_000).map(|i| (f64::from(i) + 0.5) * max_lag / 2e4);
    let (miss, norm) = lags
        .map(|lag| (kernel.value(lag), target(lag)))
        .fold((0.0, 0.0), |(miss, norm), (found, wanted)| {
            (miss + (found - wanted).powi(2), norm + wanted * wanted)
        });
    f64::sqrt(miss / norm)
}

fn gaussian() -> Target {
    Target::squared_exponential(1.0, 1.0).unwrap()
}

#[test]
fn four_terms_of_order_two_reach_the_best_known_errors() {
    let cases = [
        (Ok(gaussian()), 10.0, 1.33e-3),
        (Target::rational_quadratic(1.0, 1.0, 2.0), 30.0, 6.6e-4),
        (Target::gabor(1.0, 1.0, 2.0), 10.0, 1.23e-2),
        (Target::sinc(1.0, 1.0), 20.0, 6.0e-2),
        (Target::matern(1.0, 1.0, 1.0), 15.0, 3.1e-4),
        (Target::spectral_mixture(&[(1.0, 2.0, 1.0 / 0.3), (0.5, 1.0, 1.0)]), 15.0, 2.27e-2),
    ];
    for (target, max_lag, best_known) in cases {
        let target = target.unwrap();
        let found = Approximator::new(target.clone(), max_lag).fit(4, 2).unwrap();
        let error = l2_error(&found.kernel, |lag| target.value(lag), max_lag);
        assert!(
            error <= 1.1 * best_known && (found.error / error - 1.0).abs() < 0.01,
            "{error:e} {found:?}"
        );
        assert!(found.kernel.terms().iter().all(|term| term.is_plain() && term.order() == 2));
    }
}

#[test]
fn a_mixture_is_recovered_exactly() {
    for order in [0, 1, 5] {
        let truth = Kernel::matern(order, 1.0, 3.0).unwrap()
            + Kernel::hida_matern(order, 0.3, 8.0, 2.0).unwrap()
            + Kernel::hida_matern(order, 0.1, 0.7, 0.5).unwrap();
        let found = Approximator::new(Covariance::from_fn(|lag| truth.value(lag)), 60.0)
            .fit(3, order)
            .unwrap();
        assert!(l2_error(&found.kernel, |lag| truth.value(lag), 60.0) < 1e-7, "{found:?}");
        assert_eq!(found.kernel.state_size(), truth.state_size());
    }
    let periodic = Target::periodic(1.0, 1.0, 1.5).unwrap() + Target::cosine(0.5, 0.37).unwrap();
    let found = Approximator::new(periodic.clone(), 12.0).fit(6, 1).unwrap();
    assert!(l2_error(&found.kernel, |lag| periodic.value(lag), 12.0) < 1e-4, "{found:?}");
}

#[test]
fn every_source_gives_the_same_fit() {
    let lags: Vec<f64> = (0..=400).rev().map(|i| 0.025 * f64::from(i)).collect();
    let values: Vec<f64> = lags.iter().map(|&lag| gaussian().value(lag)).collect();
    for noise_level in [None, Some(1e-3)] {
        let sources = [
            gaussian().into(),
            Covariance::from_fn(|lag| (-0.5 * lag * lag).exp()),
            Covariance::from_table(&lags, &values).unwrap(),
            Covariance::from_spectrum(|omega| TAU.sqrt() * (-0.5 * omega * omega).exp(), 12.0)
                .unwrap(),
        ];
        let errors = sources.map(|source| {
            noise_level
                .into_iter()
                .fold(Approximator::new(source, 10.0), Approximator::with_noise_level)
                .fit(2, 3)
                .unwrap()
                .error
        });
        assert!(errors.iter().all(|error| (error / errors[0] - 1.0).abs() < 1e-3), "{errors:?}");
    }
}

#[test]
fn results_repeat_and_scale() {
    let fit = |variance, length| {
        Approximator::new(Target::gabor(variance, length, 3.0 * length).unwrap(), 10.0 * length)
            .fit(3, 2)
            .unwrap()
    };
    let plain = fit(1.0, 1.0);
    assert_eq!(fit(1.0, 1.0), plain);
    for (variance, length) in [(1e-30, 3e9), (7e40, 1e-12)] {
        let scaled = fit(variance, length);
        assert!(
            l2_error(&plain.kernel, |lag| scaled.kernel.value(lag * length) / variance, 10.0)
                < 1e-6
        );
    }
}

#[test]
fn signed_weights_help_and_stay_valid() {
    for (target, gain) in [
        (gaussian(), 0.5),
        (Target::sinc(1.0, 1.0).unwrap(), 1.0),
        (Target::gabor(1.0, 1.0, 2.0).unwrap(), 0.7),
    ] {
        let plain = Approximator::new(target.clone(), 10.0).fit(3, 1).unwrap();
        let signed =
            Approximator::new(target.clone(), 10.0).with_signed_weights().fit(3, 1).unwrap();
        assert!(signed.error <= gain * plain.error, "{plain:?} {signed:?}");
        assert!(
            (l2_error(&signed.kernel, |lag| target.value(lag), 10.0) / signed.error - 1.0).abs()
                < 0.01
        );
        let density =
            |omega: f64| signed.kernel.terms().iter().map(|term| term.psd(omega)).sum::<f64>();
        assert!((0..100_000).all(|i| density(1e-8 * f64::from(i).powi(2)) >= -1e-13));
    }
}

#[test]
fn the_noise_aware_fit_gives_the_better_posterior() {
    let (target, noise) =
        (Target::spectral_mixture(&[(2.25, 2.0, 100.0), (2.25, 2.0, 20.0)]).unwrap(), 0.1 * 0.05);
    // The mean marginal divergence on a long uniform grid, from the spectra.
    let divergence = |kernel: &Kernel| {
        let mut sums = [0.0; 3];
        for omega in (0..20_000).map(|i| (f64::from(i) + 0.5) * PI / 0.05 / 2e4) {
            let (truth, fitted) = (target.psd(omega), kernel.psd(omega));
            let (right, used) = (truth / (truth + noise), fitted / (fitted + noise));
            sums = [
                sums[0] + right * noise,
                sums[1] + used * noise,
                sums[2] + (right - used).powi(2) * (truth + noise),
            ];
        }
        0.5 * ((sums[1] + sums[2]) / sums[0] - 1.0 - (sums[1] / sums[0]).ln())
    };
    let approximator = || Approximator::new(target.clone(), 20.0);
    let (plain, aware) = (
        approximator().fit(3, 8).unwrap(),
        approximator().with_noise_level(noise).fit(3, 8).unwrap(),
    );
    assert!(
        divergence(&aware.kernel) < 1e-4
            && divergence(&aware.kernel) < 0.1 * divergence(&plain.kernel),
        "{}",
        divergence(&aware.kernel)
    );
    assert!(aware.l2_error > plain.l2_error);
}

#[test]
fn a_tolerance_gives_the_cheapest_mixture_or_says_it_cannot() {
    let loose = Approximator::new(gaussian(), 10.0).fit_to_tolerance(2e-2).unwrap();
    let tight = Approximator::new(gaussian(), 10.0).fit_to_tolerance(1e-4).unwrap();
    assert!(
        loose.error <= 2e-2 && l2_error(&tight.kernel, |lag| gaussian().value(lag), 10.0) <= 1e-4
    );
    assert!(
        loose.kernel.state_size() <= 8 && loose.kernel.state_size() < tight.kernel.state_size(),
        "{loose:?}"
    );
    let exact = Approximator::new(Target::matern(1.5, 1.0, 1.0).unwrap(), 10.0)
        .fit_to_tolerance(1e-6)
        .unwrap();
    assert_eq!(exact.kernel.state_size(), 2);
    let not_a_kernel = Covariance::from_fn(|lag| f64::from(lag < 1.0));
    assert!(
        matches!(Approximator::new(not_a_kernel, 4.0).fit_to_tolerance(1e-2), Err(Error::ToleranceNotMet { best, .. }) if best.error > 0.1)
    );
}

#[test]
fn bad_targets_and_settings_are_named() {
    let message = |covariance: fn(f64) -> f64| {
        Approximator::new(Covariance::from_fn(covariance), 5.0).fit(2, 1).unwrap_err().to_string()
    };
    assert!(message(|lag| lag.sin() / lag).contains("at 0.0 must be finite"));
    assert!(message(|lag| (1.0 - lag).sqrt()).contains("must be finite"));
    assert!(
        message(|lag| -lag.cos()).contains("must be positive")
            && message(|_| 0.0).contains("must be positive")
    );
    assert!(
        Covariance::from_table(&[0.0, 1.0, 1.0], &[1.0; 3]).is_err()
            && Covariance::from_table(&[0.5, 1.0], &[1.0; 2]).is_err()
    );
    assert!(
        Approximator::new(Covariance::from_spectrum(|_| -1.0, 1.0).unwrap(), 1.0)
            .fit(1, 1)
            .is_err()
    );
    let approximator = |max_lag| Approximator::new(gaussian(), max_lag);
    assert!(
        approximator(0.0).fit(1, 1).is_err()
            && approximator(1.0).fit(0, 1).is_err()
            && approximator(1.0).fit(1, 33).is_err()
    );
    assert!(approximator(1.0).with_noise_level(0.0).fit(1, 1).is_err());
}
