//! celerite2's stellar rotation term: damped oscillators at a period and at half of it.

use std::f64::consts::TAU;

use super::form::{Declared, Form, PERIOD, QUALITY, TermSlopes, VARIANCE, array};
use crate::error::{Error, non_negative, positive};
use crate::parameter::Role;
use crate::term::Term;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rotation;

/// An oscillator of quality ½ + `above_critical`.
fn mode(variance: f64, frequency: f64, above_critical: f64) -> Result<Term, Error> {
    let sine = 0.5 / (above_critical * (above_critical + 1.0)).sqrt();
    Term::from_rates(0, variance, frequency * sine, frequency)?.with_sine(sine)
}

/// The derivative for a [`mode`]'s quality, whose length scale is inverse to its sine part.
fn by_quality(slopes: TermSlopes, above_critical: f64) -> f64 {
    (slopes.log_length - slopes.log_sine)
        * 0.5
        * (above_critical.recip() + (above_critical + 1.0).recip())
}

impl Form for Rotation {
    fn name(&self) -> &'static str {
        "rotation"
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, PERIOD, QUALITY, ("quality_gap", Role::Ratio), ("fraction", Role::Ratio)]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, period, quality, quality_gap, fraction] = array(values);
        let share =
            non_negative("variance", variance)? / (1.0 + non_negative("fraction", fraction)?);
        let frequency = TAU / positive("period", period)?;
        let higher = positive("quality", quality)? + non_negative("quality_gap", quality_gap)?;
        Ok(vec![mode(share, frequency, higher)?, mode(share * fraction, 2.0 * frequency, quality)?])
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [variance, period, quality, quality_gap, fraction] = array(values);
        let (fundamental, harmonic) = (slopes[0], slopes[1]);
        let by_gap = by_quality(fundamental, quality + quality_gap);
        vec![
            (fundamental.variance + fraction * harmonic.variance) / (1.0 + fraction),
            TermSlopes::of_stretch(slopes) / period,
            by_gap + by_quality(harmonic, quality),
            by_gap,
            (harmonic.variance - fundamental.variance) * variance / (1.0 + fraction).powi(2),
        ]
    }
}
