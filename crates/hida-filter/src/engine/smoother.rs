//! Backward passes over a filtered series.

use std::ops::Add;
use std::sync::OnceLock;

use super::backward::{Backward, Gradient, Harvest, Leg, Sweep};
use super::lanes::dispatch;
use super::model::Model;
use super::plan::{Plan, in_batches, split};
use super::rows::Rows;
use super::solve::Solution;
use super::summary::{State, Totals};

/// The result of a forward pass, ready for any number of backward ones.
#[derive(Clone, Debug)]
pub(crate) struct Smoother {
    pub totals: Totals,
    pub(super) plan: Plan,
    pub(super) checkpoints: Vec<f64>,
    /// The packed adjoint after each stretch.
    ends: Vec<Vec<f64>>,
    /// The packed adjoint after each tile, found when first needed.
    adjoints: OnceLock<Vec<f64>>,
}

impl Smoother {
    /// `solution` must have kept its checkpoints.
    pub fn new(model: &Model, solution: Solution) -> Self {
        Self::ending_in(State::zero(model.size), solution)
    }

    /// For rows that others follow, which leave `adjoint` after the last of these.
    pub fn ending_in(mut adjoint: State, solution: Solution) -> Self {
        let Solution { plan, totals, responses, checkpoints, .. } = solution;
        let mut ends = vec![adjoint.packed()];
        for response in responses[1..].iter().rev() {
            adjoint = response.pull_back(&adjoint);
            ends.push(adjoint.packed());
        }
        ends.reverse();
        Self { totals, plan, checkpoints, ends, adjoints: OnceLock::new() }
    }

    /// The derivatives of the log-likelihood.
    pub fn gradient(&self, model: &Model, rows: &Rows) -> Gradient {
        self.sweep(model, rows, Harvest::Gradient { with_weights: false }, &mut [], &mut [])
    }

    /// The gradient, and each row's entry of C⁻¹y, where C is the covariance of the centred values y.
    /// The entry of a missing row is 0.
    pub fn gradient_and_weights(&self, model: &Model, rows: &Rows) -> (Gradient, Vec<f64>) {
        let harvest = Harvest::Gradient { with_weights: true };
        let mut columns = harvest.buffers(model, rows.len());
        let gradient = self.sweep(model, rows, harvest, &mut [], &mut columns);
        (gradient, columns.remove(0))
    }

    /// The columns of a harvest, at every row.
    pub fn at_rows(&self, model: &Model, rows: &Rows, harvest: Harvest) -> Vec<Vec<f64>> {
        let mut columns = harvest.buffers(model, rows.len());
        self.sweep(model, rows, harvest, &mut [], &mut columns);
        columns
    }

    pub(super) fn adjoints(&self, model: &Model, rows: &Rows) -> &[f64] {
        // Computed outside the lock: a waiting rayon thread may steal another query on this smoother.
        if let Some(adjoints) = self.adjoints.get() {
            return adjoints;
        }
        let mut adjoints = vec![0.0; self.checkpoints.len()];
        self.sweep(model, rows, Harvest::Adjoints, &mut adjoints, &mut []);
        self.adjoints.get_or_init(|| adjoints)
    }

    fn sweep(
        &self,
        model: &Model,
        rows: &Rows,
        harvest: Harvest,
        adjoints: &mut [f64],
        columns: &mut [Vec<f64>],
    ) -> Gradient {
        let (plan, packed) = (&self.plan, model.packed_len());
        let lengths = || plan.stretches.iter().map(|rows| rows.len());
        let mut columns: Vec<_> =
            columns.iter_mut().map(|column| split(column, lengths()).into_iter()).collect();
        let parts =
            plan.stretches.iter().zip(&self.ends).zip(plan.split_by_tiles(adjoints, packed));
        let mut legs: Vec<Leg> = parts
            .map(|((rows, end), adjoints)| Leg {
                rows: rows.clone(),
                checkpoints: &self.checkpoints
                    [rows.start / plan.tile * packed..rows.end.div_ceil(plan.tile) * packed],
                end,
                adjoints,
                columns: columns.iter_mut().filter_map(Iterator::next).collect(),
            })
            .collect();
        let sweep = Sweep { model, rows, tile: plan.tile, grid: plan.grid, harvest };
        let batches = in_batches(&mut legs, plan.backend.width(), rows.len(), |legs| {
            dispatch(plan.backend, model, Backward { sweep, legs })
        });
        batches.into_iter().reduce(Gradient::add).expect("a plan has a stretch")
    }
}
