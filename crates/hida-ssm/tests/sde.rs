//! SDEs and mixtures, against Kronecker-product Lyapunov solves and the matrix exponential.

use hida_ssm::{Basis, DMatrix, DVector, Error, Kernel, LinearSde, StateSpace, Term};

/// A fixed stream of numbers in (−1, 1).
fn numbers(seed: usize) -> impl FnMut(usize, usize) -> f64 {
    let mut count = 1000.0 * seed as f64;
    move |_, _| {
        count += 1.0;
        (count * count * 0.37).sin()
    }
}

fn dense_covariance(sde: &LinearSde, lag: f64) -> f64 {
    let (f, h, d) = (sde.drift(), sde.observation(), sde.observation().len());
    let (identity, diffusion) =
        (DMatrix::identity(d, d), sde.noise_input() * sde.noise_input().transpose());
    let flat = (f.kronecker(&identity) + identity.kronecker(f))
        .lu()
        .solve(&-DVector::from_column_slice(diffusion.as_slice()))
        .unwrap();
    h.dot(&((f * lag).exp() * DMatrix::from_column_slice(d, d, flat.as_slice()) * h))
}

#[track_caller]
fn are_equal(sde: &LinearSde, kernel: &Kernel, tolerance: f64) {
    for lag in [0.0, 0.013, 0.3, 1.1, 2.7, 6.0, 17.0] {
        let miss = (dense_covariance(sde, lag) - kernel.value(lag)).abs() / kernel.variance();
        assert!(miss <= tolerance, "off by {miss:e} at {lag}: {kernel:?}");
    }
}

/// The same drift in scrambled coordinates, with arbitrary noise and observation.
fn scrambled(drift: DMatrix<f64>, seed: usize) -> LinearSde {
    let (d, mut next) = (drift.nrows(), numbers(seed));
    let change = DMatrix::from_fn(d, d, &mut next).qr().q()
        * DMatrix::from_diagonal(&DVector::from_fn(d, |i, j| 1.5 + next(i, j)));
    LinearSde::new(
        &change * drift * change.try_inverse().unwrap(),
        DMatrix::from_fn(d, 1 + seed % 2, &mut next),
        DVector::from_fn(d, next),
    )
    .unwrap()
}

#[test]
fn random_stable_systems() {
    for seed in 0..60 {
        let d = 1 + seed % 9;
        let raw = DMatrix::from_fn(d, d, numbers(seed));
        let rightmost = raw
            .complex_eigenvalues()
            .iter()
            .map(|eigenvalue| eigenvalue.re)
            .fold(f64::MIN, f64::max);
        let sde = scrambled(raw - DMatrix::identity(d, d) * (rightmost + 0.05), seed);
        let kernel = sde.kernel().unwrap();
        are_equal(&sde, &kernel, 1e-9);
        assert_eq!(kernel.state_size(), d);
    }
}

#[test]
fn repeated_defective_and_nearly_repeated_eigenvalues() {
    let gaps = [0.0, 1e-13, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.1];
    for (seed, (size, gap)) in
        [2, 3, 4, 6].into_iter().flat_map(|size| gaps.map(|gap| (size, gap))).enumerate()
    {
        for (coupling, frequency) in [(1.0, 0.0), (0.0, 0.0), (1.0, 2.0), (0.3, 1e-5)] {
            let chain = DMatrix::from_fn(size, size, |i, j| {
                coupling * f64::from(j == i + 1) - f64::from(i == j) * (0.8 + gap * i as f64)
            });
            let turn = DMatrix::from_row_slice(2, 2, &[0.0, frequency, -frequency, 0.0]);
            let drift = if frequency == 0.0 {
                chain
            } else {
                chain.kronecker(&DMatrix::identity(2, 2))
                    + DMatrix::identity(size, size).kronecker(&turn)
            };
            let sde = scrambled(drift, seed);
            are_equal(
                &sde,
                &sde.kernel()
                    .unwrap_or_else(|error| panic!("{size} {gap} {coupling} {frequency}: {error}")),
                1e-7,
            );
        }
    }
}

#[test]
fn carma_has_its_rational_spectrum_in_any_unit_of_time() {
    for unit in [1.0, 1e-7, 1e6_f64] {
        let (a, b) = ([2.0, 3.1, 5.0, 0.9], [1.0, 0.4, 0.2]);
        let scaled = |coefficients: &[f64], top: f64| {
            coefficients
                .iter()
                .zip(0..)
                .map(|(c, k)| c * unit.powf(f64::from(k) - top))
                .collect::<Vec<_>>()
        };
        let kernel =
            LinearSde::from_carma(&scaled(&a, 4.0), &scaled(&b, 3.5)).unwrap().kernel().unwrap();
        assert_eq!((kernel.state_size(), kernel.smoothness()), (4, 1));
        for omega in [0.0, 0.7, 1.8, 5.0] {
            let at = |coefficients: &[f64]| {
                coefficients
                    .iter()
                    .rev()
                    .fold(hida_ssm::Complex64::ZERO, |sum, c| {
                        sum * hida_ssm::Complex64::new(0.0, omega) + c
                    })
                    .norm_sqr()
            };
            assert!(
                (kernel.psd(omega / unit) / unit * at(&[&a[..], &[1.0]].concat()) / at(&b) - 1.0)
                    .abs()
                    < 1e-10
            );
        }
    }
}

#[test]
fn mixtures_go_to_an_sde_and_back() {
    let matern = |order, variance, length| Kernel::matern(order, variance, length).unwrap();
    let kernels = [
        matern(8, 2.0, 1.5),
        Kernel::hida_matern(3, 1.0, 2.0, 3.0).unwrap() + matern(1, 0.3, 7.0),
        Kernel::damped_oscillator(1.0, 2.0, 4.0).unwrap() + matern(2, 1.0, 1.0),
        Kernel::damped_oscillator(3.0, 2.0, 0.2).unwrap(),
        Kernel::rotation(1.0, 3.0, 1.0, 2.0, 0.5).unwrap(),
        Kernel::new([
            Term::from_rates(1, 2.0, 1.0, 0.0).unwrap(),
            Term::from_rates(2, -0.5, 1.0, 0.0).unwrap(),
        ])
        .unwrap(),
    ];
    for kernel in kernels {
        for basis in [Basis::Cascade, Basis::Derivative] {
            let sde = StateSpace::new(&kernel, basis).unwrap().sde().unwrap();
            are_equal(&sde, &kernel, 1e-9);
            let back = sde.kernel().unwrap();
            are_equal(&sde, &back, 1e-8);
            assert!(
                back.state_size() == kernel.state_size()
                    || kernel.terms().iter().any(|term| !term.is_plain()),
                "{back:?}"
            );
        }
    }
}

#[test]
fn the_lemmas_change_of_coordinates_is_found_where_it_exists() {
    let space = StateSpace::new(
        &(Kernel::matern(2, 1.0, 1.0).unwrap() + Kernel::hida_matern(1, 2.0, 3.0, 2.0).unwrap()),
        Basis::Derivative,
    )
    .unwrap();
    let (own, hidden) =
        (space.sde().unwrap(), DMatrix::from_fn(7, 7, numbers(1)) + DMatrix::identity(7, 7) * 3.0);
    let inverse = hidden.clone().try_inverse().unwrap();
    let sde = LinearSde::new(
        &hidden * own.drift() * &inverse,
        &hidden * own.noise_input(),
        inverse.tr_mul(own.observation()),
    )
    .unwrap();
    let (change, theirs) = (
        sde.change_of_coordinates().unwrap(),
        StateSpace::new(&sde.kernel().unwrap(), Basis::Derivative).unwrap(),
    );
    assert!((sde.drift() * &change - &change * theirs.drift()).norm() < 1e-6);
    assert!(
        (&change * theirs.stationary_covariance() * change.transpose()
            - sde.stationary_covariance())
        .norm()
            < 1e-6
    );
    let two_orders = LinearSde::from_carma(&[1.0, 2.0], &[1.0, 0.5]).unwrap();
    assert!(
        two_orders
            .change_of_coordinates()
            .unwrap_err()
            .to_string()
            .contains("2 states and its mixture has 3")
    );
}

#[test]
fn bad_systems_are_refused_with_the_reason() {
    match LinearSde::from_carma(&[4.25, -1.0], &[1.0]) {
        Err(Error::Unstable { eigenvalue }) => {
            assert!((eigenvalue.re - 0.5).abs() + (eigenvalue.im.abs() - 2.0).abs() < 1e-12)
        }
        other => panic!("{other:?}"),
    }
    for marginal in [&[1.0, 0.0][..], &[0.0, 1.0], &[0.0]] {
        assert!(matches!(LinearSde::from_carma(marginal, &[1.0]), Err(Error::Unstable { .. })));
    }
    assert!(matches!(LinearSde::from_carma(&[1.0], &[1.0, 1.0]), Err(Error::InvalidSystem { .. })));
    assert!(matches!(LinearSde::from_carma(&[f64::NAN], &[1.0]), Err(Error::InvalidSystem { .. })));
    assert!(
        LinearSde::from_carma(&[1.0], &[0.0])
            .unwrap()
            .kernel()
            .unwrap_err()
            .to_string()
            .contains("no noise reaches")
    );
}
