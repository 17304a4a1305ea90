//! One step of the filter and of its adjoint, generic over lanes.
//!
//! Symmetric matrices are d × d, row by row, and only their lower triangle is kept up to date.
//! Loops use `..n + 1`, because the compiler unrolls `..=n` poorly.

pub(crate) mod absorb;
pub(crate) mod advance;
pub(crate) mod averages;
pub(crate) mod coefficients;
mod dual;
pub(crate) mod expansion;
mod large;
pub(crate) mod sensitivity;
pub(crate) mod update;
pub(crate) mod window;
pub(crate) mod window_slopes;

use super::lanes::Lanes;
use super::shape::Shape;

/// Evaluates `$body` with a block whose order is a constant where it is small, so its loops unroll.
macro_rules! with_constant_order {
    ($block:ident, $body:expr) => {
        with_constant_order!($block, $body, (0, true) (0, false) (1, true) (1, false) (2, true) (2, false) (3, false))
    };
    ($block:ident, $body:expr, $(($order:literal, $oscillates:literal))*) => {
        match ($block.order, $block.oscillates) {
            $(($order, $oscillates) => {
                let $block =
                    Block { order: $order, oscillates: $oscillates, has_constant_order: true, ..$block };
                $body
            })*
            _ => {
                let $block = Block { has_constant_order: false, ..$block };
                $body
            }
        }
    };
}
use with_constant_order;

/// The space that [`Moments`] of the largest fixed shape need.
pub(crate) const FIXED_LEN: usize = Moments::<f64>::len(4);

/// A mean and covariance (m, P), or their adjoints (r, N), with three vectors of working space.
pub(crate) struct Moments<'a, V> {
    pub vector: &'a mut [V],
    pub matrix: &'a mut [V],
    /// After a forward update, g = P h with P from before it and the readout h. After a backward
    /// one, N times the gain.
    pub cross: &'a mut [V],
    /// After a forward update, the gain: g over the innovation's variance.
    pub gain: &'a mut [V],
    pub scratch: &'a mut [V],
}

impl<'a, V: Lanes> Moments<'a, V> {
    pub const fn len(size: usize) -> usize {
        size * (size + 4)
    }

    #[inline(always)]
    pub fn over(buffer: &'a mut [V], size: usize) -> Self {
        let (vector, rest) = buffer.split_at_mut(size);
        let (matrix, rest) = rest.split_at_mut(size * size);
        let (cross, rest) = rest.split_at_mut(size);
        let (gain, rest) = rest.split_at_mut(size);
        Self { vector, matrix, cross, gain, scratch: &mut rest[..size] }
    }

    /// As [`over`](Self::over), except that a fixed shape works on a copy in `local`, which the
    /// compiler keeps in registers.
    #[inline(always)]
    pub fn working_on<S: Shape>(
        buffer: &'a mut [V],
        local: &'a mut [V; FIXED_LEN],
        size: usize,
    ) -> Self {
        if S::FIXED {
            local[..Self::len(size)].copy_from_slice(buffer);
            Self::over(local, size)
        } else {
            Self::over(buffer, size)
        }
    }

    /// Brings `buffer` up to date after [`working_on`](Self::working_on) it.
    #[inline(always)]
    pub fn write_back<S: Shape>(buffer: &mut [V], local: &[V; FIXED_LEN], size: usize) {
        if S::FIXED {
            buffer.copy_from_slice(&local[..Self::len(size)]);
        }
    }

    /// Sets one lane from the vector followed by the rows of the lower triangle.
    #[inline(never)]
    pub fn unpack(&mut self, lane: usize, packed: &[f64]) {
        let d = self.vector.len();
        for i in 0..d {
            self.vector[i].lanes_mut()[lane] = packed[i];
            for j in 0..i + 1 {
                self.matrix[i * d + j].lanes_mut()[lane] = packed[d + i * (i + 1) / 2 + j];
            }
        }
    }

    #[inline(never)]
    pub fn pack(&self, lane: usize, packed: &mut [f64]) {
        let d = self.vector.len();
        for i in 0..d {
            packed[i] = self.vector[i].lanes()[lane];
            for j in 0..i + 1 {
                packed[d + i * (i + 1) / 2 + j] = self.matrix[i * d + j].lanes()[lane];
            }
        }
    }

    /// Writes the vector and then the whole symmetric matrix, as a [`Snapshot`] reads them.
    #[inline(always)]
    pub fn write_snapshot(&self, out: &mut [V]) {
        let d = self.vector.len();
        let (vector, matrix) = out.split_at_mut(d);
        for i in 0..d {
            vector[i] = self.vector[i];
            for j in 0..i + 1 {
                let entry = self.matrix[i * d + j];
                matrix[i * d + j] = entry;
                matrix[j * d + i] = entry;
            }
        }
    }
}

/// A saved state, with both triangles of its covariance so that rows are slices.
#[derive(Clone, Copy)]
pub(crate) struct Snapshot<'a, V> {
    pub mean: &'a [V],
    pub covariance: &'a [V],
}

impl<'a, V> Snapshot<'a, V> {
    pub const fn len(size: usize) -> usize {
        size + size * size
    }

    #[inline(always)]
    pub fn over(buffer: &'a [V], size: usize) -> Self {
        let (mean, covariance) = buffer.split_at(size);
        Self { mean, covariance }
    }

    #[inline(always)]
    pub fn covariance_row(&self, i: usize) -> &'a [V] {
        let d = self.mean.len();
        &self.covariance[i * d..][..d]
    }
}

/// Where entry (i, j) of a symmetric matrix is kept.
#[inline(always)]
pub(crate) fn lower(size: usize, i: usize, j: usize) -> usize {
    if i > j { i * size + j } else { j * size + i }
}

/// `out = matrix · vector`, for a symmetric matrix.
#[inline(always)]
pub(crate) fn multiply<V: Lanes>(matrix: &[V], vector: &[V], out: &mut [V]) {
    let d = out.len();
    assert!(vector.len() == d);
    for i in 0..d {
        let row = &matrix[i * d..][..=i];
        let mut sum = row[i] * vector[i];
        for j in 0..i {
            sum = row[j].fma(vector[j], sum);
            out[j] = row[j].fma(vector[i], out[j]);
        }
        out[i] = sum;
    }
}
