//! Which groups a fit has, and how each of their parameters is treated.

use std::cmp::Ordering;

use hida_filter::{Group, PerGroup, Series};

use super::setting::Setting;
use crate::Prior;
use crate::error::{Error, require};
use crate::optimize::space::{NOT_FREE, OTHER_SIGN};
use crate::sorting::Sort;

/// Each offset is one more column in every pass, so that many more would take hours.
const MOST_GROUPS: usize = 200;
const USUAL_KINDS: [PerGroup; 2] = [PerGroup::Offset, PerGroup::NoiseVariance];
/// In place of a label, it stands for each group in which the parameter is fitted.
pub(crate) const EACH: &str = "*";

/// The kind and the label in a name such as `lag[B]`.
pub(crate) fn parse_name(name: &str) -> Option<(PerGroup, &str)> {
    let (kind, label) = name.strip_suffix(']')?.split_once('[')?;
    Some((PerGroup::from_name(kind)?, label))
}

/// What the caller has said about groups.
#[derive(Clone, Debug, Default)]
pub(crate) struct GroupWishes {
    pub kinds: Option<Vec<PerGroup>>,
    /// Those of the starting process.
    pub known: Vec<Group>,
    /// Whether their values are to be forgotten.
    pub is_searching: bool,
    /// Whether the values are counts, which have no noise.
    pub is_for_counts: bool,
    pub reference: Option<String>,
    /// By name.
    pub settings: Vec<(String, Setting)>,
    pub priors: Vec<(String, Prior)>,
}

/// One group in a fit.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub label: String,
    /// The parameters that it has.
    parameters: Vec<Own>,
    /// The size of the scale that the data suggest, or that the caller gave.
    pub usual_scale: f64,
    /// The noise variance that its neighbouring values suggest.
    pub usual_noise: f64,
}

#[derive(Clone, Copy, Debug)]
struct Own {
    kind: PerGroup,
    setting: Setting,
    /// Its value in the starting process, or else the one that changes nothing.
    resting: f64,
    /// Whether the caller bounded it or gave it a prior, by its own name.
    is_singled_out: bool,
}

impl Member {
    pub fn setting(&self, kind: PerGroup) -> Option<Setting> {
        self.parameters.iter().find(|own| own.kind == kind).map(|own| own.setting)
    }

    pub fn fits(&self, kind: PerGroup) -> bool {
        self.setting(kind).is_some_and(|setting| !setting.is_held)
    }

    pub fn setting_mut(&mut self, kind: PerGroup) -> Option<&mut Setting> {
        self.own(kind).map(|own| &mut own.setting)
    }

    fn own(&mut self, kind: PerGroup) -> Option<&mut Own> {
        self.parameters.iter_mut().find(|own| own.kind == kind)
    }

    /// Where a search starts. Offsets are solved for, so it has none.
    pub fn start(&self) -> Group {
        let mut group = Group::new(&self.label);
        for &Own { kind, setting, .. } in &self.parameters {
            let usual = match kind {
                PerGroup::Offset => continue,
                PerGroup::NoiseVariance => self.usual_noise,
                PerGroup::Scale => self.usual_scale,
                _ => 0.0,
            };
            let mut value = setting.value.unwrap_or(usual);
            let (lower, upper) = setting.range.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
            // A scale must not be moved onto a bound at zero.
            let has_wrong_sign = if value > 0.0 { upper <= 0.0 } else { lower >= 0.0 };
            if kind == PerGroup::Scale && has_wrong_sign {
                value = -value;
            }
            group = group.with(kind, value.clamp(lower, upper));
        }
        group
    }
}

impl GroupWishes {
    /// Counts the known groups from the reference, if that is another than their first. What the caller
    /// holds keeps its meaning, so that kind is left. Returns the factor by which the process grows.
    pub fn recount(&mut self, holds_variance: bool) -> f64 {
        let is_reference = |group: &&Group| Some(group.label()) == self.reference.as_deref();
        let Some(reference) = self.known.iter().skip(1).find(is_reference).cloned() else {
            return 1.0;
        };
        let mut factor = 1.0;
        for kind in [PerGroup::Offset, PerGroup::Scale, PerGroup::Lag] {
            let holds = |(name, setting): &(String, Setting)| {
                setting.is_held && parse_name(name).is_some_and(|(own, _)| own == kind)
            };
            let all_have_it = self.known.iter().all(|group| group.get(kind).is_some());
            let is_pinned = kind == PerGroup::Scale && holds_variance;
            if !all_have_it || is_pinned || self.settings.iter().any(holds) {
                continue;
            }
            let base = reference.value(kind);
            let counted = |own: f64| match kind {
                PerGroup::Scale => own / base,
                PerGroup::Lag => own - base,
                // Offsets are solved for, and the one that is kept may be another's.
                _ => 0.0,
            };
            for group in &mut self.known {
                *group = group.clone().with(kind, counted(group.value(kind)));
            }
            if kind == PerGroup::Scale {
                factor = base;
            }
        }
        factor
    }

    /// The groups for rows with these `labels`. The first is the reference.
    pub fn members(&self, mut labels: Vec<String>) -> Result<Vec<Member>, Error> {
        if labels.len() > MOST_GROUPS {
            return Err(Error::TooManyGroups { found: labels.len(), limit: MOST_GROUPS });
        }
        let place = |label: &str| self.known.iter().position(|group| group.label() == label);
        let rank = |label: &String| {
            (Some(label) != self.reference.as_ref(), place(label).unwrap_or(usize::MAX))
        };
        labels.order_by(|left, right| rank(left).cmp(&rank(right)).then(naturally(left, right)));
        self.check(&labels)?;

        let member = |label: String| self.member(place(&label).map(|at| &self.known[at]), label);
        let mut members: Vec<Member> = labels.into_iter().map(member).collect();
        let settings = self.settings.iter().map(|(name, setting)| (name, Wish::Setting(*setting)));
        let priors = self.priors.iter().map(|(name, prior)| (name, Wish::Prior(*prior)));
        // Those for each group come first, so that those for one override them.
        let mut wishes: Vec<_> = settings.chain(priors).collect();
        wishes
            .order_by_key(|(name, wish)| (matches!(wish, Wish::Prior(_)), !name.ends_with("[*]")));
        for (name, wish) in wishes {
            wish.apply(name, &mut members)?;
        }
        for kind in [PerGroup::Scale, PerGroup::Lag] {
            anchor(&mut members, kind)?;
        }
        for member in &mut members {
            for own in member.parameters.iter_mut().filter(|own| own.kind != PerGroup::Offset) {
                own.setting = checked(&own.kind.of(&member.label), own.kind, own.setting)?;
            }
        }
        Ok(members)
    }

    fn check(&self, labels: &[String]) -> Result<(), Error> {
        let refuse = |name: &str, reason| Err(Error::CannotSet { name: name.into(), reason });
        if labels.is_empty() && self.kinds.is_some() {
            return refuse("per_group", "needs a column of labels, which the data lack");
        }
        if self.is_for_counts
            && self.kinds.iter().flatten().any(|&kind| kind == PerGroup::NoiseVariance)
        {
            return refuse("per_group", "cannot have noise_variance, which counts lack");
        }
        if labels.is_empty() && !self.known.is_empty() {
            return refuse("the model", "has groups, so the data need a column of labels");
        }
        match &self.reference {
            Some(label) if !labels.contains(label) => {
                refuse(&format!("the reference {label:?}"), "is the label of no row")
            }
            _ => Ok(()),
        }
    }

    fn member(&self, known: Option<&Group>, label: String) -> Member {
        let has = |&kind: &PerGroup| match (&self.kinds, known) {
            _ if self.is_for_counts && kind == PerGroup::NoiseVariance => false,
            (Some(kinds), _) => kinds.contains(&kind),
            (None, Some(group)) => group.get(kind).is_some(),
            (None, None) if self.known.is_empty() => USUAL_KINDS.contains(&kind),
            (None, None) => self.known.iter().any(|group| group.get(kind).is_some()),
        };
        let own = |kind: PerGroup| {
            let start = known.and_then(|group| group.get(kind)).filter(|_| !self.is_searching);
            let setting = match start {
                Some(value) if kind == PerGroup::NoiseVariance => Setting::start_if_positive(value),
                Some(value) if kind != PerGroup::Offset => Setting::start(value),
                _ => Setting::free(),
            };
            let resting = known.unwrap_or(&Group::new("")).value(kind);
            Own { kind, setting, resting, is_singled_out: false }
        };
        let parameters = PerGroup::ALL.iter().copied().filter(has).map(own).collect();
        Member { label, parameters, usual_scale: 1.0, usual_noise: 0.0 }
    }
}

#[derive(Clone, Copy)]
enum Wish {
    Setting(Setting),
    Prior(Prior),
}

impl Wish {
    fn apply(self, name: &str, members: &mut [Member]) -> Result<(), Error> {
        let refuse = |reason| Err(Error::CannotSet { name: name.to_owned(), reason });
        let (kind, label) = parse_name(name).expect("the tuner has parsed it");
        let is_for_each = label == EACH && members.iter().all(|member| member.label != EACH);
        let meant = members.iter_mut().filter(|member| is_for_each || member.label == label);
        let mut is_used = false;
        for own in meant.filter_map(|member| member.own(kind)) {
            match self {
                Self::Setting(setting) if kind == PerGroup::Offset && !setting.is_held => {
                    return refuse("cannot be bounded or started, only held");
                }
                Self::Setting(setting) => {
                    own.setting = Setting { value: setting.value.or(own.setting.value), ..setting };
                    // A start that the caller did not give here moves within the bounds.
                    if let (None, Some((lower, upper))) = (setting.value, setting.range) {
                        own.setting.value.take_if(|value| !(lower..=upper).contains(value));
                    }
                }
                Self::Prior(_) if own.setting.is_held && is_for_each => continue,
                Self::Prior(_) if own.setting.is_held => return refuse(NOT_FREE),
                Self::Prior(prior) => own.setting.prior = Some(prior),
            }
            own.is_singled_out |= !is_for_each;
            is_used = true;
        }
        if is_used {
            Ok(())
        } else {
            refuse(
                "is not fitted: no row has that label, or it is not among what is fitted per group",
            )
        }
    }
}

pub(crate) fn have_scales(members: &[Member]) -> bool {
    members.iter().any(|member| member.setting(PerGroup::Scale).is_some())
}

/// Holds one group's parameter if all are free, since only their differences or ratios show in the data.
pub(crate) fn anchor(members: &mut [Member], kind: PerGroup) -> Result<(), Error> {
    if members.is_empty() || !members.iter().all(|member| member.fits(kind)) {
        return Ok(());
    }
    let name = kind.of(&members[0].label);
    let mut owns = members.iter_mut().filter_map(|member| member.own(kind));
    let reason = "must be held, or that of another group, since only differences between groups can be fitted; leave one without bounds or a prior";
    let own = owns.find(|own| !own.is_singled_out).ok_or(Error::CannotSet { name, reason })?;
    own.setting = Setting::held(own.resting);
    Ok(())
}

/// The setting of the shared noise variance. If every group's own is fitted and the caller has said nothing
/// of this one, it is zero, and its start goes to theirs.
pub(crate) fn noise_beside(members: &mut [Member], shared: Setting) -> Setting {
    let is_redundant =
        !members.is_empty() && members.iter().all(|member| member.fits(PerGroup::NoiseVariance));
    if !is_redundant || shared.is_held || shared.range.is_some() || shared.prior.is_some() {
        return shared;
    }
    for own in members.iter_mut().filter_map(|member| member.setting_mut(PerGroup::NoiseVariance)) {
        own.value = own.value.into_iter().chain(shared.value).reduce(|own, shared| own + shared);
    }
    Setting::held(0.0)
}

/// With its bounds narrowed to what any prior allows.
fn checked(name: &str, kind: PerGroup, setting: Setting) -> Result<Setting, Error> {
    if kind == PerGroup::NoiseVariance {
        let checked = setting.checked("a group's noise_variance", true)?;
        return setting.prior.map_or(Ok(checked), |prior| checked.with_prior(name, prior));
    }
    let anything = (f64::NEG_INFINITY, f64::INFINITY);
    let (lower, upper) = setting.range.unwrap_or(anything);
    require(lower < upper, kind.name(), lower, "bounded by lower < upper")?;
    if let Some(value) = setting.value {
        require((lower..=upper).contains(&value), kind.name(), value, "within its bounds")?;
    }
    let (mut least, most) = setting.prior.map_or(anything, Prior::support);
    if let Some(prior) = setting.prior.filter(|_| (least, most) == (0.0, f64::INFINITY)) {
        least = 1e-12 * prior.centre();
    }
    let (lower, upper) = (lower.max(least), upper.min(most));
    if lower >= upper {
        return Err(Error::CannotSet { name: name.to_owned(), reason: OTHER_SIGN });
    }
    let value = setting.value.filter(|value| (lower..=upper).contains(value));
    Ok(Setting { value, range: Some((lower, upper)).filter(|&range| range != anything), ..setting })
}

/// Numbers by their size, before any text.
fn naturally(left: &str, right: &str) -> Ordering {
    let size = |label: &str| label.parse().unwrap_or(f64::INFINITY);
    size(left).total_cmp(&size(right)).then(left.cmp(right))
}

/// The labels that some row of these series has.
pub(crate) fn labels_in<'s>(
    all: impl Iterator<Item = &'s Series<'s>> + Clone,
) -> Result<Vec<String>, Error> {
    // Whether each has a value.
    let mut found = std::collections::BTreeMap::new();
    for series in all.clone() {
        let Some(labels) = series.sorted_labels() else { continue };
        let mut has_value = vec![None; labels.names().len()];
        for (row, value) in series.sorted_values().iter().enumerate() {
            *has_value[labels.code(row)].get_or_insert(false) |= !value.is_nan();
        }
        for (name, has_value) in labels.names().iter().zip(has_value) {
            if let Some(has_value) = has_value {
                *found.entry(name).or_insert(false) |= has_value;
            }
        }
    }
    if let Some((label, _)) = found.iter().find(|(_, has_value)| !**has_value) {
        return Err(Error::EmptyGroup { label: (*label).clone() });
    }
    if !found.is_empty() && all.clone().any(|series| series.sorted_labels().is_none()) {
        let reason = "either all series have labels or none has";
        return Err(hida_filter::Error::Unsupported { reason }.into());
    }
    Ok(found.into_keys().cloned().collect())
}

/// For each of the sorted rows, the place of its label among `labels`. Empty if the rows have none.
pub(crate) fn places<'l>(
    series: &Series,
    labels: impl Iterator<Item = &'l str> + Clone,
) -> Vec<usize> {
    let Some(own) = series.sorted_labels() else { return Vec::new() };
    let place =
        |name: &String| labels.clone().position(|label| label == name).unwrap_or(usize::MAX);
    let places: Vec<usize> = own.names().iter().map(place).collect();
    (0..series.len()).map(|row| places[own.code(row)]).collect()
}

/// The same among a fit's members.
pub(crate) fn member_places(series: &Series, members: &[Member]) -> Vec<usize> {
    places(series, members.iter().map(|member| member.label.as_str()))
}

/// For each of the sorted rows, a parameter of its group among `groups`, which has them all.
pub(crate) fn per_row(series: &Series, groups: &[Group], kind: PerGroup) -> Vec<f64> {
    if groups.is_empty() {
        return vec![Group::new("").value(kind); series.len()];
    }
    let places = places(series, groups.iter().map(Group::label));
    places.into_iter().map(|place| groups[place].value(kind)).collect()
}
