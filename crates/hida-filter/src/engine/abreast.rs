//! Several models of one form, each with its own rows, in a lane each. Nothing has to be joined.

use super::backward::{Backward, Leg, Sweep};
use super::filter::Pass;
use super::forward::{Forward, Stretch};
use super::gradient::{Gradient, RowSlopes};
use super::grid::Grid;
use super::guard;
use super::harvest::Harvest;
use super::lanes::PerLane;
use super::model::Model;
use super::plan::{Plan, usual_tile};
use super::rows::{LaneRows, Rows};
use super::summary::{State, Totals};
use crate::Backend;

/// Setting up a pass and joining its stretches takes about as long as this many rows.
const ROWS_FOR_SETTING_UP: usize = 120;
/// Beyond this many rows stretches fill the lanes as well, and feed threads too.
pub(crate) const MOST_ROWS: usize = 16_384;

#[derive(Clone, Copy)]
pub(crate) struct Member<'a> {
    pub backend: Backend,
    pub model: &'a Model,
    pub rows: Rows<'a>,
    /// Whether its gradient needs [`RowSlopes`].
    pub by_row: bool,
}

/// What a member's passes found.
pub(crate) struct Outcome {
    pub totals: Totals,
    pub gradient: Option<(Gradient, RowSlopes)>,
}

impl Member<'_> {
    /// How many like it may run abreast.
    pub fn width(&self) -> usize {
        let Member { model, rows, .. } = self;
        let is_plain = model.readouts.is_none() && rows.exposure.is_none() && !rows.has_signs;
        let fits = is_plain && (1..=MOST_ROWS).contains(&rows.len());
        if fits { self.backend.for_states(model.size).width() } else { 1 }
    }

    /// Whether the two take the same steps, on other numbers.
    pub fn is_like(&self, other: &Self) -> bool {
        let form = |Member { backend, model, rows, by_row }: &Self| {
            let columns = (rows.error.is_some(), rows.regressors.len(), rows.mean.trend.is_some());
            (*backend, model.pivot, columns, *by_row)
        };
        let mut rates = self.model.rates.iter().zip(&other.model.rates);
        form(self) == form(other)
            && self.model.blocks == other.model.blocks
            && rates.all(|(own, other)| own.has_sine == other.has_sine)
    }
}

/// Whether members that are alike, the longest first, are faster abreast than in turn.
pub(crate) fn pays(members: &[Member]) -> bool {
    // A stretch costs half as much again while it remembers its start.
    let alone = |own: &Member| ROWS_FOR_SETTING_UP + 3 * own.rows.len() / (2 * own.width());
    members.iter().map(alone).sum::<usize>() > ROWS_FOR_SETTING_UP + members[0].rows.len()
}

/// Runs members that are alike, the longest first, and no more than their width. One whose result is in doubt gets
/// `None`, and has to run alone.
pub(crate) fn run(members: &[Member], with_gradient: bool) -> Vec<Option<Outcome>> {
    let first = &members[0];
    // Spare lanes repeat the first member.
    let in_lane = |lane: usize| members.get(lane).unwrap_or(first);
    let mut model = first.model.clone();
    for (lane, member) in members.iter().enumerate() {
        for (rates, own) in model.rates.iter_mut().zip(&member.model.rates) {
            rates.set_lane(lane, own);
        }
    }
    let each = LaneRows {
        rows: std::array::from_fn(|lane| &in_lane(lane).rows),
        noise: PerLane(std::array::from_fn(|lane| in_lane(lane).model.noise)),
    };
    let plan = Plan {
        backend: first.backend,
        tile: usual_tile(&model),
        stretches: members.iter().map(|member| 0..member.rows.len()).collect(),
        grid: shared_grid(members),
        is_precise: false,
    };
    let rows = &Rows { abreast: Some(&each), ..first.rows };
    let pass = Pass { model: &model, rows, plan: &plan, track: false, probe: false };

    let tiles: usize = plan.stretches.iter().map(|rows| rows.len().div_ceil(plan.tile)).sum();
    let mut checkpoints = vec![0.0; if with_gradient { tiles * model.packed_len() } else { 0 }];
    let totals = forward(pass, &mut checkpoints);
    let mut gradients = match with_gradient {
        true => backward(pass, &mut checkpoints, first.by_row).into_iter(),
        false => Vec::new().into_iter(),
    };
    let outcome = |(member, mut totals): (&Member, Totals)| {
        let gradient = gradients.next();
        let is_trusted = totals.is_sound() && !guard::is_suspect(member.model, &totals);
        totals.log_determinant += member.rows.log_determinant;
        is_trusted.then_some(Outcome { totals, gradient })
    };
    members.iter().zip(totals).map(outcome).collect()
}

fn shared_grid(members: &[Member]) -> Option<Grid> {
    let mut grids = members.iter().map(|member| Grid::find(member.model, member.rows.time));
    let first = grids.next()??;
    grids.try_fold(first, |shared, own| {
        let own = own.filter(|own| own.step == shared.step)?;
        Some(Grid { tolerance: shared.tolerance.min(own.tolerance), ..shared })
    })
}

fn forward(pass: Pass, checkpoints: &mut [f64]) -> Vec<Totals> {
    let Pass { model, rows, plan, .. } = pass;
    // The first step is infinite, so it brings each lane to its own prior.
    let start = &State::centred(model.stationary.scale(0.0), 1 + rows.regressors.len());
    let parts = plan.stretches.iter().zip(plan.split_by_tiles(checkpoints, model.packed_len()));
    let mut stretches: Vec<_> = parts
        .map(|(rows, checkpoints)| Stretch { rows: rows.clone(), start, checkpoints })
        .collect();
    let summaries = plan.run(model, Forward { pass, stretches: &mut stretches });
    summaries.into_iter().map(|summary| summary.head).collect()
}

fn backward(pass: Pass, checkpoints: &mut [f64], by_row: bool) -> Vec<(Gradient, RowSlopes)> {
    let Pass { model, rows, plan, .. } = pass;
    let harvest = Harvest::Gradient { by_row };
    let end = &vec![0.0; model.packed_len()];
    let mut columns: Vec<_> =
        plan.stretches.iter().map(|rows| harvest.buffers(model, rows.len())).collect();
    let parts = plan.stretches.iter().zip(plan.split_by_tiles(checkpoints, model.packed_len()));
    let mut legs = Vec::with_capacity(columns.len());
    for ((rows, checkpoints), columns) in parts.zip(&mut columns) {
        legs.push(Leg {
            rows: rows.clone(),
            checkpoints,
            end,
            adjoints: &mut [],
            columns: columns.iter_mut().map(Vec::as_mut_slice).collect(),
            cancelled: Vec::new(),
        });
    }
    let rows = &Rows { regressors: &[], ..*rows };
    let sweep =
        Sweep { model, rows, tile: plan.tile, grid: plan.grid, harvest, tolerated_ratio: None };
    let gradients = plan.run(model, Backward { sweep, legs: &mut legs });
    gradients.into_iter().zip(columns.into_iter().map(RowSlopes::from_columns)).collect()
}
