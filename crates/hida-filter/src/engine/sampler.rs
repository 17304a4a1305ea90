//! Draws from the prior and the posterior.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::factor::Factor;
use super::harvest::Harvest;
use super::inference::Inference;
use super::lanes::add_scaled;
use super::merged::Merged;
use super::model::{Averaging, Model};
use super::rows::{Events, Failure, Rows};
use super::stepper::{Stepper, observe};
use super::summary::State;
use super::timeline::Timeline;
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
    let Some(widths) = rows.exposure else { return draw_in_order(model, rows, draws, rng) };
    // Means over the spans between events add up to those over the exposures, however these overlap.
    let timeline = Timeline::new(rows.time, widths);
    let events = Rows {
        exposure: Some(&timeline.span),
        events: Some(Events { lead: &timeline.lead, slots: None, first: 0 }),
        ..Rows::new(&timeline.time, &timeline.span)
    };
    let paths = draw_in_order(&model.averaged(Averaging::default()), &events, draws, rng);
    paths.into_iter().map(|path| timeline.means(&path, widths)).collect()
}

fn draw_in_order<R: Rng + ?Sized>(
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
    let mut query_rows = merged.query_rows.iter().peekable();
    let data_rows: Vec<usize> =
        (0..merged.time.len()).filter(|row| query_rows.next_if_eq(&row).is_none()).collect();
    // Prior draws share their transitions, as far as memory allows.
    let at_once = (1 << 22) / merged.time.len().max(1) + 1;
    let mut paths = Vec::new();
    while paths.len() < draws {
        for prior in draw(model, &merged.rows(rows), at_once.min(draws - paths.len()), rng) {
            let mut missed = Vec::with_capacity(rows.len());
            for (row, &merged_row) in data_rows.iter().enumerate() {
                let variance = model.noise_of(rows.readout_of(row)) + rows.error_variance(row);
                let noise = variance.sqrt() * rng.sample::<f64, _>(StandardNormal);
                missed.push(rows.centred(row) - prior[merged_row] - noise);
            }
            let missed = Rows { value: &missed, mean: Default::default(), ..*rows };
            let smoother = Inference::new(backend, model, &missed)?.for_means();
            let harvest = Harvest::Marginal(None);
            let mut path =
                smoother.at_queries(backend, model, &missed, queries, harvest)?.swap_remove(0);
            for (query, &row) in merged.query_rows.iter().enumerate() {
                let repeats = query > 0
                    && queries.time[query] == queries.time[query - 1]
                    && queries.width(query) == queries.width(query - 1)
                    && queries.readout_of(query) == queries.readout_of(query - 1);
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
    let has_windows = model.averaging.is_some();
    if model.dense.is_some() || has_windows {
        factors = vec![Factor::new(0..d)];
    }
    let mut factored_step = 0.0;
    let mut states = vec![0.0; draws * d];
    let mut paths = vec![vec![0.0; rows.len()]; draws];
    for row in 0..rows.len() {
        let step = rows.step_to(row);
        if has_windows || (step > 0.0 && step != factored_step) {
            // One step from a known state leaves its noise as the covariance.
            stepper.copy_state(&at_rest);
            stepper.advance_to(model, rows, row);
            for factor in &mut factors {
                factor.refactor(|i, j| stepper.covariance(model, i, j));
            }
            factored_step = step;
        }
        stepper.advance_vectors_to(model, rows, row, &mut states);
        for (state, path) in states.chunks_exact_mut(d).zip(&mut paths) {
            if has_windows || step > 0.0 {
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
    let mut noise_free = Model { noise: 0.0, ..model.clone() };
    if let Some(readouts) = &mut noise_free.readouts {
        readouts.noise.fill(0.0);
    }
    let model = &noise_free;
    let d = model.size;
    let mut stepper = Stepper::new(model, &State::centred(model.stationary.clone(), 1));
    let mut means = vec![0.0; draws * d];
    let mut paths = vec![vec![0.0; rows.len()]; draws];
    let floors: Vec<f64> =
        (0..model.readout_count()).map(|readout| RESOLVED * model.magnitude(readout)).collect();
    for row in 0..rows.len() {
        let readout = rows.readout_of(row);
        stepper.advance_to(model, rows, row);
        stepper.advance_vectors_to(model, rows, row, &mut means);
        // An unresolved variance is left to build up, and is drawn at a later row.
        let (variance, _) = stepper.variance(model, readout);
        if variance > floors[readout] {
            stepper.update(model, readout, 0.0, 0.0);
            for mean in means.chunks_exact_mut(d) {
                let surprise = variance.sqrt() * rng.sample::<f64, _>(StandardNormal);
                add_scaled(mean, surprise, stepper.moments(model).gain);
            }
        }
        for (path, mean) in paths.iter_mut().zip(means.chunks_exact(d)) {
            path[row] = observe(model, readout, mean);
        }
    }
    paths
}
