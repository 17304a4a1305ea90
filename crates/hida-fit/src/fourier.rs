//! Fourier transforms whose length is a power of two.
//!
//! rustfft's planner picks the same algorithm for those, but has every other one compiled too.

use rustfft::FftDirection;
use rustfft::algorithm::Radix4;

pub(crate) use rustfft::Fft;

pub(crate) type Fourier = Radix4<f64>;

pub(crate) fn forward(len: usize) -> Fourier {
    Radix4::new(len, FftDirection::Forward)
}

pub(crate) fn inverse(len: usize) -> Fourier {
    Radix4::new(len, FftDirection::Inverse)
}
