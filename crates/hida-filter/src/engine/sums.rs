//! What the filter sums over rows, in lanes. A row has the innovation v, with variance s, in each column.

use nalgebra::DMatrix;

use super::lanes::{Lanes, add_scaled};
use super::summary::{State, Totals};

/// [`Totals`] over the data columns and then those of the flow, which give the adjoint.
pub(super) struct Sums<V> {
    pub running: Running<V>,
    /// The lower triangle of Σ v vᵀ / s, except for its first entry.
    products: Vec<V>,
    /// The current row's v.
    pub surprises: Vec<V>,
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
        Self { running, products: vec![zero; columns * columns], surprises: vec![zero; columns] }
    }

    /// Adds the current row's v vᵀ / s, where `precision` is 1 / s.
    #[inline(always)]
    pub fn add_products(&mut self, precision: V) {
        let surprises = &self.surprises[..];
        let products = &mut self.products[..];
        let columns = surprises.len();
        for i in 1..columns {
            let line = &mut products[i * columns..][..i + 1];
            add_scaled(line, surprises[i] * precision, &surprises[..i + 1]);
        }
    }

    fn product(&self, lane: usize, i: usize, j: usize) -> f64 {
        let at = i.max(j) * self.surprises.len() + i.min(j);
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
        let d = self.surprises.len() - columns;
        State {
            means: DMatrix::from_fn(d, columns, |i, j| -self.product(lane, columns + i, j)),
            covariance: DMatrix::from_fn(d, d, |i, j| self.product(lane, columns + i, columns + j)),
        }
    }
}
