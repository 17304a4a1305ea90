//! The forward pass over a batch of stretches, one in each lane, and the summary of each.

use std::ops::Range;

use nalgebra::DMatrix;

use super::filter::{Filter, Pass};
use super::lanes::{Lanes, Task};
use super::recursion::{Moments, lower};
use super::shape::Shape;
use super::summary::{Response, State, Summary, Totals};
use super::sums::Sums;
use super::tile::{Tile, spans};

pub(super) struct Stretch<'a> {
    pub rows: Range<usize>,
    pub start: &'a State,
    /// Receives the packed state before each tile and after the last, as far as it goes.
    pub checkpoints: &'a mut [f64],
}

pub(super) struct Forward<'a, 'b> {
    pub pass: Pass<'a>,
    pub stretches: &'a mut [Stretch<'b>],
}

/// The leading rows of the stretches, by the end of which every lane had forgotten its start.
struct Heads<V> {
    len: usize,
    sums: Sums<V>,
}

impl Task for Forward<'_, '_> {
    type Output = Vec<Summary>;
    const IS_HOT: bool = true;

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) -> Vec<Summary> {
        let Forward { pass, stretches } = self;
        let Pass { model, rows, plan, .. } = pass;
        let d = S::size(model);
        let packed = model.packed_len();
        let ranges: Vec<_> = stretches.iter().map(|stretch| stretch.rows.clone()).collect();
        let tiles = ranges.iter().map(|rows| rows.len().div_ceil(plan.tile)).max().unwrap_or(0);
        let mut tile = Tile::new(zero, model, rows, pass.capacity(), plan.grid);
        let mut filter = starting_filter(zero, pass, stretches);
        let mut heads = None;

        for index in 0..tiles + 1 {
            let state = Moments::over(&mut filter.state, d);
            let of_tile = index * packed..(index + 1) * packed;
            for (lane, stretch) in stretches.iter_mut().enumerate() {
                if let Some(checkpoint) = stretch.checkpoints.get_mut(of_tile.clone()) {
                    state.pack(lane, checkpoint);
                }
            }
            if index == tiles {
                break;
            }
            tile.load(model, rows, &spans(&ranges, plan.tile, index));
            filter.run_tile::<S>(pass, &tile);
            if pass.track && heads.is_none() && filter.others.has_forgotten_start(model) {
                heads = Some(Heads { len: (index + 1) * plan.tile, sums: filter.drop_flow(zero) });
            }
        }
        summaries(filter, d, stretches, heads)
    }
}

/// Spare lanes repeat the first stretch.
fn starting_filter<V: Lanes>(zero: V, pass: Pass, stretches: &[Stretch]) -> Filter<V> {
    Filter::new(zero, pass, |lane| stretches.get(lane).unwrap_or(&stretches[0]).start)
}

/// Without `heads`, the whole of each stretch is its head.
#[inline(never)]
fn summaries<V: Lanes>(
    mut filter: Filter<V>,
    d: usize,
    stretches: &[Stretch],
    heads: Option<Heads<V>>,
) -> Vec<Summary> {
    let columns = 1 + filter.others.regressors;
    let state = Moments::over(&mut filter.state, d);
    let mut summaries = Vec::with_capacity(stretches.len());
    for (lane, stretch) in stretches.iter().enumerate() {
        let mean = |i: usize, column: usize| match column {
            0 => state.vector[i].lanes()[lane],
            _ => filter.others.means[(column - 1) * d + i].lanes()[lane],
        };
        let end = State {
            means: DMatrix::from_fn(d, columns, mean),
            covariance: DMatrix::from_fn(d, d, |i, j| state.matrix[lower(d, i, j)].lanes()[lane]),
        };
        let flow = filter.others.flow();
        let flow = (!flow.is_empty())
            .then(|| DMatrix::from_fn(d, d, |i, j| flow[j * d + i].lanes()[lane]));
        let head_sums = heads.as_ref().map_or(&filter.sums, |heads| &heads.sums);
        let len = stretch.rows.len();
        summaries.push(Summary {
            start: stretch.start.clone(),
            end,
            response: Response { flow, adjoint: head_sums.adjoint(lane, columns) },
            head_len: heads.as_ref().map_or(len, |heads| len.min(heads.len)),
            head: head_sums.totals(lane, columns),
            tail: match heads {
                Some(_) => filter.sums.totals(lane, columns),
                None => Totals::zero(columns),
            },
        });
    }
    summaries
}
