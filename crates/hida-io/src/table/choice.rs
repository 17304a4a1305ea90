//! Choosing the columns that the caller has left open.

use super::columns::{described, find, find_several, listing, unsettled};
use super::kind::Kind;
use super::layout::Layout;
use super::parts::Parts;
use super::request::Request;
use super::time_source::TimeSource;
use super::{names, numbers};
use crate::{Column, Error, ReadOptions};

/// Positions from 0.
pub(super) struct Chosen {
    pub time: TimeSource,
    pub value: Option<usize>,
    pub error: Option<usize>,
    pub regressors: Vec<usize>,
    pub size: Option<usize>,
    pub exposure: Option<usize>,
    pub group: Option<usize>,
    /// What the reader chose by itself, in words.
    pub guessed: Option<String>,
}

impl Chosen {
    /// For a list of times. Only one of data must have the labels. The `picking` columns select its rows.
    pub fn times(
        layout: &Layout,
        Request { options, is_data, .. }: Request,
        picking: &[usize],
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let regressors = find_regressors(layout, options, notices)?;
        let group =
            options.group.as_ref().map(|group| find(layout, group, "group", notices)).transpose();
        let group = group.or_else(|refusal| if is_data { Err(refusal) } else { Ok(None) })?;
        let exposure =
            options.exposure.as_ref().and_then(|own| find(layout, own, "exposure", notices).ok());
        let exposure = exposure.filter(|_| layout.width() > 1);
        let taken =
            [&regressors, picking, group.filter(|_| is_data).as_slice(), exposure.as_slice()]
                .concat();
        let (columns, is_guessed) = match &options.time {
            _ if layout.width() == 1 => (vec![0], false),
            Some(time) => (find_several(layout, time, "time", notices)?, false),
            None => {
                let guess = Open::new(layout, &taken).time(false);
                (guess.ok_or_else(|| unclear(layout, "times", "time"))?, true)
            }
        };
        let time = TimeSource::new(layout, &columns, options, notices)?;
        let guessed = is_guessed.then(|| format!("took {}", role("times", layout, &columns)));
        let group = group.filter(|group| !columns.contains(group));
        let exposure = exposure.filter(|exposure| !columns.contains(exposure));
        notices.extend(
            exposure.map(|column| format!("took {}", role("exposures", layout, &[column]))),
        );
        Ok(Self {
            time,
            value: None,
            error: None,
            regressors,
            size: None,
            exposure,
            group,
            guessed,
        })
    }

    /// For a table. The `picking` columns select its rows.
    pub fn table(
        layout: &Layout,
        options: &ReadOptions,
        picking: &[usize],
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let time = options
            .time
            .as_ref()
            .map(|time| find_several(layout, time, "time", notices))
            .transpose()?;
        let mut given = |column: &Option<Column>, option| {
            column.as_ref().map(|column| find(layout, column, option, notices)).transpose()
        };
        let (value, mut error) = (given(&options.value, "value")?, given(&options.error, "error")?);
        let (group, size) = (given(&options.group, "group")?, given(&options.size, "size")?);
        let exposure = given(&options.exposure, "exposure")?;
        let regressors = find_regressors(layout, options, notices)?;
        let further: Vec<usize> =
            regressors.iter().copied().chain(group).chain(size).chain(exposure).collect();
        let taken = time.iter().flatten().chain(&value).chain(&error).chain(picking);
        let taken: Vec<usize> = taken.chain(&further).copied().collect();
        let value =
            value.or_else(|| only_truths(layout, &taken, time.is_some() || options.step.is_some()));
        let mut open = Open::new(layout, &taken);
        let mut guesses = Vec::new();

        let time = match (options.step, time) {
            (Some(step), None) => TimeSource::step(step)?,
            (Some(_), Some(_)) => {
                let reason = "the times cannot come from both a column and a step".into();
                return Err(Error::Unsettled { reason, option: "time or --step alone" });
            }
            (None, Some(columns)) => TimeSource::new(layout, &columns, options, notices)?,
            (None, None) => {
                let missing = || match further.is_empty() {
                    true => open.no_time(value.is_none()),
                    false => {
                        let reason =
                            "beside the other columns it is not clear which column has the times";
                        unsettled(layout, reason, "time or --step")
                    }
                };
                let columns = open.time(value.is_none()).ok_or_else(missing)?;
                guesses.push(role("times", layout, &columns));
                TimeSource::new(layout, &columns, options, notices)?
            }
        };
        let times = time.columns();
        open.columns
            .retain(|column| !times.contains(column) && layout.kinds[*column] == Kind::Number);

        let value = match value {
            Some(given) => given,
            None => {
                let (value, partner) = open.value()?;
                guesses.push(role("values", layout, &[value]));
                if let (None, Some(partner)) = (error, partner.filter(|_| !options.ignores_errors))
                {
                    guesses.push(role("errors", layout, &[partner]));
                    error = Some(partner);
                }
                value
            }
        };
        if times.contains(&value)
            || error.is_some_and(|error| error == value || times.contains(&error))
        {
            return Err(unsettled(
                layout,
                "one column cannot serve twice",
                "time, --value and --error",
            ));
        }
        if exposure.is_some_and(|own| own == value || error == Some(own) || times.contains(&own)) {
            let reason = "the exposures cannot also be the times, the values or the errors; a number is a column's position, and one width for all is --exposure-width";
            return Err(unsettled(layout, reason, "exposure"));
        }
        if further.contains(&value) {
            let reason = "the values cannot also be a regressor, the sizes or the labels";
            return Err(unsettled(layout, reason, "value, --regressor, --size and --group"));
        }
        let guessed = (!guesses.is_empty()).then(|| format!("took {}", guesses.join(", ")));
        Ok(Self { time, value: Some(value), error, regressors, size, exposure, group, guessed })
    }

    pub fn columns(&self) -> Vec<usize> {
        let measured = self
            .value
            .iter()
            .chain(&self.error)
            .chain(&self.regressors)
            .chain(&self.size)
            .chain(&self.exposure);
        self.time.columns().into_iter().chain(measured.copied()).chain(self.group).collect()
    }
}

/// A column of `true` and `false`, if nothing else could be the values.
fn only_truths(layout: &Layout, taken: &[usize], has_time: bool) -> Option<usize> {
    let is_truths = |&column: &usize| {
        let mut cells = layout.cells(column).filter(|cell| !numbers::is_missing(cell)).peekable();
        cells.peek().is_some() && cells.all(|cell| numbers::truth(cell).is_some())
    };
    let has_no_numbers = Open::new(layout, taken).columns.len() <= usize::from(!has_time);
    only((0..layout.width()).filter(|column| !taken.contains(column)).filter(is_truths))
        .filter(|_| has_no_numbers)
}

fn find_regressors(
    layout: &Layout,
    options: &ReadOptions,
    notices: &mut Vec<String>,
) -> Result<Vec<usize>, Error> {
    let lists =
        options.regressors.iter().map(|list| find_several(layout, list, "regressor", notices));
    Ok(lists.collect::<Result<Vec<_>, _>>()?.concat())
}

fn role(what: &str, layout: &Layout, columns: &[usize]) -> String {
    let columns: Vec<String> = columns.iter().map(|&column| described(layout, column)).collect();
    format!("the {what} from {}", columns.join(" and "))
}

fn unclear(layout: &Layout, what: &str, option: &'static str) -> Error {
    let mut reason = format!("it is not clear which column holds the {what}; {}", listing(layout));
    let is_positive = |cell: &str| !cell.starts_with(['-', '−']);
    let is_bare = layout.headers.is_empty()
        && layout.kinds.get(1..3) == Some(&[Kind::Number; 2])
        && !layout.kinds[3..].contains(&Kind::Number);
    if is_bare && layout.cells(2).all(is_positive) {
        reason += "; if they are time, value and error, pass --time 1 --value 2 --error 3";
    }
    Error::Unsettled { reason, option }
}

/// The column that the header gives as the errors of `value`.
pub(super) fn partner(layout: &Layout, value: usize) -> Option<usize> {
    let own = layout.sure_name(value)?;
    let is = |column: usize, test: &dyn Fn(&str) -> bool| {
        layout.kinds.get(column) == Some(&Kind::Number)
            && layout.sure_name(column).is_some_and(test)
    };
    let named = only(
        (0..layout.width()).filter(|&column| is(column, &|name| names::is_error_of(name, own))),
    );
    named.or(is(value + 1, &names::is_error).then_some(value + 1))
}

fn only(mut columns: impl Iterator<Item = usize>) -> Option<usize> {
    columns.next().filter(|_| columns.next().is_none())
}

/// The columns that have no use yet.
struct Open<'a> {
    layout: &'a Layout,
    /// Those of numbers, and of dates that can be read.
    columns: Vec<usize>,
    /// Those that look like dates or times of day.
    dated: Vec<usize>,
}

impl<'a> Open<'a> {
    fn new(layout: &'a Layout, taken: &[usize]) -> Self {
        // pandas writes its index as a first column without a name.
        let is_index = |column: usize| {
            column == 0 && layout.width() > 2 && layout.name(0) == Some("") && layout.counts_rows(0)
        };
        let free = (0..layout.width()).filter(|column| !taken.contains(column));
        Self {
            layout,
            columns: free
                .clone()
                .filter(|&column| layout.kinds[column].is_value() && !is_index(column))
                .collect(),
            dated: free.filter(|&column| layout.looks_dated(column)).collect(),
        }
    }

    fn only_named(&self, test: impl Fn(&str) -> bool) -> Option<usize> {
        only(
            self.columns
                .iter()
                .copied()
                .filter(|&column| self.layout.aligned_name(column).is_some_and(&test)),
        )
    }

    fn first_numbers(&self, column: usize) -> Vec<f64> {
        let mut mark = self.layout.decimal_mark(column, None);
        self.layout
            .cells(column)
            .take(100)
            .filter_map(|cell| numbers::parse(cell, &mut mark).ok())
            .collect()
    }

    fn is_sorted(&self, column: usize) -> bool {
        self.first_numbers(column).is_sorted()
    }

    /// Beyond chance.
    fn rises(&self, column: usize) -> bool {
        let times = self.first_numbers(column);
        times.len() >= 8 && times.is_sorted_by(|earlier, later| earlier < later)
    }

    /// A column that is called the time but holds words, unless another could be the time.
    fn unreadable_time(&self) -> Option<usize> {
        let layout = self.layout;
        let is_called_time = |name: &str| names::is_time(name) && names::stem(name).len() > 1;
        let mut words = (0..layout.width()).filter(|&column| layout.kinds[column] == Kind::Text);
        let found =
            words.find(|&column| layout.aligned_name(column).is_some_and(is_called_time))?;
        self.columns.first().is_none_or(|&first| !self.is_sorted(first)).then_some(found)
    }

    /// One column, or the parts of a date.
    fn time(&self, value_is_open: bool) -> Option<Vec<usize>> {
        let layout = self.layout;
        let dates =
            only(self.columns.iter().copied().filter(|&column| layout.kinds[column] == Kind::Date));
        // A `T` may well be a temperature, and so may a `t` beside dates.
        let is_credible = |&column: &usize| match layout.name(column).unwrap_or_default() {
            name if names::stem(name).len() > 1 => true,
            _ if !self.dated.is_empty() => self.rises(column),
            name if name.starts_with('T') => {
                self.is_sorted(column) || !self.columns.iter().any(|&other| self.is_sorted(other))
            }
            _ => true,
        };
        if let Some(column) = dates.or(self.only_named(names::is_time).filter(is_credible)) {
            return Some(vec![column]);
        }
        match (&self.dated[..], &self.columns[..]) {
            // If they cannot be read, the refusal points at them.
            (&[dates], _) => Some(vec![dates]),
            (&[dates, clock], _)
                if layout.kinds[clock] == Kind::Clock && layout.kinds[dates] != Kind::Clock =>
            {
                Some(vec![dates])
            }
            ([_, _, ..], _) => None,
            _ if let Some(words) = self.unreadable_time() => Some(vec![words]),
            (_, &[time]) if !value_is_open => Some(vec![time]),
            // Neither a value with its errors nor a year with its month is a time with a value.
            (_, &[first, second])
                if value_is_open
                    && (partner(layout, first) == Some(second)
                        || Parts::named_in(layout) == Some(vec![first, second])) =>
            {
                None
            }
            // Unsorted times beside values that only ever rise are more likely the other way round.
            (_, &[time, value]) if value_is_open && (self.rises(time) || !self.rises(value)) => {
                Some(vec![time])
            }
            _ => self
                .only_named(names::mentions_time)
                .map(|column| vec![column])
                .or_else(|| Parts::named_in(layout)),
        }
    }

    fn no_time(&self, value_is_open: bool) -> Error {
        if self.columns.len() + usize::from(!value_is_open) < 2 && self.dated.is_empty() {
            let reason = format!(
                "there is one column of numbers, but a time and a value are needed; {}; if the rows are evenly spaced, give --step, and if they are events, --bin",
                listing(self.layout)
            );
            return Error::NotATable { reason };
        }
        unclear(self.layout, "times", if value_is_open { "time and --value" } else { "time" })
    }

    /// The values, and their errors if it took the names to tell.
    fn value(mut self) -> Result<(usize, Option<usize>), Error> {
        let layout = self.layout;
        let is_counter = |column: usize| {
            layout.width() > 1
                && layout.name(column).is_some_and(names::is_row_number)
                && layout.counts_rows(column)
        };
        self.columns.retain(|&column| !is_counter(column));
        if self.columns.is_empty() {
            let reason =
                format!("there is no column of numbers beside the times; {}", listing(layout));
            return Err(Error::NotATable { reason });
        }
        let value = match self.columns[..] {
            [only] => return Ok((only, None)),
            [value, error] if partner(layout, value) == Some(error) => Some(value),
            _ => self.usual_value(),
        };
        let value = value.ok_or_else(|| unclear(layout, "values", "value"))?;
        Ok((value, partner(layout, value).filter(|error| self.columns.contains(error))))
    }

    fn usual_value(&self) -> Option<usize> {
        let among = |group: &[&str]| -> Vec<usize> {
            let is_usual = |name: &str| group.contains(&names::stem(name).as_str());
            self.columns
                .iter()
                .copied()
                .filter(|&column| self.layout.sure_name(column).is_some_and(is_usual))
                .collect()
        };
        only(names::VALUES.into_iter().map(among).find(|found| !found.is_empty())?.into_iter())
    }
}
