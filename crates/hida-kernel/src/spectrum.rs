//! Spectra of terms, and the check that a sum of them is nowhere negative.

use num_complex::Complex64;

use crate::{Error, Term, matern};

/// A negative total below this share of the parts' sizes is rounding. Smooth kernels such as the
/// damped oscillator cancel exactly in the far tail.
const ROUNDING: f64 = 1e-11;

impl Term {
    /// The spectrum S(ω) = ∫ k(τ) e^(−iωτ) dτ at the angular frequency ω, in value² × time.
    pub fn psd(&self, frequency: f64) -> f64 {
        let (cosine, sine) = parts(self, frequency);
        cosine + sine
    }
}

/// The cosine and the sine part of a term's spectrum.
fn parts(term: &Term, frequency: f64) -> (f64, f64) {
    let (a, b) = (term.decay(), term.frequency());
    let (below, above) = ((frequency - b) / a, (frequency + b) / a);
    let peak = |offset: f64| (1.0 + offset * offset).powi(-1 - term.order() as i32);
    let scale = term.variance() / a;
    let cosine = scale * (0.5 * matern::area(term.order()) * (peak(below) + peak(above)));
    if term.sine() == 0.0 || !(below * above).is_finite() {
        return (cosine, 0.0);
    }
    // Σ d_j (u^(j+1) − v^(j+1)) / i, with the difference carried by recurrence so it never cancels.
    let (u, v) = (Complex64::new(1.0, below).finv(), Complex64::new(1.0, above).finv());
    let first = 2.0 * (b / a) * u * v;
    let (mut difference, mut power, mut sum) = (first, Complex64::ONE, 0.0);
    for d in matern::coefficients(term.order()) {
        sum += d * difference.re;
        power *= v;
        difference = u * difference + power * first;
    }
    (cosine, scale * term.sine() * sum)
}

/// Scans the spectrum at every scale the terms have, then descends into each dip.
pub(crate) fn check(terms: &[Term]) -> Result<(), Error> {
    if terms.iter().all(Term::is_plain) {
        return Ok(());
    }
    let share = |frequency: f64| {
        let (total, size) = terms.iter().fold((0.0, 0.0), |(total, size), term| {
            let (cosine, sine) = parts(term, frequency);
            (total + cosine + sine, size + cosine.abs() + sine.abs())
        });
        if size > f64::MIN_POSITIVE / f64::EPSILON { total / size } else { 0.0 }
    };
    let grid = scan_grid(terms);
    let shares: Vec<f64> = grid.iter().map(|&frequency| share(frequency)).collect();
    for i in 0..grid.len() {
        let (left, right) = (i.saturating_sub(1), (i + 1).min(grid.len() - 1));
        let rise = shares[left].max(shares[right]) - shares[i];
        let is_dip = shares[i] <= shares[left].min(shares[right]) && rise > ROUNDING.max(shares[i]);
        let frequency = if is_dip && shares[i] >= -ROUNDING {
            lowest_between(grid[left], grid[right], share)
        } else {
            grid[i]
        };
        if shares[i] < -ROUNDING || (is_dip && share(frequency) < -ROUNDING) {
            let density = terms.iter().map(|term| term.psd(frequency)).sum();
            return Err(Error::NegativeSpectrum { frequency, density });
        }
    }
    Ok(())
}

/// Steps through the frequencies at a fraction of the distance to the nearest pole, the scale on
/// which a rational function can change, until the tail's leading power has taken over.
fn scan_grid(terms: &[Term]) -> Vec<f64> {
    let poles: Vec<(f64, f64, f64)> = terms
        .iter()
        .map(|term| (term.decay(), term.frequency(), 0.1 / (term.order() as f64 + 1.0).sqrt()))
        .collect();
    let fastest = poles.iter().map(|(a, b, _)| a + b).fold(0.0, f64::max);
    let mut grid: Vec<f64> = poles.iter().map(|pole| pole.1).collect();
    let mut frequency = 0.0_f64;
    while frequency / 1e7 < fastest && frequency < 1e306 {
        grid.push(frequency);
        let steps = poles.iter().map(|(a, b, fraction)| fraction * a.max((frequency - b).abs()));
        frequency += steps.fold(f64::INFINITY, f64::min).max(4.0 * f64::EPSILON * frequency);
    }
    grid.sort_by(f64::total_cmp);
    grid.dedup();
    grid
}

fn lowest_between(mut left: f64, mut right: f64, function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..40 {
        let (middle, nudge) = (0.5 * (left + right), 0.05 * (right - left));
        if function(middle - nudge) < function(middle + nudge) {
            right = middle + nudge;
        } else {
            left = middle - nudge;
        }
    }
    0.5 * (left + right)
}
