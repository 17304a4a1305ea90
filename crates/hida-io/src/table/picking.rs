//! Picking rows by what some of their cells hold.

use super::cell::Cell;
use super::columns::{described, find};
use super::layout::Layout;
use super::numbers;
use super::wording::quoted;
use crate::{Condition, Decimal, Error};

/// The conditions, column by column.
pub(super) struct Picker<'a>(Vec<Filter<'a>>);

struct Filter<'a> {
    column: usize,
    mark: Option<Decimal>,
    /// A cell must hold one of these.
    wanted: Vec<Wanted<'a>>,
}

struct Wanted<'a> {
    text: &'a str,
    whole: Option<i128>,
    number: Option<f64>,
    is_found: bool,
}

impl Wanted<'_> {
    /// Text must match in case too, since the bands `r` and `R` differ.
    fn matches(&self, cell: Cell, mut mark: Option<Decimal>) -> bool {
        let whole = || match cell {
            Cell::Text(text) => text.parse().ok(),
            Cell::Integer(whole) => Some(whole),
            _ => None,
        };
        match (self.whole.and_then(|wanted| Some((wanted, whole()?))), self.number) {
            (Some((wanted, found)), _) => wanted == found,
            (None, Some(number)) => cell.number(&mut mark) == Ok(number) || cell.stores(number),
            (None, None) => cell.text() == self.text,
        }
    }
}

impl<'a> Picker<'a> {
    pub fn new(
        layout: &Layout,
        conditions: &'a [Condition],
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let mut filters: Vec<Filter> = Vec::new();
        for condition in conditions {
            let column = find(layout, &condition.column, "where", notices)?;
            let text = condition.value.trim();
            let number = numbers::parse(text, &mut None).ok();
            let wanted = Wanted { text, whole: text.parse().ok(), number, is_found: false };
            match filters.iter_mut().find(|filter| filter.column == column) {
                Some(filter) => filter.wanted.push(wanted),
                None => filters.push(Filter {
                    column,
                    mark: layout.decimal_mark(column, None),
                    wanted: vec![wanted],
                }),
            }
        }
        Ok(Self(filters))
    }

    pub fn columns(&self) -> Vec<usize> {
        self.0.iter().map(|filter| filter.column).collect()
    }

    #[inline]
    pub fn picks<'c>(&mut self, cell: impl Fn(usize) -> Cell<'c>) -> bool {
        let mut is_picked = true;
        for Filter { column, mark, wanted } in &mut self.0 {
            let mut has_match = false;
            for one in wanted {
                let matches = one.matches(cell(*column), *mark);
                one.is_found |= matches;
                has_match |= matches;
            }
            is_picked &= has_match;
        }
        is_picked
    }

    /// What was asked for but is in no row, and so may be misspelt.
    pub fn unmatched(&self, layout: &Layout) -> Vec<String> {
        let of_filter = |filter: &Filter| -> Vec<String> {
            let (column, labels) =
                (described(layout, filter.column), layout.labels(filter.column).join(", "));
            let absent = filter.wanted.iter().filter(|one| !one.is_found);
            absent
                .map(|one| {
                    format!("no row has {} in {column}, which has {labels}", quoted(one.text))
                })
                .collect()
        };
        self.0.iter().flat_map(of_filter).collect()
    }
}
