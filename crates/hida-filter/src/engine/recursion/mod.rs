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
pub(crate) mod symmetric;
pub(crate) mod update;
pub(crate) mod window;
pub(crate) mod window_slopes;

pub(crate) use symmetric::{lower, multiply};

use super::lanes::{Lanes, get_lane, set_lane};
use super::shape::Shape;
use super::summary::State;

/// Evaluates `$body` with a block whose order is a constant where it is small, so its loops on the lanes `V` unroll.
macro_rules! with_constant_order {
    ($block:ident, $body:expr) => {
        with_constant_order!($block, $body, (0, true) (0, false) (1, true) (1, false) (2, true) (2, false) (3, false) (4, false))
    };
    ($block:ident, $body:expr, $(($order:literal, $oscillates:literal))*) => {
        match ($block.order, $block.oscillates) {
            $(($order, $oscillates) if const { V::UNROLLS } => {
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
pub(crate) use with_constant_order;

/// The states of the largest fixed shape.
pub(crate) const FIXED_STATES: usize = 7;

/// Space for its [`Moments`].
pub(crate) type Local<V> = [[V; FIXED_STATES + 4]; FIXED_STATES];

/// In rows, because a long loop to fill it would not unroll, and would keep it out of registers.
#[inline(always)]
pub(crate) fn local<V: Lanes>(any: V) -> Local<V> {
    [[any; _]; _]
}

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
    pub fn working_on<S: Shape>(buffer: &'a mut [V], local: &'a mut Local<V>, size: usize) -> Self {
        if S::FIXED {
            let local = local.as_flattened_mut();
            local[..Self::len(size)].copy_from_slice(buffer);
            Self::over(local, size)
        } else {
            Self::over(buffer, size)
        }
    }

    /// Brings `buffer` up to date after [`working_on`](Self::working_on) it.
    #[inline(always)]
    pub fn write_back<S: Shape>(buffer: &mut [V], local: &Local<V>, size: usize) {
        if S::FIXED {
            buffer.copy_from_slice(&local.as_flattened()[..Self::len(size)]);
        }
    }

    /// Sets one lane from the first mean of a state, and its covariance.
    #[inline(never)]
    pub fn set(&mut self, lane: usize, state: &State) {
        let d = self.vector.len();
        set_lane(self.vector, lane, state.means.as_slice());
        set_lane(self.matrix, lane, &state.covariance.as_slice()[..d * d]);
    }

    /// Sets one lane from the vector followed by the rows of the lower triangle.
    #[inline(never)]
    pub fn unpack(&mut self, lane: usize, packed: &[f64]) {
        let d = self.vector.len();
        let (vector, mut triangle) = packed.split_at(d);
        set_lane(self.vector, lane, vector);
        for i in 0..d {
            let row = triangle.split_off(..i + 1).expect("the triangle is whole");
            set_lane(&mut self.matrix[i * d..], lane, row);
        }
    }

    #[inline(never)]
    pub fn pack(&self, lane: usize, packed: &mut [f64]) {
        let d = self.vector.len();
        let (vector, mut triangle) = packed.split_at_mut(d);
        get_lane(self.vector, lane, vector);
        for i in 0..d {
            let row = triangle.split_off_mut(..i + 1).expect("the triangle is whole");
            get_lane(&self.matrix[i * d..], lane, row);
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
