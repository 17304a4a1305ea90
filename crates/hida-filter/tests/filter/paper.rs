//! The paper's filter as printed, against dense algebra.

use hida_filter::hida_ssm::{Complex64, DerivativeForm, StateSpace};
use hida_filter::{Basis, DVector, GaussianProcess, Kernel};

use crate::common::*;

fn log_density(surprise: f64, variance: f64) -> f64 {
    -0.5 * (surprise * surprise / variance + (std::f64::consts::TAU * variance).ln())
}

fn drawn(kernel: &Kernel) -> (Data, f64) {
    let gp = GaussianProcess::new(kernel.clone(), 0.1).unwrap();
    let data = Data::drawn(&gp, (0..80).map(|i| 0.3 * f64::from(i)).collect(), 1);
    let truth = Dense::new(&gp, &data).log_likelihood;
    close(
        gp.with_basis(Basis::Correlation).unwrap().log_likelihood(&data.series()).unwrap(),
        truth,
        1e-9,
        "the real state",
    );
    (data, truth)
}

#[test]
fn a_complex_state_of_half_the_size_loses_information() {
    let kernel = Kernel::hida_matern(1, 1.0, 4.0, 3.0).unwrap();
    let ((data, truth), form) = (drawn(&kernel), DerivativeForm::new(&kernel.terms()[0]).unwrap());
    let step = form.complex_transition(0.3).unwrap();
    let (mut mean, mut covariance, mut total) =
        (DVector::<Complex64>::zeros(2), form.complex_covariance(0.0).unwrap(), 0.0);
    for value in data.value {
        (mean, covariance) =
            (&step.matrix * mean, &step.matrix * covariance * step.matrix.adjoint() + &step.noise);
        let (surprise, variance, cross) =
            (value - mean[0].re, covariance[(0, 0)].re + 0.1, covariance.column(0).into_owned());
        mean += cross.scale(surprise / variance);
        covariance -= (&cross * cross.adjoint()).unscale(variance);
        total += log_density(surprise, variance);
    }
    assert!((total - truth).abs() > 1.0, "{total} {truth}");
}

#[test]
fn the_update_has_rank_one() {
    let kernel = Kernel::matern(1, 1.0, 4.0).unwrap() + Kernel::matern(0, 1.0, 1.0).unwrap();
    let ((data, truth), space) =
        (drawn(&kernel), StateSpace::new(&kernel, Basis::Derivative).unwrap());
    let (h, step) = (space.observation(), space.transition(0.3).unwrap());
    let (mut mean, mut covariance, mut total) =
        (DVector::zeros(3), space.stationary_covariance(), 0.0);
    for value in data.value {
        (mean, covariance) = (
            &step.matrix * mean,
            &step.matrix * covariance * step.matrix.transpose() + &step.noise,
        );
        let (surprise, variance) = (value - h.dot(&mean), h.dot(&(&covariance * &h)) + 0.1);
        mean += &covariance * &h * (surprise / variance);
        let columns = covariance.select_columns(&[0, 2]);
        covariance -= &columns * columns.transpose() / variance;
        total += log_density(surprise, variance);
    }
    assert!((total - truth).abs() > 0.5, "{total} {truth}");
}
