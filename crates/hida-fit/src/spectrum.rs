//! The data's periodogram beside the model's spectrum.

use std::f64::consts::TAU;

use hida_filter::{GaussianProcess, Kernel, Series, Term};

use crate::tune::exposures::{kept_amplitude, seen_variance, typical_width};
use crate::tune::periodogram::Periodogram;
use crate::tune::scales::{Band, Scales};

/// Frequencies within this share of one another are averaged.
const BIN: f64 = 0.004;
const FEWEST_ROWS: usize = 8;

/// Power in value² for each cycle per unit of time, at both signs of the frequency as [`Kernel::psd`] is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// In cycles per unit of time, rising.
    pub frequency: Vec<f64>,
    /// The periodogram of the values, less any trend.
    pub observed: Vec<f64>,
    /// The model's spectrum with its noise, as the median exposure passes it, and no sharper than the span of
    /// the data can show.
    pub model: Vec<f64>,
}

impl Spectrum {
    /// `series` has no missing rows.
    pub(crate) fn of(process: &GaussianProcess, series: &Series) -> Option<Self> {
        let (time, rows) = (series.sorted_times(), series.len());
        let slope = process.trend().map_or(0.0, |trend| trend.slope);
        let level = |row: usize| series.sorted_values()[row] - slope * (time[row] - time[0]);
        let value: Vec<f64> = (0..rows).map(level).collect();
        let scales = Scales::of(&[series]).ok().filter(|_| rows >= FEWEST_ROWS)?;
        let error = |row: usize| series.sorted_errors().map_or(0.0, |errors| errors[row]);
        let noise = |row: usize| process.noise_variance() + error(row).powi(2);
        let weight = |row: usize| 1.0 / (noise(row) + process.kernel().variance());
        let weights: Vec<f64> = (0..rows).map(weight).collect();
        let typical_noise = (0..rows).map(|row| weights[row] * noise(row)).sum::<f64>()
            / weights.iter().sum::<f64>();

        let band = Band { lowest: 0.0, highest: highest_frequency(process.kernel(), &scales) };
        let periodogram = Periodogram::new(time, &value, &weights, band);
        let blurred = blurred(process.kernel(), scales.span);
        let width = typical_width(series);
        let mean_step = scales.span / rows as f64;
        // Irregular times scatter all that they do not resolve over every frequency.
        let scattered =
            if scales.is_regular { 0.0 } else { unresolved(process.kernel(), mean_step, width) };
        let passed = |frequency: f64| {
            blurred.psd(TAU * frequency) * kept_amplitude(frequency, width).powi(2)
        };
        let expected = |frequency: f64| {
            let alias =
                if scales.is_regular { passed(1.0 / scales.grid_step - frequency) } else { 0.0 };
            passed(frequency) + alias + (typical_noise + scattered) * mean_step
        };

        let mut spectrum = Self { frequency: Vec::new(), observed: Vec::new(), model: Vec::new() };
        let mut first =
            (0..).find(|&entry| periodogram.frequency(entry as f64) * scales.span > 0.9)?;
        while first < periodogram.power.len() {
            let end = (first + 1 + (BIN * first as f64) as usize).min(periodogram.power.len());
            let bin = || (first..end).step_by(if end - first > 9 { 3 } else { 1 });
            let mean =
                |of: &dyn Fn(usize) -> f64| bin().map(of).sum::<f64>() / bin().count() as f64;
            spectrum.frequency.push(mean(&|entry| periodogram.frequency(entry as f64)));
            spectrum.observed.push(mean(&|entry| 0.5 * scales.span * periodogram.power[entry]));
            spectrum.model.push(mean(&|entry| expected(periodogram.frequency(entry as f64))));
            first = end;
        }
        Some(spectrum)
    }
}

/// That of the sampling, or on irregular times, a little past the model's notable oscillations.
fn highest_frequency(kernel: &Kernel, scales: &Scales) -> f64 {
    if scales.is_regular {
        return scales.highest_frequency;
    }
    let notable = kernel.terms().iter().filter(|term| term.variance() > 0.01 * kernel.variance());
    let fastest = notable.filter_map(Term::period).map(|period| 1.5 / period).fold(0.0, f64::max);
    fastest.max(0.5 / scales.step)
}

/// An oscillation that outlasts the span leaks in a periodogram as one of order 0 that lasts that long.
fn blurred(kernel: &Kernel, span: f64) -> Kernel {
    let shortened = |term: &Term| match term.period() {
        Some(period) if term.is_plain() && term.length_scale() > span => {
            Term::new(0, term.variance(), span)?.with_period(period)
        }
        _ => Ok(*term),
    };
    let terms: Result<Vec<Term>, _> = kernel.terms().iter().map(shortened).collect();
    terms.and_then(Kernel::new).unwrap_or_else(|_| kernel.clone())
}

/// The variance of the terms that change within a step, in means over `width`.
fn unresolved(kernel: &Kernel, step: f64, width: f64) -> f64 {
    let is_fast =
        |term: &&Term| term.length_scale().min(term.period().unwrap_or(f64::INFINITY)) < step;
    let fast: Vec<Term> = kernel.terms().iter().filter(is_fast).copied().collect();
    seen_variance(&fast, width).max(0.0)
}
