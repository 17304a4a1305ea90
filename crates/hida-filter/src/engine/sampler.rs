//! Draws from the prior and the posterior.

use std::ops::Range;

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::backward::Harvest;
use super::guard::Failure;
use super::lanes::add_scaled;
use super::model::Model;
use super::queries::Merged;
use super::rows::Rows;
use super::smoother::Smoother;
use super::solve::{Keep, solve};
use super::stepper::{Stepper, noise, observe};
use super::summary::State;
use crate::Backend;

/// Below this share of its parts, a noise-free innovation variance is too near rounding to divide by.
const RESOLVED: f64 = 1e-13;

/// Joint noise-free draws of each row's readout, one vector for each draw.
pub(crate) fn draw<R: Rng + ?Sized>(
    model: &Model,
    rows: &Rows,
    draws: usize,
    rng: &mut R,
) -> Vec<Vec<f64>> {
    let has_real_states =
        model.rates.iter().all(|rates| rates.sine == 0.0 && rates.stages[0] >= 0.0);
    if has_real_states {
        through_states(model, rows, draws, rng)
    } else {
        through_innovations(model, rows, draws, rng)
    }
}

/// Matheron's rule: a prior draw, plus the posterior mean of what that draw misses of the data.
pub(crate) fn draw_posterior<R: Rng + ?Sized>(
    backend: Backend,
    model: &Model,
    rows: &Rows,
    queries: &Rows,
    draws: usize,
    rng: &mut R,
) -> Result<Vec<Vec<f64>>, Failure> {
    let mut merged = Merged::default();
    merged.push(rows, 0..rows.len(), queries, 0..queries.len());
    let mut is_query = vec![false; merged.time.len()];
    merged.query_rows.iter().for_each(|&row| is_query[row] = true);
    // Prior draws share their transitions, as far as memory allows.
    let at_once = (1 << 22) / merged.time.len().max(1) + 1;
    let mut paths = Vec::new();
    while paths.len() < draws {
        for prior in draw(model, &merged.rows(rows), at_once.min(draws - paths.len()), rng) {
            let at_data = prior.iter().zip(&is_query).filter(|(_, is_query)| !**is_query);
            let missed = at_data.enumerate().map(|(row, (f, _))| {
                let deviation =
                    (noise(model, rows.readout_of(row)) + rows.error_variance(row)).sqrt();
                rows.centred(row) - f - deviation * rng.sample::<f64, _>(StandardNormal)
            });
            let missed =
                Rows { value: &missed.collect::<Vec<f64>>(), mean: Default::default(), ..*rows };
            let smoother = Smoother::new(model, solve(backend, model, &missed, Keep::Checkpoints)?);
            let mut path = smoother
                .at_queries(backend, model, &missed, queries, Harvest::Marginal(None))
                .swap_remove(0);
            for (query, &row) in merged.query_rows.iter().enumerate() {
                let repeats = query > 0
                    && (queries.time[query], queries.readout_of(query))
                        == (queries.time[query - 1], queries.readout_of(query - 1));
                path[query] = if repeats { path[query - 1] } else { path[query] + prior[row] };
            }
            paths.push(path);
        }
    }
    Ok(paths)
}

/// Simulates the state itself, which is exact at any spacing.
fn through_states<R: Rng + ?Sized>(
    model: &Model,
    rows: &Rows,
    draws: usize,
    rng: &mut R,
) -> Vec<Vec<f64>> {
    let d = model.size;
    let at_rest = Stepper::new(model, &State::zero(d));
    let mut stepper = at_rest.clone();
    let mut factors: Vec<Factor> =
        model.blocks.iter().map(|block| Factor::new(block.start..block.end())).collect();
    factors.extend(model.dense.as_ref().map(|_| Factor::new(0..d)));
    let (mut states, mut paths, mut factored) =
        (vec![0.0; draws * d], vec![vec![0.0; rows.len()]; draws], 0.0);
    for row in 0..rows.len() {
        let step = rows.time[row] - rows.time_before(row);
        if step > 0.0 && step != factored {
            // One step from a known state leaves Q as the covariance.
            stepper.copy_state(&at_rest);
            stepper.advance(model, step);
            factors
                .iter_mut()
                .for_each(|factor| factor.refactor(|i, j| stepper.covariance(model, i, j)));
            factored = step;
        }
        stepper.advance_vectors(model, step, &mut states);
        for (state, path) in states.chunks_exact_mut(d).zip(&mut paths) {
            if step > 0.0 {
                factors.iter().for_each(|factor| factor.add_draw(state, rng));
            }
            path[row] = observe(model, rows.readout_of(row), state);
        }
    }
    paths
}

/// Draws each value given the earlier ones, for states whose covariance is indefinite.
fn through_innovations<R: Rng + ?Sized>(
    model: &Model,
    rows: &Rows,
    draws: usize,
    rng: &mut R,
) -> Vec<Vec<f64>> {
    let mut model = Model { noise: 0.0, ..model.clone() };
    model.readouts.iter_mut().for_each(|readouts| readouts.noise.fill(0.0));
    let (model, d) = (&model, model.size);
    let mut stepper = Stepper::new(model, &State::centred(model.stationary.clone(), 1));
    let (mut means, mut paths) = (vec![0.0; draws * d], vec![vec![0.0; rows.len()]; draws]);
    let floors: Vec<f64> =
        (0..model.readout_count()).map(|readout| RESOLVED * model.magnitude(readout)).collect();
    for row in 0..rows.len() {
        let (step, readout) = (rows.time[row] - rows.time_before(row), rows.readout_of(row));
        stepper.advance(model, step);
        stepper.advance_vectors(model, step, &mut means);
        // An unresolved variance is left to build up, and is drawn at a later row.
        let variance = stepper.variance(model, readout).0;
        if variance > floors[readout] {
            stepper.update(model, readout, 0.0, 0.0);
            for mean in means.chunks_exact_mut(d) {
                add_scaled(
                    mean,
                    variance.sqrt() * rng.sample::<f64, _>(StandardNormal),
                    stepper.moments(model).gain,
                );
            }
        }
        paths
            .iter_mut()
            .zip(means.chunks_exact(d))
            .for_each(|(path, mean)| path[row] = observe(model, readout, mean));
    }
    paths
}

/// A Cholesky factor of one block of Q. That block is graded and nearly singular, so each pivot is
/// the largest share of its own variance that is left, and the factor stops at rounding.
struct Factor {
    coordinates: Range<usize>,
    /// The factor's columns, end to end.
    columns: Vec<f64>,
    left: Vec<f64>,
}

impl Factor {
    fn new(coordinates: Range<usize>) -> Self {
        Self { left: vec![0.0; coordinates.len()], coordinates, columns: Vec::new() }
    }

    fn refactor(&mut self, covariance: impl Fn(usize, usize) -> f64) {
        let (start, size) = (self.coordinates.start, self.coordinates.len());
        let entry = |i: usize, j: usize| covariance(start + i, start + j);
        self.columns.clear();
        (0..size).for_each(|i| self.left[i] = entry(i, i));
        for done in 0..size {
            let share = |i: usize| if entry(i, i) > 0.0 { self.left[i] / entry(i, i) } else { 0.0 };
            let best = (0..size).max_by(|&i, &j| share(i).total_cmp(&share(j)));
            let Some(pivot) = best.filter(|&i| share(i) > 4.0 * f64::EPSILON * size as f64) else {
                return;
            };
            let root = self.left[pivot].sqrt();
            for i in 0..size {
                let explained: f64 = (0..done)
                    .map(|k| self.columns[k * size + i] * self.columns[k * size + pivot])
                    .sum();
                let loading =
                    if self.left[i] > 0.0 { (entry(i, pivot) - explained) / root } else { 0.0 };
                self.columns.push(loading);
                self.left[i] -= loading * loading;
            }
            self.left[pivot] = 0.0;
        }
    }

    fn add_draw<R: Rng + ?Sized>(&self, state: &mut [f64], rng: &mut R) {
        for column in self.columns.chunks_exact(self.coordinates.len()) {
            add_scaled(&mut state[self.coordinates.clone()], rng.sample(StandardNormal), column);
        }
    }
}
