//! The exact posterior on evenly spaced times, whose covariance C is Toeplitz.
//!
//! Conjugate gradients find C⁻¹y and the first column of C⁻¹ at once, as the two parts of a complex vector.
//! The formula of Gohberg and Semencul takes that column to the diagonal.

use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::problem::{Marginals, Problem};
use crate::output::Result;

const TOLERANCE: f64 = 1e-12;
const MOST_ITERATIONS: usize = 500;

/// A circulant matrix with C in its corner. The corner of its inverse is the preconditioner.
struct Circulant {
    transforms: [Arc<dyn Fft<f64>>; 2],
    eigenvalues: Vec<f64>,
    buffer: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Circulant {
    fn new(problem: &Problem) -> Self {
        let (rows, step) = (problem.time.len(), problem.time[1] - problem.time[0]);
        let band = ((problem.kernel.reach() / step).ceil() as usize).min(rows);
        let size = (rows + band).next_multiple_of((rows / 32).next_power_of_two());
        let mut planner = FftPlanner::new();
        let transforms = [planner.plan_fft_forward(size), planner.plan_fft_inverse(size)];
        let entry = |i: usize| problem.kernel.at(step * i.min(size - i) as f64).into();
        let mut buffer: Vec<Complex64> = (0..size).map(entry).collect();
        transforms[0].process(&mut buffer);
        let eigenvalues = buffer.iter().map(|entry| entry.re + problem.noise).collect();
        let scratch = transforms.iter().map(|own| own.get_inplace_scratch_len()).max();
        Self {
            transforms,
            eigenvalues,
            buffer,
            scratch: vec![Complex64::ZERO; scratch.unwrap_or(0)],
        }
    }

    /// The corner of a `function` of the matrix, times a vector.
    fn times(&mut self, vector: &[Complex64], function: impl Fn(f64) -> f64) -> &[Complex64] {
        let Self { transforms, eigenvalues, buffer, scratch } = self;
        buffer[..vector.len()].copy_from_slice(vector);
        buffer[vector.len()..].fill(Complex64::ZERO);
        transforms[0].process_with_scratch(buffer, scratch);
        let scale = (buffer.len() as f64).recip();
        buffer
            .iter_mut()
            .zip(&*eigenvalues)
            .for_each(|(entry, &own)| *entry *= function(own) * scale);
        transforms[1].process_with_scratch(buffer, scratch);
        &buffer[..vector.len()]
    }

    fn solve(&mut self, mut residual: Vec<Complex64>) -> Result<Vec<Complex64>> {
        let dot = |left: &[Complex64], right: &[Complex64]| -> f64 {
            left.iter().zip(right).map(|(left, right)| (left.conj() * right).re).sum()
        };
        let mut solution = vec![Complex64::ZERO; residual.len()];
        let mut direction = self.times(&residual, f64::recip).to_vec();
        let first = dot(&residual, &direction);
        let mut size = first;
        for _ in 0..MOST_ITERATIONS {
            let moved = self.times(&direction, |own| own);
            let length = size / dot(&direction, moved);
            for i in 0..residual.len() {
                solution[i] += length * direction[i];
                residual[i] -= length * moved[i];
            }
            let eased = self.times(&residual, f64::recip);
            let earlier = std::mem::replace(&mut size, dot(&residual, eased));
            if size.abs() <= TOLERANCE * TOLERANCE * first {
                return Ok(solution);
            }
            direction
                .iter_mut()
                .zip(eased)
                .for_each(|(own, eased)| *own = eased + size / earlier * *own);
        }
        Err("conjugate gradients did not converge".into())
    }
}

/// The times must be evenly spaced.
pub fn posterior(problem: &Problem) -> Result<Marginals> {
    let rows = problem.time.len();
    let mut right: Vec<Complex64> = problem.value.iter().map(Complex64::from).collect();
    // As large as the values together, so that both parts converge alike.
    let unit = (rows as f64).sqrt();
    right[0].im = unit;
    let solution = Circulant::new(problem).solve(right)?;

    let column = |i: usize| solution.get(i).map_or(0.0, |entry| entry.im / unit);
    let diagonal = (0..rows).scan(0.0, |sum, i| {
        *sum += column(i).powi(2) - column(rows - i).powi(2);
        Some(*sum / column(0))
    });
    let weights: Vec<f64> = solution.iter().map(|entry| entry.re).collect();
    Ok(problem.marginals(&weights, diagonal))
}
