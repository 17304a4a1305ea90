//! Derivatives of the log-likelihood ℓ, and their sums while they are still in lanes.

use std::ops::Range;

use nalgebra::DMatrix;

use super::lanes::Lanes;
use super::model::Model;
use super::recursion::sensitivity::TermSums;
use super::rows::Rows;

/// Derivatives of ℓ, summed over rows.
#[derive(Clone, Debug)]
pub(crate) struct Gradient {
    /// One for each term of the cascade.
    pub terms: Vec<TermSums>,
    /// ∂ℓ/∂F for dense dynamics with the drift F; else empty.
    pub drift: DMatrix<f64>,
    /// For a variance that is added to the noise of every row.
    pub noise_variance: f64,
    /// For a constant that is subtracted from every value.
    pub mean: f64,
    /// A column for each readout h: ∂ℓ/∂h, and then the derivative for its noise variance.
    pub readouts: DMatrix<f64>,
}

impl Gradient {
    pub(super) fn zero(model: &Model) -> Self {
        let drift_size = if model.dense.is_some() { model.size } else { 0 };
        let readouts = if model.readouts.is_some() { model.readout_count() } else { 0 };
        Self {
            terms: vec![TermSums::all(0.0); model.blocks.len()],
            drift: DMatrix::zeros(drift_size, drift_size),
            noise_variance: 0.0,
            mean: 0.0,
            readouts: DMatrix::zeros(model.size + 1, readouts),
        }
    }
}

impl std::ops::Add for Gradient {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        for (own, other) in self.terms.iter_mut().zip(other.terms) {
            own.add(other, |sum| sum);
        }
        self.drift += other.drift;
        self.noise_variance += other.noise_variance;
        self.mean += other.mean;
        self.readouts += other.readouts;
        self
    }
}

/// Derivatives of ℓ for each row.
#[derive(Clone, Debug, Default)]
pub(crate) struct RowSlopes {
    /// C⁻¹y, where C is the covariance of the centred values y: minus the derivative for the value.
    pub weights: Vec<f64>,
    /// For its noise variance.
    pub noise: Vec<f64>,
    /// For the step to it. Only the cascade has these, and only where rows observe its sum.
    pub steps: Vec<f64>,
}

impl RowSlopes {
    /// From the columns of a harvest; empty without any.
    pub(super) fn from_columns(columns: Vec<Vec<f64>>) -> Self {
        if columns.is_empty() {
            return Self::default();
        }
        let [weights, noise, steps] = columns.try_into().expect("there are three columns");
        Self { weights, noise, steps }
    }

    /// The derivative for a row's time, which lengthens one step and shortens the next.
    pub fn by_time(&self, row: usize) -> f64 {
        self.steps[row] - self.steps.get(row + 1).unwrap_or(&0.0)
    }
}

/// A [`Gradient`] in lanes, with fields of the same names.
pub(super) struct GradientSums<V> {
    pub terms: Vec<TermSums<V>>,
    /// Column by column.
    pub drift: Vec<V>,
    pub noise_variance: V,
    pub mean: V,
    /// ∂ℓ/∂h from each row of a tile, end to end. Lanes observe different readouts, so rows stay apart.
    pub readout_vectors: Vec<V>,
    /// The same for the noise variance of each row's readout.
    pub readout_noise: Vec<V>,
}

impl<V: Lanes> GradientSums<V> {
    /// For tiles of up to `capacity` rows.
    pub fn new(zero: V, model: &Model, capacity: usize) -> Self {
        let d = model.size;
        let rows_apart = if model.readouts.is_some() { capacity } else { 0 };
        Self {
            terms: vec![TermSums::all(zero); model.blocks.len()],
            drift: vec![zero; if model.dense.is_some() { d * d } else { 0 }],
            noise_variance: zero,
            mean: zero,
            readout_vectors: vec![zero; rows_apart * d],
            readout_noise: vec![zero; rows_apart],
        }
    }

    /// Adds the share of each row of the last tile to the readout that it observed.
    #[inline(never)]
    pub fn add_readouts_to(&self, total: &mut Gradient, rows: &Rows, spans: &[Range<usize>]) {
        let height = total.readouts.nrows();
        for (lane, span) in spans.iter().enumerate() {
            let shares = self.readout_vectors.chunks_exact(height - 1).zip(&self.readout_noise);
            for (row, (by_vector, by_noise)) in span.clone().zip(shares) {
                let first = rows.readout_of(row) * height;
                let column = &mut total.readouts.as_mut_slice()[first..][..height];
                for (sum, share) in column.iter_mut().zip(by_vector) {
                    *sum += share.lanes()[lane];
                }
                column[height - 1] += by_noise.lanes()[lane];
            }
        }
    }

    /// Adds the other sums of some lanes to `total`.
    #[inline(never)]
    pub fn add_to(&self, total: &mut Gradient, lanes: Range<usize>) {
        let across_lanes = |sum: V| sum.lanes()[lanes.clone()].iter().sum::<f64>();
        for (total, &sums) in total.terms.iter_mut().zip(&self.terms) {
            total.add(sums, across_lanes);
        }
        for (total, &sum) in total.drift.iter_mut().zip(&self.drift) {
            *total += across_lanes(sum);
        }
        total.noise_variance += across_lanes(self.noise_variance);
        total.mean += across_lanes(self.mean);
    }

    pub fn clear(&mut self, zero: V) {
        self.terms.fill(TermSums::all(zero));
        self.drift.fill(zero);
        self.noise_variance = zero;
        self.mean = zero;
    }
}
