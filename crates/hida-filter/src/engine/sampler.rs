//! Draws from the prior and the posterior.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::factor::Factor;
use super::harvest::Harvest;
use super::inference::Inference;
use super::lanes::add_scaled;
use super::merged::Merged;
use super::model::{Averaging, Model};
use super::normals;
use super::rows::{Events, Failure, Rows};
use super::simulate;
use super::stepper::{Stepper, observe};
use super::summary::State;
use super::timeline::Timeline;
use super::windowed::Windowed;
use crate::Backend;

/// Below this share of its parts, a noise-free innovation variance is too near rounding to divide by.
const RESOLVED: f64 = 1e-13;

/// Joint noise-free draws of each row's readout, one vector for each draw.
///
/// Simulated data sets are pinned by their seeds, so this keeps to one use of the generator, though [`simulate`] is faster.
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
        model.rates.iter().all(|rates| rates.sine == 0.0 && rates.variance >= 0.0);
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
    let is_at_data = queries.len() == rows.len()
        && !any_pair(queries.time, rows.time, |asked, own| asked != own)
        && queries.exposure == rows.exposure
        && queries.readout == rows.readout;
    let mut merged = Merged::default();
    if !is_at_data {
        merged.push(rows, 0..rows.len(), queries, 0..queries.len());
    }
    let together = if is_at_data { *rows } else { merged.rows(rows) };
    // Without readouts of their own, rows may reach the steady state.
    let readout = model.readouts.as_ref().and(together.readout);
    let together = Rows { readout, before: f64::NEG_INFINITY, ..together };
    let is_in_one_pass = is_at_data || together.exposure.is_none();

    let later = queries.time.get(1..).unwrap_or_default();
    let has_repeats = any_pair(queries.time, later, |earlier, later| earlier == later);
    let is_in_lanes = together.exposure.is_none() && simulate::serves(model);
    // Other prior draws share their transitions, as far as memory allows.
    let at_once = (1 << 22) / together.len().max(1) + 1;
    let mut paths = Vec::new();
    while paths.len() < draws {
        let priors = match is_in_lanes {
            true => vec![simulate::draw(backend, model, together.time, rng.random())],
            false => draw(model, &together, at_once.min(draws - paths.len()), rng),
        };
        for mut prior in priors {
            let mut missed = normals::column(backend, together.len(), rng.random());
            leave_missed(&prior, model, &together, &mut missed);
            let means = if is_in_one_pass {
                let missed = Rows { value: &missed, mean: Default::default(), ..together };
                let filtered = Inference::for_posterior(backend, model, &missed)
                    .map_err(|failure| merged.at_data(failure))?;
                let means = filtered.columns(model, &missed, Harvest::Means).remove(0);
                if is_at_data { means } else { merged.of_queries(&means) }
            } else {
                // Windows may overlap more than one pass can hold.
                merged.keep_data(&mut missed);
                let missed = Rows { value: &missed, mean: Default::default(), ..*rows };
                let windowed =
                    Windowed { backend, model, rows: &missed, functional: None, mends: false };
                windowed.at(queries)?.swap_remove(0)
            };
            if !is_at_data {
                prior = merged.of_queries(&prior);
            }
            prior.iter_mut().zip(means).for_each(|(value, mean)| *value += mean);
            if has_repeats {
                repeat_at_repeated(queries, &mut prior);
            }
            paths.push(prior);
        }
    }
    Ok(paths)
}

/// It has no early exit, so that it vectorises.
fn any_pair(left: &[f64], right: &[f64], holds: impl Fn(f64, f64) -> bool) -> bool {
    left.iter().zip(right).fold(false, |any, (&left, &right)| any | holds(left, right))
}

/// Turns standard `normals` into the centred values less a prior draw of them, noise included.
fn leave_missed(prior: &[f64], model: &Model, rows: &Rows, normals: &mut [f64]) {
    let mut deviation = model.noise_of(0).sqrt();
    if rows.error.is_some() || rows.readout.is_some() {
        for (row, noise) in normals.iter_mut().enumerate() {
            *noise *= (model.noise_of(rows.readout_of(row)) + rows.error_variance(row)).sqrt();
        }
        deviation = 1.0;
    }
    let data = rows.time.iter().zip(rows.value).zip(prior);
    for (noise, ((&time, value), drawn)) in normals.iter_mut().zip(data) {
        *noise = value - rows.mean.at(time) - drawn - deviation * *noise;
    }
}

/// Makes a path exactly equal where a query repeats the one before.
fn repeat_at_repeated(queries: &Rows, path: &mut [f64]) {
    for (query, pair) in (1..).zip(queries.time.windows(2)) {
        if pair[0] == pair[1]
            && queries.width(query) == queries.width(query - 1)
            && queries.readout_of(query) == queries.readout_of(query - 1)
        {
            path[query] = path[query - 1];
        }
    }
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
