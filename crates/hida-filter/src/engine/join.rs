//! Joining stretches: the exact correction for having started each from the wrong state.
//!
//! A stretch is filtered from a *reference* state. Its [`Response`] says how the mean of that start
//! matters: by the flow Φ to the end, and by the score r and information J to the likelihood. Let the
//! true start exceed the reference by δ in the mean and by Δ in the covariance. Treating the excess
//! as a Gaussian (δ, Δ), and integrating it out, gives
//!
//! ```text
//! G = (I + ΔJ)⁻¹      e = r − Jδ
//!
//! score         r′ = Gᵀe
//! information   J′ = J G
//! flow          Φ′ = Φ G
//! end           mean += Φ (δ + Δr′)           covariance += Φ′ Δ Φᵀ
//! totals        log_determinant −= ln det G   products −= rᵀδ + δᵀe + eᵀΔr′
//! ```
//!
//! Δ need not be positive, and since the reference is a proper prior, zero noise and an indefinite
//! stationary covariance need no care.

use super::square::{Space, add_symmetric, invert_rows, multiply, subtract_inner};
use super::summary::{State, Summary};

/// The growth of rounding errors that joining may cause when the reference is the prior.
pub(crate) const GROWTH_FROM_PRIOR: f64 = 1e5;
/// The same when the reference is where the stretch before ended.
pub(crate) const GROWTH_WHEN_WARM: f64 = 1e8;

/// How many square matrices, and how many of the shape of the means, [`rebase`] takes at most.
const SQUARES: usize = 13;
const MEANS: usize = 9;

/// How summaries are joined.
#[derive(Clone, Copy)]
pub(crate) struct Joining {
    /// Whether their adjoints are corrected too.
    pub with_responses: bool,
    /// As [`Rows::has_signs`](super::rows::Rows::has_signs).
    pub has_signs: bool,
    pub allowed_growth: f64,
}

/// Rebases each summary on the end of the one before. `None` if rounding errors would grow by more than is allowed;
/// that summary and the later ones are then as they were.
pub(crate) fn join(start: &State, summaries: &mut [Summary], joining: Joining) -> Option<()> {
    let (d, columns) = start.means.shape();
    let mut buffer = Vec::new();
    let mut start = start;
    for summary in summaries {
        if *start != summary.start {
            buffer.resize(SQUARES * d * d + MEANS * d * columns + columns * columns, 0.0);
            rebase(summary, start, joining, Space::new(d, &mut buffer))?;
        }
        start = &summary.end;
    }
    Some(())
}

/// Makes it the summary of the same rows from another start.
fn rebase(summary: &mut Summary, start: &State, joining: Joining, mut space: Space) -> Option<()> {
    let (d, columns) = start.means.shape();
    let adjoint = &summary.response.adjoint;
    let score = adjoint.means.as_slice(); // r
    let information = adjoint.covariance.as_slice(); // J
    let shift = space.difference(start.means.as_slice(), summary.start.means.as_slice()); // δ
    let spread = space.difference(start.covariance.as_slice(), summary.start.covariance.as_slice()); // Δ

    let size = |i: usize| start.covariance[(i, i)].abs() + summary.start.covariance[(i, i)].abs();
    let damping = Damping::new(spread, information, size, &mut space)?; // G
    if damping.sign < 0.0 && !joining.has_signs {
        return None;
    }
    let explained = space.product(information, shift);
    let residual = space.difference(score, explained); // e
    let new_score = space.product(damping.transposed, residual); // r′
    let pull = space.product(spread, new_score); // Δr′

    let products = space.take(columns * columns);
    products.copy_from_slice(summary.head.products.as_slice());
    for (left, right) in [(score, shift), (shift, residual), (residual, pull)] {
        subtract_inner(d, left, right, products);
    }
    let growth = damping.condition + cancellation(summary, products);
    if !growth.is_finite() || growth > joining.allowed_growth {
        return None;
    }

    if joining.with_responses {
        let new_information = space.product(information, damping.matrix);
        let adjoint = &mut summary.response.adjoint;
        adjoint.means.as_mut_slice().copy_from_slice(new_score);
        adjoint.covariance.fill(0.0);
        add_symmetric(d, new_information, adjoint.covariance.as_mut_slice());
    }
    summary.start.means.as_mut_slice().copy_from_slice(start.means.as_slice());
    summary.start.covariance.as_mut_slice().copy_from_slice(start.covariance.as_slice());
    summary.head.log_determinant -= damping.log_determinant;
    summary.head.products.as_mut_slice().copy_from_slice(products);
    summary.head.products.fill_upper_triangle_with_lower_triangle();

    if let Some(flow) = &mut summary.response.flow {
        let flow = flow.as_mut_slice();
        let smoothed_shift = space.sum(shift, pull);
        let end_shift = space.product(flow, smoothed_shift);
        for (mean, shift) in summary.end.means.as_mut_slice().iter_mut().zip(end_shift) {
            *mean += shift;
        }

        let new_flow = space.product(flow, damping.matrix);
        let carried_spread = space.product(new_flow, spread);
        let flow_transposed = space.transposed(flow);
        let end_spread = space.product(carried_spread, flow_transposed);
        add_symmetric(d, end_spread, summary.end.covariance.as_mut_slice());
        flow.copy_from_slice(new_flow);
    }
    Some(())
}

/// How far the head's sums of squares stand above what is left of them in its new `products`. Each column counts
/// against its own size, whatever its unit.
fn cancellation(summary: &Summary, products: &[f64]) -> f64 {
    let Summary { head, tail, .. } = summary;
    let columns = head.products.ncols();
    let of_column = |column: usize| {
        let at = column * (columns + 1);
        let per_row = (products[at] + tail.products[at]) / (head.count + tail.count).max(1) as f64;
        head.products[at] / (head.count.max(1) as f64 * per_row.abs()).max(f64::MIN_POSITIVE)
    };
    (0..columns).map(of_column).sum()
}

/// G = (I + ΔJ)⁻¹.
struct Damping<'a> {
    matrix: &'a [f64],
    transposed: &'a [f64],
    /// ln |det G|, and the sign of that determinant.
    log_determinant: f64,
    sign: f64,
    /// The condition number of that logarithm.
    condition: f64,
}

impl<'a> Damping<'a> {
    /// `None` if it is singular. `size` is about the variance of each state.
    fn new(
        spread: &[f64],
        information: &[f64],
        size: impl Fn(usize) -> f64,
        space: &mut Space<'a>,
    ) -> Option<Self> {
        let d = space.size();
        // Pivoting needs comparable rows, and states may differ by hundreds of orders of magnitude.
        let scales = space.take(d);
        for (i, scale) in scales.iter_mut().enumerate() {
            // By its information alone, a state that the rows hardly read would take on the others' rounding.
            let precision = Some(size(i).recip()).filter(|own| own.is_finite()).unwrap_or(0.0);
            let precision = precision.max(information[i * (d + 1)].abs());
            *scale = if precision > 0.0 { precision.sqrt() } else { 1.0 };
        }
        let scaled_spread = space.square(|i, j| spread[j * d + i] * scales[i] * scales[j]);
        let inverses = space.take(d);
        inverses.iter_mut().zip(&*scales).for_each(|(inverse, scale)| *inverse = scale.recip());
        let scaled_information =
            space.square(|i, j| information[j * d + i] * inverses[i] * inverses[j]);

        // Both are symmetric, so the columns of JΔ are the rows of ΔJ.
        let system = space.take(d * d);
        multiply(d, scaled_information, scaled_spread, system);
        for diagonal in system.iter_mut().step_by(d + 1) {
            *diagonal += 1.0;
        }
        let scaled_rows = space.take(d * d);
        let (of_inverse, sign) = invert_rows(d, system, scaled_rows)?;

        // From here on only the sizes of their entries matter.
        for entry in scaled_spread.iter_mut().chain(&mut *scaled_information) {
            *entry = entry.abs();
        }
        let sizes = space.product(scaled_spread, scaled_information);
        let condition =
            sizes.iter().zip(&*scaled_rows).map(|(size, entry)| size * entry.abs()).sum();

        let matrix = space.square(|i, j| scaled_rows[i * d + j] * scales[j] * inverses[i]);
        let transposed = space.transposed(matrix);
        Some(Self { matrix, transposed, log_determinant: -of_inverse, sign, condition })
    }
}
