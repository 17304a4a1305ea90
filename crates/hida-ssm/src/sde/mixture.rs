//! From an SDE to the equal mixture.
//!
//! Eigenvalues that lie close together, beside their decay, are expanded as one polynomial times an
//! exponential: apart, their weights would be huge and cancel. Several groupings are tried, and each
//! is checked against the matrix exponential.

use hida_kernel::{Complex64, Kernel, MAX_ORDER, Term};
use nalgebra::DVector;

use super::LinearSde;
use crate::Error;

/// What is promised, and what is preferred to a smaller state, as shares of k(0).
const TOLERANCE: f64 = 1e-6;
const GOOD: f64 = 1e-9;

/// How near, as a share of the decay, eigenvalues are to be grouped.
const CLOSENESS: [f64; 8] = [1e-12, 1e-6, 1e-4, 3e-3, 3e-2, 0.1, 0.25, 0.6];
/// Terms below these shares of k(0) are dropped, if the rest is still a valid kernel.
const NEGLIGIBLE: [f64; 3] = [1e-10, 1e-13, 1e-16];

/// k(τ) from the matrix exponential, at lags on each eigenvalue's own time scales.
pub(super) fn reference(sde: &LinearSde) -> Vec<(f64, f64)> {
    let (left, right) = ends(sde);
    let scales = sde
        .form
        .eigenvalues()
        .iter()
        .flat_map(|eigenvalue| [-1.0 / eigenvalue.re, 1.0 / eigenvalue.norm()])
        .collect::<Vec<f64>>();
    let mut octaves: Vec<i32> = scales
        .iter()
        .flat_map(|scale| (-5..=10).map(move |k| (2.0 * scale.log2()).round() as i32 + k))
        .collect();
    octaves.sort_unstable();
    octaves.dedup();
    let lags =
        std::iter::once(0.0).chain(octaves.into_iter().map(|half| (0.5 * f64::from(half)).exp2()));
    lags.map(|lag| (lag, left.dot(&((&sde.form.balanced * lag).exp() * &right)))).collect()
}

/// h and P h, in balanced coordinates.
fn ends(sde: &LinearSde) -> (DVector<f64>, DVector<f64>) {
    let scales = &sde.form.scales;
    (
        sde.observation.component_mul(scales),
        (sde.stationary_covariance() * &sde.observation).component_div(scales),
    )
}

/// The largest miss, as a share of k(0).
pub(super) fn miss(kernel: &Kernel, reference: &[(f64, f64)]) -> f64 {
    reference
        .iter()
        .map(|&(lag, value)| (kernel.value(lag) - value).abs() / reference[0].1.abs())
        .fold(0.0, |worst, miss| if miss.is_nan() { f64::INFINITY } else { miss.max(worst) })
}

pub(super) fn equivalent(sde: &LinearSde) -> Result<Kernel, Error> {
    let (reference, (left, right), eigenvalues) =
        (reference(sde), ends(sde), sde.form.eigenvalues());
    let variance = reference[0].1;
    if !(variance.is_finite() && variance > 1e-14 * left.abs().dot(&right.abs())) {
        return Err(Error::NoEquivalent {
            reason: format!(
                "the variance of f is {variance:e}: no noise reaches it, or it is lost to rounding"
            ),
        });
    }
    let mut groupings: Vec<_> =
        CLOSENESS.iter().map(|&closeness| groups(&eigenvalues, closeness)).collect();
    groupings.dedup();

    let mut found = Vec::new();
    for (groups, negligible) in
        groupings.iter().flat_map(|groups| NEGLIGIBLE.map(|share| (groups, share * variance)))
    {
        let of_group = |members: &Vec<usize>| {
            let mut centre = members.iter().map(|&member| eigenvalues[member]).sum::<Complex64>()
                / members.len() as f64;
            let mirrored = (0..eigenvalues.len()).min_by(|&i, &j| {
                (eigenvalues[i] - eigenvalues[members[0]].conj())
                    .norm()
                    .total_cmp(&(eigenvalues[j] - eigenvalues[members[0]].conj()).norm())
            });
            if mirrored.is_some_and(|mirrored| members.contains(&mirrored)) {
                centre.im = 0.0;
            }
            // A group below the real axis is counted with its mirror image.
            if centre.im < 0.0 {
                Ok(Vec::new())
            } else {
                terms(
                    centre,
                    sde.form.moments(members, centre, (&left, &right), MAX_ORDER + 1),
                    negligible,
                )
            }
        };
        let kernel = groups
            .iter()
            .map(of_group)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .and_then(|terms| valid(terms.concat(), variance));
        found.extend(kernel.map(|kernel| (miss(&kernel, &reference), kernel)));
    }
    // The filter loses digits as the square of the weights that cancel.
    let flaw = |(miss, kernel): &(f64, Kernel)| {
        let size: f64 = kernel
            .terms()
            .iter()
            .map(|term| term.variance().abs() * (1.0 + term.sine().abs()))
            .sum();
        miss.max(f64::EPSILON * (size / variance).powi(2)).max(GOOD)
    };
    let closest = found.iter().map(|one| one.0).fold(f64::INFINITY, f64::min);
    found.retain(|one| one.0 <= TOLERANCE.min(10.0 * closest).max(GOOD) && one.0 <= TOLERANCE);
    let rank = |one: &(f64, Kernel)| ((flaw(one) / GOOD).log10().ceil() as i32, one.1.state_size());
    let reason = || {
        format!(
            "the closest mixture misses by {closest:.1e} of k(0), above 1e-6: the eigenvalues of F are too ill-conditioned, or their decays too far apart, for double precision"
        )
    };
    found
        .into_iter()
        .min_by_key(rank)
        .map(|one| one.1)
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

/// Writes e^(λτ) Σ μ_j (aτ)^j / j! as Matérn terms, from the highest order down.
fn terms(
    centre: Complex64,
    mut moments: Vec<Complex64>,
    negligible: f64,
) -> Result<Vec<Term>, hida_kernel::Error> {
    let (copies, mut terms) = (if centre.im > 0.0 { 2.0 } else { 1.0 }, Vec::new());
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
        Kernel::new(
            terms.iter().copied().chain([Term::from_rates(
                0,
                variance * 10_f64.powi(power),
                fastest,
                0.0,
            )
            .ok()?]),
        )
        .ok()
    };
    Kernel::new(terms.clone()).ok().or_else(|| (-14..=-7).find_map(covered))
}
