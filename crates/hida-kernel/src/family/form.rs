//! What each family has to say about itself.

use crate::error::Error;
use crate::parameter::Role;
use crate::term::Term;

pub(crate) type Declared = (&'static str, Role);

pub(super) const VARIANCE: Declared = ("variance", Role::Variance);
pub(super) const LENGTH: Declared = ("length_scale", Role::Length);
pub(super) const PERIOD: Declared = ("period", Role::Period);
pub(super) const QUALITY: Declared = ("quality", Role::Quality);

/// A term, and the derivatives of some function for the term's own parameters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TermSlopes {
    pub term: Term,
    pub variance: f64,
    /// These three are for the logarithm of the parameter, and are 0 if the term lacks it.
    pub log_length: f64,
    pub log_period: f64,
    pub log_sine: f64,
    pub sine: f64,
}

impl TermSlopes {
    /// The derivative for the logarithm of a factor that stretches time in all of `slopes`.
    pub(super) fn of_stretch(slopes: &[Self]) -> f64 {
        slopes.iter().map(|one| one.log_length + one.log_period).sum()
    }

    /// The derivative for a parameter that moves the terms' variances at these rates.
    pub(super) fn of_variances(slopes: &[Self], rates: impl IntoIterator<Item = f64>) -> f64 {
        slopes.iter().zip(rates).map(|(one, rate)| one.variance * rate).sum()
    }
}

/// `values` always has one entry for each of [`parameters`](Self::parameters).
pub(crate) trait Form {
    fn name(&self) -> &'static str;

    fn order(&self) -> Option<usize> {
        None
    }

    /// The first is the variance k(0), to which every term's variance is proportional.
    fn parameters(&self) -> &'static [Declared];

    fn terms(&self, values: &[f64]) -> Result<Vec<Term>, Error>;

    /// Whether the terms always sum to a covariance, so that their spectrum needs no check.
    fn is_always_valid(&self) -> bool {
        true
    }

    /// Other terms for the same kernel, where [`terms`](Self::terms) are not differentiable.
    fn smooth_terms(&self, _values: &[f64]) -> Result<Option<Vec<Term>>, Error> {
        Ok(None)
    }

    /// The chain rule: a derivative for each value, from those for the smooth terms.
    fn pull_back(&self, values: &[f64], slopes: &[TermSlopes]) -> Vec<f64>;
}

/// The values as an array, so that they can be bound to names.
pub(super) fn array<const N: usize>(values: &[f64]) -> [f64; N] {
    values.try_into().expect("the kernel checks the number of values")
}
