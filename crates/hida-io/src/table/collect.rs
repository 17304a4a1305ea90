//! Turning rows of cells into numbers, and accounting for every row that is left out.

use std::collections::BTreeMap;

use super::advice::Advice;
use super::cell::Cell;
use super::choice::Chosen;
use super::columns::{self, argument, described};
use super::kind::Kind;
use super::labels::LabelColumn;
use super::layout::Layout;
use super::numbers::{self, Fault};
use super::parsed::{Outcome, Table};
use super::picking::Picker;
use super::request::Request;
use super::time_column::TimeColumn;
use super::wording::rows;
use super::{markers, names};
use crate::{Decimal, Error, Limits, ReadOptions};

/// Why a row is left out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Skip {
    NoTime,
    NoValue,
    NoError,
    NoRegressor,
    NoSize,
    NoExposure,
    NoLabel,
    Limit,
    Blank,
    BlankStep,
    Comment,
    Header,
    Footer,
}

impl Skip {
    fn reason(self) -> &'static str {
        match self {
            Self::NoTime => "with no time",
            Self::NoValue => "with no value",
            Self::NoError => "with no error",
            Self::NoRegressor => "with a regressor missing",
            Self::NoSize => "with no size",
            Self::NoExposure => "with no exposure",
            Self::NoLabel => "with no label",
            Self::Limit => "with an upper or lower limit for a value",
            Self::Blank => "with no cells filled",
            Self::BlankStep => "with no cells filled, each counted as a step",
            Self::Comment => "of comment or dashes",
            Self::Header => "repeating the header",
            Self::Footer => "of text below the data",
        }
    }
}

struct Tally {
    rows: usize,
    first_line: usize,
}

/// A column of values, errors, sizes, exposures or a regressor.
struct Measured {
    column: usize,
    mark: Option<Decimal>,
    if_missing: Skip,
    /// Whether `true` and `false` count. Among numbers they are a spreadsheet's mishap.
    takes_truths: bool,
    numbers: Vec<f64>,
}

pub(super) struct Collector<'a> {
    layout: &'a Layout,
    options: &'a ReadOptions,
    markers: Vec<f64>,
    pub chosen: Chosen,
    picker: Picker<'a>,
    pub times: TimeColumn<'a>,
    /// The values, the errors, the regressors, the sizes and the exposures, as far as they are wanted.
    measured: Vec<Measured>,
    /// The side of each row that was kept, if limits are read.
    censored: Option<Vec<f64>>,
    labels: Option<LabelColumn>,
    /// A column of quality flags that no condition tests, and the rows kept in which it is not 0.
    flags: Option<(usize, usize)>,
    /// The rows that were kept; and those that were picked, with or without a value.
    pub count: usize,
    steps: usize,
    table: Table,
    skipped: BTreeMap<Skip, Tally>,
}

impl<'a> Collector<'a> {
    pub fn new(layout: &'a Layout, request: Request<'a>) -> Result<Self, Error> {
        let Request { options, needs_values, is_data } = request;
        let mut table = Table::default();
        let notices = &mut table.notices;
        let picker = Picker::new(layout, if is_data { &options.conditions } else { &[] }, notices)?;
        let picking = picker.columns();
        let chosen = match needs_values {
            true => Chosen::table(layout, options, &picking, notices)?,
            false => Chosen::times(layout, request, &picking, notices)?,
        };
        let times = chosen.time.empty_column(layout, options, notices);
        let measure = |column: Option<usize>, if_missing| {
            let mark = layout.decimal_mark(column?, options.decimal);
            let takes_truths = layout.kinds[column?] == Kind::Text;
            Some(Measured { column: column?, mark, if_missing, takes_truths, numbers: Vec::new() })
        };
        let measured: Vec<Measured> = measure(chosen.value, Skip::NoValue)
            .into_iter()
            .chain(measure(chosen.error, Skip::NoError))
            .chain(
                chosen
                    .regressors
                    .iter()
                    .filter_map(|&column| measure(Some(column), Skip::NoRegressor)),
            )
            .chain(measure(chosen.size, Skip::NoSize))
            .chain(measure(chosen.exposure, Skip::NoExposure))
            .collect();
        table.names = vec![chosen.time.name(layout)];
        table.names.extend(measured.iter().map(|one| columns::name(layout, one.column)));
        table.names.extend(chosen.group.map(|column| columns::name(layout, column)));
        table.dates = times.is_dates();

        let is_flags = |&column: &usize| {
            let is_free =
                needs_values && !picking.contains(&column) && chosen.value != Some(column);
            is_free
                && layout.kinds[column] == Kind::Number
                && layout.sure_name(column).is_some_and(names::is_quality)
        };
        let markers = options
            .missing
            .iter()
            .filter_map(|marker| numbers::parse(marker.trim(), &mut None).ok());
        Ok(Self {
            layout,
            options,
            markers: markers.collect(),
            flags: (0..layout.width()).find(is_flags).map(|column| (column, 0)),
            censored: (needs_values && options.limits == Some(Limits::Censored)).then(Vec::new),
            labels: chosen.group.map(LabelColumn::new),
            chosen,
            picker,
            times,
            measured,
            count: 0,
            steps: 0,
            table,
            skipped: Default::default(),
        })
    }

    /// Those whose cells it asks for.
    pub fn columns(&self) -> Vec<usize> {
        [
            self.chosen.columns(),
            self.picker.columns(),
            Vec::from_iter(self.flags.map(|(column, _)| column)),
        ]
        .concat()
    }

    #[inline]
    pub fn take<'c>(
        &mut self,
        line: usize,
        cell: impl Fn(usize) -> Cell<'c> + Copy,
    ) -> Result<(), Error> {
        if !self.picker.picks(cell) {
            return Ok(());
        }
        self.steps += 1;
        if !self.chosen.time.push(&mut self.times, line, self.steps - 1, cell)? {
            self.skip(Skip::NoTime, line);
            return Ok(());
        }
        let mut side = 0.0;
        for one in &mut self.measured {
            let own = cell(one.column);
            let is_marker = |number: f64| {
                self.markers.iter().any(|&marker| marker == number || own.stores(marker))
            };
            let number = own
                .number(&mut one.mark)
                .or_else(|fault| one.other_value(own, fault, self.options, &mut side));
            let reason = match number {
                Ok(number) if is_marker(number) => one.if_missing,
                Ok(number)
                    if number >= 0.0
                        || !matches!(one.if_missing, Skip::NoError | Skip::NoExposure) =>
                {
                    one.numbers.push(number);
                    continue;
                }
                Ok(_) if one.if_missing == Skip::NoExposure => {
                    one.reason_to_skip(own, Fault::NegativeExposure, line, self.options)?
                }
                Ok(_) => one.reason_to_skip(own, Fault::NegativeError, line, self.options)?,
                Err(fault) => one.reason_to_skip(own, fault, line, self.options)?,
            };
            if reason == Skip::NoError && side != 0.0 {
                one.numbers.push(f64::NAN);
                continue;
            }
            self.take_back(reason, line);
            return Ok(());
        }
        if self
            .labels
            .as_mut()
            .is_some_and(|labels| !labels.push(cell(labels.column), self.options))
        {
            self.take_back(Skip::NoLabel, line);
            return Ok(());
        }
        if let Some((column, flagged)) = &mut self.flags {
            *flagged += usize::from(cell(*column).number(&mut None).is_ok_and(|flag| flag != 0.0));
        }
        if let Some(sides) = &mut self.censored {
            sides.push(side);
        }
        self.table.note_line(self.count, line);
        self.count += 1;
        Ok(())
    }

    /// Skips a row of which some cells have been taken.
    fn take_back(&mut self, reason: Skip, line: usize) {
        self.times.pop();
        self.measured.iter_mut().for_each(|one| one.numbers.truncate(self.count));
        self.skip(reason, line);
    }

    pub fn skip(&mut self, reason: Skip, line: usize) {
        self.steps += usize::from(reason == Skip::BlankStep);
        let tally = self.skipped.entry(reason).or_insert(Tally { rows: 0, first_line: line });
        tally.first_line = tally.first_line.min(line);
        tally.rows += 1;
    }

    /// The times, and a table of all the rest.
    pub fn finish(mut self) -> Outcome {
        let used = self.columns();
        let Self { layout, options, chosen, mut table, .. } = self;
        for (skip, tally) in self.skipped {
            let reason = skip.reason();
            let place = if tally.rows == 1 { "line" } else { "first on line" };
            table.notices.push(format!(
                "skipped {} {reason} ({place} {})",
                rows(tally.rows),
                tally.first_line
            ));
        }
        table.notices.extend(self.picker.unmatched(layout));
        if self.count == 0 {
            let mut reasons = table.notices.join("; ");
            if reasons.is_empty() {
                reasons = if self.picker.columns().is_empty() {
                    "there is none"
                } else {
                    "none meets all the conditions"
                }
                .into();
            }
            return Err(Error::NotATable { reason: format!("no row can be used: {reasons}") });
        }

        let times = self.times.finish(chosen.time.stated_zone(layout), &mut table.notices)?;
        if let Some(errors) = self.measured.iter_mut().find(|one| one.if_missing == Skip::NoError) {
            table.notices.extend(lend_errors(&mut errors.numbers));
        }
        for one in &self.measured {
            let name = match one.if_missing {
                Skip::NoValue => "value",
                Skip::NoError => "error",
                Skip::NoSize => "size",
                // Widths such as 99 and 999 are ordinary, and a negative marker has been refused.
                Skip::NoExposure => continue,
                _ => "regressor",
            };
            let notices = markers::notices(name, &one.numbers, |row| table.line(row));
            table.notices.extend(notices);
        }
        if let Some((column, flagged @ 1..)) = self.flags {
            table.notices.push(format!(
                "used {} with a quality flag in {}; to leave such rows out, pass --where {}=0",
                rows(flagged),
                described(layout, column),
                argument(layout, column)
            ));
        }
        if chosen.value.is_some() {
            table
                .notices
                .extend(Advice { layout, options, chosen: &chosen, used: &used }.notices(&times));
        }
        table.choice = chosen.guessed;
        for Measured { if_missing, numbers, .. } in self.measured {
            match if_missing {
                Skip::NoValue => table.value = numbers,
                Skip::NoError => table.error = Some(numbers),
                Skip::NoSize => table.size = Some(numbers),
                Skip::NoExposure => table.exposure = Some(numbers),
                _ => table.regressors.push(numbers),
            }
        }
        table.censored = self.censored;
        table.group = self.labels.map(LabelColumn::finish);
        Ok((times, table))
    }
}

/// Gives limits that came without an error the others' median, and says so. With none, they would seem exact.
fn lend_errors(errors: &mut [f64]) -> Option<String> {
    let lacking = errors.iter().filter(|error| error.is_nan()).count();
    if lacking == 0 {
        return None;
    }
    let mut known: Vec<f64> = errors.iter().copied().filter(|error| !error.is_nan()).collect();
    known.sort_by(f64::total_cmp);
    let median = known.get(known.len() / 2).copied().unwrap_or(0.0);
    errors.iter_mut().filter(|error| error.is_nan()).for_each(|error| *error = median);
    Some(format!("gave {} with a limit and no error the median error, {median:?}", rows(lacking)))
}

impl Measured {
    /// A value that is no plain number may be a truth value, or a limit that then sets the row's `side`.
    #[cold]
    fn other_value(
        &mut self,
        cell: Cell,
        fault: Fault,
        options: &ReadOptions,
        side: &mut f64,
    ) -> Result<f64, Fault> {
        let text = cell.text();
        if self.if_missing != Skip::NoValue || options.is_marker(&text) {
            return Err(fault);
        }
        match numbers::limit(&text).filter(|_| options.limits == Some(Limits::Censored)) {
            Some((own, number)) => {
                *side = own;
                numbers::parse(number, &mut self.mark)
            }
            None => numbers::truth(&text).filter(|_| self.takes_truths).ok_or(fault),
        }
    }

    /// For a cell that has this `fault`. An error unless it may be skipped.
    #[cold]
    fn reason_to_skip(
        &self,
        cell: Cell,
        fault: Fault,
        line: usize,
        options: &ReadOptions,
    ) -> Result<Skip, Error> {
        let text = cell.text();
        let refuse = |reason: &str| Err(cell.refused(line, self.column, reason));
        if cell.is_missing() || options.is_marker(&text) {
            Ok(self.if_missing)
        } else if self.if_missing == Skip::NoValue && numbers::is_limit(&text) {
            match options.limits {
                Some(Limits::Skip) => Ok(Skip::Limit),
                Some(Limits::Censored) => refuse(fault.reason()),
                None => refuse(
                    "is a limit, not a measurement; to leave such rows out, pass --limits skip, and to use them, --limits censored",
                ),
            }
        } else if fault == Fault::EitherMark {
            refuse(fault.reason())
        } else if self.if_missing == Skip::NoValue && options.limits == Some(Limits::Censored) {
            refuse(&format!(
                "{}; write a non-detection with its limit, as in <0.5, and name a missing value with --missing",
                fault.reason()
            ))
        } else {
            refuse(&format!(
                "{}; if it marks a missing value, name it with --missing",
                fault.reason()
            ))
        }
    }
}
