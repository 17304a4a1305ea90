//! The filter and the [`Smoother`], for rows and queries with or without exposures.

use std::sync::OnceLock;

use super::gradient::{Gradient, RowSlopes};
use super::harvest::Harvest;
use super::model::Model;
use super::rows::{Failure, Rows};
use super::schedule::{Asked, Schedule};
use super::smoother::{Smoother, States};
use super::solve::{Keep, solve};
use super::summary::Totals;
use super::whole_grid::WholeGrid;
use super::windowed::Windowed;
use crate::Backend;

/// The forward pass alone.
pub(crate) fn totals(backend: Backend, model: &Model, rows: &Rows) -> Result<Totals, Failure> {
    let of = |model: &Model, rows: &Rows| Ok(solve(backend, model, rows, Keep::Totals)?.totals);
    if let Some(whole) = WholeGrid::new(backend, model, rows, false) {
        return Ok(whole.totals);
    }
    if rows.exposure.is_none() {
        return of(model, rows);
    }
    let schedule = Schedule::new(model, rows, Asked::default())?;
    schedule.run(rows, of).map_err(|failure| schedule.failure_at_row(failure))
}

/// A forward pass, ready for any number of backward ones over the same model and rows.
#[derive(Clone, Debug)]
pub(crate) struct Inference {
    /// Beside a [`WholeGrid`], found when first needed.
    smoother: OnceLock<Smoother>,
    /// What that ran on, if the rows have exposures.
    schedule: Option<Schedule>,
    whole: Option<WholeGrid>,
    /// As [`Smoother::mends`], for one that is yet to be found too.
    mends: bool,
}

impl From<Smoother> for Inference {
    fn from(smoother: Smoother) -> Self {
        Self { mends: smoother.mends, smoother: smoother.into(), schedule: None, whole: None }
    }
}

impl Inference {
    pub fn new(backend: Backend, model: &Model, rows: &Rows) -> Result<Self, Failure> {
        let of = |model: &Model, rows: &Rows| Smoother::of(backend, model, rows);
        if rows.exposure.is_none() {
            return of(model, rows).map(Self::from);
        }
        let schedule = Schedule::new(model, rows, Asked::default())?;
        let smoother =
            schedule.run(rows, of).map_err(|failure| schedule.failure_at_row(failure))?;
        Ok(Self { schedule: Some(schedule), ..smoother.into() })
    }

    /// For a caller that may want no more than the posterior at the rows.
    pub fn for_posterior(backend: Backend, model: &Model, rows: &Rows) -> Result<Self, Failure> {
        let Some(whole) = WholeGrid::new(backend, model, rows, true) else {
            return Self::new(backend, model, rows);
        };
        Ok(Self { smoother: OnceLock::new(), schedule: None, whole: Some(whole), mends: true })
    }

    pub fn totals(&self) -> &Totals {
        match &self.whole {
            Some(whole) => &whole.totals,
            None => &self.smoother.get().expect("only a whole grid puts it off").totals,
        }
    }

    /// For a caller that reads no variances, so that none is worth mending.
    pub fn for_means(mut self) -> Self {
        if let Some(smoother) = self.smoother.get_mut() {
            smoother.mends = false;
        }
        Self { mends: false, ..self }
    }

    fn smoother(&self, model: &Model, rows: &Rows) -> &Smoother {
        // Found outside the lock: a waiting rayon thread may steal another query on these data.
        if let Some(smoother) = self.smoother.get() {
            return smoother;
        }
        let whole = self.whole.as_ref().expect("only that puts the smoother off");
        let mut smoother =
            Smoother::of(whole.backend(), model, rows).expect("a whole grid is well conditioned");
        smoother.mends = self.mends;
        self.smoother.get_or_init(|| smoother)
    }

    /// The derivatives of the log-likelihood.
    pub fn gradient(&self, model: &Model, rows: &Rows) -> Gradient {
        self.run(model, rows, Smoother::gradient)
    }

    /// See [`Smoother::gradient_by_row`].
    pub fn gradient_by_row(&self, model: &Model, rows: &Rows) -> (Gradient, RowSlopes) {
        let (gradient, slopes) = self.run(model, rows, Smoother::gradient_by_row);
        match &self.schedule {
            Some(schedule) => (gradient, schedule.slopes_at_rows(slopes)),
            None => (gradient, slopes),
        }
    }

    /// Those of a harvest, with nothing mended.
    pub fn columns(&self, model: &Model, rows: &Rows, harvest: Harvest) -> Vec<Vec<f64>> {
        if let (Some(whole), Harvest::Means) = (&self.whole, harvest) {
            return vec![whole.means(model, rows)];
        }
        self.of_rows(self.run(model, rows, |own, model, rows| own.columns(model, rows, harvest)))
    }

    /// The means and the variances of a harvest, at every row.
    pub fn at_rows(
        &self,
        backend: Backend,
        model: &Model,
        rows: &Rows,
        harvest: Harvest,
    ) -> Result<Vec<Vec<f64>>, Failure> {
        if let (Some(whole), Harvest::Marginal(None)) = (&self.whole, harvest) {
            return Ok(vec![whole.means(model, rows), whole.variances(model, rows)]);
        }
        if let (Some(_), Harvest::Marginal(Some(_))) = (&self.schedule, harvest) {
            return self.at_queries(backend, model, rows, rows, harvest);
        }
        Ok(self
            .of_rows(self.run(model, rows, |own, model, rows| own.at_rows(model, rows, harvest))))
    }

    /// The same at `queries`, whose values are ignored.
    pub fn at_queries(
        &self,
        backend: Backend,
        model: &Model,
        rows: &Rows,
        queries: &Rows,
        harvest: Harvest,
    ) -> Result<Vec<Vec<f64>>, Failure> {
        match harvest {
            Harvest::Marginal(functional) if rows.exposure.or(queries.exposure).is_some() => {
                Windowed { backend, model, rows, functional, mends: self.mends }.at(queries)
            }
            _ => Ok(self.smoother(model, rows).at_queries(backend, model, rows, queries, harvest)),
        }
    }

    /// The terms' state at every row, or at the end of its exposure.
    pub fn states(&self, model: &Model, rows: &Rows) -> States {
        let States { filtered, smoothed } = self.run(model, rows, Smoother::states);
        let Some(schedule) = &self.schedule else { return States { filtered, smoothed } };
        let (d, whole) = (model.size, schedule.model.size);
        let of_terms = |columns: Vec<Vec<f64>>| {
            // The mean comes first, and then each row of the covariance.
            let is_kept = |index: usize| index / whole <= d && index % whole < d;
            let kept = columns.into_iter().enumerate().filter(|&(index, _)| is_kept(index));
            kept.map(|(_, column)| schedule.at_rows(column)).collect()
        };
        States { filtered: of_terms(filtered), smoothed: of_terms(smoothed) }
    }

    fn run<T>(
        &self,
        model: &Model,
        rows: &Rows,
        work: impl FnOnce(&Smoother, &Model, &Rows) -> T,
    ) -> T {
        match &self.schedule {
            Some(schedule) => {
                schedule.run(rows, |model, rows| work(self.smoother(model, rows), model, rows))
            }
            None => work(self.smoother(model, rows), model, rows),
        }
    }

    fn of_rows(&self, columns: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let Some(schedule) = &self.schedule else { return columns };
        columns.into_iter().map(|column| schedule.at_rows(column)).collect()
    }
}
