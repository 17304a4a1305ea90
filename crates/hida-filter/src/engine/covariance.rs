//! The posterior covariance between queries.
//!
//! For queries i ≤ j of the functional cᵀx it is (Φ gᵢ)ᵀ(c − Nⱼ gⱼ). Here g is the functional's filtered
//! covariance with the state, Φ the flow of the filter's mean from i to j, and N the adjoint from the
//! later rows. The rows between two queries are filtered as a partition is, which gives Φ and N.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::doubt::TOLERATED;
use super::guard::Failure;
use super::harvest::Functional;
use super::merged::Merged;
use super::model::Model;
use super::rows::Rows;
use super::solve::{Keep, solve_from};
use super::summary::{Response, State};
use crate::Backend;

/// A functional of the state at some times, given some rows. Only the rows' times and noise matter.
#[derive(Clone, Copy)]
pub(crate) struct Joint<'a> {
    pub backend: Backend,
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    /// In order.
    pub times: &'a [f64],
    pub functional: Option<&'a Functional>,
}

/// What one query contributes.
struct Stop {
    /// Φ from the query before; absent once it has died out.
    flow: Option<DMatrix<f64>>,
    /// g.
    cross: DVector<f64>,
    /// c − N g.
    kept: DVector<f64>,
    filtered_variance: f64,
}

impl Joint<'_> {
    /// Fills `out`, given the posterior `variances` at the queries.
    ///
    /// Just before precise data, c − N g cancels. With time reversed those queries follow the data
    /// instead, so each entry is taken from the direction that loses less.
    pub fn fill(self, variances: &[f64], out: &mut DMatrix<f64>) -> Result<(), Failure> {
        let forward = self.stops()?;
        each_pair(&forward, |i, j, entry| out[(i, j)] = entry);
        let loss = |stop: &Stop, query: usize| stop.filtered_variance / variances[query];
        if forward.iter().enumerate().any(|(query, stop)| loss(stop, query) > TOLERATED) {
            let backward = self.stops_in_reverse()?;
            let last = self.times.len() - 1;
            each_pair(&backward, |later, earlier, entry| {
                let (i, j) = (last - earlier, last - later);
                if loss(&backward[earlier], i) < loss(&forward[j], j) {
                    out[(i, j)] = entry;
                }
            });
        }
        out.set_diagonal(&DVector::from_column_slice(variances));
        out.fill_lower_triangle_with_upper_triangle();
        Ok(())
    }

    fn stops_in_reverse(self) -> Result<Vec<Stop>, Failure> {
        let reversed = |column: &[f64]| -> Vec<f64> { column.iter().rev().copied().collect() };
        let mirrored = |times: &[f64]| -> Vec<f64> { times.iter().rev().map(|t| -t).collect() };
        let (time, value) = (mirrored(self.rows.time), reversed(self.rows.value));
        let error = self.rows.error.map(reversed);
        let rows = &Rows {
            error: error.as_deref(),
            has_signs: self.rows.has_signs,
            ..Rows::new(&time, &value)
        };
        Joint { rows, times: &mirrored(self.times), ..self }.stops()
    }

    fn stops(self) -> Result<Vec<Stop>, Failure> {
        let Joint { model, rows, times, functional, .. } = self;
        let mut merged = Merged::default();
        merged.push(rows, 0..rows.len(), &Rows::new(times, &[]), 0..times.len());
        let all = Rows { readout: None, ..merged.rows(rows) };
        let weights = functional.map_or(model.readout(0), |own| own.weights.clone().into());
        let offset = functional.map_or(DVector::zeros(model.size), |own| own.offset.clone().into());

        let mut state = State::centred(model.stationary.clone(), 1);
        let mut first = 0;
        let mut legs = Vec::with_capacity(times.len());
        for &row in &merged.query_rows {
            let response = self.filter(&all, first..row + 1, &mut state)?;
            legs.push((response, &state.covariance * &weights + &offset));
            first = row + 1;
        }
        let mut adjoint = self.filter(&all, first..all.len(), &mut state)?.adjoint;
        let mut stops = Vec::with_capacity(legs.len());
        for (response, cross) in legs.into_iter().rev() {
            let kept = &weights - &adjoint.covariance * &cross;
            adjoint = response.pull_back(&adjoint);
            let filtered_variance = weights.dot(&cross);
            stops.push(Stop { flow: response.flow, cross, kept, filtered_variance });
        }
        stops.reverse();
        Ok(stops)
    }

    /// Takes `state` across some of the rows.
    fn filter(
        self,
        all: &Rows,
        part: Range<usize>,
        state: &mut State,
    ) -> Result<Response, Failure> {
        let rows = Rows {
            before: all.time_before(part.start),
            time: &all.time[part.clone()],
            value: &all.value[part.clone()],
            error: all.error.map(|error| &error[part]),
            ..*all
        };
        let found = solve_from(state, self.backend, self.model, &rows, Keep::Response)?;
        *state = found.end;
        let whole = found.responses.into_iter().reduce(|earlier, later| earlier.then(&later));
        Ok(whole.expect("a plan has a stretch"))
    }
}

/// Calls `visit` with i < j and their covariance, unless that has died out.
fn each_pair(stops: &[Stop], mut visit: impl FnMut(usize, usize, f64)) {
    let size = stops.first().map_or(0, |stop| stop.cross.len());
    // Φ g of the queries from `first` on.
    let mut carried = DMatrix::zeros(size, 0);
    let mut first = 0;
    for (j, stop) in stops.iter().enumerate() {
        match &stop.flow {
            Some(flow) => carried = flow * &carried,
            None => (carried, first) = (DMatrix::zeros(size, 0), j),
        }
        for (i, &entry) in (first..).zip(&carried.tr_mul(&stop.kept)) {
            visit(i, j, entry);
        }
        carried = carried.insert_column(j - first, 0.0);
        carried.set_column(j - first, &stop.cross);
    }
}
