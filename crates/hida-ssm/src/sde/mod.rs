//! Linear stochastic differential equations, to and from mixtures.

mod factor;
mod mixture;
mod response;
mod schur;

use hida_kernel::{Complex64, Kernel};
use nalgebra::{DMatrix, DVector};

use crate::{Basis, Error, StateSpace};
use mixture::Covariance;
use response::{least_squares, responses, telling_frequencies};
use schur::Triangular;

/// The most states of an SDE.
pub const MAX_SDE_SIZE: usize = 128;

/// The process f = hᵀx of a stable system dx = F x dt + L dW, where W has independent unit components.
///
/// ```
/// use hida_ssm::LinearSde;
///
/// // x″ + 2x′ + x = 2 W′ is critically damped, which is a Matérn term of order 1.
/// let kernel = LinearSde::from_carma(&[1.0, 2.0], &[2.0])?.kernel()?;
/// assert_eq!((kernel.terms().len(), kernel.terms()[0].order()), (1, 1));
/// assert!((kernel.value(1.0) - 2.0 / 1.0_f64.exp()).abs() < 1e-12);
/// # Ok::<(), hida_ssm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LinearSde {
    drift: DMatrix<f64>,
    noise_input: DMatrix<f64>,
    observation: DVector<f64>,
    form: Triangular,
}

impl LinearSde {
    /// The system with drift F (d × d), noise input L (d × m) and observation h (d). Costs O(d³).
    ///
    /// # Errors
    /// Shapes that do not fit, more than [`MAX_SDE_SIZE`] states, an entry that is not finite, or
    /// [`Error::Unstable`], which names the eigenvalue.
    pub fn new(
        drift: DMatrix<f64>,
        noise_input: DMatrix<f64>,
        observation: DVector<f64>,
    ) -> Result<Self, Error> {
        let d = drift.nrows();
        if drift.ncols() != d
            || noise_input.nrows() != d
            || observation.len() != d
            || !(1..=MAX_SDE_SIZE).contains(&d)
        {
            let (f, l, h) = (drift.shape(), noise_input.shape(), observation.len());
            return Err(invalid(format!(
                "F must be d × d, L d × m and h of length d, for d from 1 to {MAX_SDE_SIZE}, but they are {f:?}, {l:?} and {h}"
            )));
        }
        for (name, entries) in
            [("F", drift.as_slice()), ("L", noise_input.as_slice()), ("h", observation.as_slice())]
        {
            if let Some(index) = entries.iter().position(|entry| !entry.is_finite()) {
                return Err(invalid(format!(
                    "{name} is {} in row {}, column {}",
                    entries[index],
                    index % d,
                    index / d
                )));
            }
        }
        let form = Triangular::new(&drift)?;
        Ok(Self { drift, noise_input, observation, form })
    }

    /// The CARMA(p, q) process (Dᵖ + a_(p−1) Dᵖ⁻¹ + … + a₀) f = (b_q D^q + … + b₀) W′. Both lists
    /// start with the constant term, and the noise's amplitude is part of the b.
    ///
    /// # Errors
    /// Unless 0 ≤ q < p; otherwise as [`LinearSde::new`].
    pub fn from_carma(autoregressive: &[f64], moving_average: &[f64]) -> Result<Self, Error> {
        let p = autoregressive.len();
        if !(1..=p).contains(&moving_average.len()) || p > MAX_SDE_SIZE {
            return Err(invalid(format!(
                "CARMA needs from 1 to p moving-average coefficients, for p up to {MAX_SDE_SIZE}, but p is {p} and there are {}",
                moving_average.len()
            )));
        }
        let drift = DMatrix::from_fn(p, p, |i, j| {
            if i + 1 == p { -autoregressive[j] } else { f64::from(j == i + 1) }
        });
        let observation = DVector::from_fn(p, |i, _| moving_average.get(i).copied().unwrap_or(0.0));
        Self::new(drift, DMatrix::from_fn(p, 1, |i, _| f64::from(i + 1 == p)), observation)
    }

    /// F.
    pub fn drift(&self) -> &DMatrix<f64> {
        &self.drift
    }

    /// L.
    pub fn noise_input(&self) -> &DMatrix<f64> {
        &self.noise_input
    }

    /// h.
    pub fn observation(&self) -> &DVector<f64> {
        &self.observation
    }

    /// The P that solves F P + P Fᵀ + L Lᵀ = 0.
    pub fn stationary_covariance(&self) -> DMatrix<f64> {
        self.form.lyapunov(&self.noise_input)
    }

    /// The mixture with the same covariance as f, to 1e-6 of k(0) at every lag checked against the
    /// matrix exponential, and usually to rounding. Repeated and nearly repeated eigenvalues become
    /// terms of higher order. Costs O(d⁴).
    ///
    /// # Errors
    /// [`Error::NoEquivalent`], with the reason, if f is zero or no mixture reaches that accuracy.
    pub fn kernel(&self) -> Result<Kernel, Error> {
        mixture::equivalent(&Covariance::new(&self.form, &self.noise_input, &self.observation))
    }

    /// The change of coordinates of the paper's lemma: the matrix C with x = C z, where z is the state
    /// of [`kernel`](Self::kernel) in [`Basis::Derivative`]. So F C = C F_z and hᵀC = h_zᵀ, and z is
    /// driven through C⁻¹L.
    ///
    /// # Errors
    /// [`Error::NoEquivalent`] if the two states differ in size. That happens when some of x does not
    /// reach f, or when one Jordan block needs terms of several orders.
    pub fn change_of_coordinates(&self) -> Result<DMatrix<f64>, Error> {
        let space = StateSpace::new(&self.kernel()?, Basis::Derivative)?;
        let d = self.drift.nrows();
        let size = space.kernel().state_size();
        let refuse = |reason: &str| Error::NoEquivalent {
            reason: format!("no change of coordinates exists: {reason}"),
        };
        if size != d {
            return Err(refuse(&format!("the system has {d} states and its mixture has {size}")));
        }
        // Both states give f the same response at every frequency.
        let frequencies = telling_frequencies(space.kernel());
        let theirs = responses(&space.drift(), &space.observation(), &frequencies);
        let ours = responses(&self.drift, &self.observation, &frequencies);
        let parts = |matrix: &DMatrix<Complex64>| {
            DMatrix::from_fn(2 * frequencies.len(), d, |i, j| {
                [matrix[(i / 2, j)].re, matrix[(i / 2, j)].im][i % 2]
            })
        };
        let (ours, theirs) = (parts(&ours), parts(&theirs));
        let change =
            least_squares(&ours, &theirs).ok_or_else(|| refuse("the responses are not finite"))?;
        let is_exact = (&ours * &change - &theirs)
            .column_iter()
            .zip(theirs.column_iter())
            .all(|(miss, wanted)| miss.norm() <= 1e-6 * wanted.norm());
        if is_exact {
            Ok(change)
        } else {
            Err(refuse("the Jordan blocks of the system are not those of its mixture"))
        }
    }
}

impl StateSpace {
    /// The SDE (F, L, h) of this mixture; exp(Fτ) is [`transition`](Self::transition).
    ///
    /// For plain terms L has a column for each term, two if it oscillates, and the SDE has this
    /// state's covariance. With sine parts or negative terms no real L has that, so L is one column,
    /// found by spectral factorisation, that gives f the same covariance to 1e-6 of k(0).
    ///
    /// # Errors
    /// More than [`MAX_SDE_SIZE`] states, or [`Error::NoEquivalent`] if the factorisation falls short.
    pub fn sde(&self) -> Result<LinearSde, Error> {
        let size = self.kernel().state_size();
        if size > MAX_SDE_SIZE {
            return Err(invalid(format!(
                "the mixture has {size} states, above the limit of {MAX_SDE_SIZE}"
            )));
        }
        let noise_input = self.change_from_cascade() * factor::noise_input(self.kernel())?;
        LinearSde::new(self.drift(), noise_input, self.observation())
    }
}

fn invalid(reason: String) -> Error {
    Error::InvalidSystem { reason }
}
