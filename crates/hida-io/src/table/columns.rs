//! Choosing the columns.

use super::layout::{Kind, Layout};
use super::numbers;
use super::split::Separator;
use super::wording::quoted;
use crate::error::printable;
use crate::{Column, Decimal, Error, ReadOptions};

const TIME_NAMES: [&str; 15] = [
    "x",
    "t",
    "time",
    "date",
    "datetime",
    "timestamp",
    "epoch",
    "jd",
    "bjd",
    "mjd",
    "hjd",
    "jdb",
    "rjd",
    "lag",
    "tau",
];

/// Positions from 0.
pub(super) struct Chosen {
    pub time: usize,
    /// A time of day that stands in the column after the date.
    pub clock: Option<usize>,
    pub value: Option<usize>,
    pub error: Option<usize>,
}

impl Chosen {
    pub fn new(
        layout: &Layout,
        options: &ReadOptions,
        needs_values: bool,
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let mut find = |column: &Option<Column>, option| {
            column.as_ref().map(|column| find(layout, column, option, notices)).transpose()
        };
        let (time, value, error) = match needs_values {
            true => (
                find(&options.time, "time")?,
                find(&options.value, "value")?,
                find(&options.error, "error")?,
            ),
            false if layout.width() == 1 => (Some(0), None, None),
            false => (find(&options.time, "time")?, None, None),
        };
        let unsettled = |what: &str, option| Error::Unsettled {
            reason: format!("it is not clear which column holds the {what}; {}", listing(layout)),
            option,
        };
        // pandas writes its index as a first column without a name.
        let is_index = |column: usize| {
            column == 0
                && layout.width() > 2
                && is_row_number(layout)
                && layout.headers.first().is_some_and(|header| header.1[0].is_empty())
        };
        let mut unused: Vec<usize> = (0..layout.width())
            .filter(|&column| layout.kinds[column].is_value() && !is_index(column))
            .collect();
        unused.retain(|&column| ![time, value, error].contains(&Some(column)));

        if needs_values && value.is_none() && unused.len() + usize::from(time.is_some()) < 2 {
            return Err(Error::NotATable {
                reason: format!(
                    "there is no column of numbers beside the times; {}",
                    listing(layout)
                ),
            });
        }
        let both = if needs_values && value.is_none() { "time and --value" } else { "time" };
        let time = time
            .or_else(|| guess_time(layout, &unused, needs_values && value.is_none()))
            .ok_or_else(|| unsettled("times", both))?;
        unused.retain(|&column| column != time && layout.kinds[column] == Kind::Number);
        let value = match (value, &unused[..]) {
            (None, &[only]) if needs_values => Some(only),
            (None, _) if needs_values => return Err(unsettled("values", "value")),
            _ => value,
        };
        if value == Some(time) || (error.is_some() && (error == value || error == Some(time))) {
            return Err(Error::Unsettled {
                reason: format!("one column cannot serve twice; {}", listing(layout)),
                option: "time, --value and --error",
            });
        }
        let has_own_clock = layout.cells(time).any(|cell| cell.contains(':'));
        let clock = (layout.kinds[time] == Kind::Date
            && !has_own_clock
            && layout.kinds.get(time + 1) == Some(&Kind::Clock))
        .then_some(time + 1);
        notices.extend(
            clock.map(|clock| format!("the time of day was taken from column {}", clock + 1)),
        );
        Ok(Self { time, clock, value, error })
    }
}

fn guess_time(layout: &Layout, unused: &[usize], value_is_open: bool) -> Option<usize> {
    let only = |is_wanted: &dyn Fn(usize) -> bool| {
        let wanted: Vec<usize> =
            unused.iter().copied().filter(|&column| is_wanted(column)).collect();
        (wanted.len() == 1).then(|| wanted[0])
    };
    let is_named = |column: usize| {
        layout
            .headers
            .first()
            .and_then(|header| header.1.get(column))
            .is_some_and(|name| TIME_NAMES.contains(&simplified(without_unit(name)).as_str()))
    };
    let is_rising = |column: usize| {
        let times: Vec<f64> = layout
            .cells(column)
            .filter_map(|cell| numbers::parse(cell, &mut decimal_mark(layout, column, None)).ok())
            .take(100)
            .collect();
        times.len() >= 8 && times.is_sorted_by(|earlier, later| earlier < later)
    };
    only(&|column| layout.kinds[column] == Kind::Date).or_else(|| only(&is_named)).or_else(|| {
        match *unused {
            [time] if !value_is_open => Some(time),
            // Unsorted times beside values that only ever rise are more likely the other way round.
            [time, value] if value_is_open && (is_rising(time) || !is_rising(value)) => Some(time),
            _ => None,
        }
    })
}

/// The mark that the column shows, else the caller's, else what the other columns or the separator imply.
pub(super) fn decimal_mark(
    layout: &Layout,
    column: usize,
    asked: Option<Decimal>,
) -> Option<Decimal> {
    const ENOUGH: usize = 300;
    let elsewhere = || {
        numbers::shown_mark(
            (0..layout.width().min(50))
                .filter(|&other| layout.kinds[other] == Kind::Number)
                .flat_map(|other| layout.cells(other).take(ENOUGH)),
        )
    };
    let implied = || {
        (layout.separator == Separator::Byte(b';')
            && layout.cells(column).any(|cell| cell.contains(',')))
        .then_some(Decimal::Comma)
    };
    numbers::shown_mark(layout.cells(column).take(ENOUGH))
        .or(asked)
        .or_else(elsewhere)
        .or_else(implied)
}

fn find(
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
    let refuse = |reason: String| {
        Err(Error::Unsettled { reason: format!("{reason}; {}", listing(layout)), option })
    };
    let forms: [fn(&str) -> String; 4] = [
        |name| name.trim().to_owned(),
        |name| name.trim().to_lowercase(),
        simplified,
        |name| simplified(without_unit(name)),
    ];
    for (form, (_, names)) in
        forms.iter().flat_map(|form| layout.headers.iter().map(move |header| (form, header)))
    {
        let matches: Vec<usize> = (0..names.len())
            .filter(|&index| form(&names[index]) == form(&wanted) && !form(&wanted).is_empty())
            .collect();
        let mismatch = format!(
            "the header has {} names but the rows have {} cells",
            names.len(),
            layout.width()
        );
        // R leaves the first column, its row names, out of the header.
        let may_be_shifted = layout.separator == Separator::Blanks
            || (names.len() + 1 == layout.width()
                && (is_row_number(layout) || layout.kinds[0] == Kind::Text));
        let is_padded = names.iter().skip(layout.width()).all(String::is_empty)
            && (names.len()..layout.width()).all(|extra| layout.kinds[extra] == Kind::Empty);
        match matches[..] {
            [] => {}
            [_] if !is_padded && may_be_shifted => {
                return refuse(format!("{mismatch}, so a column must be given by its position"));
            }
            [index] => {
                let notice = format!("{mismatch}; names were matched from the left");
                notices.extend((!is_padded && !notices.contains(&notice)).then_some(notice));
                return if index < layout.width() { Ok(index) } else { refuse(mismatch) };
            }
            _ => {
                return refuse(format!(
                    "several columns are called {}, so one must be given by its position",
                    quoted(&wanted)
                ));
            }
        }
    }
    refuse(format!("there is no column {}", quoted(&wanted)))
}

fn is_row_number(layout: &Layout) -> bool {
    let numbers: Vec<Option<i64>> = layout.cells(0).map(|cell| cell.parse().ok()).collect();
    numbers.first().copied().flatten().is_some_and(|first| {
        (0..=1).contains(&first)
            && numbers.iter().zip(first..).all(|(number, next)| *number == Some(next))
    })
}

/// Lower-case letters and digits only.
fn simplified(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn without_unit(name: &str) -> &str {
    name.split(['(', '[', '（']).next().unwrap_or(name)
}

/// The column's name, safe to print.
pub(super) fn name(layout: &Layout, column: usize) -> String {
    let header = layout
        .headers
        .first()
        .filter(|header| header.1.len() == layout.width() || layout.separator != Separator::Blanks);
    header
        .and_then(|header| header.1.get(column))
        .filter(|name| !name.is_empty())
        .map_or(format!("column {}", column + 1), |name| printable(name, 60))
}

fn listing(layout: &Layout) -> String {
    let entry = |column: usize| {
        let example =
            layout.cells(column).next().map_or("empty".to_owned(), |cell| printable(cell, 24));
        let name =
            Some(name(layout, column)).filter(|name| *name != format!("column {}", column + 1));
        format!(
            "{}{} ({example})",
            column + 1,
            name.map_or(String::new(), |name| format!(" {name}"))
        )
    };
    let entries: Vec<String> = (0..layout.width().min(30)).map(entry).collect();
    format!(
        "the columns are {}{}",
        entries.join(", "),
        if layout.width() > 30 { ", …" } else { "" }
    )
}
