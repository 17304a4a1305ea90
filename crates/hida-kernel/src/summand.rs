use std::ops::Range;

use crate::family::single::Single;
use crate::family::{Family, Kind};
use crate::parameter::Role;
use crate::term::Term;

/// One part of a kernel's sum: a family with values. A term that came alone is its own summand.
#[derive(Clone, Debug, PartialEq)]
pub struct Summand {
    pub(crate) family: Family,
    pub(crate) values: Vec<f64>,
    pub(crate) terms: Range<usize>,
}

impl Summand {
    pub(crate) fn of_term(index: usize, term: &Term) -> Self {
        let family = Family(Kind::Single(Single::of(term)));
        Self { family, values: Single::values(term), terms: index..index + 1 }
    }

    /// The family.
    pub fn family(&self) -> &Family {
        &self.family
    }

    /// The values, in the order of the family's [names](Family::parameter_names).
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The value of the first parameter in this role, if there is one.
    pub fn value(&self, role: Role) -> Option<f64> {
        let index = self.family.form().parameters().iter().position(|&(_, own)| own == role)?;
        Some(self.values[index])
    }

    /// Where its terms are among the kernel's.
    pub fn terms(&self) -> Range<usize> {
        self.terms.clone()
    }
}
