//! Ways to move terms with sine parts or negative variances, so that their sum stays a kernel.

use std::f64::consts::TAU;

use super::form::{Declared, Form, LENGTH, PERIOD, TermSlopes, VARIANCE, array};
use crate::error::Error;
use crate::term::Term;

/// One term whose sine part keeps its ratio to decay over frequency, so an oscillator stays one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TiedSine {
    order: usize,
    /// sine · 2π · length_scale / period.
    ratio: f64,
}

impl TiedSine {
    pub fn of(term: &Term) -> Self {
        Self { order: term.order(), ratio: term.sine() * term.frequency() * term.length_scale() }
    }
}

impl Form for TiedSine {
    fn name(&self) -> &'static str {
        "celerite_complex"
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, LENGTH, PERIOD]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, length, period] = array(values);
        let term = Term::new(self.order, variance, length)?.with_period(period)?;
        Ok(vec![term.with_listed_sine(self.ratio * period / (TAU * length))?])
    }

    fn is_always_valid(&self) -> bool {
        false
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [_, length, period] = array(values);
        let TermSlopes { variance, log_length, log_period, log_sine, .. } = slopes[0];
        vec![variance, (log_length - log_sine) / length, (log_period + log_sine) / period]
    }
}

/// Any terms, scaled and stretched as a whole. The length scale is that of the first.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stretched(pub Vec<Term>);

impl Stretched {
    pub fn values(&self) -> Vec<f64> {
        vec![self.0.iter().map(Term::variance).sum(), self.0[0].length_scale()]
    }
}

impl Form for Stretched {
    fn name(&self) -> &'static str {
        "scaled"
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, LENGTH]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let [variance, length] = array(values);
        let [own_variance, own_length] = array(&self.values());
        let stretch = length / own_length;
        let moved = |term: &Term| {
            let share = variance / own_variance * term.variance();
            let plain = Term::new(term.order(), share, stretch * term.length_scale())?;
            match term.period() {
                Some(period) => plain.with_period(stretch * period)?.with_sine(term.sine()),
                None => Ok(plain),
            }
        };
        self.0.iter().map(moved).collect()
    }

    fn is_always_valid(&self) -> bool {
        false
    }

    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let [_, length] = array(values);
        let [own_variance, _] = array(&self.values());
        let shares = self.0.iter().map(|term| term.variance() / own_variance);
        vec![TermSlopes::of_variances(slopes, shares), TermSlopes::of_stretch(slopes) / length]
    }
}
