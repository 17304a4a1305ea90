use std::ops::{Add, Mul};

use crate::error::{Error, finite, positive};
use crate::family::Family;
use crate::summand::Summand;
use crate::{Term, matern, product, spectrum};

/// A mixture of [`Term`]s that is a valid covariance function.
///
/// Kernels combine with `+`. They scale and multiply with `*`, which returns a `Result` because a
/// factor may be negative and a product's order may pass the limit.
///
/// Sums and multiples remember the families that they were built from, as [`Summand`]s. A product
/// is known by its terms alone.
///
/// ```
/// use hida_kernel::{Kernel, Term};
///
/// let (slow, fast) = (Kernel::matern(1, 2.0, 10.0)?, Kernel::hida_matern(2, 1.0, 4.0, 3.0)?);
/// let product = (&slow * &fast)?;
/// assert!((product.value(1.0) - slow.value(1.0) * fast.value(1.0)).abs() < 1e-14);
///
/// // A negative weight is allowed as long as the spectrum stays non-negative.
/// assert!(Kernel::new([Term::new(0, 2.0, 5.0)?, Term::new(0, -1.0, 2.5)?]).is_ok());
/// assert!(Kernel::new([Term::new(0, 2.0, 5.0)?, Term::new(0, -1.1, 2.5)?]).is_err());
/// # Ok::<(), hida_kernel::Error>(())
/// ```
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "Vec<Term>", into = "Vec<Term>"))]
pub struct Kernel {
    terms: Vec<Term>,
    summands: Vec<Summand>,
}

/// Kernels are equal when their terms are.
impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        self.terms == other.terms
    }
}

impl Kernel {
    /// The sum of `terms`, kept in the order given.
    ///
    /// # Errors
    /// No terms, a total variance that overflows, or a spectrum that is negative somewhere. The
    /// spectrum is scanned only when some term is not [plain](Term::is_plain).
    pub fn new(terms: impl IntoIterator<Item = Term>) -> Result<Self, Error> {
        Self::trusted(terms.into_iter().collect()).checked()
    }

    /// For terms that are valid by construction.
    pub(crate) fn trusted(terms: Vec<Term>) -> Self {
        let summands = terms.iter().enumerate().map(|(at, term)| Summand::of_term(at, term));
        Self { summands: summands.collect(), terms }
    }

    pub(crate) fn empty() -> Self {
        Self::trusted(Vec::new())
    }

    pub(crate) fn push(&mut self, family: &Family, values: &[f64], terms: Vec<Term>) {
        let place = self.terms.len()..self.terms.len() + terms.len();
        self.terms.extend(terms);
        self.summands.push(Summand {
            family: family.clone(),
            values: values.to_vec(),
            terms: place,
        });
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        if self.terms.is_empty() {
            return Err(Error::Empty);
        }
        finite("the total variance", self.variance())?;
        let doubtful = self.summands.iter().filter(|one| !one.family.form().is_always_valid());
        let terms: Vec<Term> = doubtful.flat_map(|one| &self.terms[one.terms()]).copied().collect();
        spectrum::check(&terms)?;
        Ok(self)
    }

    /// The parts that were added up, in order.
    pub fn summands(&self) -> &[Summand] {
        &self.summands
    }

    /// The terms, in the order they were added.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// The variance k(0) of the process.
    pub fn variance(&self) -> f64 {
        self.terms.iter().map(Term::variance).sum()
    }

    /// The number d of real states. Inference costs O(d²) for each observation.
    pub fn state_size(&self) -> usize {
        self.terms.iter().map(Term::state_size).sum()
    }

    /// The covariance k(τ) at the given lag.
    pub fn value(&self, lag: f64) -> f64 {
        self.terms.iter().map(|term| term.value(lag)).sum()
    }

    /// The power spectral density S(ω) = ∫ k(τ) e^(−iωτ) dτ at the angular frequency ω, in
    /// value² × time. Its integral over all ω is 2π k(0).
    pub fn psd(&self, frequency: f64) -> f64 {
        let density: f64 = self.terms.iter().map(|term| term.psd(frequency)).sum();
        // Terms that cancel may round to just below zero.
        if density < 0.0 { 0.0 } else { density }
    }

    /// The derivative dⁿk/dτⁿ at the given lag.
    ///
    /// # Errors
    /// At lag 0 only derivatives up to twice the [smoothness](Self::smoothness) exist.
    pub fn derivative(&self, lag: f64, n: usize) -> Result<f64, Error> {
        if lag == 0.0 && n > 2 * self.smoothness() {
            return Err(Error::NotDifferentiable {
                requested: n,
                available: 2 * self.smoothness(),
            });
        }
        let of_term = |term: &Term| {
            let z = term.complex_derivatives(lag, n)[n];
            z.re + term.sine() * z.im
        };
        let right: f64 = self.terms.iter().map(of_term).sum();
        Ok(if lag < 0.0 && n % 2 == 1 { -right } else { right })
    }

    /// How many mean-square derivatives the process has.
    ///
    /// For plain terms it is the lowest order. Sine parts and negative weights can cancel kinks: a
    /// damped oscillator has order 0 and one derivative.
    pub fn smoothness(&self) -> usize {
        let active = || self.terms.iter().filter(|term| term.variance() != 0.0);
        if active().all(Term::is_plain) {
            return active().map(Term::order).min().unwrap_or(0);
        }
        (0..self.state_size()).take_while(|m| self.kink_cancels(2 * m + 1)).count()
    }

    /// Whether the odd derivative n vanishes at 0, to the rounding of its parts.
    fn kink_cancels(&self, n: usize) -> bool {
        let unit =
            self.terms.iter().map(|term| term.decay() + term.frequency()).fold(0.0, f64::max);
        let (mut total, mut size) = (0.0, 0.0);
        for term in &self.terms {
            let (a, b) = (term.decay() / unit, term.frequency() / unit);
            for (j, envelope) in matern::derivatives(term.order(), 0.0, n).into_iter().enumerate() {
                let wave = [1.0, term.sine(), -1.0, -term.sine()][(n - j) % 4];
                let rates = a.powi(j as i32) * b.powi((n - j) as i32);
                let part = term.variance() * matern::binomial(n, j) * envelope * rates * wave;
                total += part;
                size += part.abs();
            }
        }
        total.abs() <= 1e-11 * size
    }
}

impl TryFrom<Vec<Term>> for Kernel {
    type Error = Error;

    fn try_from(terms: Vec<Term>) -> Result<Self, Error> {
        Self::new(terms)
    }
}

impl From<Kernel> for Vec<Term> {
    fn from(kernel: Kernel) -> Self {
        kernel.terms
    }
}

impl Add for Kernel {
    type Output = Kernel;

    fn add(mut self, other: Kernel) -> Kernel {
        let shift = self.terms.len();
        self.terms.extend(other.terms);
        for summand in other.summands {
            let terms = summand.terms.start + shift..summand.terms.end + shift;
            self.summands.push(Summand { terms, ..summand });
        }
        self
    }
}

impl Add for &Kernel {
    type Output = Kernel;

    fn add(self, other: &Kernel) -> Kernel {
        self.clone() + other.clone()
    }
}

/// The product of two kernels. Terms of orders p and q give orders min(p, q) to p + q, at the sum
/// and the difference of their frequencies.
impl Mul for &Kernel {
    type Output = Result<Kernel, Error>;

    fn mul(self, other: &Kernel) -> Self::Output {
        product::multiply(&self.terms, &other.terms).map(Kernel::trusted)
    }
}

impl Mul for Kernel {
    type Output = Result<Kernel, Error>;

    fn mul(self, other: Kernel) -> Self::Output {
        &self * &other
    }
}

/// Scales every variance by a positive factor.
impl Mul<f64> for &Kernel {
    type Output = Result<Kernel, Error>;

    fn mul(self, factor: f64) -> Self::Output {
        positive("a kernel's factor", factor)?;
        let mut kernel = Kernel::empty();
        for Summand { family, values, .. } in &self.summands {
            let mut values = values.clone();
            values[0] *= factor;
            kernel.push(family, &values, family.form().terms(&values)?);
        }
        Ok(kernel)
    }
}

impl Mul<f64> for Kernel {
    type Output = Result<Kernel, Error>;

    fn mul(self, factor: f64) -> Self::Output {
        &self * factor
    }
}

impl Mul<Kernel> for f64 {
    type Output = Result<Kernel, Error>;

    fn mul(self, kernel: Kernel) -> Self::Output {
        &kernel * self
    }
}
