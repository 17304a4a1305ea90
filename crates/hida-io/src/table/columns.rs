//! Finding the columns that the caller names, and describing them.

use super::layout::Layout;
use super::names::{simplified, stem};
use super::wording::quoted;
use crate::error::printable;
use crate::{Column, Error};

/// The most columns that a message lists.
const LISTED: usize = 30;

/// Its position from 0.
pub(super) fn find(
    layout: &Layout,
    column: &Column,
    option: &'static str,
    notices: &mut Vec<String>,
) -> Result<usize, Error> {
    let wanted = match column {
        Column::Position(position) if (1..=layout.width()).contains(position) => {
            return Ok(position - 1);
        }
        Column::Position(position) => position.to_string(),
        Column::Name(name) => name.clone(),
    };
    let refuse = |reason: &str| Err(unsettled(layout, reason, option));
    let forms: [fn(&str) -> String; 4] =
        [|name| name.trim().to_owned(), |name| name.trim().to_lowercase(), simplified, stem];
    for (form, header) in
        forms.iter().flat_map(|form| layout.headers.iter().map(move |header| (form, header)))
    {
        let (names, target) = (&header.names, form(&wanted));
        let matches: Vec<usize> = (0..names.len())
            .filter(|&index| !target.is_empty() && form(&names[index]) == target)
            .collect();
        let mismatch = format!(
            "the header has {} names but the rows have {} cells",
            names.len(),
            layout.width()
        );
        match matches[..] {
            [] => {}
            [_] if layout.may_be_shifted(header) => {
                return refuse(&format!("{mismatch}, so a column must be given by its position"));
            }
            [index] => {
                let notice = format!("{mismatch}; names were matched from the left");
                notices.extend(
                    (!header.fits(&layout.kinds) && !notices.contains(&notice)).then_some(notice),
                );
                return if index < layout.width() { Ok(index) } else { refuse(&mismatch) };
            }
            _ => {
                let name = quoted(&wanted);
                return refuse(&format!(
                    "several columns are called {name}, so one must be given by its position"
                ));
            }
        }
    }
    refuse(&format!("there is no column {}", quoted(&wanted)))
}

/// The columns of a list with commas, unless the whole is a name.
pub(super) fn find_several(
    layout: &Layout,
    column: &Column,
    option: &'static str,
    notices: &mut Vec<String>,
) -> Result<Vec<usize>, Error> {
    match (find(layout, column, option, notices), column) {
        (Err(_), Column::Name(list)) if list.contains(',') => {
            list.split(',').map(|part| find(layout, &part.trim().into(), option, notices)).collect()
        }
        (found, _) => Ok(vec![found?]),
    }
}

/// A refusal that lists the columns.
pub(super) fn unsettled(layout: &Layout, reason: &str, option: &'static str) -> Error {
    Error::Unsettled { reason: format!("{reason}; {}", listing(layout)), option }
}

fn shown_name(layout: &Layout, column: usize) -> Option<String> {
    layout.name(column).filter(|name| !name.is_empty()).map(|name| printable(name, 60))
}

/// The column's name, safe to print.
pub(super) fn name(layout: &Layout, column: usize) -> String {
    shown_name(layout, column).unwrap_or_else(|| format!("column {}", column + 1))
}

/// Its position, and any name.
pub(super) fn described(layout: &Layout, column: usize) -> String {
    let name = shown_name(layout, column).map_or(String::new(), |name| format!(" (`{name}`)"));
    format!("column {}{name}", column + 1)
}

/// How to give the column to an option: by a name that needs no quotes, or else by position.
pub(super) fn argument(layout: &Layout, column: usize) -> String {
    let is_plain = |name: &&str| {
        name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && find(layout, &Column::from(*name), "", &mut Vec::new())
                .is_ok_and(|found| found == column)
    };
    layout.name(column).filter(is_plain).map_or_else(|| (column + 1).to_string(), str::to_owned)
}

pub(super) fn listing(layout: &Layout) -> String {
    let entry = |column: usize| {
        let example =
            layout.cells(column).next().map_or("empty".to_owned(), |cell| printable(cell, 24));
        let name = shown_name(layout, column).map_or(String::new(), |name| format!(" {name}"));
        format!("{}{name} ({example})", column + 1)
    };
    let entries: Vec<String> = (0..layout.width().min(LISTED)).map(entry).collect();
    let more = if layout.width() > LISTED { ", …" } else { "" };
    format!("the columns are {}{more}", entries.join(", "))
}
