//! Targets against closed forms, tabulated values and quadrature.

use std::f64::consts::PI;

use hida_kernel::{Kernel, Target};

#[test]
fn matern_matches_the_half_integer_kernels_and_the_bessel_table() {
    for order in [0, 1, 5, 32] {
        let (target, kernel) = (
            Target::matern(order as f64 + 0.5, 2.0, 1.5).unwrap(),
            Kernel::matern(order, 2.0, 1.5).unwrap(),
        );
        for x in [0.0, 1e-9, 0.3, 2.0, 25.0] {
            assert!(
                (target.value(x) / kernel.value(x) - 1.0).abs() < 1e-12
                    && (target.psd(x) / kernel.psd(x) - 1.0).abs() < 1e-12,
                "{order} {x}"
            );
        }
    }
    let k_one_at_one = 0.601_907_230_197_234_6;
    assert!(
        (Target::matern(1.0, 1.0, 2.0_f64.sqrt()).unwrap().value(1.0) - k_one_at_one).abs() < 1e-14
    );
    assert!((Target::matern(1e6, 1.0, 1.0).unwrap().value(1.0) - (-0.5_f64).exp()).abs() < 1e-6);
}

#[test]
fn spectra_invert_to_the_kernel() {
    let targets = [
        Target::squared_exponential(2.0, 0.7).unwrap() + Target::cosine(0.3, 2.0).unwrap(),
        Target::rational_quadratic(1.5, 1.0, 2.0).unwrap(),
        Target::rational_quadratic(1.0, 2.0, 400.0).unwrap(),
        Target::spectral_mixture(&[(1.0, 2.0, 3.0), (0.5, 1.0, 1.0)]).unwrap(),
        Target::sinc(1.0, 1.0).unwrap().modulated(1.0).unwrap(),
        Target::matern(3.7, 1.0, 2.0).unwrap(),
        Target::periodic(1.0, 3.0, 0.8).unwrap(),
    ];
    let step = PI / 500.0;
    for target in targets {
        let density: Vec<(f64, f64)> = (0..6000)
            .map(|i| (f64::from(i) + 0.5) * step)
            .map(|omega| (omega, target.psd(omega) * step / PI))
            .collect();
        for lag in [0.0, 0.4, 2.2] {
            let total: f64 = density
                .iter()
                .chain(&target.lines())
                .map(|(omega, variance)| variance * (omega * lag).cos())
                .sum();
            assert!((total - target.value(lag)).abs() < 1e-5, "{target:?} at {lag}: {total}");
        }
    }
}

#[test]
fn values_follow_their_formulas() {
    let close = |target: Target, expected: f64| {
        assert!((target.value(-0.7) - expected).abs() < 1e-14, "{target:?}")
    };
    close(Target::rational_quadratic(1.0, 1.0, 2.0).unwrap(), (1.0_f64 + 0.49 / 4.0).powi(-2));
    close(Target::gabor(1.0, 1.0, 2.0).unwrap(), (-0.245_f64).exp() * (0.7 * PI).cos());
    close(Target::periodic(1.0, 2.0, 1.0).unwrap(), (-2.0 * (0.35 * PI).sin().powi(2)).exp());
    assert!(Target::rational_quadratic(1.0, 1.0, 0.3).unwrap().psd(1e-300).is_finite());
    assert!(
        Target::sinc(0.0, 1.0).is_err()
            && Target::matern(f64::NAN, 1.0, 1.0).is_err()
            && Target::spectral_mixture(&[]).is_err()
    );
}
