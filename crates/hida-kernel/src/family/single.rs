//! One term, whose parameters are the term's own.

use super::form::{Declared, Form, LENGTH, PERIOD, TermSlopes, VARIANCE};
use crate::error::Error;
use crate::parameter::Role;
use crate::term::Term;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Single {
    pub order: usize,
    pub oscillates: bool,
    pub has_sine: bool,
}

impl Single {
    pub fn of(term: &Term) -> Self {
        Self { order: term.order(), oscillates: term.period().is_some(), has_sine: term.has_sine() }
    }

    pub fn parameter_count(self) -> usize {
        2 + usize::from(self.oscillates) + usize::from(self.has_sine)
    }

    pub fn values(term: &Term) -> Vec<f64> {
        let mut values = vec![term.variance(), term.length_scale()];
        values.extend(term.period());
        values.extend(term.has_sine().then_some(term.sine()));
        values
    }
}

impl Form for Single {
    fn name(&self) -> &'static str {
        if self.oscillates { "hida_matern" } else { "matern" }
    }

    fn order(&self) -> Option<usize> {
        Some(self.order)
    }

    fn parameters(&self) -> &'static [Declared] {
        &[VARIANCE, LENGTH, PERIOD, ("sine", Role::Sine)][..self.parameter_count()]
    }

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error> {
        let mut term = Term::new(self.order, values[0], values[1])?;
        if let Some(&period) = values.get(2) {
            term = term.with_period(period)?;
        }
        if let Some(&sine) = values.get(3) {
            term = term.with_listed_sine(sine)?;
        }
        Ok(vec![term])
    }

    fn is_always_valid(&self) -> bool {
        false
    }

    fn pull_back(&self, _: &[f64], slopes: &[TermSlopes]) -> Vec<f64> {
        let TermSlopes { term, variance, log_length, log_period, sine, .. } = slopes[0];
        let mut gradient = vec![variance, log_length / term.length_scale()];
        gradient.extend(term.period().map(|period| log_period / period));
        gradient.extend(self.has_sine.then_some(sine));
        gradient
    }
}
