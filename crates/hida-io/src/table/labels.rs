//! The column that says which group each row is in.

use std::collections::HashMap;

use hida_filter::Labels;

use super::cell::Cell;
use crate::ReadOptions;

pub(super) struct LabelColumn {
    pub column: usize,
    names: Vec<String>,
    known: HashMap<String, usize>,
    codes: Vec<usize>,
}

impl LabelColumn {
    pub fn new(column: usize) -> Self {
        Self { column, names: Vec::new(), known: HashMap::new(), codes: Vec::new() }
    }

    /// Whether the cell had a label. `NA` is one unless it is named as missing, since it may be a place.
    pub fn push(&mut self, cell: Cell, options: &ReadOptions) -> bool {
        let text = match cell {
            Cell::Number(number) if number.is_nan() => return false,
            // Labels that a program has stored as floats are still those of a text table.
            Cell::Number(number) if number.fract() == 0.0 => Cell::Integer(number as i128).text(),
            other => other.text(),
        };
        let label = &label_of(&text);
        if label.is_empty() || options.is_marker(text.trim()) {
            return false;
        }
        let code = self.known.get(label).copied().unwrap_or_else(|| {
            self.known.insert(label.to_owned(), self.names.len());
            self.names.push(label.to_owned());
            self.names.len() - 1
        });
        self.codes.push(code);
        true
    }

    pub fn finish(self) -> Labels<'static> {
        Labels::from_codes(self.names, self.codes)
            .expect("the names are distinct, and each code is one's")
    }
}

/// The label that a text stands for. What does not show makes no other group: padding, or a no-break space.
/// Nor does the `.0` that pandas gives whole numbers once their column has had a gap.
///
/// ```
/// assert_eq!(["2.0", " v2.0 ", "1.10"].map(hida_io::label_of), ["2", "v2.0", "1.10"]);
/// ```
pub fn label_of(text: &str) -> String {
    let text = text.trim_end_matches('\0').trim();
    let whole = text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok());
    whole.unwrap_or(text).replace('\u{a0}', " ")
}
