//! What a stretch reduces to, and the correction for having started it from the wrong state.
//!
//! A stretch is filtered from a *reference* state. Moving the start's mean by u moves the end's mean
//! by Φu and the innovations by Vu. Treating u as Gaussian, with the difference between the true start
//! and the reference as its mean δ and covariance Δ, gives the true results exactly. Δ need not be
//! positive, and since the reference is a proper prior, zero noise and indefinite P∞ need no care.

use nalgebra::DMatrix;

use super::square::{add_symmetric, invert_rows, multiply, transpose};

/// A Gaussian state with one mean for each data column, or an adjoint (r, N).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct State {
    pub means: DMatrix<f64>,
    pub covariance: DMatrix<f64>,
}

impl State {
    pub fn centred(covariance: DMatrix<f64>, columns: usize) -> Self {
        Self { means: DMatrix::zeros(covariance.nrows(), columns), covariance }
    }

    pub fn zero(size: usize) -> Self {
        Self::centred(DMatrix::zeros(size, size), 1)
    }

    /// The first mean, then the rows of the lower triangle.
    pub fn packed(&self) -> Vec<f64> {
        let d = self.covariance.nrows();
        let mut packed = Vec::with_capacity(d * (d + 3) / 2);
        packed.extend_from_slice(&self.means.as_slice()[..d]);
        for i in 0..d {
            packed.extend((0..i + 1).map(|j| self.covariance[(i, j)]));
        }
        packed
    }

    pub fn unpacked(size: usize, packed: &[f64]) -> Self {
        let entry = |i: usize, j: usize| packed[size + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
        Self {
            means: DMatrix::from_column_slice(size, 1, &packed[..size]),
            covariance: DMatrix::from_fn(size, size, entry),
        }
    }
}

/// Sums over observed rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Totals {
    /// Σ v vᵀ / s, over the innovations v of the data columns.
    pub products: DMatrix<f64>,
    /// Σ ln s.
    pub log_determinant: f64,
    pub count: usize,
    /// The least s; NaN if the recursion broke down.
    pub least_variance: f64,
}

impl Totals {
    pub fn zero(columns: usize) -> Self {
        Self {
            products: DMatrix::zeros(columns, columns),
            log_determinant: 0.0,
            count: 0,
            least_variance: f64::MAX,
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.products += &other.products;
        self.log_determinant += other.log_determinant;
        self.count += other.count;
        if other.least_variance < self.least_variance || other.least_variance.is_nan() {
            self.least_variance = other.least_variance;
        }
    }

    pub fn is_sound(&self) -> bool {
        self.least_variance >= f64::MIN_POSITIVE
            && self.log_determinant.is_finite()
            && self.products.iter().all(|x| x.is_finite())
    }

    pub fn log_likelihood(&self) -> f64 {
        -0.5 * (self.products[(0, 0)]
            + self.log_determinant
            + self.count as f64 * std::f64::consts::TAU.ln())
    }
}

/// How the results of a run of rows depend on the mean of its start.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Response {
    /// Φ; absent once it has died out.
    pub flow: Option<DMatrix<f64>>,
    /// The adjoint (r, N) at the start from these rows alone: −Σ Vᵀv/s and Σ VᵀV/s.
    pub adjoint: State,
}

impl Response {
    /// The response of these rows and then those of `later`.
    pub fn then(&self, later: &Response) -> Response {
        Response {
            flow: later.flow.as_ref().zip(self.flow.as_ref()).map(|(later, own)| later * own),
            adjoint: self.pull_back(&later.adjoint),
        }
    }

    /// The adjoint at the start, given the one at the end.
    pub fn pull_back(&self, end: &State) -> State {
        let mut start = self.adjoint.clone();
        if let Some(flow) = &self.flow {
            start.means += flow.tr_mul(&end.means);
            start.covariance += flow.tr_mul(&end.covariance) * flow;
        }
        start
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Summary {
    pub start: State,
    pub end: State,
    pub response: Response,
    /// The number of leading rows that depend on the start.
    pub head_len: usize,
    pub head: Totals,
    pub tail: Totals,
}

impl Summary {
    /// Replaces the head by a new run of the same rows.
    pub fn replace_head(&mut self, mut run: Summary) {
        if self.response.flow.is_none() {
            (run.response.flow, run.end) = (None, self.end.clone());
        }
        run.head.add(&run.tail);
        *self = Summary { head_len: self.head_len, tail: self.tail.clone(), ..run };
    }

    /// The summary of the same rows from another start, and the factor by which rounding errors grew.
    /// The response is corrected only if `with_response`.
    pub fn rebased(&self, start: &State, with_response: bool) -> Option<(Summary, f64)> {
        let mut moved = self.clone();
        if *start == self.start {
            return Some((moved, 0.0));
        }
        let (d, columns) = start.means.shape();
        let mut space = vec![0.0; 5 * d * d + 4 * d * columns];
        let mut rest = &mut space[..];
        let mut take = |len: usize| rest.split_off_mut(..len).unwrap_or_default();
        let [spread, gain, gain_transposed, product, other] = [d * d; 5].map(&mut take);
        let [shift, left_over, new_score, pull] = [d * columns; 4].map(&mut take);
        for (difference, new, own) in [
            (&mut *shift, &start.means, &mut moved.start.means),
            (&mut *spread, &start.covariance, &mut moved.start.covariance),
        ] {
            for (i, (&new, own)) in new.as_slice().iter().zip(own.as_mut_slice()).enumerate() {
                (difference[i], *own) = (new - *own, new);
            }
        }
        let adjoint = &self.response.adjoint;
        let (score, information) = (adjoint.means.as_slice(), adjoint.covariance.as_slice());
        let (log_determinant, mut growth) =
            invert_identity_plus(d, spread, information, gain_transposed, [gain, product, other])?;
        transpose(d, gain_transposed, gain);

        multiply(d, information, shift, left_over);
        left_over.iter_mut().zip(score).for_each(|(entry, score)| *entry = score - *entry);
        multiply(d, gain_transposed, left_over, new_score);
        multiply(d, spread, new_score, pull);
        for (i, j) in (0..columns).flat_map(|i| (0..columns).map(move |j| (i, j))) {
            let dot = |left: &[f64], right: &[f64]| {
                (0..d).map(|k| left[i * d + k] * right[j * d + k]).sum::<f64>()
            };
            moved.head.products[(i, j)] -=
                dot(score, shift) + dot(shift, left_over) + dot(left_over, pull);
        }
        moved.head.log_determinant += log_determinant;
        // Each column's cancellation counts against its own size, whatever its unit.
        for column in 0..columns {
            let at = (column, column);
            let per_row = (moved.head.products[at] + self.tail.products[at])
                / (self.head.count + self.tail.count).max(1) as f64;
            growth += self.head.products[at]
                / (self.head.count.max(1) as f64 * per_row.abs()).max(f64::MIN_POSITIVE);
        }

        if with_response {
            let State { means, covariance } = &mut moved.response.adjoint;
            means.copy_from_slice(new_score);
            multiply(d, information, gain, product);
            covariance.fill(0.0);
            add_symmetric(d, product, covariance.as_mut_slice());
        }
        if let Some((flow, new_flow)) =
            self.response.flow.as_ref().zip(moved.response.flow.as_mut())
        {
            let (flow, new_flow) = (flow.as_slice(), new_flow.as_mut_slice());
            shift.iter_mut().zip(&*pull).for_each(|(shift, pull)| *shift += pull);
            multiply(d, flow, shift, pull);
            moved
                .end
                .means
                .as_mut_slice()
                .iter_mut()
                .zip(&*pull)
                .for_each(|(mean, pull)| *mean += pull);

            multiply(d, flow, gain, new_flow);
            multiply(d, new_flow, spread, product);
            transpose(d, flow, other);
            multiply(d, product, other, spread);
            add_symmetric(d, spread, moved.end.covariance.as_mut_slice());
        }
        growth.is_finite().then_some((moved, growth))
    }
}

/// Writes (I + ΔJ)⁻¹ row by row. Returns the log of the determinant, and that log's condition number.
fn invert_identity_plus(
    d: usize,
    spread: &[f64],
    information: &[f64],
    inverse: &mut [f64],
    [scaled_spread, scaled_information, product]: [&mut [f64]; 3],
) -> Option<(f64, f64)> {
    // Pivoting needs comparable rows, and states may differ by hundreds of orders of magnitude.
    let diagonal = information.iter().step_by(d + 1);
    let scales: Vec<f64> =
        diagonal.map(|&entry| if entry > 0.0 { entry.sqrt() } else { 1.0 }).collect();
    for j in 0..d {
        for i in 0..d {
            scaled_spread[j * d + i] = spread[j * d + i] * scales[i] * scales[j];
            scaled_information[j * d + i] = information[j * d + i] / scales[i] / scales[j];
        }
    }
    // Both are symmetric, so the columns of JΔ are the rows of ΔJ.
    multiply(d, scaled_information, scaled_spread, product);
    product.iter_mut().step_by(d + 1).for_each(|entry| *entry += 1.0);
    let log_determinant = invert_rows(d, product, inverse)?;

    scaled_spread.iter_mut().chain(&mut *scaled_information).for_each(|entry| *entry = entry.abs());
    multiply(d, scaled_spread, scaled_information, product);
    let condition = product.iter().zip(&*inverse).map(|(size, entry)| size * entry.abs()).sum();
    for i in 0..d {
        for j in 0..d {
            inverse[i * d + j] = inverse[i * d + j] * scales[j] / scales[i];
        }
    }
    Some((log_determinant, condition))
}
