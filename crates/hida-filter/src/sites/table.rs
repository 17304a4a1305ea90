//! The rows of a series, each in the [coordinate](crate::likelihood::density) of its density.

use super::smoothing::{Sites, Smoothed};
use crate::engine::lanes::Lanes;
use crate::engine::rowwise::load;
use crate::likelihood::density::{Density, Numbers, Observed, Standard};

/// A row's coordinate is x = gain · g + shift, where g is the process, without the mean or a group's scale.
#[derive(Clone)]
pub(crate) struct Table<D> {
    pub density: D,
    /// NaN in a row that has no site to find: a missing one, or a Gaussian one.
    pub gain: Vec<f64>,
    pub shift: Vec<f64>,
    numbers: Vec<Vec<f64>>,
    /// The Gaussian rows.
    measured: Vec<Measured>,
    /// The sum of the log densities' constants.
    pub constant: f64,
}

/// In the units of the process.
#[derive(Clone, Copy)]
struct Measured {
    row: usize,
    value: f64,
    error: f64,
}

/// An observed row, whose latent value is `mean` + `scale` · g.
pub(crate) struct Placed {
    pub observed: Observed,
    pub mean: f64,
    pub scale: f64,
}

impl<D: Density> Table<D> {
    /// `row` gives `None` for a missing one.
    pub fn new(density: D, len: usize, row: impl Fn(usize) -> Option<Placed>) -> Self {
        let mut table = Self {
            density,
            gain: vec![f64::NAN; len],
            shift: vec![0.0; len],
            numbers: vec![vec![1.0; len]; D::NUMBERS],
            measured: Vec::new(),
            constant: 0.0,
        };
        let mut known = Known::default();
        for index in 0..len {
            let Some(Placed { observed, mean, scale }) = row(index) else { continue };
            let Some(standard) = known.standard(density, observed) else {
                let (value, error) = (observed.value - mean, observed.noise.sqrt());
                table.measured.push(Measured {
                    row: index,
                    value: value / scale,
                    error: error / scale.abs(),
                });
                table.constant -= 0.5 * std::f64::consts::TAU.ln() + scale.abs().ln();
                continue;
            };
            table.gain[index] = standard.gain * scale;
            table.shift[index] = standard.gain * (mean - standard.centre);
            table.constant += standard.constant;
            for (column, number) in table.numbers.iter_mut().zip(standard.numbers) {
                column[index] = number;
            }
        }
        table
    }

    pub fn len(&self) -> usize {
        self.gain.len()
    }

    pub fn columns(&self) -> impl Iterator<Item = &Vec<f64>> {
        [&self.gain, &self.shift].into_iter().chain(&self.numbers)
    }

    /// The rows that have a site to find.
    pub fn open_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&row| !self.gain[row].is_nan())
    }

    /// The greatest distance over which a row's density bends, in the units of the process.
    pub fn widest_bend(&self) -> f64 {
        self.gain.iter().fold(f64::MAX, |least, gain| least.min(gain.abs())).recip()
    }

    /// The same rows with no gain above `most`, unless that changes nothing. Only limits may be so sharp.
    pub fn softened(&self, most: f64) -> Option<Self> {
        let is_sharp = |gain: &f64| D::MAY_BE_SHARP && gain.abs() > most;
        let mut table = self.gain.iter().any(is_sharp).then(|| self.clone())?;
        for (gain, shift) in
            table.gain.iter_mut().zip(&mut table.shift).filter(|row| is_sharp(row.0))
        {
            let factor = most / gain.abs();
            (*gain, *shift) = (*gain * factor, *shift * factor);
        }
        Some(table)
    }

    /// With the Gaussian rows filled in.
    pub fn with_measured(&self, mut sites: Sites) -> Sites {
        for &Measured { row, value, error } in &self.measured {
            (sites.value[row], sites.error[row]) = (value, error);
        }
        sites
    }

    /// The exponents of their densities at the mean, in a form that allows an error of 0.
    pub fn level_of_measured(&self, smoothed: &Smoothed) -> f64 {
        self.measured.iter().map(|own| -0.5 * (own.error * smoothed.slope[own.row]).powi(2)).sum()
    }

    pub fn constant_by_parameter(&self) -> f64 {
        let mut known = ([f64::NAN; 3], 0.0);
        let of_row = |row| {
            let numbers = self.numbers(0.0, row);
            if numbers != known.0 {
                known = (numbers, self.density.constant_by_parameter(&numbers));
            }
            known.1
        };
        self.open_rows().map(of_row).sum()
    }

    /// Those of the rows from `first` on, one in each lane.
    #[inline(always)]
    pub fn numbers<V: Lanes>(&self, zero: V, first: usize) -> Numbers<V> {
        let mut numbers = [zero; 3];
        for index in 0..D::NUMBERS {
            numbers[index] = load(zero, &self.numbers[index][first..], 1.0);
        }
        numbers
    }
}

/// The latest row with each small count. Most series have few kinds of row, and each takes some logarithms.
#[derive(Default)]
struct Known([Option<(Observed, Standard)>; 32]);

impl Known {
    fn standard(&mut self, density: impl Density, row: Observed) -> Option<Standard> {
        let Some(slot) = self.0.get_mut(row.value as usize) else { return density.standard(row) };
        if slot.is_none_or(|(known, _)| known != row) {
            *slot = density.standard(row).map(|standard| (row, standard));
        }
        slot.map(|(_, standard)| standard)
    }
}
