//! What a forward pass leaves for backward ones, and those passes over all the rows.

use std::ops::{Add, Range};
use std::sync::OnceLock;

use super::backward::{Backward, Leg, Sweep, cancelled_rows};
use super::gradient::Gradient;
use super::harvest::Harvest;
use super::model::Model;
use super::plan::{Plan, in_batches, split_columns};
use super::rows::Rows;
use super::solve::Solution;
use super::summary::State;

#[derive(Clone, Debug)]
pub(super) struct Filtered {
    pub plan: Plan,
    /// The packed state before each tile.
    pub checkpoints: Vec<f64>,
    /// The packed adjoint after each stretch.
    ends: Vec<Vec<f64>>,
    /// The packed adjoint after each tile, found when first needed.
    adjoints: OnceLock<Vec<f64>>,
}

/// What a pass over all the rows found.
pub(super) struct Swept {
    pub columns: Vec<Vec<f64>>,
    /// Zero unless it was the harvest.
    pub gradient: Gradient,
    /// The rows above the tolerated ratio, in order.
    pub cancelled: Vec<usize>,
}

impl Filtered {
    /// `solution` must have kept its checkpoints, and `adjoint` is that after its last row.
    pub fn new(solution: Solution, mut adjoint: State) -> Self {
        let Solution { plan, responses, checkpoints, .. } = solution;
        let mut ends = vec![adjoint.packed()];
        for response in responses[1..].iter().rev() {
            adjoint = response.pull_back(&adjoint);
            ends.push(adjoint.packed());
        }
        ends.reverse();
        Self { plan, checkpoints, ends, adjoints: OnceLock::new() }
    }

    /// See [`Sweep::tolerated_ratio`].
    pub fn sweep(
        &self,
        model: &Model,
        rows: &Rows,
        harvest: Harvest,
        tolerated_ratio: Option<f64>,
    ) -> Swept {
        self.run(Sweep { tolerated_ratio, ..self.sweep_of(model, rows, harvest) }, &mut [])
    }

    /// The packed adjoint after each tile.
    pub fn adjoints(&self, model: &Model, rows: &Rows) -> &[f64] {
        // Computed outside the lock: a waiting rayon thread may steal another query on these data.
        if let Some(adjoints) = self.adjoints.get() {
            return adjoints;
        }
        let mut adjoints = vec![0.0; self.checkpoints.len()];
        self.run(self.sweep_of(model, rows, Harvest::Adjoints), &mut adjoints);
        self.adjoints.get_or_init(|| adjoints)
    }

    fn sweep_of<'a>(&self, model: &'a Model, rows: &'a Rows, harvest: Harvest<'a>) -> Sweep<'a> {
        let Plan { tile, grid, .. } = self.plan;
        Sweep { model, rows, tile, grid, harvest, tolerated_ratio: None }
    }

    /// Also writes the packed adjoint after each tile, unless `adjoints` is empty.
    fn run(&self, sweep: Sweep, adjoints: &mut [f64]) -> Swept {
        let Sweep { model, rows, harvest, .. } = sweep;
        let plan = &self.plan;
        let packed = model.packed_len();
        let lengths: Vec<usize> = plan.stretches.iter().map(Range::len).collect();
        let mut columns = harvest.buffers(model, rows.len());
        let outputs = split_columns(&mut columns, &lengths)
            .into_iter()
            .zip(plan.split_by_tiles(adjoints, packed));
        let mut legs = Vec::with_capacity(lengths.len());
        for (index, (columns, adjoints)) in outputs.enumerate() {
            let rows = plan.stretches[index].clone();
            let tiles = rows.start / plan.tile..rows.end.div_ceil(plan.tile);
            let checkpoints = &self.checkpoints[tiles.start * packed..tiles.end * packed];
            legs.push(Leg {
                rows,
                checkpoints,
                end: &self.ends[index],
                adjoints,
                columns,
                cancelled: Vec::new(),
            });
        }

        let batches = in_batches(&mut legs, plan.backend.width(), rows.len(), |legs| {
            plan.run(model, Backward { sweep, legs })
        });
        let gradient =
            batches.into_iter().flatten().reduce(Gradient::add).expect("a plan has a stretch");
        let cancelled = cancelled_rows(legs);
        Swept { columns, gradient, cancelled }
    }
}
