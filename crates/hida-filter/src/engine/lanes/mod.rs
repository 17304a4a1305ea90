//! Numbers that hold one value for each stretch: `f64` itself, a SIMD vector, or a [`Double`].
//!
//! Code generic over [`Lanes`] gets its CPU features by being inlined into [`dispatch()`] or into the
//! body of an [`outlined!`] function. So it is `#[inline(always)]`, and keeps vector arithmetic out
//! of closures, which may not be inlined.

mod dispatch;
mod double;
pub(crate) mod elementary;
mod wide;

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

pub(crate) use dispatch::{Task, dispatch, on_lanes, precisely};
pub(crate) use double::Double;

/// The most lanes of any backend.
pub(crate) const MAX_WIDTH: usize = 8;

pub(crate) trait Lanes:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    const WIDTH: usize;
    /// Whether to unroll loops, which only pays where one operation is short.
    const UNROLLS: bool = cfg!(feature = "specialized");
    type Mask: Copy;

    /// `value` in every lane. `self` only proves that the CPU has these lanes.
    fn splat(self, value: f64) -> Self;
    /// Runs `body`, which must be `#[inline(always)]`, compiled for these lanes.
    fn with_features<R>(self, body: impl FnOnce() -> R) -> R;
    fn lanes(&self) -> &[f64];
    fn lanes_mut(&mut self) -> &mut [f64];
    /// `self · factor + addend`, fused where the CPU can.
    fn fma(self, factor: Self, addend: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// `self <= other`, which is false for NaN.
    fn at_most(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
    fn all(mask: Self::Mask) -> bool;
    /// The bits shifted left by 52: the low bits of the mantissa become the exponent.
    fn mantissa_to_exponent(self) -> Self;
    /// For a positive normal number, its mantissa in [1, 2) and its binary exponent.
    fn split_exponent(self) -> (Self, Self);
    /// Lanes of the two in turn: the first halves, then the second halves.
    fn interleave(self, other: Self) -> (Self, Self);

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * self.splat(factor)
    }

    /// To the nearest double.
    #[inline(always)]
    fn rounded(self) -> Self {
        self
    }

    #[inline(always)]
    fn is_number(self) -> Self::Mask {
        self.at_most(self)
    }
}

/// A number for each lane of any backend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PerLane(pub [f64; MAX_WIDTH]);

impl PerLane {
    pub fn all(value: f64) -> Self {
        Self([value; MAX_WIDTH])
    }

    /// In the lanes of `like`.
    #[inline(always)]
    pub fn load<V: Lanes>(&self, like: V) -> V {
        let mut loaded = like.splat(0.0);
        loaded.lanes_mut().copy_from_slice(&self.0[..V::WIDTH]);
        loaded
    }
}

/// The body of an `#[inline(never)]` function over lanes, which is compiled once and not at each call.
macro_rules! outlined {
    ($lanes:expr, $body:expr) => {
        $lanes.with_features(
            #[inline(always)]
            move || $body,
        )
    };
}
pub(crate) use outlined;

const MANTISSA: u64 = (1 << 52) - 1;
const EXPONENT_BIAS: f64 = 1023.0;
/// Or-ing a small integer into the bits of this adds it.
const TWO_TO_52: f64 = (1_u64 << 52) as f64;

impl Lanes for f64 {
    const WIDTH: usize = 1;
    type Mask = bool;

    #[inline(always)]
    fn splat(self, value: f64) -> f64 {
        value
    }
    #[inline(always)]
    fn with_features<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }
    #[inline(always)]
    fn lanes(&self) -> &[f64] {
        std::slice::from_ref(self)
    }
    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        std::slice::from_mut(self)
    }
    #[inline(always)]
    fn fma(self, factor: f64, addend: f64) -> f64 {
        self * factor + addend
    }
    #[inline(always)]
    fn abs(self) -> f64 {
        f64::abs(self)
    }
    #[inline(always)]
    fn sqrt(self) -> f64 {
        f64::sqrt(self)
    }
    #[inline(always)]
    fn min(self, other: f64) -> f64 {
        if self < other { self } else { other }
    }
    #[inline(always)]
    fn max(self, other: f64) -> f64 {
        if self > other { self } else { other }
    }
    #[inline(always)]
    fn at_most(self, other: f64) -> bool {
        self <= other
    }
    #[inline(always)]
    fn select(mask: bool, yes: f64, no: f64) -> f64 {
        if mask { yes } else { no }
    }
    #[inline(always)]
    fn all(mask: bool) -> bool {
        mask
    }
    #[inline(always)]
    fn mantissa_to_exponent(self) -> f64 {
        f64::from_bits(self.to_bits() << 52)
    }
    #[inline(always)]
    fn split_exponent(self) -> (f64, f64) {
        let bits = self.to_bits();
        (f64::from_bits(bits & MANTISSA | 1.0_f64.to_bits()), (bits >> 52) as f64 - EXPONENT_BIAS)
    }
    #[inline(always)]
    fn interleave(self, other: f64) -> (f64, f64) {
        (self, other)
    }
}

/// As far as the shorter of the two goes, here and in [`get_lane`].
#[inline(always)]
pub(crate) fn set_lane<V: Lanes>(target: &mut [V], lane: usize, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(slot, &entry)| slot.lanes_mut()[lane] = entry);
}

#[inline(always)]
pub(crate) fn get_lane<V: Lanes>(source: &[V], lane: usize, target: &mut [f64]) {
    target.iter_mut().zip(source).for_each(|(slot, entry)| *slot = entry.lanes()[lane]);
}

/// The inner product of two vectors of one length.
#[inline(always)]
pub(crate) fn dot<V: Lanes>(left: &[V], right: &[V]) -> V {
    assert!(left.len() == right.len());
    let mut sum = left[0] * right[0];
    for i in 1..left.len() {
        sum = left[i].fma(right[i], sum);
    }
    sum
}

/// `target += factor · source`, for two vectors of one length.
#[inline(always)]
pub(crate) fn add_scaled<V: Lanes>(target: &mut [V], factor: V, source: &[V]) {
    assert!(target.len() == source.len());
    for i in 0..target.len() {
        target[i] = factor.fma(source[i], target[i]);
    }
}

/// Transposes the square formed by the first `V::WIDTH` vectors.
#[inline(always)]
pub(crate) fn transpose<V: Lanes>(square: &mut [V; MAX_WIDTH]) {
    for _ in 0..V::WIDTH.ilog2() {
        let before = *square;
        for i in 0..V::WIDTH / 2 {
            (square[2 * i], square[2 * i + 1]) = before[i].interleave(before[i + V::WIDTH / 2]);
        }
    }
}
