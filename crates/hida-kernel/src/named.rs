//! A kernel's list of parameters, and the chain rule from its terms to that list.

use std::borrow::Cow;

use crate::error::{Error, check_count, non_negative};
use crate::family::form::TermSlopes;
use crate::family::single::Single;
use crate::family::tied::{Stretched, TiedSine};
use crate::family::{Family, Kind};
use crate::kernel::Kernel;
use crate::parameter::{NamedParameter, Role};
use crate::summand::Summand;
use crate::term::Term;

impl Kernel {
    /// The kernel of `family` with `values`, in the order of its [names](Family::parameter_names).
    ///
    /// # Errors
    /// The wrong number of values, or values that the family refuses.
    pub fn of_family(family: &Family, values: &[f64]) -> Result<Self, Error> {
        check_count(values.len(), family.form().parameters().len())?;
        non_negative("variance", values[0])?;
        let mut kernel = Self::empty();
        kernel.push(family, values, family.form().terms(values)?);
        kernel.checked()
    }

    /// The parameters of each [summand](Self::summands) in turn, named like `kernel[1].quality`.
    ///
    /// ```
    /// use hida_kernel::Kernel;
    ///
    /// let kernel = Kernel::matern(1, 1.0, 30.0)? + Kernel::periodic(0.5, 7.0, 1.0, 1e-8)?;
    /// assert_eq!(kernel.named_parameters()[3].name, "kernel[1].period");
    /// let slower = kernel.with_values(&[1.0, 30.0, 0.5, 8.0, 1.0])?;
    /// assert_eq!(slower.terms()[3].period(), Some(4.0));
    /// # Ok::<(), hida_kernel::Error>(())
    /// ```
    pub fn named_parameters(&self) -> Vec<NamedParameter> {
        let mut list = Vec::new();
        for (index, summand) in self.summands().iter().enumerate() {
            let declared = summand.family.form().parameters();
            for (&(name, role), &value) in declared.iter().zip(&summand.values) {
                list.push(NamedParameter::new(format!("kernel[{index}].{name}"), value, role));
            }
        }
        list
    }

    /// The length of [`named_parameters`](Self::named_parameters).
    pub fn parameter_count(&self) -> usize {
        self.summands().iter().map(|summand| summand.values.len()).sum()
    }

    /// The same families with other values, in the order of [`named_parameters`](Self::named_parameters).
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid kernel.
    pub fn with_values(&self, mut values: &[f64]) -> Result<Self, Error> {
        check_count(values.len(), self.parameter_count())?;
        let mut kernel = Self::empty();
        for Summand { family, values: old, .. } in self.summands() {
            let own = values.split_off(..old.len()).unwrap_or_default();
            kernel.push(family, own, family.form().terms(own)?);
        }
        kernel.checked()
    }

    /// The same terms, each a summand of its own.
    pub fn without_families(&self) -> Self {
        Self::trusted(self.terms().to_vec())
    }

    /// The same kernel with parameters that a tuner may move freely.
    ///
    /// A lone term's sine part is no parameter, but keeps its ratio to decay over frequency. With
    /// `as_a_whole`, neighbouring terms of which one is no kernel alone become a single summand, with
    /// a `variance` and a `length_scale` (that of the first) that scale and stretch them together.
    /// [`untied`](Self::untied) takes this back.
    pub fn tied(&self, as_a_whole: bool) -> Self {
        let mut kernel = Self::empty();
        let are_lone = |one: &Summand, next: &Summand| {
            one.family.is_single_term() && next.family.is_single_term()
        };
        let stands_alone =
            |term: &Term| term.is_plain() || (term.order() == 0 && Self::new([*term]).is_ok());
        for run in self.summands().chunk_by(are_lone) {
            let terms = &self.terms()[run[0].terms.start..run[run.len() - 1].terms.end];
            if !run[0].family.is_single_term() {
                kernel.push(&run[0].family, &run[0].values, terms.to_vec());
            } else if as_a_whole && !terms.iter().all(stands_alone) {
                let whole = Stretched(terms.to_vec());
                let values = whole.values();
                kernel.push(&Family(Kind::Stretched(whole)), &values, terms.to_vec());
            } else {
                for (summand, term) in run.iter().zip(terms) {
                    let family = match term.has_sine() {
                        true => &Family(Kind::TiedSine(TiedSine::of(term))),
                        false => &summand.family,
                    };
                    let count = family.form().parameters().len();
                    kernel.push(family, &summand.values[..count], vec![*term]);
                }
            }
        }
        kernel
    }

    /// The same kernel, with the terms that [`tied`](Self::tied) bound on their own again.
    pub fn untied(&self) -> Self {
        let mut kernel = Self::empty();
        for summand in self.summands() {
            let terms = self.terms()[summand.terms()].to_vec();
            match summand.family.0 {
                Kind::TiedSine(_) | Kind::Stretched(_) => kernel = kernel + Self::trusted(terms),
                _ => kernel.push(&summand.family, &summand.values, terms),
            }
        }
        kernel
    }

    /// The same kernel, for gradients in which the entries at the positions that `is_held` picks are not
    /// needed. Those may then be zero, and cost nothing.
    pub fn holding(&self, is_held: impl Fn(usize) -> bool) -> Self {
        let (mut kernel, mut first) = (Self::empty(), 0);
        for summand in self.summands() {
            let mut family = summand.family.clone();
            let quality = family.roles().into_iter().position(|role| role == Role::Quality);
            if let Kind::Oscillator(form) = &mut family.0 {
                form.holds_quality = quality.is_some_and(|index| is_held(first + index));
            }
            kernel.push(&family, &summand.values, self.terms()[summand.terms()].to_vec());
            first += summand.values.len();
        }
        kernel
    }

    /// The same covariance, in terms that are differentiable in the named parameters. That is this
    /// kernel, unless it has an oscillator near critical damping.
    ///
    /// # Errors
    /// Rates so extreme that those terms cannot be built.
    pub fn differentiable(&self) -> Result<Cow<'_, Self>, Error> {
        let smooth_terms = |summand: &Summand| summand.family.form().smooth_terms(&summand.values);
        let replacements =
            self.summands().iter().map(smooth_terms).collect::<Result<Vec<_>, _>>()?;
        if replacements.iter().all(Option::is_none) {
            return Ok(Cow::Borrowed(self));
        }
        let mut kernel = Self::empty();
        for (summand, terms) in self.summands().iter().zip(replacements) {
            let terms = terms.unwrap_or_else(|| self.terms()[summand.terms()].to_vec());
            kernel.push(&summand.family, &summand.values, terms);
        }
        Ok(Cow::Owned(kernel))
    }

    /// The exact gradient of some function for the named parameters, from its gradient for those of
    /// the [differentiable](Self::differentiable) kernel [without families](Self::without_families).
    ///
    /// # Errors
    /// A gradient of the wrong length.
    pub fn pull_back(&self, by_terms: &[f64]) -> Result<Vec<f64>, Error> {
        let kernel = self.differentiable()?;
        let counts = kernel.terms().iter().map(|term| Single::of(term).parameter_count());
        check_count(by_terms.len(), counts.sum())?;
        let mut by_terms = by_terms.iter().copied();
        let mut next = || by_terms.next().unwrap_or_default();
        let of_term = |&term: &Term| {
            let variance = next();
            let log_length = next() * term.length_scale();
            let log_period = term.period().map_or(0.0, |period| next() * period);
            let sine = if term.has_sine() { next() } else { 0.0 };
            TermSlopes {
                term,
                variance,
                log_length,
                log_period,
                log_sine: sine * term.sine(),
                sine,
            }
        };
        let slopes: Vec<TermSlopes> = kernel.terms().iter().map(of_term).collect();
        let of_summand = |summand: &Summand| {
            summand.family.form().pull_back(&summand.values, &slopes[summand.terms()])
        };
        Ok(kernel.summands().iter().flat_map(of_summand).collect())
    }
}
