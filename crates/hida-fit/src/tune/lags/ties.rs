//! Keeping a fit off the spikes of the likelihood.
//!
//! A lag can put two rows at one time, and an offset can make their values equal. Without noise that
//! one coincidence is infinitely likely. So where lags are fitted the noise has a floor, which is only
//! given up for a gain that no such ties could make.

use hida_filter::{Parameter, PerGroup};

use super::spread::lagging;
use crate::Fit;
use crate::tune::data::Prepared;
use crate::tune::grouping::Member;
use crate::tune::scales::median;
use crate::tune::setting::Setting;

/// As shares of the noise variance that neighbouring values suggest: the floor, and the least
/// square of the rows' own errors that serves in its place.
const FLOOR: f64 = 1e-3;
const NOTABLE_ERROR: f64 = 1e-6;
/// What one tie can gain between that floor and the usual bound of a noise variance.
const GAIN_OF_TIE: f64 = 12.0;

/// The lower bounds that were set, by name.
#[derive(Default)]
pub(crate) struct Floors {
    bounds: Vec<(String, f64)>,
    lags: usize,
}

impl Floors {
    /// Bounds the shared noise variance or, if that is held at zero, each group's.
    pub fn set(data: &[Prepared], members: &mut [Member], shared: &mut Setting) -> Self {
        let mut floors = Self { bounds: Vec::new(), lags: lagging(members).len() };
        if floors.lags == 0 {
            return floors;
        }
        let numbered = members.iter_mut().enumerate();
        let exposed = numbered.filter_map(|(group, member)| {
            lacks_errors(data, group, member.usual_noise).then_some(member)
        });
        if shared.is_held && shared.value == Some(0.0) {
            for member in exposed {
                let name = PerGroup::NoiseVariance.of(&member.label);
                let floor = FLOOR * member.usual_noise;
                if let Some(own) = member.setting_mut(PerGroup::NoiseVariance) {
                    floors.raise(name, own, floor);
                }
            }
        } else if let Some(quietest) = exposed.map(|member| member.usual_noise).reduce(f64::min) {
            floors.raise(Parameter::NoiseVariance.to_string(), shared, FLOOR * quietest);
        }
        floors
    }

    /// What the caller held, bounded from below or confined to less stays as it is.
    fn raise(&mut self, name: String, setting: &mut Setting, floor: f64) {
        let (lower, upper) = setting.range.unwrap_or((0.0, f64::INFINITY));
        if !setting.is_held && lower == 0.0 && upper > 2.0 * floor {
            setting.range = Some((floor, upper));
            setting.value = setting.value.map(|start| start.max(2.0 * floor));
            self.bounds.push((name, floor));
        }
    }

    /// The log-likelihood that a fit without them must exceed. `None` if none has held this one back.
    pub fn bar(&self, fit: &Fit) -> Option<f64> {
        let estimates = fit.named_estimates();
        let is_reached = |(name, floor): &(String, f64)| {
            estimates.iter().any(|found| found.name == *name && found.value < 1.01 * floor)
        };
        let bar = fit.log_likelihood + GAIN_OF_TIE * self.lags as f64;
        self.bounds.iter().any(is_reached).then_some(bar)
    }
}

fn lacks_errors(data: &[Prepared], group: usize, usual_noise: f64) -> bool {
    let mut errors = Vec::new();
    for one in data {
        let error = |row: usize| one.series.sorted_errors().map_or(0.0, |errors| errors[row]);
        errors.extend(one.rows_of(group).map(error));
    }
    errors.is_empty() || median(&mut errors).powi(2) < NOTABLE_ERROR * usual_noise
}
