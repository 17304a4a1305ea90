//! Fourier transforms whose length is a power of two; any other panics.
//!
//! rustfft's planner would have the algorithms for all other lengths compiled too.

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
