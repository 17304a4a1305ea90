//! A period and its first harmonics under one Matérn envelope, with variances that fall as a power.

use super::form::{Declared, Form, LENGTH, PERIOD, TermSlopes, VARIANCE, array};
use super::periodic::MAX_HARMONICS;
use crate::error::{Error, non_negative, positive, require};
use crate::parameter::Role;
use crate::term::Term;

/// Enough for any pattern over twelve months.
pub(super) const USUAL_HARMONICS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cycle {
    pub order: usize,
    /// The fundamental counts as the first.
    pub harmonics: usize,
}

impl Cycle {
    /// Each harmonic's share of the variance.
    fn shares(self, falloff: f64) -> Vec<f64> {
        let weights: Vec<f64> = (1..=self.harmonics).map(|j| (j as f64).powf(-falloff)).collect();
        let total: f64 = weights.iter().sum();
        weights.into_iter().map(|weight| weight / total).collect()
    }
}

impl Form for Cycle {
    fn name(&self) -> &'static str {
        "cycle"
    }

    fn order(&self) -> Option<usize> {
        Some(self.order)
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, LENGTH, PERIOD, ("falloff", Role::Ratio)]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, length, period, falloff] = array(values);
        let is_allowed = (1..=MAX_HARMONICS).contains(&self.harmonics);
        require(is_allowed, "harmonics", self.harmonics as f64, "from 1 to 200")?;
        let envelope = Term::new(self.order, non_negative("variance", variance)?, length)?;
        let period = positive("period", period)?;
        let harmonic = |(j, share): (u32, f64)| {
            envelope.with_variance(variance * share)?.with_period(period / f64::from(j))
        };
        (1..).zip(self.shares(non_negative("falloff", falloff)?)).map(harmonic).collect()
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [variance, length, period, falloff] = array(values);
        let shares = self.shares(falloff);
        let logarithms = || (1..).map(|j| f64::from(j).ln()).zip(&shares);
        let mean_logarithm: f64 = logarithms().map(|(log, share)| log * share).sum();
        let by_falloff = logarithms().map(|(log, share)| variance * share * (mean_logarithm - log));
        vec![
            TermSlopes::of_variances(slopes, shares.iter().copied()),
            slopes.iter().map(|one| one.log_length).sum::<f64>() / length,
            slopes.iter().map(|one| one.log_period).sum::<f64>() / period,
            TermSlopes::of_variances(slopes, by_falloff),
        ]
    }
}
