//! Kernels against their defining formulas, quadrature and finite differences.

use std::f64::consts::{PI, TAU};

use hida_kernel::{Error, Kernel, MAX_ORDER, Term};

#[track_caller]
fn close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual:e} is not {expected:e}");
}

fn factorial(n: usize) -> f64 {
    (1..=n).map(|k| k as f64).product()
}

fn kernels() -> Vec<Kernel> {
    let with_sine =
        Term::new(2, 1.0, 2.0).unwrap().with_period(9.0).unwrap().with_sine(-0.05).unwrap();
    vec![
        Kernel::matern(0, 1.5, 1.0).unwrap(),
        Kernel::matern(3, 0.5, 2.0).unwrap(),
        Kernel::hida_matern(1, 2.0, 1.5, 2.0).unwrap(),
        Kernel::hida_matern(12, 1.0, 1.0, 3.0).unwrap(),
        Kernel::damped_oscillator(1.0, 2.0, 2.0).unwrap(),
        Kernel::damped_oscillator(1.0, 2.0, 0.3).unwrap(),
        Kernel::celerite_complex(1.0, -0.2, 1.0, 3.0).unwrap(),
        Kernel::new([with_sine, Term::new(0, 1.0, 1.0).unwrap()]).unwrap(),
    ]
}

#[test]
fn matern_matches_its_polynomial_at_every_order() {
    for p in 0..=MAX_ORDER {
        for x in [0.0, 0.01, 1.7, 30.0_f64] {
            let part = |j| {
                factorial(p) * factorial(2 * p - j)
                    / (factorial(2 * p) * factorial(j) * factorial(p - j))
                    * (2.0 * x).powi(j as i32)
            };
            let expected = (-x).exp() * (0..=p).map(part).sum::<f64>();
            close(
                Term::from_rates(p, 1.0, 1.0, 0.0).unwrap().value(-x),
                expected,
                1e-13 * expected,
            );
        }
    }
}

#[test]
fn length_scale_is_root_of_two_p_plus_one_over_decay() {
    close(Term::from_rates(1, 1.0, 1.3, 0.0).unwrap().value(0.9), 0.673496, 1e-6);
    close(Term::new(1, 1.0, 3.0_f64.sqrt() / 1.3).unwrap().value(0.9), 0.673496, 1e-6);
    close(Term::new(1, 1.0, 2.0 / 1.3).unwrap().value(0.9), 0.730885, 1e-6);
}

#[test]
fn psd_is_the_fourier_transform() {
    let step = 1e-3;
    for kernel in kernels() {
        for omega in [0.0, 0.7, -3.0, 6.0] {
            let simpson = (0..=60_000).map(|i| {
                let weight = if i == 0 { 1.0 } else { [2.0, 4.0][i % 2] };
                weight * kernel.value(i as f64 * step) * (omega * i as f64 * step).cos()
            });
            close(kernel.psd(omega), 2.0 * simpson.sum::<f64>() * step / 3.0, 1e-9);
        }
    }
}

#[test]
fn derivatives_match_differences() {
    for kernel in kernels() {
        for (lag, n) in [(0.4, 1), (-0.9, 1), (-1.3, 2), (0.6, 3), (-0.2, 5)] {
            let lower = |lag| kernel.derivative(lag, n - 1).unwrap();
            let expected = (lower(lag + 1e-5) - lower(lag - 1e-5)) / 2e-5;
            close(kernel.derivative(lag, n).unwrap(), expected, 1e-7 * expected.abs().max(1.0));
        }
        close(kernel.derivative(0.3, 0).unwrap(), kernel.value(0.3), 1e-14);
    }
}

#[test]
fn smoothness_sees_cancelled_kinks() {
    let found: Vec<usize> = kernels().iter().map(Kernel::smoothness).collect();
    assert_eq!(found, [0, 3, 1, 12, 1, 1, 0, 0]);
    let error = kernels()[2].derivative(0.0, 3).unwrap_err();
    assert_eq!(error, Error::NotDifferentiable { requested: 3, available: 2 });
    close(kernels()[4].derivative(0.0, 2).unwrap(), -PI * PI, 1e-12);
}

#[test]
fn sums_scalings_and_products_act_on_values() {
    for u in kernels() {
        for v in kernels() {
            let product = (&u * &v).unwrap();
            Kernel::new(product.terms().to_vec()).expect("a product of kernels is a kernel");
            for lag in [0.0, 0.3, -1.1, 4.0] {
                close(product.value(lag), u.value(lag) * v.value(lag), 1e-13);
                close((&u + &v).value(lag), u.value(lag) + v.value(lag), 1e-14);
                close((&u * 3.0).unwrap().value(lag), 3.0 * u.value(lag), 1e-14);
            }
        }
    }
    let high = Kernel::matern(20, 1.0, 1.0).unwrap();
    assert_eq!(&high * &high, Err(Error::OrderTooHigh { order: 40 }));
    assert!((high * -1.0).is_err());
}

#[test]
fn a_product_may_be_a_pure_sine() {
    let unit = Kernel::celerite_complex(1.0, 1.0, 2.0, 1.0).unwrap();
    close((&unit * &unit).unwrap().value(0.4), unit.value(0.4).powi(2), 1e-15);
}

#[test]
fn damped_oscillator_has_the_oscillator_spectrum_at_any_damping() {
    for quality in [1e-3, 0.2, 0.49999, 0.499998, 0.5, 0.5 + 1e-12, 0.500002, 0.50001, 0.7, 300.0] {
        let kernel = Kernel::damped_oscillator(1.7, 3.0, quality).unwrap();
        Kernel::new(kernel.terms().to_vec()).unwrap();
        assert_eq!(kernel.smoothness(), 1);
        assert!(kernel.state_size() == 2 || (quality != 0.5 && (quality - 0.5).abs() < 2.5e-6));
        let natural = TAU / 3.0;
        for omega in [0.0, 1.0, natural, 9.0_f64] {
            let response =
                (omega.powi(2) - natural.powi(2)).powi(2) + (natural * omega / quality).powi(2);
            let expected = 2.0 * 1.7 * natural.powi(3) / quality / response;
            close(kernel.psd(omega), expected, 1e-8 * expected);
        }
    }
}

#[test]
fn rotation_is_two_oscillators() {
    let mode = |variance, period: f64, q: f64| {
        Kernel::damped_oscillator(variance, period * (1.0 - 0.25 / (q * q)).sqrt(), q).unwrap()
    };
    let expected = mode(2.0, 5.0, 3.5) + mode(1.0, 2.5, 1.5);
    close(
        Kernel::rotation(3.0, 5.0, 1.0, 2.0, 0.5).unwrap().value(1.9),
        expected.value(1.9),
        1e-14,
    );
}

#[test]
fn periodic_series_meets_its_tolerance() {
    let envelope = Kernel::matern(2, 3.0, 40.0).unwrap();
    for (length_scale, tolerance) in [(0.05, 1e-6), (0.5, 1e-12), (1.0, 1e-3), (1e3, 1e-9)] {
        let kernel = Kernel::periodic(2.0, 7.0, length_scale, tolerance).unwrap();
        let quasi = Kernel::quasi_periodic(&envelope, 7.0, length_scale, tolerance).unwrap();
        assert_eq!(quasi.terms().len(), kernel.terms().len());
        for lag in (0..200).map(|i| 0.173 * f64::from(i)) {
            let shape = (-2.0 * ((PI * lag / 7.0).sin() / length_scale).powi(2)).exp();
            close(kernel.value(lag), 2.0 * shape, 2.0 * tolerance);
            close(quasi.value(lag), envelope.value(lag) * shape, 3.0 * tolerance);
        }
    }
    assert!(matches!(Kernel::periodic(1.0, 1.0, 1e-2, 1e-9), Err(Error::TooManyHarmonics { .. })));
}

#[test]
fn negative_spectra_are_found_wherever_they_hide() {
    let broad = Term::new(0, 1.0, 1.0).unwrap();
    let notch = |depth: f64| {
        let unit = Term::from_rates(1, 1.0, 1e-7, 40.0).unwrap();
        unit.with_variance(-depth * broad.psd(40.0) / unit.psd(40.0)).unwrap()
    };
    assert!(Kernel::new([broad, notch(0.999)]).is_ok());
    match Kernel::new([broad, notch(1.001)]) {
        Err(Error::NegativeSpectrum { frequency, .. }) => close(frequency, 40.0, 1e-6),
        other => panic!("{other:?}"),
    }
    let rough_tail = [Term::new(2, 1.0, 1.0).unwrap(), Term::new(0, -1e-12, 1.0).unwrap()];
    assert!(Kernel::new(rough_tail).is_err());
    assert!(Kernel::celerite_complex(1.0, 0.5, 1.0, 2.0).is_ok());
    assert!(Kernel::celerite_complex(1.0, 0.500001, 1.0, 2.0).is_err());
    assert!(Kernel::celerite_complex(1.0, -0.500001, 1.0, 2.0).is_err());
}

#[test]
fn a_dip_between_scanned_frequencies_is_found() {
    // Three exponentials whose spectrum is ((ω² − 2)² + offset) / ((1 + ω²)(4 + ω²)(9 + ω²)).
    let terms = |offset: f64| {
        [(1.0, 24.0), (2.0, -15.0), (3.0, 40.0)].map(|(a, rest): (f64, f64)| {
            let residue = ((a * a + 2.0).powi(2) + offset) / rest;
            Term::from_rates(0, residue / (2.0 * a), a, 0.0).unwrap()
        })
    };
    assert!(Kernel::new(terms(1e-7)).is_ok());
    assert!(Kernel::new(terms(-1e-7)).is_err());
}

#[test]
fn bad_parameters_are_named() {
    let message = |result: Result<Kernel, Error>| result.unwrap_err().to_string();
    assert!(message(Kernel::matern(1, 1.0, 0.0)).contains("length_scale"));
    assert!(message(Kernel::matern(1, f64::NAN, 1.0)).contains("variance"));
    assert!(message(Kernel::hida_matern(1, 1.0, 1.0, f64::INFINITY)).contains("period"));
    assert!(message(Kernel::matern(33, 1.0, 1.0)).contains("33"));
    assert_eq!(Kernel::new([]), Err(Error::Empty));
    assert!(Term::new(0, 1.0, 1.0).unwrap().with_sine(0.1).is_err());
    assert_eq!(kernels()[3].value(f64::INFINITY), 0.0);
}

#[cfg(feature = "serde")]
#[test]
fn serde_round_trips_and_validates() {
    for kernel in kernels() {
        let text = serde_json::to_string(&kernel).unwrap();
        assert_eq!(serde_json::from_str::<Kernel>(&text).unwrap(), kernel);
    }
    let read = |text| serde_json::from_str::<Kernel>(text).unwrap_err().to_string();
    assert!(read(r#"[{"order":1,"variance":1,"length_scale":1,"perid":2}]"#).contains("perid"));
    assert!(read(r#"[{"order":1,"variance":-1,"length_scale":1}]"#).contains("spectrum"));
}
