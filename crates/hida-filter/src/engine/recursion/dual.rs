//! Real and complex numbers on lanes that carry one derivative.
//!
//! Everything is inlined, so a caller that reads no derivative pays for none.

use std::ops::{Add, Mul, Neg, Sub};

use crate::engine::lanes::Lanes;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dual<V> {
    pub value: V,
    pub slope: V,
}

/// Unless it `TURNS`, the imaginary part counts as zero, whatever it holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Complex<V, const TURNS: bool> {
    pub re: Dual<V>,
    pub im: Dual<V>,
}

impl<V: Lanes> Dual<V> {
    #[inline(always)]
    pub fn fixed(value: V) -> Self {
        Self { value, slope: value.splat(0.0) }
    }

    #[inline(always)]
    pub fn scaled(self, factor: V) -> Self {
        Self { value: self.value * factor, slope: self.slope * factor }
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        self.scaled(self.value.splat(factor))
    }

    /// `self · factor + addend`.
    #[inline(always)]
    pub fn fma(self, factor: V, addend: Self) -> Self {
        let value = self.value.fma(factor, addend.value);
        Self { value, slope: self.slope.fma(factor, addend.slope) }
    }

    #[inline(always)]
    pub fn select(mask: V::Mask, yes: Self, no: Self) -> Self {
        let value = V::select(mask, yes.value, no.value);
        Self { value, slope: V::select(mask, yes.slope, no.slope) }
    }
}

impl Dual<f64> {
    #[inline(always)]
    pub fn on<V: Lanes>(self, lanes: V) -> Dual<V> {
        Dual { value: lanes.splat(self.value), slope: lanes.splat(self.slope) }
    }

    pub fn recip(self) -> Self {
        Self { value: self.value.recip(), slope: -self.slope / self.value.powi(2) }
    }
}

impl<V: Lanes> Add for Dual<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, slope: self.slope + other.slope }
    }
}

impl<V: Lanes> Sub for Dual<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { value: self.value - other.value, slope: self.slope - other.slope }
    }
}

impl<V: Lanes> Neg for Dual<V> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { value: -self.value, slope: -self.slope }
    }
}

impl<V: Lanes> Mul for Dual<V> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let slope = self.slope.fma(other.value, self.value * other.slope);
        Self { value: self.value * other.value, slope }
    }
}

impl<V: Lanes, const TURNS: bool> Complex<V, TURNS> {
    #[inline(always)]
    pub fn real(re: Dual<V>) -> Self {
        Self { re, im: Dual::fixed(re.value.splat(0.0)) }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn scaled(self, factor: V) -> Self {
        Self { re: self.re.scaled(factor), im: self.im.scaled(factor) }
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { re: self.re.times(factor), im: self.im.times(factor) }
    }

    /// `self · factor + addend`.
    #[inline(always)]
    pub fn fma(self, factor: V, addend: Self) -> Self {
        let im = if TURNS { self.im.fma(factor, addend.im) } else { self.im };
        Self { re: self.re.fma(factor, addend.re), im }
    }

    #[inline(always)]
    pub fn select(mask: V::Mask, yes: Self, no: Self) -> Self {
        Self { re: Dual::select(mask, yes.re, no.re), im: Dual::select(mask, yes.im, no.im) }
    }
}

impl Complex<f64, true> {
    #[inline(always)]
    pub fn on<V: Lanes, const TURNS: bool>(self, lanes: V) -> Complex<V, TURNS> {
        Complex { re: self.re.on(lanes), im: self.im.on(lanes) }
    }
}

impl<V: Lanes, const TURNS: bool> Add for Complex<V, TURNS> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Lanes, const TURNS: bool> Sub for Complex<V, TURNS> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<V: Lanes, const TURNS: bool> Mul for Complex<V, TURNS> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        if !TURNS {
            return Self { re: self.re * other.re, im: self.im };
        }
        Self {
            re: self.re * other.re - self.im * other.im,
            im: self.re * other.im + self.im * other.re,
        }
    }
}

impl<V: Lanes, const TURNS: bool> Mul<Dual<V>> for Complex<V, TURNS> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: Dual<V>) -> Self {
        Self { re: self.re * factor, im: if TURNS { self.im * factor } else { self.im } }
    }
}
