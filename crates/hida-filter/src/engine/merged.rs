//! Queries as missing rows among the data.

use std::ops::Range;

use super::rows::Rows;

/// Data and queries together in order of time, a query after the data at its time.
#[derive(Default)]
pub(super) struct Merged {
    pub time: Vec<f64>,
    value: Vec<f64>,
    error: Vec<f64>,
    readout: Vec<u32>,
    /// The row of each query.
    pub query_rows: Vec<usize>,
}

impl Merged {
    pub fn push(
        &mut self,
        rows: &Rows,
        of_rows: impl Iterator<Item = usize>,
        queries: &Rows,
        of_queries: Range<usize>,
    ) {
        let mut of_queries = of_queries.peekable();
        for row in of_rows {
            let time = rows.time[row];
            while let Some(query) = of_queries.next_if(|&query| queries.time[query] < time) {
                self.push_query(queries, query);
            }
            let error = rows.error.map_or(0.0, |error| error[row]);
            self.push_row(time, rows.value[row], error, rows.readout_of(row));
        }
        of_queries.for_each(|query| self.push_query(queries, query));
    }

    fn push_query(&mut self, queries: &Rows, query: usize) {
        self.query_rows.push(self.time.len());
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
            readout: Some(&self.readout),
            ..Rows::new(&self.time, &self.value)
        }
    }
}
