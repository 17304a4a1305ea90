//! Everything that can be asked of a filtered series.

use std::sync::OnceLock;

use super::doubt::{self, TOLERATED};
use super::filtered::Filtered;
use super::gradient::{Gradient, RowSlopes};
use super::harvest::Harvest;
use super::model::Model;
use super::queries::Request;
use super::recursion::Snapshot;
use super::rows::{Failure, Rows};
use super::solve::{Keep, Solution, solve};
use super::summary::{State, Totals};
use crate::Backend;

/// The result of a forward pass, ready for any number of backward ones over the same model and rows.
#[derive(Clone, Debug)]
pub(crate) struct Smoother {
    pub totals: Totals,
    filtered: Filtered,
    /// Whether variances that cancel are found again [precisely](super::precise).
    pub(super) mends: bool,
    /// See [`doubt::before_edges`]. Found when first needed.
    edges: OnceLock<Vec<usize>>,
}

/// One state for each row, as a column for each entry of its mean and then of its whole covariance.
pub(crate) struct States {
    pub filtered: Vec<Vec<f64>>,
    pub smoothed: Vec<Vec<f64>>,
}

impl Smoother {
    pub(super) fn of(backend: Backend, model: &Model, rows: &Rows) -> Result<Self, Failure> {
        Ok(Self::new(model, solve(backend, model, rows, Keep::Checkpoints)?))
    }

    /// `solution` must have kept its checkpoints.
    pub fn new(model: &Model, solution: Solution) -> Self {
        Self::ending_in(State::zero(model.size), solution)
    }

    /// For rows that others follow, which leave `adjoint` after the last of these.
    pub fn ending_in(adjoint: State, solution: Solution) -> Self {
        let totals = solution.totals.clone();
        Self {
            totals,
            filtered: Filtered::new(solution, adjoint),
            mends: true,
            edges: OnceLock::new(),
        }
    }

    /// For a caller that reads no variances, so that none is worth mending.
    pub fn for_means(self) -> Self {
        Self { mends: false, ..self }
    }

    /// The derivatives of the log-likelihood.
    pub fn gradient(&self, model: &Model, rows: &Rows) -> Gradient {
        self.filtered.sweep(model, rows, Harvest::Gradient { by_row: false }, None).gradient
    }

    /// The gradient, and the derivatives for each row. Those of a missing row's value and noise are 0.
    pub fn gradient_by_row(&self, model: &Model, rows: &Rows) -> (Gradient, RowSlopes) {
        let swept = self.filtered.sweep(model, rows, Harvest::Gradient { by_row: true }, None);
        (swept.gradient, RowSlopes::from_columns(swept.columns))
    }

    /// Those of a harvest, with nothing mended.
    pub fn columns(&self, model: &Model, rows: &Rows, harvest: Harvest) -> Vec<Vec<f64>> {
        self.filtered.sweep(model, rows, harvest, None).columns
    }

    /// The means and the variances of a harvest, at every row.
    pub fn at_rows(&self, model: &Model, rows: &Rows, harvest: Harvest) -> Vec<Vec<f64>> {
        let request = self.request(self.filtered.plan.backend, model, rows, rows, harvest);
        let mut swept = self.filtered.sweep(model, rows, harvest, request.tolerated_ratio);
        let mut doubted = self.in_doubt(request, swept.cancelled);
        if let Harvest::LeaveOneOut = harvest {
            // An observed row's variance is found without subtracting. A missing one is a prediction.
            doubted.retain(|&row| rows.value[row].is_nan());
            let request = Request { harvest: Harvest::Marginal(None), ..request };
            self.mend(request, &doubted, &mut swept.columns[1..]);
            for &row in &doubted {
                let own = rows.error_variance(row);
                swept.columns[1][row] += model.noise + if own.is_nan() { 0.0 } else { own };
            }
        } else {
            self.mend(request, &doubted, &mut swept.columns[1..]);
        }
        swept.columns
    }

    /// The means and the variances of a harvest at `queries`, whose values are ignored.
    pub fn at_queries(
        &self,
        backend: Backend,
        model: &Model,
        rows: &Rows,
        queries: &Rows,
        harvest: Harvest,
    ) -> Vec<Vec<f64>> {
        let request = self.request(backend, model, rows, queries, harvest);
        let mut answer = request.answer(&self.filtered);
        let doubted = self.in_doubt(request, answer.cancelled);
        self.mend(request, &doubted, &mut answer.columns[1..]);
        answer.columns
    }

    /// The whole state at every row.
    pub fn states(&self, model: &Model, rows: &Rows) -> States {
        let request = self.request(self.filtered.plan.backend, model, rows, rows, Harvest::States);
        let (d, len) = (model.size, Snapshot::<f64>::len(model.size));
        let mut filtered = self.filtered.sweep(model, rows, Harvest::States, None).columns;
        let mut smoothed = filtered.split_off(len);

        let has_cancelled = |&row: &usize| {
            let mut variances = (d..len).step_by(d + 1);
            request.tolerated_ratio.is_some_and(|ratio| {
                variances.any(|entry| filtered[entry][row] > ratio * smoothed[entry][row])
            })
        };
        let doubted = self.in_doubt(request, (0..rows.len()).filter(has_cancelled).collect());
        self.mend(request, &doubted, &mut smoothed[d..]);
        States { filtered, smoothed }
    }

    fn request<'a>(
        &self,
        backend: Backend,
        model: &'a Model,
        rows: &'a Rows,
        queries: &'a Rows,
        harvest: Harvest<'a>,
    ) -> Request<'a> {
        let tolerated_ratio = self.mends.then_some(TOLERATED);
        Request { backend, model, rows, queries, harvest, tolerated_ratio }
    }

    /// The request's queries that have `cancelled`, and those that may have without showing it.
    fn in_doubt(&self, request: Request, mut cancelled: Vec<usize>) -> Vec<usize> {
        let Request { model, rows, queries, .. } = request;
        if self.mends && doubt::is_stiff(model, &self.totals) {
            cancelled.extend(doubt::before_edges(rows, self.edges(model, rows), queries));
            cancelled.sort_unstable();
            cancelled.dedup();
        }
        cancelled
    }

    fn edges(&self, model: &Model, rows: &Rows) -> &[usize] {
        // Found outside the lock: a waiting rayon thread may steal another query on these data.
        if let Some(edges) = self.edges.get() {
            return edges;
        }
        let swept = self.filtered.sweep(model, rows, Harvest::LeaveOneOut, Some(TOLERATED));
        self.edges.get_or_init(|| swept.cancelled)
    }

    /// Finds the `doubted` queries again in the `variances`, which are the last columns of the harvest.
    fn mend(&self, request: Request, doubted: &[usize], variances: &mut [Vec<f64>]) {
        if doubted.is_empty() {
            return;
        }
        let reach = doubt::reach(request.model, &self.totals);
        let precise = match request.model.averaging {
            Some(_) => request.rows_precisely(doubted, &self.filtered, reach),
            None => request.answer_precisely(doubted, &self.filtered, reach),
        };
        for (column, found) in variances.iter_mut().rev().zip(precise.iter().rev()) {
            for (&query, &variance) in doubted.iter().zip(found) {
                column[query] = variance;
            }
        }
    }
}
