//! IPAC tables, whose header marks each column's place with bars. Their lines are given tabs instead.

use std::ops::Range;

use crate::Error;
use crate::table::split::{is_rule, push_cell};

pub(in crate::table) struct Ipac {
    /// In characters, between the bars.
    places: Vec<Range<usize>>,
    /// What marks a missing value in each column, if the header says.
    nulls: Vec<String>,
}

impl Ipac {
    /// If the `head` is that of such a table, rewrites it with tabs and only the line of names.
    pub fn take_over(head: &mut [String]) -> Result<Option<Self>, Error> {
        let is_keyword = |line: &String| line.trim().is_empty() || line.starts_with(['\\', '#']);
        let first = head.iter().take_while(|line| is_keyword(line)).count();
        let end = first
            + head[first..].iter().take_while(|line| line.trim_start().starts_with('|')).count();
        let data = head[end..].iter().find(|line| !line.trim().is_empty());
        // A table that is drawn with bars has them in its rows too.
        if !(1..=4).contains(&(end - first))
            || data.is_none_or(|line| line.contains('|'))
            || head[first + 1..end].iter().any(|line| is_rule(line))
        {
            return Ok(None);
        }
        let bars: Vec<usize> = head[first]
            .chars()
            .enumerate()
            .filter(|&(_, c)| c == '|')
            .map(|(place, _)| place)
            .collect();
        let cells = |line: &str, padding: &[char]| -> Vec<String> {
            line.split('|')
                .skip(1)
                .take(bars.len() - 1)
                .map(|cell| cell.trim_matches(padding).to_owned())
                .collect()
        };
        if bars.len() < 2 {
            return Ok(None);
        }
        let names = cells(&head[first], &[' ', '-']);
        let nulls = head[first..end].get(3).map_or(Vec::new(), |line| cells(line, &[' ']));
        let ipac =
            Self { places: bars.windows(2).map(|pair| pair[0] + 1..pair[1]).collect(), nulls };

        head[..end].fill(String::new());
        head[first] = joined(names.iter().map(String::as_str));
        for (index, line) in head.iter_mut().enumerate().skip(end) {
            *line = ipac.with_tabs(index + 1, line)?;
        }
        Ok(Some(ipac))
    }

    pub fn with_tabs(&self, number: usize, line: &str) -> Result<String, Error> {
        if line.trim().is_empty() {
            return Ok(String::new());
        }
        let characters: Vec<char> = line.chars().collect();
        let is_free = |place: usize| characters.get(place).is_none_or(|c| c.is_whitespace());
        let end = self.places[self.places.len() - 1].end;
        let keeps_places = self.places.iter().all(|place| is_free(place.start - 1))
            && (end..characters.len()).all(is_free);
        let within =
            |place: &Range<usize>| characters.iter().take(place.end).skip(place.start).collect();
        let cells: Vec<String> = match keeps_places {
            true => self.places.iter().map(within).collect(),
            false => line.split_whitespace().map(str::to_owned).collect(),
        };
        if cells.len() != self.places.len() {
            let reason = "does not keep to the columns that the header's bars mark".into();
            return Err(Error::BadLine { line: number, reason });
        }
        let is_null =
            |column: usize| self.nulls.get(column).is_some_and(|null| null == cells[column].trim());
        Ok(joined(
            (0..cells.len()).map(|column| if is_null(column) { "" } else { cells[column].trim() }),
        ))
    }
}

fn joined<'a>(cells: impl Iterator<Item = &'a str>) -> String {
    let mut line = String::new();
    for cell in cells {
        push_cell(&mut line, cell);
        line.push('\t');
    }
    line.pop();
    line
}
