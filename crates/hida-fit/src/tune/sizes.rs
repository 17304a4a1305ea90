//! The sizes of a fit's data and of each of its groups, from which the search starts.

use hida_filter::{PerGroup, Series};

use super::data::Prepared;
use super::grouping::{Member, have_scales, places};
use super::scales::{Scales, median};
use crate::Error;

/// The scales of the data, in the units of the process. This also sets what is usual for each member.
pub(crate) fn measure(data: &mut [Prepared], members: &mut [Member]) -> Result<Scales, Error> {
    if have_scales(members) {
        guess_scales(data, members);
        data.iter_mut().try_for_each(|one| one.clear_in_units_of_process(members))?;
    }
    let scales = Scales::of(&data.iter().map(Prepared::clear).collect::<Vec<_>>())?;
    if members.is_empty() {
        return Ok(scales);
    }
    let apart: Vec<Vec<Series>> = members.iter().map(|member| rows_of(data, member)).collect();
    for (member, own) in members.iter_mut().zip(&apart) {
        let noise =
            Scales::of(&own.iter().collect::<Vec<_>>()).map_or(scales.noise, |own| own.noise);
        member.usual_noise = noise * member.usual_scale.powi(2);
    }
    let within = Scales::of(&apart.iter().flatten().collect::<Vec<_>>());
    Ok(within.map_or(scales, |within| scales.with_steps_of(&within)))
}

/// Its clear rows in each series that has some.
fn rows_of(data: &[Prepared], member: &Member) -> Vec<Series<'static>> {
    let own = |one: &Prepared| {
        let places = places(one.clear(), std::iter::once(member.label.as_str()));
        one.clear().filtered(|row| places[row] == 0)
    };
    data.iter().map(own).filter(|series| !series.is_empty()).collect()
}

/// From each group's spread, against that of one whose scale is known.
fn guess_scales(data: &[Prepared], members: &mut [Member]) {
    let spread = |member: &Member| {
        let rows = rows_of(data, member);
        let values = rows.iter().flat_map(|series| series.sorted_values());
        let mut sizes: Vec<f64> = values.map(|value| value.abs()).collect();
        (sizes.len() > 2).then(|| median(&mut sizes)).filter(|spread| spread.is_normal())
    };
    let given =
        |member: &Member| member.setting(PerGroup::Scale).map_or(Some(1.0), |own| own.value);
    let unit = members.iter().find_map(|member| Some(spread(member)? / given(member)?.abs()));
    for member in members {
        let from_data = || Some(spread(member)? / unit?);
        member.usual_scale = given(member).or_else(from_data).map_or(1.0, f64::abs);
    }
}
