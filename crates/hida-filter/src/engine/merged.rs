//! Queries as missing rows among the data.

use super::rows::{Failure, Rows};

/// Data and queries together in order of time, a query after the data at its time.
#[derive(Default)]
pub(super) struct Merged {
    pub time: Vec<f64>,
    value: Vec<f64>,
    error: Vec<f64>,
    readout: Vec<u32>,
    /// Empty unless the data or the queries have any.
    exposure: Vec<f64>,
    /// The row of each query.
    pub query_rows: Vec<usize>,
}

impl Merged {
    pub fn push(
        &mut self,
        rows: &Rows,
        of_rows: impl Iterator<Item = usize>,
        queries: &Rows,
        of_queries: impl Iterator<Item = usize>,
    ) {
        let has_exposure = rows.exposure.or(queries.exposure).is_some();
        let mut of_queries = of_queries.peekable();
        for row in of_rows {
            let time = rows.time[row];
            while let Some(query) = of_queries.next_if(|&query| queries.time[query] < time) {
                self.push_query(queries, query, has_exposure);
            }
            let error = rows.error.map_or(0.0, |error| error[row]);
            self.push_row(time, rows.value[row], error, rows.readout_of(row));
            self.exposure.extend(has_exposure.then(|| rows.width(row)));
        }
        of_queries.for_each(|query| self.push_query(queries, query, has_exposure));
    }

    /// From a failure at one of these rows to one at the data's: the same, or else the one before.
    pub fn at_data(&self, failure: Failure) -> Failure {
        let queries = self.query_rows.partition_point(|&row| row <= failure.row());
        failure.at(failure.row().saturating_sub(queries))
    }

    /// The queries' entries of a column.
    pub fn of_queries(&self, column: &[f64]) -> Vec<f64> {
        self.query_rows.iter().map(|&row| column[row]).collect()
    }

    /// Takes those entries out.
    pub fn keep_data(&self, column: &mut Vec<f64>) {
        let (mut queries, mut rows) = (self.query_rows.iter().copied().peekable(), 0..);
        column.retain(|_| rows.next().is_some_and(|row| queries.next_if_eq(&row).is_none()));
    }

    fn push_query(&mut self, queries: &Rows, query: usize, has_exposure: bool) {
        self.query_rows.push(self.time.len());
        self.exposure.extend(has_exposure.then(|| queries.width(query)));
        self.push_missing(queries.time[query], queries.readout_of(query));
    }

    pub fn push_missing(&mut self, time: f64, readout: usize) {
        self.push_row(time, f64::NAN, 0.0, readout);
    }

    fn push_row(&mut self, time: f64, value: f64, error: f64, readout: usize) {
        self.time.push(time);
        self.value.push(value);
        self.error.push(error);
        self.readout.push(readout as u32);
    }

    pub fn rows(&self, original: &Rows) -> Rows<'_> {
        let error = original.error.map(|_| &self.error[..]);
        Rows {
            mean: original.mean,
            error,
            has_signs: original.has_signs,
            exposure: (!self.exposure.is_empty()).then_some(&self.exposure),
            readout: Some(&self.readout),
            ..Rows::new(&self.time, &self.value)
        }
    }
}
