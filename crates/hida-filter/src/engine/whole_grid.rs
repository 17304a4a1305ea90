//! The likelihood and the posterior at the data of a large model, where all the rows are evenly spaced, present and
//! equally noisy.
//!
//! Such a model takes thousands of rows to reach its steady state, at O(d²) each. But from the prior, each row lowers
//! the predicted covariance by s w wᵀ, where s is its innovation's variance and w is the next predicted mean for the
//! data 1, 0, 0, … (Morf, Sidhu and Kailath, 1974). So the gains follow from the recursion's step for a mean, and no matrix is
//! formed. The data's covariance C is Toeplitz, so the diagonal of its inverse, and with that each variance, follows
//! from the first column x of that inverse (Gohberg and Semencul, 1972):
//!
//! ```text
//! variance[i] = variance[i − 1] − (noise · x[i])² / x[0],    and the same from the other end.
//! ```
//!
//! Rounding errors in the gains do not die out as the filter's do. They grow with the condition number of C, so this
//! serves only where that is small.

use std::ops::Range;

use super::grid::Grid;
use super::lanes::{Lanes, MAX_WIDTH, Task, add_scaled, on_lanes};
use super::model::Model;
use super::plan::{in_batches, split, usual_tile};
use super::recursion::Moments;
use super::recursion::absorb::{Recorded, absorb_vector};
use super::recursion::advance::{BACKWARD, FORWARD, move_vectors};
use super::recursion::coefficients::prepare;
use super::recursion::update::{read, update_mean};
use super::rows::Rows;
use super::shape::{Mixture, Shape};
use super::summary::Totals;
use super::tile::{Tile, spans};
use crate::Backend;

/// Smaller models reach the steady state cheaply enough.
const FEWEST_STATES: usize = 17;
const FEWEST_ROWS: usize = 4096;
/// The greatest bound on the condition number.
const WORST_CONDITION: f64 = 1e5;
/// With more noise than this many times the prior's variance, a mean would cancel in the data less their residuals.
const MOST_NOISE: f64 = 100.0;
/// The first row is forgotten once w is this share of what it could be.
const FORGOTTEN: f64 = 1e-17;
/// The series must be this many times as long as the filter's memory.
const FEWEST_MEMORIES: usize = 4;

/// A forward pass.
#[derive(Clone, Debug)]
pub(super) struct WholeGrid {
    pub totals: Totals,
    gains: Gains,
    /// Each row's innovation over its variance; empty unless kept.
    weighted: Vec<f64>,
}

/// What does not depend on the values. From the last of their rows on, nothing changes.
#[derive(Clone, Debug)]
struct Gains {
    backend: Backend,
    grid: Grid,
    noise: f64,
    /// End to end.
    vectors: Vec<f64>,
    /// The predicted variance hᵀPh of each row.
    variances: Vec<f64>,
    /// As [`WholeGrid::weighted`], for data that are 1 in the first row and else 0.
    of_impulse: Vec<f64>,
}

impl WholeGrid {
    /// `None` unless it serves these rows. Only a pass that `keeps` its innovations has [means](Self::means).
    pub fn new(backend: Backend, model: &Model, rows: &Rows, keeps: bool) -> Option<Self> {
        let (grid, noise) =
            grid_and_noise(model, rows).filter(|_| backend != Backend::Sequential)?;
        let gains = Gains::new(backend, model, grid, noise, rows.len() / FEWEST_MEMORIES)?;
        let mut weighted = vec![0.0; if keeps { rows.len() } else { 0 }];
        let mut totals = Totals::zero(1);
        totals.products[0] = gains.sweep(model, rows, FORWARD, &mut weighted);
        let steady = noise + gains.steady_variance();
        let excess = gains.variances.iter().map(|variance| ((noise + variance) / steady).ln());
        totals.log_determinant =
            excess.sum::<f64>() + rows.len() as f64 * steady.ln() + rows.log_determinant;
        (totals.count, totals.least_variance) = (rows.len(), steady);
        // The whole filter may follow, and must not be the first to overflow.
        (totals.is_sound() && totals.products[0] < 1e200).then_some(Self {
            totals,
            gains,
            weighted,
        })
    }

    pub fn backend(&self) -> Backend {
        self.gains.backend
    }

    /// The posterior's, at the rows.
    pub fn means(&self, model: &Model, rows: &Rows) -> Vec<f64> {
        let (gains, n) = (&self.gains, rows.len());
        let mut mean = vec![0.0; n];
        gains.sweep(model, &Rows::new(rows.time, &self.weighted), BACKWARD, &mut mean);
        for (row, mean) in mean.iter_mut().enumerate() {
            let weight = *mean;
            *mean = rows.centred(row) - gains.noise * weight;
        }
        mean
    }

    /// The posterior's, at the rows.
    pub fn variances(&self, model: &Model, rows: &Rows) -> Vec<f64> {
        let (gains, n, memory) = (&self.gains, rows.len(), self.gains.memory());
        let mut first_column = vec![0.0; memory];
        let impulse = Rows::new(&rows.time[..memory], &gains.of_impulse);
        let lead = Part { run: 0..memory, own: 0..memory, out: &mut first_column };
        gains.run(model, &impulse, BACKWARD, false, &mut [lead]);
        let steady = gains.noise + gains.steady_variance();
        let mut falling = vec![gains.noise * (gains.steady_variance() / steady)];
        for entry in &first_column[1..] {
            falling.push(falling[falling.len() - 1] - (gains.noise * entry).powi(2) * steady);
        }
        (0..n).map(|row| falling[row.min(n - 1 - row).min(memory - 1)]).collect()
    }
}

/// `None` unless the rows and the model are of the kind.
fn grid_and_noise(model: &Model, rows: &Rows) -> Option<(Grid, f64)> {
    let is_plain = model.readouts.is_none()
        && rows.exposure.is_none()
        && rows.regressors.is_empty()
        && !rows.has_signs
        && rows.before == f64::NEG_INFINITY;
    if !is_plain || model.size < FEWEST_STATES || rows.len() < FEWEST_ROWS {
        return None;
    }
    let grid = Grid::find(model, rows.time)?;
    let noise = model.noise + rows.error_variance(0);
    // A bound on the sum of the kernel's sizes over all lags.
    let mut largest_eigenvalue = 0.0;
    for (block, rates) in model.blocks.iter().zip(&model.rates) {
        let reach = 1.0 + 2.0 * (block.order + 1) as f64 / (rates.decay * grid.step);
        largest_eigenvalue += rates.variance.abs() * rates.sine.hypot(1.0) * reach;
    }
    let is_even = |pair: &[f64]| (pair[1] - pair[0] - grid.step).abs() <= grid.tolerance;
    let serves = largest_eigenvalue <= WORST_CONDITION * noise
        && noise <= MOST_NOISE * model.magnitude(0)
        && rows.time.windows(2).all(is_even)
        && !rows.value.iter().any(|value| value.is_nan())
        && rows.error.is_none_or(|errors| errors.iter().all(|&error| error == errors[0]));
    serves.then_some((grid, noise))
}

impl Gains {
    /// `None` if the filter remembers for more than `most_rows`.
    fn new(
        backend: Backend,
        model: &Model,
        grid: Grid,
        noise: f64,
        most_rows: usize,
    ) -> Option<Self> {
        let d = model.size;
        let mut step = vec![0.0; Mixture::step_len(model)];
        prepare(model, &[grid.step], grid.step, &mut step);
        let observed = |x: &[f64]| read::<f64, Mixture>(model, &[], x);
        let mut cross = (&model.stationary * model.readout(0)).as_slice().to_vec();
        let first = noise + observed(&cross);
        let negligible: Vec<f64> =
            (0..d).map(|i| FORGOTTEN * model.largest_variance(i).sqrt() / first.sqrt()).collect();

        let backend = backend.for_states(d);
        let (vectors, variances, of_impulse) = Default::default();
        let mut gains = Self { backend, grid, noise, vectors, variances, of_impulse };
        let (mut w, mut scratch) = (vec![0.0; d], vec![0.0; d]);
        let mut surprise = 1.0;
        while gains.memory() < most_rows {
            let variance = observed(&cross);
            let precision = (noise + variance).recip();
            gains.variances.push(variance);
            gains.vectors.extend(cross.iter().map(|entry| entry * precision));
            gains.of_impulse.push(surprise * precision);
            add_scaled(&mut w, surprise * precision, &cross);
            move_vectors::<f64, Mixture, FORWARD>(model, &step, &mut w, &mut scratch);
            if w.iter().zip(&negligible).all(|(entry, bound)| entry.abs() <= *bound) {
                return Some(gains);
            }
            surprise = -observed(&w);
            add_scaled(&mut cross, surprise * (noise + variance), &w);
        }
        None
    }

    /// The rows after which the filter has forgotten its start.
    fn memory(&self) -> usize {
        self.variances.len()
    }

    fn steady_variance(&self) -> f64 {
        self.variances[self.memory() - 1]
    }

    /// Forward, from values to weighted innovations; or `back`, from those to C⁻¹y. `out` may be empty. Returns the
    /// sum of the innovations' weighted squares.
    fn sweep(&self, model: &Model, rows: &Rows, back: bool, out: &mut [f64]) -> f64 {
        let (n, memory) = (rows.len(), self.memory());
        let groups = n / (FEWEST_MEMORIES * MAX_WIDTH * memory.max(FEWEST_ROWS / 8));
        let count = groups.clamp(1, 64) * MAX_WIDTH;
        let edge = |k: usize| memory + k * (n - memory) / count;
        let steady = (0..count).map(|k| edge(k)..edge(k + 1));
        let owned: Vec<_> = std::iter::once(0..memory).chain(steady).collect();
        let outs = split(out, owned.iter().map(Range::len));
        // Each part starts a memory early, from zero.
        let part = |(own, out): (Range<usize>, _)| match back {
            true => Part { run: own.start..n.min(own.end + memory), own, out },
            false => Part { run: own.start.saturating_sub(memory)..own.end, own, out },
        };
        let mut parts: Vec<_> = owned.into_iter().zip(outs).map(part).collect();
        let (lead, steady) = parts.split_at_mut(1);
        let of_steady = in_batches(steady, self.backend.width(), n, |parts| {
            self.run(model, rows, back, true, parts)
        });
        self.run(model, rows, back, false, lead) + of_steady.iter().sum::<f64>()
    }

    fn run(
        &self,
        model: &Model,
        rows: &Rows,
        back: bool,
        is_steady: bool,
        parts: &mut [Part],
    ) -> f64 {
        let backend = if is_steady { self.backend } else { Backend::Scalar };
        on_lanes::<Mixture, _>(backend, Means { gains: self, model, rows, back, is_steady, parts })
    }
}

/// Rows that `run` in one lane. It answers for its `own`.
struct Part<'a> {
    run: Range<usize>,
    own: Range<usize>,
    out: &'a mut [f64],
}

/// The recursion for a mean or for its adjoint, with known gains.
struct Means<'a, 'b> {
    gains: &'a Gains,
    model: &'a Model,
    rows: &'a Rows<'a>,
    back: bool,
    /// If not, there is one part, which starts at the first row.
    is_steady: bool,
    parts: &'a mut [Part<'b>],
}

impl Task for Means<'_, '_> {
    type Output = f64;

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) -> f64 {
        let Means { gains, model, rows, back, is_steady, parts } = self;
        let (d, len, last) = (model.size, usual_tile(model), gains.memory() - 1);
        let mut step = vec![zero; S::step_len(model)];
        prepare(model, &[zero.splat(gains.grid.step)], gains.grid.step, &mut step);
        let runs: Vec<_> = parts.iter().map(|part| part.run.clone()).collect();
        let tiles = runs.iter().map(|run| run.len().div_ceil(len)).max().unwrap_or(0);
        let mut tile = Tile::new(zero, model, rows, len, None);
        let mut buffer = vec![zero; Moments::<V>::len(d)];
        let state = &mut Moments::over(&mut buffer, d);
        let (mut gain, mut gain_row) = (vec![zero; d], usize::MAX);
        let mut squares = [0.0; MAX_WIDTH];

        for done in 0..tiles {
            let index = if back { tiles - 1 - done } else { done };
            let spans = spans(&runs, len, index);
            tile.load_values(rows, &spans);
            for done in 0..tile.len {
                let i = if back { tile.len - 1 - done } else { done };
                let row = if is_steady { last } else { last.min(index * len + i) };
                if std::mem::replace(&mut gain_row, row) != row {
                    for (slot, &entry) in gain.iter_mut().zip(&gains.vectors[row * d..]) {
                        *slot = zero.splat(entry);
                    }
                }
                let precision = (gains.noise + gains.variances[row]).recip();
                let observation = tile.observation::<S>(model, i);
                let value = observation.value;
                tile.values[i] = if back {
                    let recorded = Recorded {
                        weighted: V::select(value.is_number(), value, zero),
                        precision: zero.splat(precision),
                        pivot_kept: zero.splat(1.0) - gain[model.pivot],
                    };
                    let weight = absorb_vector::<V, S>(model, recorded, &gain, state);
                    move_vectors::<V, S, BACKWARD>(model, &step, state.vector, state.scratch);
                    weight
                } else {
                    move_vectors::<V, S, FORWARD>(model, &step, state.vector, state.scratch);
                    update_mean::<V, S>(model, observation, value, &gain, state.vector)
                };
            }
            for (lane, (part, span)) in parts.iter_mut().zip(&spans).enumerate() {
                let mut of_tile = 0.0;
                for row in span.start.max(part.own.start)..span.end.min(part.own.end) {
                    let mut found = tile.values[row - span.start].lanes()[lane];
                    if !back {
                        let surprise = found;
                        found /= gains.noise + gains.variances[row.min(last)];
                        of_tile += surprise * found;
                    }
                    if let Some(slot) = part.out.get_mut(row - part.own.start) {
                        *slot = found;
                    }
                }
                squares[lane] += of_tile;
            }
        }
        squares.iter().sum()
    }
}

#[cfg(test)]
mod tests {
    use hida_kernel::Kernel;

    use super::*;

    #[test]
    fn it_serves_only_well_conditioned_grids_that_are_long_beside_their_memory() {
        let time: Vec<f64> = (0..12_001).map(|row| 0.0625 * f64::from(row)).collect();
        let serves = |length: f64, noise: f64| {
            let kernel = Kernel::hida_matern(8, 4.0, length, 20.0).unwrap();
            let model = Model::cascade(kernel.terms(), noise);
            WholeGrid::new(Backend::Scalar, &model, &Rows::new(&time, &time), false).is_some()
        };
        assert!(serves(2.0, 0.01) && serves(2.0, 30.0));
        assert!(!serves(2.0, 1e-6) && !serves(2.0, 1e4) && !serves(200.0, 30.0));
    }
}
