//! Everything that can be asked of a filtered series.

use super::filtered::Filtered;
use super::gradient::Gradient;
use super::harvest::Harvest;
use super::model::Model;
use super::queries::Request;
use super::reversal::Reversal;
use super::rows::Rows;
use super::solve::Solution;
use super::summary::{State, Totals};
use crate::Backend;

/// The result of a forward pass, ready for any number of backward ones over the same model and rows.
#[derive(Clone, Debug)]
pub(crate) struct Smoother {
    pub totals: Totals,
    filtered: Filtered,
    reversal: Reversal,
}

impl Smoother {
    /// `solution` must have kept its checkpoints.
    pub fn new(model: &Model, solution: Solution) -> Self {
        Self::ending_in(State::zero(model.size), solution)
    }

    /// For rows that others follow, which leave `adjoint` after the last of these.
    pub fn ending_in(adjoint: State, solution: Solution) -> Self {
        Self {
            totals: solution.totals.clone(),
            reversal: Reversal::new(&solution, &adjoint),
            filtered: Filtered::new(solution, adjoint),
        }
    }

    /// The derivatives of the log-likelihood.
    pub fn gradient(&self, model: &Model, rows: &Rows) -> Gradient {
        self.filtered.sweep(model, rows, Harvest::Gradient { with_weights: false }, None).gradient
    }

    /// The gradient, and each row's entry of C⁻¹y, where C is the covariance of the centred values y.
    /// The entry of a missing row is 0.
    pub fn gradient_and_weights(&self, model: &Model, rows: &Rows) -> (Gradient, Vec<f64>) {
        let mut swept =
            self.filtered.sweep(model, rows, Harvest::Gradient { with_weights: true }, None);
        (swept.gradient, swept.columns.remove(0))
    }

    /// The columns of a harvest, at every row.
    pub fn at_rows(&self, model: &Model, rows: &Rows, harvest: Harvest) -> Vec<Vec<f64>> {
        let tolerated_ratio = self.reversal.tolerated_ratio(model, rows, harvest);
        let mut swept = self.filtered.sweep(model, rows, harvest, tolerated_ratio);
        if !swept.cancelled.is_empty() {
            let backend = self.filtered.plan.backend;
            let request = Request { backend, model, rows, queries: rows, harvest, tolerated_ratio };
            self.reversal.mend(request, &swept.cancelled, &mut swept.columns[1]);
        }
        swept.columns
    }

    /// The columns of a harvest at `queries`, whose values are ignored.
    pub fn at_queries(
        &self,
        backend: Backend,
        model: &Model,
        rows: &Rows,
        queries: &Rows,
        harvest: Harvest,
    ) -> Vec<Vec<f64>> {
        let tolerated_ratio = self.reversal.tolerated_ratio(model, rows, harvest);
        let request = Request { backend, model, rows, queries, harvest, tolerated_ratio };
        let mut answer = request.answer(&self.filtered);
        if !answer.cancelled.is_empty() {
            self.reversal.mend(request, &answer.cancelled, &mut answer.columns[1]);
        }
        answer.columns
    }
}
