//! The column that says which group each row is in.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::error::Error;

/// A label for each row, which names its [`Group`](crate::Group).
///
/// ```
/// let labels = hida_filter::Labels::new(["g", "r", "g"]);
/// assert_eq!((labels.names(), labels.code(2)), (&["g".to_owned(), "r".to_owned()][..], 0));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Labels<'a> {
    names: Arc<[String]>,
    /// As floats, so that they are sorted, filtered and copied as every other column is.
    codes: Cow<'a, [f64]>,
    /// One for each name, once the rows are [aligned](crate::align) with a model.
    pub(crate) sights: Vec<Sight>,
}

/// How the rows with one label see a model's process.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sight {
    /// The group's place in the model.
    pub group: usize,
    pub scale: f64,
    pub lag: f64,
    /// The model's and the group's together.
    pub noise_variance: f64,
}

impl Labels<'static> {
    /// These labels, one for each row.
    pub fn new(labels: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut known: HashMap<String, usize> = HashMap::new();
        let mut names = Vec::new();
        let mut code_of = |label: &str| {
            known.get(label).copied().unwrap_or_else(|| {
                known.insert(label.to_owned(), names.len());
                names.push(label.to_owned());
                names.len() - 1
            })
        };
        let codes = labels.into_iter().map(|label| code_of(label.as_ref()) as f64).collect();
        Self { names: names.into(), codes, sights: Vec::new() }
    }

    /// From the distinct labels, and each row's place among them.
    ///
    /// # Errors
    /// A name that is repeated, or a code beyond the names.
    pub fn from_codes(
        names: impl Into<Arc<[String]>>,
        codes: impl IntoIterator<Item = usize>,
    ) -> Result<Self, Error> {
        let names = names.into();
        check_distinct(names.iter().map(String::as_str))?;
        let codes: Vec<f64> = codes.into_iter().map(|code| code as f64).collect();
        let count = names.len() as f64;
        crate::error::check_data("group", &codes, "the code of a label", |code| code < count)?;
        Ok(Self { names, codes: codes.into(), sights: Vec::new() })
    }
}

impl Labels<'_> {
    /// The distinct labels.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The place of a row's label among the [`names`](Self::names).
    ///
    /// # Panics
    /// If there is no such row.
    pub fn code(&self, row: usize) -> usize {
        self.codes[row] as u32 as usize
    }

    pub(crate) fn len(&self) -> usize {
        self.codes.len()
    }

    pub(crate) fn sight(&self, row: usize) -> Sight {
        self.sights[self.code(row)]
    }

    /// The same names, with the codes passed through `change`.
    pub(crate) fn map<'s, 'b>(
        &'s self,
        change: impl Fn(&'s [f64]) -> Cow<'b, [f64]>,
    ) -> Labels<'b> {
        Labels {
            names: self.names.clone(),
            codes: change(&self.codes),
            sights: self.sights.clone(),
        }
    }
}

pub(crate) fn check_distinct<'l>(mut labels: impl Iterator<Item = &'l str>) -> Result<(), Error> {
    let mut seen = HashSet::new();
    match labels.find(|&label| !seen.insert(label)) {
        Some(label) => Err(Error::RepeatedGroup { label: label.to_owned() }),
        None => Ok(()),
    }
}
