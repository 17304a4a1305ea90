//! The priors of parameters that were given none.
//!
//! The likelihood levels off as a variance goes to zero or a length to infinity, so under a flat prior
//! there would be no posterior. These are wide, and depend on the data's scales alone.

use hida_filter::{GaussianProcess, NamedParameter, PerGroup, Role, Series};

use crate::plain::PlainRows;
use crate::tune::data::{Dataset, Prepared};
use crate::tune::grouping::parse_name;
use crate::tune::indirect::stand_in::{StandIn, is_present, latent_variance};
use crate::tune::mean::{Mean, MeanForm};
use crate::tune::scales::Scales;
use crate::{Error, Prior};

/// A fit may have found no variation in a rate, which is no reason to believe that there is none.
const LEAST_LATENT_VARIANCE: f64 = 0.01;

/// Those of the data as the process itself would show them.
pub(super) fn scales(process: &GaussianProcess, series: &Series) -> Result<Scales, Error> {
    let observed = series.filtered(|row| is_present(series, row));
    if process.likelihood().is_for_counts() {
        if observed.len() < 2 {
            return Err(Error::TooFewObservations { found: observed.len(), needed: 2 });
        }
        let posterior = process.condition(&observed)?;
        let scales = Scales::of(&[&StandIn::of(&posterior)?.series(&observed)?])?;
        return Ok(Scales {
            variance: latent_variance(&posterior.predict_at_data()?).max(LEAST_LATENT_VARIANCE),
            ..scales
        });
    }
    let rows = PlainRows::of(process, &observed);
    // The model's own noise is not to enter its prior.
    let plain = Series::new(&rows.time, &rows.value)?.with_errors(&rows.given_error)?;
    let line = if process.trend().is_some() { Mean::Linear } else { Mean::Constant };
    let form = MeanForm { line, ..MeanForm::default() };
    Scales::of(&[Prepared::new(&Dataset::new(&plain), &form, &[], 0, &[])?.clear()])
}

/// Whether a flat prior will do. The likelihood falls on both sides of a mean, unless the rows are counts, which
/// may all be 0, or limits.
pub(super) fn may_be_flat(role: Role, process: &GaussianProcess, series: &Series) -> bool {
    let may_be_one_sided = process.likelihood().is_for_counts() || series.has_limits();
    role == Role::Scale || (matches!(role, Role::Mean | Role::Coefficient) && !may_be_one_sided)
}

/// `unit` is a notable change of a mean. `None` for a negative variance, which no prior here describes.
pub(super) fn weak(
    named: &NamedParameter,
    process: &GaussianProcess,
    scales: &Scales,
    unit: f64,
) -> Option<Prior> {
    let around = |median: f64, deviation: f64| Prior::log_normal(median.ln(), deviation).ok();
    match named.role {
        Role::Lag => {
            let reach = 0.5 * scales.span + named.value.abs();
            Prior::uniform(-reach, reach).ok()
        }
        Role::Mean | Role::Coefficient => Prior::normal(named.value, 10.0 * unit).ok(),
        _ if named.value < 0.0 => None,
        Role::Variance => around(0.3 * scales.variance, 3.0),
        Role::Noise => {
            let scale = scale_of_owner(named, process);
            around(0.3 * scales.noise * scale * scale, 3.0)
        }
        Role::Length | Role::Period => {
            let breadth = (scales.span / scales.step).ln();
            around(scales.length_at(0.5), 2.0 + 0.25 * breadth)
        }
        Role::Quality => around(5.0, 3.0),
        Role::Tails => around(5.0, 1.5),
        Role::Shape => around(1.0, 0.7),
        _ => around(1.0, 2.0),
    }
}

/// The scale of the group that a parameter belongs to, or else 1.
pub(super) fn scale_of_owner(named: &NamedParameter, process: &GaussianProcess) -> f64 {
    let label = parse_name(&named.name).map(|(_, label)| label);
    let group = process.groups().iter().find(|group| Some(group.label()) == label);
    group.map_or(1.0, |group| group.value(PerGroup::Scale))
}
