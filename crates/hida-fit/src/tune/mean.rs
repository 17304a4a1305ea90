//! The form of a fit's mean, and the columns that it is made of.

use hida_filter::{Parameter, PerGroup, Series};

use super::grouping::{Member, anchor};
use crate::{Error, Prior};

/// Where a slope is among the entries of a mean.
pub(crate) const SLOPE: usize = 1;

/// A group with values below this share of the reference's is the one whose offset is held.
const TINY: f64 = 1e-6;

/// The mean of each series. Its coefficients, and those of any regressors, are solved in closed form.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Mean {
    /// A known constant.
    Held(f64),
    /// A fitted constant.
    #[default]
    Constant,
    /// A fitted constant and slope.
    Linear,
}

/// The mean as a fit is to treat it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MeanForm {
    pub line: Mean,
    /// For each coefficient of the starting process, its value if it is held.
    pub coefficients: Vec<Option<f64>>,
    /// By the names `mean`, `slope` and `coefficient[i]`.
    pub priors: Vec<(String, Prior)>,
}

/// One number of the mean, with what it multiplies in each row.
pub(crate) struct Entry {
    pub name: String,
    pub column: Vec<f64>,
    pub held: Option<f64>,
    /// Only an offset has its prior here.
    pub prior: Option<Prior>,
}

impl Entry {
    fn new(name: impl ToString, column: Vec<f64>, held: Option<f64>) -> Self {
        Self { name: name.to_string(), column, held, prior: None }
    }

    /// The constant, and any slope of a line that is zero at `origin`.
    pub fn of_line(series: &Series, form: &MeanForm, origin: f64) -> Vec<Self> {
        let held = if let Mean::Held(constant) = form.line { Some(constant) } else { None };
        let mut entries = vec![Self::new(Parameter::Mean, vec![1.0; series.len()], held)];
        if form.line == Mean::Linear {
            let since = series.sorted_times().iter().map(|time| time - (origin - series.origin()));
            entries.push(Self::new("slope", since.collect(), None));
        }
        entries
    }

    pub fn of_regressors(series: &Series, held: &[Option<f64>]) -> Vec<Self> {
        let entry = |(index, column): (usize, &[f64])| {
            Self::new(
                Parameter::Coefficient(index),
                column.to_vec(),
                held.get(index).copied().flatten(),
            )
        };
        series.sorted_regressors().enumerate().map(entry).collect()
    }

    /// One for each member that is `present` among the rows' `places`. See [`magnifications`](super::weights::magnifications).
    pub fn of_offsets(
        members: &[Member],
        present: &[usize],
        places: &[usize],
        magnifications: &[f64],
        line: Mean,
    ) -> Result<Vec<Self>, Error> {
        let mut own: Vec<Member> = present.iter().map(|&group| members[group].clone()).collect();
        if !matches!(line, Mean::Held(_)) {
            // The sum of a large mean and an offset would have no digits left for a group of tiny values.
            let size = |place: usize| magnifications[present[place]].recip();
            let tiniest = (0..own.len()).min_by(|&i, &j| size(i).total_cmp(&size(j)));
            let first = tiniest.filter(|&place| size(place) < TINY * size(0)).unwrap_or(0);
            own.rotate_left(first);
            anchor(&mut own, PerGroup::Offset)?;
            own.rotate_right(first);
        }
        let entry = |(member, &group): (&Member, &usize)| {
            let setting = member.setting(PerGroup::Offset);
            Self {
                name: PerGroup::Offset.of(&member.label),
                column: indicator(places, group),
                held: setting.map_or(Some(0.0), |own| own.value.filter(|_| own.is_held)),
                prior: setting.and_then(|own| own.prior),
            }
        };
        Ok(own.iter().zip(present).map(entry).collect())
    }
}

/// 1 in the rows of a group, and else 0.
pub(crate) fn indicator(places: &[usize], group: usize) -> Vec<f64> {
    places.iter().map(|&place| f64::from(place == group)).collect()
}
