//! The distance of a mixture from the target, as a function of its decays and frequencies alone.
//!
//! The weights are solved inside each evaluation (variable projection), so their derivatives drop out.

use std::sync::Arc;

use hida_kernel::{Kernel, Term};
use nalgebra::{DMatrix, DVector, DVectorView};

use self::Coordinate::{Frequency, LogLength};
use super::quadrature::Samples;
use super::weights;
use crate::error::{Error, require};
use crate::optimize::monitor::Monitor;
use crate::optimize::{Bounds, Evaluated, Objective, descend};
use crate::sorting::Sort;

/// Signed weights may cancel hugely for a tiny gain, which would cost the filter its digits.
const SIGNED_RIDGE: f64 = 1e-5;
const RIDGE: f64 = 1e-11;

/// A term without its weight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Atom {
    pub length: f64,
    pub frequency: Option<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Mixture {
    pub atoms: Vec<Atom>,
    pub weights: Vec<f64>,
    /// The relative error.
    pub error: f64,
}

/// What is matched.
#[derive(Clone)]
pub(crate) struct Measure {
    /// Of the covariance, or of the spectrum if there is a noise level.
    pub samples: Samples,
    pub noise_level: Option<f64>,
    /// Where the spectrum must not be negative. Without these, no weight may be.
    pub checkpoints: Option<Vec<f64>>,
    pub lengths: Bounds,
    pub highest_frequency: f64,
    pub monitor: Arc<Monitor>,
}

/// A measure with the order of the terms.
pub(crate) struct Distance<'a> {
    pub measure: &'a Measure,
    pub order: usize,
    /// The square roots of the quadrature weights, over the target's norm.
    roots: DVector<f64>,
    /// M_p(x) = e^(−x) Σ polynomial_j x^j.
    polynomial: Vec<f64>,
    /// The spectrum at 0 of a Matérn term with variance and decay 1.
    area: f64,
}

/// The best weights for some atoms, and what they leave.
pub(crate) struct Projection {
    pub weights: DVector<f64>,
    pub residual: DVector<f64>,
    /// How each residual responds to the mixture's value at its node.
    pub response: DVector<f64>,
    pub columns: Columns,
    multipliers: DVector<f64>,
    square: f64,
}

/// Each atom's values, and their derivatives for its log length and its frequency.
pub(crate) struct Columns {
    pub values: DMatrix<f64>,
    by_length: DMatrix<f64>,
    by_frequency: DMatrix<f64>,
}

/// One coordinate of the search, with the index of its atom.
#[derive(Clone, Copy)]
enum Coordinate {
    LogLength(usize),
    Frequency(usize),
}

impl Columns {
    /// The atom of a coordinate, and the derivatives of its values for that coordinate.
    fn slopes(&self, coordinate: Coordinate) -> (usize, DVectorView<'_, f64>) {
        match coordinate {
            LogLength(j) => (j, self.by_length.column(j)),
            Frequency(j) => (j, self.by_frequency.column(j)),
        }
    }
}

impl<'a> Distance<'a> {
    pub fn new(measure: &'a Measure, order: usize) -> Result<Self, Error> {
        let area = Term::from_rates(order, 1.0, 1.0, 0.0)?.psd(0.0);
        let mut polynomial = vec![1.0];
        for j in 0..order {
            let divisor = ((2 * order - j) * (j + 1)) as f64;
            polynomial.push(polynomial[j] * (2 * (order - j)) as f64 / divisor);
        }
        let Samples { weights, values, .. } = &measure.samples;
        let compared =
            |value: f64| measure.noise_level.map_or(value, |noise| (value / noise).ln_1p());
        let squares = weights.iter().zip(values).map(|(weight, &y)| weight * compared(y).powi(2));
        let norm = squares.sum::<f64>().sqrt();
        require(norm.is_normal(), "the target's norm", norm, "positive and finite")?;
        let roots = DVector::from_fn(weights.len(), |i, _| weights[i].sqrt() / norm);
        Ok(Self { measure, order, roots, polynomial, area })
    }

    pub fn columns(&self, atoms: &[Atom]) -> Columns {
        self.tabulate(atoms, &self.measure.samples.nodes, self.measure.noise_level.is_some())
    }

    fn tabulate(&self, atoms: &[Atom], nodes: &[f64], spectral: bool) -> Columns {
        let [mut values, mut by_length, mut by_frequency] =
            std::array::from_fn(|_| DMatrix::zeros(nodes.len(), atoms.len()));
        for (j, atom) in atoms.iter().enumerate() {
            let decay = (2.0 * self.order as f64 + 1.0).sqrt() / atom.length;
            let frequency = atom.frequency.unwrap_or(0.0);
            for (i, &node) in nodes.iter().enumerate() {
                (values[(i, j)], by_length[(i, j)], by_frequency[(i, j)]) = if spectral {
                    self.density(decay, frequency, node)
                } else {
                    self.covariance(decay, frequency, node)
                };
            }
        }
        Columns { values, by_length, by_frequency }
    }

    fn covariance(&self, decay: f64, frequency: f64, lag: f64) -> (f64, f64, f64) {
        let x = decay * lag;
        if x > 200.0 {
            return (0.0, 0.0, 0.0);
        }
        let (value, slope) = self
            .polynomial
            .iter()
            .rev()
            .fold((0.0, 0.0), |(value, slope), next| (value * x + next, slope * x + value));
        let fade = (-x).exp();
        let (sin, cos) = (frequency * lag).sin_cos();
        (fade * value * cos, fade * x * (value - slope) * cos, -fade * value * lag * sin)
    }

    fn density(&self, decay: f64, frequency: f64, at: f64) -> (f64, f64, f64) {
        let power = self.order as f64 + 1.0;
        let (mut value, mut by_length, mut by_frequency) = (0.0, 0.0, 0.0);
        for offset in [(frequency - at) / decay, (frequency + at) / decay] {
            let fall = (1.0 + offset * offset).recip();
            let peak = 0.5 * self.area / decay * fall.powi(self.order as i32 + 1);
            let steep = 2.0 * power * offset * fall;
            value += peak;
            by_length += peak * (1.0 - steep * offset);
            by_frequency -= peak * steep / decay;
        }
        (value, by_length, by_frequency)
    }

    /// The weighted residuals of a mixture with these values at the nodes, and their responses.
    pub fn residual(&self, fitted: &DVector<f64>) -> (DVector<f64>, DVector<f64>) {
        let wanted = &self.measure.samples.values;
        let Some(noise) = self.measure.noise_level else {
            let miss = |i: usize, _| self.roots[i] * (fitted[i] - wanted[i]);
            return (DVector::from_fn(wanted.len(), miss), self.roots.clone());
        };
        let level = fitted.map(|density| (density + noise).max(0.01 * noise));
        let miss = |i: usize, _| self.roots[i] * (level[i] / (wanted[i] + noise)).ln();
        (DVector::from_fn(wanted.len(), miss), self.roots.component_div(&level))
    }

    /// Each checkpoint's spectra over their largest, which keeps far tails in range.
    fn constraints(&self, atoms: &[Atom]) -> Option<Columns> {
        let mut columns = self.tabulate(atoms, self.measure.checkpoints.as_ref()?, true);
        for i in 0..columns.values.nrows() {
            let largest = columns.values.row(i).max().max(f64::MIN_POSITIVE);
            for matrix in [&mut columns.values, &mut columns.by_length, &mut columns.by_frequency] {
                matrix.row_mut(i).unscale_mut(largest);
            }
        }
        Some(columns)
    }

    /// One least-squares solve for the L2 distance; Gauss-Newton steps for the noise-aware one.
    pub fn project(&self, atoms: &[Atom]) -> Option<Projection> {
        let constraints = self.constraints(atoms);
        let ridge = if constraints.is_some() { SIGNED_RIDGE } else { RIDGE };
        let mut fitted = DVector::from_column_slice(&self.measure.samples.values);
        let (residual, response) = self.residual(&fitted);
        let mut best = Projection {
            weights: DVector::zeros(atoms.len()),
            residual,
            response,
            columns: self.columns(atoms),
            multipliers: DVector::zeros(0),
            square: f64::INFINITY,
        };
        for _ in 0..if self.measure.noise_level.is_some() { 30 } else { 1 } {
            let values = &best.columns.values;
            let design = values.map_with_location(|i, _, value| value * best.response[i]);
            let wanted = fitted.component_mul(&best.response) - &best.residual;
            let limits = constraints.as_ref().map(|columns| &columns.values);
            let (proposed, multipliers) = weights::solve(&design, &wanted, ridge, limits)?;
            let before = best.square;
            for share in [1.0, 0.25] {
                let weights = best.weights.lerp(&proposed, share);
                fitted = &best.columns.values * &weights;
                let (residual, response) = self.residual(&fitted);
                let square = residual.norm_squared() + ridge * ridge * weights.norm_squared();
                if square < before {
                    best = Projection { weights, residual, response, multipliers, square, ..best };
                    break;
                }
            }
            if best.square == before || best.square > (1.0 - 1e-7) * before {
                break;
            }
        }
        best.square.is_finite().then_some(best)
    }

    /// Tunes the atoms by L-BFGS, preconditioned afresh by Gauss-Newton every few steps.
    pub fn improve(&self, atoms: &[Atom], (rounds, tolerance): (usize, f64)) -> Option<Mixture> {
        let shapes = Shapes::new(self, atoms);
        let mut best = Evaluated::at(&shapes, shapes.point()).ok()?;
        for _ in 0..rounds {
            let before = best.cost;
            let steps = shapes.steps(&best.point);
            best = descend(&shapes, best, steps, 15, 0.1 * tolerance);
            if before - best.cost < tolerance {
                break;
            }
        }
        let atoms = shapes.atoms(&best.point);
        let Projection { weights, square, .. } = self.project(&atoms)?;
        Some(Mixture { atoms, weights: weights.as_slice().to_vec(), error: square.sqrt() })
    }

    /// The kernel in the caller's units, less any unused terms. If signed weights dip below zero
    /// between the checkpoints, the negative ones shrink until they do not.
    pub fn kernel(&self, mixture: &Mixture, max_lag: f64, variance: f64) -> Result<Kernel, Error> {
        let shrunk = |kept: f64| {
            let mut terms = Vec::new();
            for (atom, &weight) in mixture.atoms.iter().zip(&mixture.weights) {
                let size = variance * weight * if weight < 0.0 { kept } else { 1.0 };
                let mut term = Term::new(self.order, size, max_lag * atom.length)?;
                if let Some(frequency) = atom.frequency.filter(|&frequency| frequency != 0.0) {
                    term = term.with_period(max_lag * std::f64::consts::TAU / frequency.abs())?;
                }
                terms.push(term);
            }
            terms.retain(|term| term.variance() != 0.0);
            terms.order_by(|left, right| {
                left.frequency()
                    .total_cmp(&right.frequency())
                    .then(left.decay().total_cmp(&right.decay()))
            });
            Kernel::new(terms)
        };
        let mut attempts = std::iter::once(1.0)
            .chain((0..=80).rev().map(|k| 1.0 - 0.5_f64.powf(f64::from(k) / 2.0)));
        Ok(attempts.find_map(|kept| shrunk(kept).ok()).map_or_else(|| shrunk(0.0), Ok)?)
    }
}

/// The logarithm of the squared distance, over each atom's log length and then the frequencies.
struct Shapes<'a> {
    distance: &'a Distance<'a>,
    template: &'a [Atom],
    coordinates: Vec<Coordinate>,
    bounds: Vec<Bounds>,
}

impl<'a> Shapes<'a> {
    fn new(distance: &'a Distance<'a>, template: &'a [Atom]) -> Self {
        let oscillating = (0..template.len()).filter(|&j| template[j].frequency.is_some());
        let coordinates: Vec<_> =
            (0..template.len()).map(LogLength).chain(oscillating.map(Frequency)).collect();
        let range = |coordinate: &Coordinate| match coordinate {
            LogLength(_) => distance.measure.lengths,
            Frequency(_) => Bounds::around(0.0, distance.measure.highest_frequency),
        };
        Self { distance, template, bounds: coordinates.iter().map(range).collect(), coordinates }
    }

    fn point(&self) -> Vec<f64> {
        let values = self.coordinates.iter().map(|&coordinate| match coordinate {
            LogLength(j) => self.template[j].length.ln(),
            Frequency(j) => self.template[j].frequency.unwrap_or(0.0),
        });
        values.zip(&self.bounds).map(|(value, bounds)| bounds.clamp(value)).collect()
    }

    fn atoms(&self, point: &[f64]) -> Vec<Atom> {
        let mut atoms = self.template.to_vec();
        for (&coordinate, &value) in self.coordinates.iter().zip(point) {
            match coordinate {
                LogLength(j) => atoms[j].length = value.exp(),
                Frequency(j) => atoms[j].frequency = Some(value),
            }
        }
        atoms
    }

    /// Unit steps for the Gauss-Newton Hessian, once the weights have taken up what they can.
    fn steps(&self, point: &[f64]) -> Option<DMatrix<f64>> {
        let Projection { weights, response, columns, square, .. } =
            self.distance.project(&self.atoms(point))?;
        let scales = self.scales(point);
        let mut jacobian = DMatrix::from_fn(response.len(), point.len(), |i, k| {
            let (j, slopes) = columns.slopes(self.coordinates[k]);
            response[i] * slopes[i] * weights[j] * scales[k]
        });
        let used: Vec<usize> = (0..weights.len()).filter(|&j| weights[j] != 0.0).collect();
        if !used.is_empty() {
            let values = columns.values.select_columns(&used);
            let span = values.map_with_location(|i, _, value| value * response[i]).qr().q();
            jacobian -= &span * span.tr_mul(&jacobian);
        }
        let eigen = (jacobian.tr_mul(&jacobian) * (2.0 / square))
            .try_symmetric_eigen(f64::EPSILON, 10_000)?;
        Some(eigen.eigenvectors.map_with_location(|i, j, entry| {
            entry * scales[i] / (eigen.eigenvalues[j].abs() + 1.0).sqrt()
        }))
    }
}

impl Objective for Shapes<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let atoms = self.atoms(point);
        self.distance.measure.monitor.record(None);
        let found = self.distance.project(&atoms).ok_or(hida_kernel::Error::Empty)?;
        let pull = found.residual.component_mul(&found.response);
        let constraints = self.distance.constraints(&atoms);
        let slope = |&coordinate: &Coordinate| {
            let (j, slopes) = found.columns.slopes(coordinate);
            let mut net_pull = slopes.dot(&pull);
            if let Some(constraints) = &constraints {
                let (_, slopes) = constraints.slopes(coordinate);
                net_pull -= slopes.dot(&found.multipliers);
            }
            2.0 * found.weights[j] * net_pull / found.square
        };
        Ok((found.square.ln(), self.coordinates.iter().map(slope).collect()))
    }

    fn monitor(&self) -> &Monitor {
        &self.distance.measure.monitor
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        let scale = |&coordinate: &Coordinate| match coordinate {
            LogLength(_) => 1.0,
            // The log lengths come first, so this is the atom's own.
            Frequency(j) => (-point[j]).exp().max(1.0),
        };
        self.coordinates.iter().map(scale).collect()
    }
}
