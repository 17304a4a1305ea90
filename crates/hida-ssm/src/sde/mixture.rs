//! From an SDE to the equal mixture.
//!
//! Eigenvalues that lie close together, beside their decay, are expanded as one polynomial times an
//! exponential: apart, their weights would be huge and cancel. Several groupings are tried, and each
//! is checked against the matrix exponential.

use hida_kernel::{Complex64, Kernel, MAX_ORDER, Term};
use nalgebra::{DMatrix, DVector};

use super::schur::Triangular;
use crate::Error;

/// What is promised, and what is preferred to a smaller state, as shares of k(0).
const TOLERANCE: f64 = 1e-6;
const GOOD: f64 = 1e-9;

/// How near, as a share of the decay, eigenvalues are to be grouped.
const CLOSENESS: [f64; 8] = [1e-12, 1e-6, 1e-4, 3e-3, 3e-2, 0.1, 0.25, 0.6];
/// Terms below these shares of k(0) are dropped, if the rest is still a valid kernel.
const NEGLIGIBLE: [f64; 3] = [1e-10, 1e-13, 1e-16];

/// The covariance of an SDE's output at lag τ, as k(τ) = leftᵀ exp(Fτ) right in balanced coordinates.
pub(super) struct Covariance<'a> {
    form: &'a Triangular,
    /// h.
    left: DVector<f64>,
    /// P h.
    right: DVector<f64>,
}

impl<'a> Covariance<'a> {
    pub fn new(
        form: &'a Triangular,
        noise_input: &DMatrix<f64>,
        observation: &DVector<f64>,
    ) -> Self {
        Self {
            form,
            left: observation.component_mul(&form.scales),
            right: (form.lyapunov(noise_input) * observation).component_div(&form.scales),
        }
    }

    /// Lags from 0, on each eigenvalue's own time scales, with k from the matrix exponential.
    pub fn reference(&self) -> Vec<(f64, f64)> {
        let mut half_octaves = Vec::new();
        for eigenvalue in &self.form.eigenvalues() {
            for scale in [-1.0 / eigenvalue.re, 1.0 / eigenvalue.norm()] {
                half_octaves.extend((-5..=10).map(|k| (2.0 * scale.log2()).round() as i32 + k));
            }
        }
        half_octaves.sort_unstable();
        half_octaves.dedup();
        let lags = half_octaves.into_iter().map(|half| (0.5 * f64::from(half)).exp2());
        let value = |lag: f64| self.left.dot(&((&self.form.balanced * lag).exp() * &self.right));
        std::iter::once(0.0).chain(lags).map(|lag| (lag, value(lag))).collect()
    }

    /// The terms that stand for one group of eigenvalues.
    fn terms_of(
        &self,
        members: &[usize],
        negligible: f64,
    ) -> Result<Vec<Term>, hida_kernel::Error> {
        let eigenvalues = self.form.eigenvalues();
        let mut centre = members.iter().map(|&member| eigenvalues[member]).sum::<Complex64>()
            / members.len() as f64;
        let from_mirror = |i: usize| (eigenvalues[i] - eigenvalues[members[0]].conj()).norm();
        let mirrored =
            (0..eigenvalues.len()).min_by(|&i, &j| from_mirror(i).total_cmp(&from_mirror(j)));
        if mirrored.is_some_and(|mirrored| members.contains(&mirrored)) {
            centre.im = 0.0;
        }
        // A group below the real axis is counted with its mirror image.
        if centre.im < 0.0 {
            return Ok(Vec::new());
        }
        let moments = self.form.moments(members, centre, (&self.left, &self.right), MAX_ORDER + 1);
        terms(centre, moments, negligible)
    }
}

/// A mixture with its largest miss, as a share of k(0).
struct Candidate {
    kernel: Kernel,
    miss: f64,
}

impl Candidate {
    /// The decades by which it falls short of [`GOOD`].
    fn flaw(&self, variance: f64) -> i32 {
        let size = |term: &Term| term.variance().abs() * (1.0 + term.sine().abs());
        let total: f64 = self.kernel.terms().iter().map(size).sum();
        // The filter loses digits as the square of the weights that cancel.
        let error = self.miss.max(f64::EPSILON * (total / variance).powi(2)).max(GOOD);
        (error / GOOD).log10().ceil() as i32
    }
}

/// The largest miss, as a share of k(0).
pub(super) fn miss(kernel: &Kernel, reference: &[(f64, f64)]) -> f64 {
    reference
        .iter()
        .map(|&(lag, value)| (kernel.value(lag) - value).abs() / reference[0].1.abs())
        .fold(0.0, |worst, miss| if miss.is_nan() { f64::INFINITY } else { miss.max(worst) })
}

pub(super) fn equivalent(covariance: &Covariance) -> Result<Kernel, Error> {
    let reference = covariance.reference();
    let (_, variance) = reference[0];
    let rounding = 1e-14 * covariance.left.abs().dot(&covariance.right.abs());
    if !(variance.is_finite() && variance > rounding) {
        return Err(Error::NoEquivalent {
            reason: format!(
                "the variance of f is {variance:e}: no noise reaches it, or it is lost to rounding"
            ),
        });
    }
    let eigenvalues = covariance.form.eigenvalues();
    let mut groupings: Vec<_> =
        CLOSENESS.iter().map(|&closeness| groups(&eigenvalues, closeness)).collect();
    groupings.dedup();

    let mut found = Vec::new();
    for groups in &groupings {
        for share in NEGLIGIBLE {
            let terms: Result<Vec<_>, _> = groups
                .iter()
                .map(|members| covariance.terms_of(members, share * variance))
                .collect();
            if let Ok(terms) = terms
                && let Some(kernel) = valid(terms.concat(), variance)
            {
                found.push(Candidate { miss: miss(&kernel, &reference), kernel });
            }
        }
    }
    let closest = found.iter().map(|one| one.miss).fold(f64::INFINITY, f64::min);
    found.retain(|one| one.miss <= TOLERANCE.min(10.0 * closest).max(GOOD));
    let reason = || {
        format!(
            "the closest mixture misses by {closest:.1e} of k(0), above 1e-6: the eigenvalues of F are too ill-conditioned, or their decays too far apart, for double precision"
        )
    };
    found
        .into_iter()
        .min_by_key(|one| (one.flaw(variance), one.kernel.state_size()))
        .map(|one| one.kernel)
        .ok_or_else(|| Error::NoEquivalent { reason: reason() })
}

/// Single-linkage groups of indices, each in increasing order.
fn groups(eigenvalues: &DVector<Complex64>, closeness: f64) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for (index, eigenvalue) in eigenvalues.iter().enumerate() {
        let is_near = |&other: &usize| {
            (eigenvalue - eigenvalues[other]).norm()
                <= closeness * -eigenvalue.re.max(eigenvalues[other].re)
        };
        let mut joined: Vec<usize> = groups
            .extract_if(.., |group| group.iter().any(is_near))
            .flatten()
            .chain([index])
            .collect();
        joined.sort_unstable();
        groups.push(joined);
    }
    groups
}

/// Writes e^(centre τ) Σ moments_j (aτ)^j / j!, with the decay a = −Re centre, as Matérn terms, from
/// the highest order down.
fn terms(
    centre: Complex64,
    mut moments: Vec<Complex64>,
    negligible: f64,
) -> Result<Vec<Term>, hida_kernel::Error> {
    let copies = if centre.im > 0.0 { 2.0 } else { 1.0 };
    let mut terms = Vec::new();
    // Past the first run of negligible moments there is only rounding, which high powers amplify.
    let is_small = |j: usize| moments.get(j).is_none_or(|moment| moment.norm() <= negligible);
    let first_large = (0..moments.len()).find(|&j| !is_small(j)).unwrap_or(0);
    let count = (first_large..=moments.len()).find(|&j| (j..j + 4).all(is_small)).unwrap_or(0);
    for order in (0..count).rev() {
        // M_p(x) = e^(−x) Σ shape_j x^j / j!
        let mut shape = vec![1.0];
        (0..order)
            .for_each(|j| shape.push(shape[j] * (2 * (order - j)) as f64 / (2 * order - j) as f64));
        if moments[order].norm() <= negligible {
            continue;
        }
        let weight = moments[order] / shape[order];
        moments.iter_mut().zip(shape).for_each(|(moment, part)| *moment -= weight * part);
        let cosine = if weight.re == 0.0 { f64::EPSILON * weight.im } else { weight.re };
        let sine =
            if centre.im > 0.0 && weight.im.abs() > negligible { -weight.im / cosine } else { 0.0 };
        terms.push(
            Term::from_rates(order, copies * cosine, -centre.re, centre.im)?.with_sine(sine)?,
        );
    }
    Ok(terms)
}

/// Rounding can leave a spectrum's far tail, or a zero of it, just negative. The least rough term
/// that covers that is then added; it counts against the tolerance like any other miss.
fn valid(terms: Vec<Term>, variance: f64) -> Option<Kernel> {
    let fastest = terms.iter().map(|term| term.decay() + term.frequency()).fold(0.0, f64::max);
    let covered = |power: i32| {
        let cover = Term::from_rates(0, variance * 10_f64.powi(power), fastest, 0.0).ok()?;
        Kernel::new(terms.iter().copied().chain([cover])).ok()
    };
    Kernel::new(terms.clone()).ok().or_else(|| (-14..=-7).find_map(covered))
}
