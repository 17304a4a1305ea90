//! The posterior covariance between queries.
//!
//! For queries i ≤ j of the functional cᵀx it is (Φ gᵢ)ᵀ(c − Nⱼ gⱼ). Here g is the functional's filtered
//! covariance with the state, Φ the flow of the filter's mean from i to j, and N the adjoint from the
//! later rows. The rows between two queries are filtered as a partition is, which gives Φ and N.

use nalgebra::{DMatrix, DVector};

use super::doubt::TOLERATED;
use super::harvest::Functional;
use super::merged::Merged;
use super::model::Model;
use super::rows::{Failure, Rows};
use super::schedule::Schedule;
use super::solve::{Keep, solve_from};
use super::summary::{Response, State};
use super::windowed::{Together, Windowed};
use crate::Backend;

/// A functional of the state at some times, given some rows. Only the rows' times and noise matter.
#[derive(Clone, Copy)]
pub(crate) struct Joint<'a> {
    pub backend: Backend,
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    pub queries: &'a Rows<'a>,
    pub functional: Option<&'a Functional>,
}

/// What one query contributes.
struct Stop {
    query: usize,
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
        each_pair(&forward, |earlier, later, entry| {
            out[(earlier.query, later.query)] = entry;
            out[(later.query, earlier.query)] = entry;
        });
        let loss = |stop: &Stop| stop.filtered_variance / variances[stop.query];
        if forward.iter().any(|stop| loss(stop) > TOLERATED) {
            // For each query, its place among the stops and its loss.
            let mut ahead = vec![(0, 0.0); forward.len()];
            forward
                .iter()
                .enumerate()
                .for_each(|(place, stop)| ahead[stop.query] = (place, loss(stop)));
            each_pair(&self.stops_in_reverse()?, |earlier, later, entry| {
                let (left, right) = (ahead[earlier.query], ahead[later.query]);
                let (_, loss_ahead) = if left.0 > right.0 { left } else { right };
                if loss(later) < loss_ahead {
                    out[(earlier.query, later.query)] = entry;
                    out[(later.query, earlier.query)] = entry;
                }
            });
        }
        out.set_diagonal(&DVector::from_column_slice(variances));
        Ok(())
    }

    fn stops_in_reverse(self) -> Result<Vec<Stop>, Failure> {
        let reversed = |column: &[f64]| -> Vec<f64> { column.iter().rev().copied().collect() };
        let mirrored = |times: &[f64]| -> Vec<f64> { times.iter().rev().map(|t| -t).collect() };
        let (time, value) = (mirrored(self.rows.time), reversed(self.rows.value));
        let (error, exposure) = (self.rows.error.map(reversed), self.rows.exposure.map(reversed));
        let rows = &Rows {
            error: error.as_deref(),
            exposure: exposure.as_deref(),
            has_signs: self.rows.has_signs,
            ..Rows::new(&time, &value)
        };
        let (asked, widths) = (mirrored(self.queries.time), self.queries.exposure.map(reversed));
        let queries = &Rows { exposure: widths.as_deref(), ..Rows::new(&asked, &[]) };
        let mut stops = Joint { rows, queries, ..self }.stops()?;
        stops.iter_mut().for_each(|stop| stop.query = asked.len() - 1 - stop.query);
        Ok(stops)
    }

    /// In the order in which the filter meets them.
    fn stops(self) -> Result<Vec<Stop>, Failure> {
        let Joint { backend, model, rows, queries, functional } = self;
        if rows.exposure.or(queries.exposure).is_none() {
            let mut merged = Merged::default();
            merged.push(rows, 0..rows.len(), queries, 0..queries.len());
            let places = merged.query_rows.iter().copied().zip(0..).collect();
            return self.stops_among(&Rows { readout: None, ..merged.rows(rows) }, places);
        }
        let windowed = Windowed { backend, model, rows, functional, mends: false };
        let Together { merged, schedule, functional } =
            windowed.together(queries, 0..queries.len(), Schedule::of_events)?;
        let mut places: Vec<_> =
            merged.query_rows.iter().map(|&row| schedule.event_of(row)).zip(0..).collect();
        places.sort_unstable();
        schedule.run(&merged.rows(rows), |model, events| {
            Joint { model, functional: functional.as_ref(), ..self }.stops_among(events, places)
        })
    }

    /// `places` has the row of each query among `all`, with the query.
    fn stops_among(self, all: &Rows, places: Vec<(usize, usize)>) -> Result<Vec<Stop>, Failure> {
        let Joint { model, functional, .. } = self;
        let weights = functional.map_or(model.readout(0), |own| own.weights.clone().into());
        let offset = functional.map_or(DVector::zeros(model.size), |own| own.offset.clone().into());

        let mut state = State::centred(model.stationary.clone(), 1);
        let mut first = 0;
        let mut legs = Vec::with_capacity(places.len());
        for (row, query) in places {
            // In lanes a run ends with padding, which clears the outlet. So a mean's own event runs alone.
            let alone = if model.averaging.is_some() { row } else { row + 1 };
            let mut response = self.filter(&all.part(first..alone), &mut state)?;
            if alone == row {
                response = response.then(&self.filter(&all.part(row..row + 1), &mut state)?);
            }
            legs.push((query, response, &state.covariance * &weights + &offset));
            first = row + 1;
        }
        let mut adjoint = self.filter(&all.part(first..all.len()), &mut state)?.adjoint;
        let mut stops = Vec::with_capacity(legs.len());
        for (query, response, cross) in legs.into_iter().rev() {
            let kept = &weights - &adjoint.covariance * &cross;
            adjoint = response.pull_back(&adjoint);
            let filtered_variance = weights.dot(&cross);
            stops.push(Stop { query, flow: response.flow, cross, kept, filtered_variance });
        }
        stops.reverse();
        Ok(stops)
    }

    /// Takes `state` across some of the rows.
    fn filter(self, rows: &Rows, state: &mut State) -> Result<Response, Failure> {
        let found = solve_from(state, self.backend, self.model, rows, Keep::Response)?;
        *state = found.end;
        let whole = found.responses.into_iter().reduce(|earlier, later| earlier.then(&later));
        Ok(whole.expect("a plan has a stretch"))
    }
}

/// Calls `visit` with two stops, the earlier first, and their covariance, unless that has died out.
fn each_pair(stops: &[Stop], mut visit: impl FnMut(&Stop, &Stop, f64)) {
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
            visit(&stops[i], stop, entry);
        }
        carried = carried.insert_column(j - first, 0.0);
        carried.set_column(j - first, &stop.cross);
    }
}
