//! Each basis against the kernel, the matrix exponential and the other bases.

use hida_ssm::{Basis, Complex64, DMatrix, DerivativeForm, Error, Kernel, StateSpace, Term};

const BASES: [Basis; 3] = [Basis::Cascade, Basis::Derivative, Basis::Correlation];

#[track_caller]
fn close(actual: &DMatrix<f64>, expected: &DMatrix<f64>, tolerance: f64) {
    let error = (actual - expected).norm();
    assert!(error <= tolerance * expected.norm().max(1.0), "off by {error:e}: {actual} {expected}");
}

fn kernels() -> Vec<Kernel> {
    let sine = Term::new(2, 1.0, 2.0).unwrap().with_period(9.0).unwrap().with_sine(-0.05).unwrap();
    vec![
        Kernel::matern(0, 1.5, 1.0).unwrap(),
        Kernel::matern(4, 0.5, 2.0).unwrap(),
        Kernel::hida_matern(2, 2.0, 1.5, 4.0).unwrap() + Kernel::matern(1, 0.0, 3.0).unwrap(),
        Kernel::damped_oscillator(1.0, 2.0, 0.6).unwrap(),
        Kernel::damped_oscillator(1.0, 2.0, 0.3).unwrap(),
        Kernel::new([sine, Term::new(0, 1.0, 1.0).unwrap()]).unwrap(),
    ]
}

#[test]
fn every_basis_is_the_same_stationary_process() {
    for kernel in kernels() {
        let cascade = StateSpace::new(&kernel, Basis::Cascade).unwrap();
        for basis in BASES {
            let model = StateSpace::new(&kernel, basis).unwrap();
            let (h, stationary, drift) =
                (model.observation(), model.stationary_covariance(), model.drift());
            let change = model.change_from_cascade();
            close(
                &(&change * cascade.stationary_covariance() * change.transpose()),
                &stationary,
                1e-12,
            );
            close(
                &(&drift * &stationary + &stationary * drift.transpose()),
                &-model.diffusion(),
                1e-12,
            );
            for step in [0.0, 0.05, 0.8, 7.0] {
                let transition = model.transition(step).unwrap();
                let (a, q) = (transition.matrix, transition.noise);
                close(&a, &(&drift * step).exp(), 1e-10);
                close(&(&a * &stationary * a.transpose() + q), &stationary, 1e-13);
                close(&(a * &stationary), &model.covariance(step).unwrap(), 1e-11);
                assert!(
                    (h.dot(&(model.covariance(step).unwrap() * &h)) - kernel.value(step)).abs()
                        < 1e-13
                );
            }
            close(&model.transition(f64::INFINITY).unwrap().noise, &stationary, 0.0);
            assert_eq!(model.transition(-1.0), Err(Error::InvalidStep { step: -1.0 }));
        }
    }
}

#[test]
fn cascade_noise_keeps_its_digits_where_the_difference_loses_them() {
    let kernel = Kernel::new([Term::from_rates(2, 1.0, 1.0, 0.0).unwrap()]).unwrap();
    let of_process = |basis| {
        let model = StateSpace::new(&kernel, basis).unwrap();
        model.observation().dot(&(model.transition(1e-5).unwrap().noise * model.observation()))
    };
    let z = 2e-5_f64;
    let expected = z.powi(5) / 120.0 * (1.0 - 5.0 * z / 6.0 + 5.0 * z * z / 14.0);
    assert!((of_process(Basis::Cascade) / expected - 1.0).abs() < 1e-13);
    assert!((of_process(Basis::Derivative) / expected - 1.0).abs() > 0.5);
    assert!((of_process(Basis::Correlation) / expected - 1.0).abs() > 0.5);
}

#[test]
fn matern_three_halves_has_the_stable_companion_matrix() {
    let form = DerivativeForm::new(&Term::new(1, 1.0, 1.0).unwrap()).unwrap();
    let (root, lag) = (3.0_f64.sqrt(), 0.4);
    close(&form.companion(), &DMatrix::from_row_slice(2, 2, &[0.0, 1.0, -3.0, -2.0 * root]), 1e-15);
    let entries = [1.0 + root * lag, 3.0 * lag, -3.0 * lag, 3.0 * (1.0 - root * lag)];
    close(
        &form.covariance(lag).unwrap(),
        &(DMatrix::from_row_slice(2, 2, &entries) * (-root * lag).exp()),
        1e-15,
    );
}

#[test]
fn the_block_inverse_inverts_and_keeps_its_zeros() {
    for frequency in [0.0, 1.3] {
        let term = Term::from_rates(5, 2.0, 1.1, frequency).unwrap();
        let form = DerivativeForm::with_correlation_transform(&term).unwrap();
        let (covariance, inverse) =
            (form.complex_covariance(0.0).unwrap(), form.block_inverse().unwrap());
        assert!((&covariance * &inverse - DMatrix::<Complex64>::identity(6, 6)).norm() < 1e-9);
        assert!(covariance.diagonal().iter().all(|entry| (entry - 1.0).norm() < 1e-14));
        assert_eq!((inverse[(1, 2)].re, inverse[(1, 3)].im), (0.0, 0.0));
        assert_eq!(inverse[(1, 2)].im == 0.0, frequency == 0.0);
        assert_eq!(form.distinct_values(0.3).unwrap().len(), 11);
    }
}

#[test]
fn complex_and_real_transitions_agree() {
    let form = DerivativeForm::new(&Term::from_rates(2, 1.5, 0.8, 2.0).unwrap()).unwrap();
    let (complex, real) = (form.complex_transition(0.6).unwrap(), form.transition(0.6).unwrap());
    for (complex, real) in [(complex.matrix, real.matrix), (complex.noise, real.noise)] {
        close(&complex.map(|z| z.re), &DMatrix::from_fn(3, 3, |i, j| real[(2 * i, 2 * j)]), 1e-12);
        close(
            &complex.map(|z| z.im),
            &DMatrix::from_fn(3, 3, |i, j| real[(2 * i, 2 * j + 1)]),
            1e-12,
        );
    }
}

#[test]
fn overflow_in_the_derivative_basis_is_an_error() {
    let kernel = Kernel::matern(20, 1.0, 1e-12).unwrap();
    assert_eq!(
        StateSpace::new(&kernel, Basis::Derivative).unwrap_err(),
        Error::IllConditioned { order: 20 }
    );
}
