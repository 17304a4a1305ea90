//! Draws from the prior in lanes.
//!
//! Each stretch is drawn from a state of zero. What its true start adds to that is carried through it afterwards, until
//! it has faded.

use std::f64::consts::TAU;
use std::ops::Range;

use super::lanes::{Lanes, MAX_WIDTH, Task, get_lane, on_lanes, outlined, set_lane};
use super::model::{Block, Model, Rates};
use super::normals;
use super::plan::{in_batches, split};
use super::recursion::advance::{FORWARD, add_noise, move_vectors, transform};
use super::recursion::coefficients::Coefficients;
use super::recursion::update::read;
use super::recursion::with_constant_order;
use super::rows::Rows;
use super::shape::{Mixture, Shape};
use super::stepper::Stepper;
use super::summary::State;
use super::tile::{Tile, spans};
use super::transposing::add_to_columns;
use crate::Backend;

const TILE: usize = 64;
/// Rows for each eight stretches, up to [`MOST_GROUPS`] of those.
const ROWS_IN_A_GROUP: usize = 1 << 17;
const MOST_GROUPS: usize = 64;
/// Above this order a step's noise is too near to singular for a Cholesky factor without pivots.
const HIGHEST_ORDER: usize = 8;
const MOST_STAGES: usize = HIGHEST_ORDER + 1;
/// A start has faded at this share of the prior's standard deviation.
const FADED: f64 = 1e-18;

/// Whether the model observes a sum of terms, each of which is a process by itself.
pub(super) fn serves(model: &Model) -> bool {
    let is_process = |(block, rates): (&Block, &Rates)| {
        // An oscillator lies on the bound, up to rounding.
        let allows_sine = block.order == 0
            && rates.sine.abs() * TAU * rates.cycles <= rates.decay * (1.0 + 1e-14);
        rates.variance >= 0.0 && block.order <= HIGHEST_ORDER && (rates.sine == 0.0 || allows_sine)
    };
    model.readouts.is_none()
        && model.averaging.is_none()
        && model.blocks.iter().zip(&model.rates).all(is_process)
}

/// One draw at the sorted times, for a model that it [serves].
pub(super) fn draw(backend: Backend, model: &Model, time: &[f64], seed: u64) -> Vec<f64> {
    let (n, d) = (time.len(), model.size);
    let tiles = n.div_ceil(TILE);
    let count = tiles.min(n.div_ceil(ROWS_IN_A_GROUP).min(MOST_GROUPS) * MAX_WIDTH);
    let edge = |k: usize| n.min(k * tiles / count * TILE);
    let ranges = (0..count).map(|k| edge(k)..edge(k + 1));
    let mut path = vec![0.0; n];
    let parts = ranges.clone().zip(split(&mut path, ranges.map(|rows| rows.len())));
    let mut stretches: Vec<_> =
        parts.map(|(rows, path)| Stretch { rows, state: vec![0.0; d], path }).collect();

    let rows = &Rows::new(time, time);
    let (backend, rows_for_threads) = match backend {
        Backend::Sequential => (Backend::Scalar, 0),
        _ => (backend.for_states(d), n),
    };
    let run = |stretches: &mut [Stretch], seed: Option<u64>| {
        in_batches(stretches, backend.width(), rows_for_threads, |stretches| {
            on_lanes::<Mixture, _>(backend, Simulation { model, rows, seed, stretches });
        });
    };
    run(&mut stretches, Some(seed));

    let (mut start, mut stepper) = (vec![0.0; d], Stepper::new(model, &State::zero(d)));
    for stretch in &mut stretches {
        let mut end = std::mem::replace(&mut stretch.state, start.clone());
        let duration = time[stretch.rows.end - 1] - rows.time_before(stretch.rows.start);
        stepper.advance_vectors(model, duration, &mut start);
        end.iter_mut().zip(&start).for_each(|(own, carried)| *own += carried);
        start = end;
    }
    run(stretches.get_mut(1..).unwrap_or_default(), None);
    path
}

struct Stretch<'a> {
    rows: Range<usize>,
    /// Before the rows, and then after them.
    state: Vec<f64>,
    /// What each row observes is added to this.
    path: &'a mut [f64],
}

struct Simulation<'a, 'b> {
    model: &'a Model,
    rows: &'a Rows<'a>,
    /// Without one there is no noise, and the run ends when the state has faded.
    seed: Option<u64>,
    stretches: &'a mut [Stretch<'b>],
}

impl Task for Simulation<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) {
        let Simulation { model, rows, seed, stretches } = self;
        let d = model.size;
        let ranges: Vec<_> = stretches.iter().map(|stretch| stretch.rows.clone()).collect();
        let tiles = ranges.iter().map(|rows| rows.len().div_ceil(TILE)).max().unwrap_or(0);
        let mut tile = Tile::new(zero, model, rows, TILE.min(rows.len()), None);
        let (mut state, mut scratch) = (vec![zero; d], vec![zero; d]);
        let mut normals =
            vec![
                zero;
                if seed.is_some() { (TILE.min(rows.len()) * d).next_multiple_of(2) } else { 0 }
            ];
        for (lane, stretch) in stretches.iter().enumerate() {
            set_lane(&mut state, lane, &stretch.state);
        }

        for index in 0..tiles {
            let spans = spans(&ranges, TILE, index);
            tile.load(model, rows, &spans);
            if let Some(seed) = seed {
                normals::fill(
                    seed,
                    spans[..ranges.len()].iter().map(|span| span.start),
                    &mut normals,
                );
                draw_tile(model, &mut tile, &normals, &mut state);
            } else {
                for i in 0..tile.len {
                    move_vectors::<V, S, FORWARD>(
                        model,
                        tile.coefficients::<S>(model, i),
                        &mut state,
                        &mut scratch,
                    );
                    tile.values[i] = read::<V, S>(model, &[], &state);
                }
            }
            let mut paths: [&mut [f64]; MAX_WIDTH] = Default::default();
            for ((path, stretch), span) in paths.iter_mut().zip(&mut *stretches).zip(&spans) {
                *path = &mut stretch.path[span.start - stretch.rows.start..][..span.len()];
            }
            add_to_columns(&tile.values, &mut paths[..ranges.len()]);
            if seed.is_none() && has_faded(model, &state) {
                break;
            }
        }
        for (lane, stretch) in stretches.iter_mut().enumerate() {
            get_lane(&state, lane, &mut stretch.state);
        }
    }
}

fn has_faded<V: Lanes>(model: &Model, state: &[V]) -> bool {
    state.iter().enumerate().all(|(i, entry)| {
        let negligible = FADED * model.largest_variance(i).sqrt();
        entry.lanes().iter().all(|own| own.abs() <= negligible)
    })
}

/// Takes the `state` through the tile, whose values become what its rows observe.
#[inline(never)]
fn draw_tile<V: Lanes>(model: &Model, tile: &mut Tile<V>, normals: &[V], state: &mut [V]) {
    outlined!(state[0], {
        let (d, zero) = (model.size, state[0].splat(0.0));
        tile.values.fill(zero);
        for (&block, rates) in model.blocks.iter().zip(&model.rates) {
            with_constant_order!(block, {
                let own = &mut [zero; 2 * MOST_STAGES][..block.size()];
                let mut factor = [[zero; MOST_STAGES]; MOST_STAGES];
                let factor = factor.as_flattened_mut();
                own.copy_from_slice(&state[block.start..][..block.size()]);
                for i in 0..tile.len {
                    let step = Coefficients::of(block, tile.coefficients::<Mixture>(model, i));
                    let normals = &normals[i * d + block.start..][..block.size()];
                    transform::<V, FORWARD>(block, step, own);
                    if block.order == 0 && block.oscillates && rates.sine != 0.0 {
                        add_draw_with_sine(block, rates, step, normals, own);
                    } else {
                        add_draw(block, rates, step, normals, factor, own);
                    }
                    tile.values[i] += own[block.size() - block.width()];
                }
                state[block.start..][..block.size()].copy_from_slice(own);
            });
        }
    })
}

/// Adds a draw of one step's noise to a term's `state`. Its parts share a Cholesky `factor`, for which this is space.
#[inline(always)]
fn add_draw<V: Lanes>(
    block: Block,
    rates: &Rates,
    step: Coefficients<V>,
    normals: &[V],
    factor: &mut [V],
    state: &mut [V],
) {
    let (stages, width) = (block.order + 1, block.width());
    let deviation = rates.variance.sqrt();
    for k in 0..stages {
        let mut inverse = step.cos;
        for j in k..stages {
            let whole = step.gamma[j + k].times(rates.tables.stages[j * stages + k]);
            let mut left = whole;
            for earlier in 0..k {
                left = (-factor[j * stages + earlier]).fma(factor[k * stages + earlier], left);
            }
            if j == k {
                inverse = inverse_root(left, whole);
            }
            factor[j * stages + k] = left * inverse;
            let loading = factor[j * stages + k].times(deviation);
            for part in 0..width {
                state[j * width + part] =
                    loading.fma(normals[k * width + part], state[j * width + part]);
            }
        }
    }
}

/// The same for order 0 with a sine part s, whose noise is indefinite. The kernel does not depend on the variance of
/// the second state, and with 2s² times the first's more, the noise is that of a real process.
#[inline(always)]
fn add_draw_with_sine<V: Lanes>(
    block: Block,
    rates: &Rates,
    step: Coefficients<V>,
    normals: &[V],
    state: &mut [V],
) {
    let mut noise = [step.cos.splat(0.0); 4];
    add_noise(block, rates, step, 2, &mut noise);
    let [first, _, between, second] = noise;
    let more = 2.0 * rates.sine * rates.sine * rates.variance;
    let first = first - (step.sin * step.sin).times(more);
    let between = between - (step.sin * step.cos).times(more);
    let second = second + step.sin.fma(step.sin, step.gamma[0]).times(more);

    // An oscillator is driven through its second state, and its first has next to no noise.
    let inverse = inverse_root(second, second);
    let shared = between * inverse;
    let own = shared.splat(0.0).max((-shared).fma(shared, first)).sqrt();
    state[0] += shared.fma(normals[1], own * normals[0]);
    state[1] = (second * inverse).fma(normals[1], state[1]);
}

/// 1 / √`left`, or 0 where that is only the rounding of `whole`.
#[inline(always)]
fn inverse_root<V: Lanes>(left: V, whole: V) -> V {
    let rounding = whole.fma(whole.splat(4.0 * f64::EPSILON), whole.splat(f64::MIN_POSITIVE));
    V::select(left.at_most(rounding), left.splat(0.0), left.splat(1.0) / left.sqrt())
}
