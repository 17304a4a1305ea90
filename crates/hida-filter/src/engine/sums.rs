//! What the filter sums over rows, in lanes. A row has the innovation v, with variance s, in each column.

use nalgebra::DMatrix;

use super::lanes::{Lanes, outlined};
use super::summary::{State, Totals};

/// [`Totals`] over the data columns and then those of the flow, which give the adjoint.
pub(super) struct Sums<V> {
    pub running: Running<V>,
    /// The lower triangle of Σ v vᵀ / s, except for its first entry.
    products: Vec<V>,
    columns: usize,
}

/// The sums that the values alone need, few enough to stay in registers.
#[derive(Clone, Copy)]
pub(super) struct Running<V> {
    /// Σ v² / s.
    pub squares: V,
    /// Σ ln s is ln(mantissa) + exponent · ln 2 + logarithms.
    mantissa: V,
    exponent: V,
    pub logarithms: V,
    pub count: V,
    /// The least s.
    least: V,
}

impl<V: Lanes> Running<V> {
    /// Counts a row with the given s, which is 1 where the row is missing.
    #[inline(always)]
    pub fn add_variance(&mut self, variance: V, present: V::Mask) {
        // A product with its exponent split off replaces a logarithm for each row.
        let (mantissa, exponent) = (self.mantissa * variance).split_exponent();
        self.mantissa = mantissa;
        self.exponent += exponent;
        self.count += V::select(present, variance.splat(1.0), variance.splat(0.0));
        self.least = V::select(present, variance.min(self.least), self.least);
    }
}

impl<V: Lanes> Sums<V> {
    #[inline(always)]
    pub fn new(zero: V, columns: usize) -> Self {
        let running = Running {
            squares: zero,
            mantissa: zero.splat(1.0),
            exponent: zero,
            logarithms: zero,
            count: zero,
            least: zero.splat(f64::MAX),
        };
        Self { running, products: vec![zero; columns * columns], columns }
    }

    /// Adds v vᵀ / s for each row of a tile, where `precisions` are 1 / s. The columns of `surprises` lie `spacing` apart.
    #[inline(never)]
    pub fn add_products(&mut self, surprises: &[V], spacing: usize, precisions: &[V]) {
        /// So many sums at once keep the multipliers busy.
        const ABREAST: usize = 4;
        outlined!(surprises[0], {
            let len = precisions.len();
            for i in 1..self.columns {
                let own = &surprises[i * spacing..][..len];
                for first in (0..i + 1).step_by(ABREAST) {
                    let mut others = [own; ABREAST];
                    for k in 0..ABREAST {
                        others[k] = &surprises[i.min(first + k) * spacing..][..len];
                    }
                    let mut sums = [surprises[0].splat(0.0); ABREAST];
                    for row in 0..len {
                        let weighted = own[row] * precisions[row];
                        for k in 0..ABREAST {
                            sums[k] = weighted.fma(others[k][row], sums[k]);
                        }
                    }
                    let line = &mut self.products[i * self.columns..][first..i + 1];
                    for (product, sum) in line.iter_mut().zip(sums) {
                        *product += sum;
                    }
                }
            }
        })
    }

    fn product(&self, lane: usize, i: usize, j: usize) -> f64 {
        let at = i.max(j) * self.columns + i.min(j);
        let sum = if at == 0 { &self.running.squares } else { &self.products[at] };
        sum.lanes()[lane]
    }

    /// One lane's totals, where the first `columns` columns are data.
    pub fn totals(&self, lane: usize, columns: usize) -> Totals {
        let Running { mantissa, exponent, logarithms, count, least, .. } = &self.running;
        let own = |sum: &V| sum.lanes()[lane];
        Totals {
            products: DMatrix::from_fn(columns, columns, |i, j| self.product(lane, i, j)),
            log_determinant: own(mantissa).ln()
                + own(exponent) * std::f64::consts::LN_2
                + own(logarithms),
            count: own(count) as usize,
            least_variance: own(least),
        }
    }

    /// One lane's adjoint at its start, from the columns of the flow.
    pub fn adjoint(&self, lane: usize, columns: usize) -> State {
        let d = self.columns - columns;
        State {
            means: DMatrix::from_fn(d, columns, |i, j| -self.product(lane, columns + i, j)),
            covariance: DMatrix::from_fn(d, d, |i, j| self.product(lane, columns + i, columns + j)),
        }
    }
}
