//! The gradient for each family's own parameters, against dense algebra on its closed form.

use std::f64::consts::{PI, TAU};

use hida_filter::hida_kernel::{Complex64, Family};
use hida_filter::{DMatrix, GaussianProcess, Kernel, Term};

use crate::common::*;

type ClosedForm = fn(&[f64], f64) -> f64;

/// An entire function of the quality, so that it can be differenced across critical damping.
fn oscillator(values: &[f64], lag: f64) -> f64 {
    let x = PI * lag / (values[1] * values[2]);
    let phase = Complex64::from(4.0 * values[2] * values[2] - 1.0).sqrt() * x;
    let sinc = if phase.norm() == 0.0 { 1.0 } else { (phase.sin() / phase).re };
    values[0] * (-x).exp() * (phase.cos().re + x * sinc)
}

fn rotation(values: &[f64], lag: f64) -> f64 {
    let &[variance, period, quality, gap, fraction] = values else { panic!() };
    let mode = |period: f64, quality: f64| {
        oscillator(&[1.0, period * (1.0 - 0.25 / (quality * quality)).sqrt(), quality], lag)
    };
    let modes = mode(period, 0.5 + quality + gap) + fraction * mode(0.5 * period, 0.5 + quality);
    variance * modes / (1.0 + fraction)
}

fn periodic(values: &[f64], lag: f64) -> f64 {
    values[0] * (-2.0 * ((PI * lag / values[1]).sin() / values[2]).powi(2)).exp()
}

fn quasi_periodic(values: &[f64], lag: f64) -> f64 {
    let x = 3.0_f64.sqrt() * lag / values[1];
    (1.0 + x) * (-x).exp() * periodic(&[values[0], values[2], values[3]], lag)
}

/// Of order 0, with three harmonics.
fn cycle(values: &[f64], lag: f64) -> f64 {
    let weight = |j: f64| j.powf(-values[3]);
    let waves = [1.0, 2.0, 3.0].map(|j| weight(j) * (2.0 * PI * j * lag / values[2]).cos());
    values[0] * (-lag / values[1]).exp() * waves.iter().sum::<f64>()
        / (1.0 + weight(2.0) + weight(3.0))
}

/// The sine part is a quarter of decay over frequency.
fn tied_sine(values: &[f64], lag: f64) -> f64 {
    let (sin, cos) = (TAU * lag / values[2]).sin_cos();
    values[0] * (-lag / values[1]).exp() * (cos + 0.25 * values[2] / (TAU * values[1]) * sin)
}

fn stretched(values: &[f64], lag: f64) -> f64 {
    values[0] * (2.0 * (-lag / values[1]).exp() - (-2.0 * lag / values[1]).exp())
}

fn cases() -> Vec<(Kernel, ClosedForm)> {
    let term = |variance, length| Term::new(0, variance, length).unwrap();
    let with_sine = term(1.0, 4.0).with_period(6.0).unwrap().with_sine(0.25 * 6.0 / (TAU * 4.0));
    let envelope = Kernel::matern(1, 1.3, 20.0).unwrap();
    let mut cases: Vec<(Kernel, ClosedForm)> = vec![
        (Kernel::rotation(1.3, 6.0, 2.0, 1.0, 0.5).unwrap(), rotation),
        (Kernel::rotation(1.3, 6.0, 2.0, 0.0, 0.0).unwrap(), rotation),
        (Kernel::periodic(1.3, 6.0, 0.9, 1e-15).unwrap(), periodic),
        (Kernel::periodic(0.0, 6.0, 0.9, 1e-15).unwrap(), periodic),
        (Kernel::quasi_periodic(&envelope, 6.0, 1.2, 1e-15).unwrap(), quasi_periodic),
        (Kernel::cycle(0, 1.3, 20.0, 6.0, 1.5, 3).unwrap(), cycle),
        (Kernel::new([with_sine.unwrap()]).unwrap().tied(true), tied_sine),
        (Kernel::new([term(2.0, 5.0), term(-1.0, 2.5)]).unwrap().tied(true), stretched),
    ];
    for offset in [
        2.5, -0.3, 0.0, 1e-9, -2e-6, 3e-6, 4.9e-4, -4.9e-4, -5.1e-4, 2.4e-3, -2.4e-3, 2.6e-3,
        -2.6e-3, 0.01,
    ] {
        cases.push((Kernel::damped_oscillator(1.3, 6.0, 0.5 + offset).unwrap(), oscillator));
    }
    cases
}

#[test]
fn every_family_has_its_exact_gradient() {
    let cases = cases();
    for family in Family::all(1).iter().filter(|family| !family.is_single_term()) {
        let is_case =
            |(kernel, _): &(Kernel, _)| kernel.summands()[0].family().name() == family.name();
        assert!(cases.iter().any(is_case), "{family} needs a case here");
    }
    for (seed, (kernel, closed_form)) in (0..).zip(cases) {
        let values = kernel.summands()[0].values().to_vec();
        let gp = GaussianProcess::new(Kernel::matern(0, 0.2, 3.0).unwrap() + kernel, 0.05).unwrap();
        let data = Data::drawn(&gp, (0..60).map(|i| f64::from(i).powf(0.8)).collect(), seed);
        let dense = Dense::new(&gp, &data);
        let by_covariance = (&dense.weights * dense.weights.transpose() - &dense.inverse) * 0.5;
        let (value, gradient) = gp.named_gradient(&data.series()).unwrap();
        close(value, dense.log_likelihood, 1e-8, "likelihood");
        for index in 0..values.len() {
            let at = |shift: f64| {
                let mut moved = values.clone();
                moved[index] += shift;
                DMatrix::from_fn(60, 60, |i, j| {
                    closed_form(&moved, (data.time[i] - data.time[j]).abs())
                })
            };
            // A difference of fourth order.
            let step = 1e-4;
            let slope =
                ((at(step) - at(-step)) * 8.0 - at(2.0 * step) + at(-2.0 * step)) / (12.0 * step);
            let expected = by_covariance.dot(&slope);
            let name = format!("{} at {values:?}", gp.named_parameters()[2 + index].name);
            close(gradient[2 + index], expected, 1e-8 * expected.abs().max(1.0), &name);
        }
    }
}

#[test]
fn a_held_quality_needs_no_probes() {
    let kernel =
        Kernel::matern(0, 0.2, 3.0).unwrap() + Kernel::damped_oscillator(1.3, 6.0, 0.5).unwrap();
    let held = kernel.holding(|index| index == 4);
    assert_eq!(
        [&kernel, &held].map(|kernel| kernel.differentiable().unwrap().state_size()),
        [15, 3]
    );
    let [whole, held] = [kernel, held].map(|kernel| GaussianProcess::new(kernel, 0.05).unwrap());
    let data = Data::messy(&whole, 80, 70, 1);
    let (_, mut expected) = whole.named_gradient(&data.series()).unwrap();
    expected[4] = 0.0;
    all_close(&held.named_gradient(&data.series()).unwrap().1, &expected, 1e-10, "gradient");
}

#[test]
fn the_list_term_by_term_is_there_beside_the_named_one() {
    let gp = GaussianProcess::new(Kernel::rotation(1.0, 6.0, 2.0, 1.0, 0.5).unwrap(), 0.1).unwrap();
    let values: Vec<f64> = gp.parameters().iter().map(|(_, value)| *value).collect();
    let by_terms = gp.with_parameters(&values).unwrap();
    assert_eq!((gp.named_parameters().len(), by_terms.named_parameters().len()), (7, 10));
    assert_eq!(by_terms, gp);
}
