//! Keeping a fit off the spikes of the likelihood.
//!
//! A lag can put two rows at one time, and an offset can make their values equal. Without noise that
//! one coincidence is infinitely likely. So where lags are fitted the noise has a floor, which is only
//! given up for a gain that no such ties could make.

use hida_filter::PerGroup;

use super::spread::lagging;
use crate::tune::grouping::Member;
use crate::tune::setting::Setting;
use crate::{Estimate, Fit};

/// As a share of the noise variance that neighbouring values suggest.
const FLOOR: f64 = 1e-3;
/// What one tie can gain between that floor and the usual bound of a noise variance.
const GAIN_OF_TIE: f64 = 12.0;

/// Bounds the shared noise variance from below or, if that is held at zero, each group's.
pub(crate) fn floor_noise(members: &mut [Member], shared: &mut Setting) {
    if lagging(members).is_empty() {
        return;
    }
    let quietest = members.iter().map(|member| member.usual_noise).fold(f64::INFINITY, f64::min);
    raise(shared, FLOOR * quietest);
    if shared.is_held && shared.value == Some(0.0) {
        for member in members {
            let floor = FLOOR * member.usual_noise;
            member
                .setting_mut(PerGroup::NoiseVariance)
                .into_iter()
                .for_each(|own| raise(own, floor));
        }
    }
}

/// What the caller held or bounded stays.
fn raise(setting: &mut Setting, floor: f64) {
    if !setting.is_held && setting.range.is_none() {
        setting.range = Some((floor, f64::INFINITY));
        setting.value = setting.value.map(|start| start.max(2.0 * floor));
    }
}

/// The log-likelihood that a fit without floors must exceed. `None` if no floor can have held this one back.
pub(crate) fn bar_without_floor(floored: &Fit, members: &[Member]) -> Option<f64> {
    let lags = lagging(members).len();
    let is_floored = |found: &Estimate| found.at_bound && found.name.starts_with("noise_variance");
    (lags > 0 && floored.named_estimates().iter().any(is_floored))
        .then_some(floored.log_likelihood + GAIN_OF_TIE * lags as f64)
}
