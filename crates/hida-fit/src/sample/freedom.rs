//! Which parameters are sampled, over what range, and under which prior.

use hida_filter::{GaussianProcess, Group, NamedParameter, Parameter, PerGroup, Role, Series};
use hida_kernel::Transform;

use super::axis::Axis;
use super::beliefs;
use super::target::{Form, Free, Target, span};
use crate::optimize::space::{NOT_FREE, OTHER_SIGN};
use crate::tune::basis::largest_magnitude;
use crate::tune::grouping::{EACH, labels_in, parse_name};
use crate::tune::guess::resolution;
use crate::{Error, Prior, Setting};

/// What the caller has said, by name.
#[derive(Clone, Debug, Default)]
pub(super) struct Wishes {
    pub settings: Vec<(String, Setting)>,
    pub priors: Vec<(String, Prior)>,
}

/// One parameter's setting, and whether it was bounded or given a prior by its own name.
#[derive(Clone, Copy, Default)]
struct Treatment {
    setting: Setting,
    is_singled_out: bool,
}

impl Wishes {
    pub fn target(&self, process: &GaussianProcess, series: &Series) -> Result<Target, Error> {
        // Bad data are an error, and must not look like a bad point.
        process.log_likelihood(series)?;
        check_groups(process, series)?;
        let mut form = Form::of(process)?;
        let mut treatments = self.treatments(&form.parameters)?;
        anchor(&form, &mut treatments);
        let flat_series = form.series(series)?;
        let scales = std::cell::LazyCell::new(|| beliefs::scales(process, series));

        let mut free = Vec::new();
        for (index, Treatment { setting, .. }) in treatments.into_iter().enumerate() {
            let named = &mut form.parameters[index];
            let refuse = |reason| Error::CannotSet { name: named.name.clone(), reason };
            let value = setting.value.filter(|_| setting.is_held).unwrap_or(named.value);
            let is_off = value == 0.0 && named.transform != Transform::Identity;
            if setting.is_held || (is_off && setting.prior.is_none() && setting.range.is_none()) {
                named.value = value;
                continue;
            }
            let (lower, upper) = setting.range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
            let is_boxed = named.role == Role::Lag && (upper - lower).is_finite();
            let has_weak_prior = setting.prior.is_none()
                && !is_boxed
                && !beliefs::may_be_flat(named.role, process, series);
            let unit = unit(named, &form.process, &flat_series);
            let prior = match has_weak_prior {
                true => {
                    Some(beliefs::weak(named, process, &(*scales).clone()?, unit).ok_or_else(
                        || refuse("is negative, so it must be held or given a prior"),
                    )?)
                }
                false => setting.prior,
            };
            let (least, most) = prior.map_or((lower, upper), Prior::support);
            let range = (lower.max(least), upper.min(most));
            let axis = Axis::new(named.transform, unit, range).ok_or_else(|| refuse(OTHER_SIGN))?;
            let starts = [Some(setting.value.unwrap_or(value)), prior.map(Prior::centre)];
            let start = starts.into_iter().flatten().find_map(|value| axis.coordinate(value));
            free.push(Free { index, axis, prior, has_weak_prior, start: start.unwrap_or(0.0) });
        }
        if free.is_empty() {
            return Err(Error::Sampling {
                reason: "every parameter is held, so there is nothing to sample".into(),
            });
        }
        let is_held = |index: usize| free.iter().all(|free| free.index != index);
        let kernel = form.process.kernel().holding(is_held);
        form.process = form.process.with_kernel_and_noise(kernel, form.process.noise_variance())?;
        Ok(Target { form, series: flat_series, free })
    }

    fn treatments(&self, parameters: &[NamedParameter]) -> Result<Vec<Treatment>, Error> {
        let mut treatments = vec![Treatment::default(); parameters.len()];
        for (name, setting) in &self.settings {
            let (places, is_for_each) = places(name, parameters)?;
            for place in places {
                let is_singled_out =
                    !is_for_each && (setting.range.is_some() || setting.prior.is_some());
                treatments[place] = Treatment { setting: *setting, is_singled_out };
            }
        }
        // Those for each group come first, so that those for one override them.
        let (general, special): (Vec<_>, Vec<_>) =
            self.priors.iter().partition(|(name, _)| name.ends_with("[*]"));
        for (name, prior) in general.into_iter().chain(special) {
            let (places, is_for_each) = places(name, parameters)?;
            for place in places {
                let own = &mut treatments[place];
                if own.setting.is_held && !is_for_each {
                    return Err(Error::CannotSet { name: name.clone(), reason: NOT_FREE });
                }
                own.setting.prior = Some(*prior);
                own.is_singled_out |= !is_for_each;
            }
        }
        Ok(treatments)
    }
}

/// Without rows, a group's flat priors would let the chains run away.
fn check_groups(process: &GaussianProcess, series: &Series) -> Result<(), Error> {
    let labels = labels_in(std::iter::once(series))?;
    let is_absent = |label: &&str| labels.iter().all(|present| present != label);
    match process.groups().iter().map(Group::label).find(is_absent) {
        Some(label) => Err(Error::Sampling {
            reason: format!(
                "the model's group {label:?} has no rows here; fit the model to these data first"
            ),
        }),
        None => Ok(()),
    }
}

pub(super) fn check_name(name: &str, process: &GaussianProcess) -> Result<(), Error> {
    places(name, &Form::of(process)?.parameters).map(drop)
}

/// The parameters that a name stands for, and whether it is one such as `lag[*]`.
fn places(name: &str, parameters: &[NamedParameter]) -> Result<(Vec<usize>, bool), Error> {
    if let Some(place) = parameters.iter().position(|named| named.name == name) {
        return Ok((vec![place], false));
    }
    let of_each = match parse_name(name) {
        Some((kind, EACH)) => of_kind(kind, parameters),
        _ => Vec::new(),
    };
    if of_each.is_empty() {
        let reason = "is not among the model's parameters, or follows others as a sine part does";
        return Err(Error::CannotSet { name: name.to_owned(), reason });
    }
    Ok((of_each, true))
}

fn of_kind(kind: PerGroup, parameters: &[NamedParameter]) -> Vec<usize> {
    let is_of_kind =
        |&place: &usize| parse_name(&parameters[place].name).is_some_and(|own| own.0 == kind);
    (0..parameters.len()).filter(is_of_kind).collect()
}

/// Holds one group's offset, scale and lag: that which a fit held, as far as the values tell. Unlike a fit
/// it may hold none, if each has a prior of its own.
fn anchor(form: &Form, treatments: &mut [Treatment]) {
    let mean = form.parameters.iter().position(|named| named.name == Parameter::Mean.to_string());
    for kind in [PerGroup::Offset, PerGroup::Scale, PerGroup::Lag] {
        let mut places = of_kind(kind, &form.parameters);
        // The one that a fit held still has the value that changes nothing.
        places.sort_by_key(|&place| form.parameters[place].value != Group::new("").value(kind));
        let mut rivals = places.iter().chain(mean.iter().filter(|_| kind == PerGroup::Offset));
        if places.len() < form.process.groups().len()
            || rivals.any(|&place| treatments[place].setting.is_held)
        {
            continue;
        }
        if let Some(place) = places.into_iter().find(|&place| !treatments[place].is_singled_out) {
            treatments[place].setting = Setting::held(form.parameters[place].value);
        }
    }
}

/// A notable change of a parameter that may have either sign.
fn unit(named: &NamedParameter, process: &GaussianProcess, series: &Series) -> f64 {
    let noise = if process.likelihood().is_for_counts() { 1.0 } else { process.noise_variance() };
    let deviation = (process.kernel().variance() + noise).sqrt();
    let unit = match named.role {
        Role::Scale => named.value.abs(),
        Role::Lag => resolution(process.kernel(), span(series)),
        Role::Coefficient => {
            let is_own = |&(index, _): &(usize, &[f64])| {
                Parameter::Coefficient(index).to_string() == named.name
            };
            let own = series.sorted_regressors().enumerate().find(is_own).map(|(_, column)| column);
            let column = own.or(series.sorted_regressors().last()).unwrap_or_default();
            deviation / largest_magnitude(column)
        }
        _ => deviation * beliefs::scale_of_owner(named, process).abs(),
    };
    if unit.is_normal() { unit } else { 1.0 }
}
