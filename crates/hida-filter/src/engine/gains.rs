//! The gains on a grid without gaps, found without a covariance, and the recursion for a mean that uses them.
//!
//! From the prior, each row lowers the predicted covariance by s w wᵀ, where s is its innovation's variance and w is the
//! next predicted mean for the data 1, 0, 0, … (Morf, Sidhu and Kailath, 1974). So the step for a mean gives them all.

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
use super::tile::{Tile, spans};
use crate::Backend;

/// The first row is forgotten once w is this share of what it could be.
const FORGOTTEN: f64 = 1e-17;
/// More parts than fill the lanes once must each have this many rows, and this many memories.
const FEWEST_IN_A_PART: usize = 2048;
const MEMORIES_IN_A_PART: usize = 4;
const MOST_GROUPS: usize = 64;

/// What does not depend on the values. From the last of their rows on, nothing changes.
#[derive(Clone, Debug)]
pub(super) struct Gains {
    pub backend: Backend,
    grid: Grid,
    pub noise: f64,
    /// End to end.
    vectors: Vec<f64>,
    /// The predicted variance hᵀPh of each row.
    pub variances: Vec<f64>,
    /// Each row's innovation over its variance, for data that are 1 in the first row and else 0.
    of_impulse: Vec<f64>,
}

impl Gains {
    /// `None` if the filter remembers for more than `most_rows`.
    pub fn new(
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
    pub fn memory(&self) -> usize {
        self.variances.len()
    }

    pub fn steady_variance(&self) -> f64 {
        self.variances[self.memory() - 1]
    }

    /// The entries of the first column of C⁻¹ that are not negligible, where C is the covariance of the data.
    pub fn first_column(&self, model: &Model, time: &[f64]) -> Vec<f64> {
        let memory = self.memory();
        let mut column = vec![0.0; memory];
        let impulse = Rows::new(&time[..memory], &self.of_impulse);
        let lead = Part { run: 0..memory, own: 0..memory, out: &mut column };
        self.run(model, &impulse, BACKWARD, false, &mut [lead]);
        column
    }

    /// Forward, from values to weighted innovations; or `back`, from those to C⁻¹y. `out` may be empty. Returns the
    /// sum of the innovations' weighted squares.
    pub fn sweep(&self, model: &Model, rows: &Rows, back: bool, out: &mut [f64]) -> f64 {
        let (n, memory) = (rows.len(), self.memory());
        let groups = n / (MAX_WIDTH * FEWEST_IN_A_PART.max(MEMORIES_IN_A_PART * memory));
        let count = groups.clamp(1, MOST_GROUPS) * MAX_WIDTH;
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
