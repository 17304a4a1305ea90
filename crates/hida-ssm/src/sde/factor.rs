//! The noise input L of a mixture, in the cascade basis.

use hida_kernel::{Complex64, Kernel};
use nalgebra::{DMatrix, DVector};

use super::mixture::{self, Covariance};
use super::response::{least_squares, responses, telling_frequencies};
use super::schur::Triangular;
use crate::{Basis, Error, StateSpace};

pub(super) fn noise_input(kernel: &Kernel) -> Result<DMatrix<f64>, Error> {
    let space = StateSpace::new(kernel, Basis::Cascade)?;
    if kernel.terms().iter().any(|term| !term.is_plain()) {
        return spectral_factor(&space);
    }
    // Noise enters each term at its first stage only.
    let firsts = kernel
        .terms()
        .iter()
        .zip(space.blocks())
        .flat_map(|(term, block)| block.take(1 + usize::from(term.period().is_some())));
    Ok(DMatrix::from_diagonal(&space.diffusion().map_diagonal(f64::sqrt))
        .select_columns(&firsts.collect::<Vec<_>>()))
}

/// Wilson's Newton iteration for |hᵀ(iω − F)⁻¹L|² = S(ω), the spectrum at angular frequency ω. It
/// converges from any start whose zeros are stable, such as the one-sided transform of the kernel
/// with its terms made plain.
fn spectral_factor(space: &StateSpace) -> Result<DMatrix<f64>, Error> {
    let kernel = space.kernel();
    let drift = space.drift();
    let observation = space.observation();
    let plain =
        kernel.terms().iter().map(|term| term.with_variance(term.variance().abs())?.with_sine(0.0));
    let plain =
        StateSpace::new(&Kernel::new(plain.collect::<Result<Vec<_>, _>>()?)?, Basis::Cascade)?;
    let frequencies = telling_frequencies(kernel);
    let rows = responses(&drift, &observation, &frequencies);
    let spectrum = DVector::from_fn(frequencies.len(), |i, _| kernel.psd(frequencies[i]));
    let transfer = |input: &DMatrix<f64>| &rows * input.map(Complex64::from);

    let mut input = DMatrix::from_columns(&[plain.stationary_covariance() * &observation]);
    input *= spectrum.max().sqrt() / transfer(&input).camax();
    let mut best = input.clone();
    let mut least_miss = f64::INFINITY;
    for _ in 0..150 {
        let gain = transfer(&input);
        let miss = (0..gain.len())
            .map(|i| (gain[i].norm_sqr() - spectrum[i]).abs() / plain.kernel().psd(frequencies[i]))
            .sum();
        if miss < least_miss {
            least_miss = miss;
            best = input;
        }
        let design = rows.map_with_location(|i, _, entry| 2.0 * (gain[i].conj() * entry).re);
        let Some(next) = least_squares(
            &design,
            &gain.map_with_location(|i, _, gain| spectrum[i] + gain.norm_sqr()),
        ) else {
            break;
        };
        input = next;
    }
    let reference = Covariance::new(&Triangular::new(&drift)?, &best, &observation).reference();
    match mixture::miss(kernel, &reference) {
        miss if miss <= 1e-6 => Ok(best),
        miss => Err(Error::NoEquivalent {
            reason: format!(
                "the spectral factor misses the kernel by {miss:.1e} of k(0), above 1e-6"
            ),
        }),
    }
}
