//! One lane with 31 digits, as the sum of two doubles.
//!
//! Only its arithmetic has them. Whatever reads or writes single doubles sees the leading one, and
//! the coefficients of a step are only as good as in `f64`.

pub(crate) use qd::Quad as Double;

use super::Lanes;

impl Lanes for Double {
    const WIDTH: usize = 1;
    const UNROLLS: bool = false;
    type Mask = bool;

    fn splat(self, value: f64) -> Self {
        value.into()
    }
    fn with_features<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }
    fn lanes(&self) -> &[f64] {
        self.0.lanes()
    }
    fn lanes_mut(&mut self) -> &mut [f64] {
        self.1 = 0.0;
        self.0.lanes_mut()
    }
    fn fma(self, factor: Self, addend: Self) -> Self {
        self * factor + addend
    }
    fn abs(self) -> Self {
        Double::abs(self)
    }
    fn sqrt(self) -> Self {
        Double::sqrt(self)
    }
    fn min(self, other: Self) -> Self {
        if self < other { self } else { other }
    }
    fn max(self, other: Self) -> Self {
        if self > other { self } else { other }
    }
    fn at_most(self, other: Self) -> bool {
        self <= other
    }
    fn select(mask: bool, yes: Self, no: Self) -> Self {
        if mask { yes } else { no }
    }
    fn all(mask: bool) -> bool {
        mask
    }
    fn mantissa_to_exponent(self) -> Self {
        self.0.mantissa_to_exponent().into()
    }
    fn split_exponent(self) -> (Self, Self) {
        let (mantissa, exponent) = self.0.split_exponent();
        (mantissa.into(), exponent.into())
    }
    fn rounded(self) -> Self {
        self.0.into()
    }
    fn interleave(self, other: Self) -> (Self, Self) {
        (self, other)
    }
}
