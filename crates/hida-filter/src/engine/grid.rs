//! Recognising times that are evenly spaced, up to rounding and apart from gaps.

use super::model::Model;

/// The share of a step, and of an innovation's standard deviation, by which taking the nominal step
/// may move things. Such shifts alternate in sign, so they cancel in the likelihood.
const NEGLIGIBLE: f64 = 1e-8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub step: f64,
    /// How far a step may be from the nominal one.
    pub tolerance: f64,
}

impl Grid {
    /// A candidate from a few steps. Each tile checks its own steps against it.
    pub fn find(model: &Model, time: &[f64]) -> Option<Self> {
        let (&first, &last) = (time.first()?, time.last()?);
        if time.len() < 32 {
            return None;
        }
        let mut steps: [f64; 9] = std::array::from_fn(|k| {
            let i = k * (time.len() - 2) / 8;
            time[i + 1] - time[i]
        });
        steps.sort_by(f64::total_cmp);
        let typical = steps[4];
        let rounding = 4.0 * f64::EPSILON * first.abs().max(last.abs());
        if !(typical > 0.0 && (typical - steps[2]).min(steps[6] - typical) <= rounding) {
            return None;
        }
        // The whole span gives the step to full precision, if the gaps are whole steps too.
        let step = (last - first) / ((last - first) / typical).round();
        let tolerance = rounding.min(NEGLIGIBLE * typical.min(resolution(model, typical)));
        Some(if (step - typical).abs() <= tolerance {
            Self { step, tolerance }
        } else {
            Self { step: typical, tolerance: 0.0 }
        })
    }
}

/// Roughly the time in which the process moves by the least standard deviation of an innovation.
fn resolution(model: &Model, step: f64) -> f64 {
    let mut variance = model.noise;
    let mut speed_squared = 0.0;
    for (block, rates) in model.blocks.iter().zip(&model.rates) {
        let size = model.stationary[(block.observed(), block.observed())].abs();
        let z = 2.0 * rates.decay * step;
        let renewed: f64 = (1..=2 * block.order + 1).map(|n| z / (z + n as f64)).product();
        variance += size * renewed;
        speed_squared +=
            size * (rates.decay.powi(2) + (std::f64::consts::TAU * rates.cycles).powi(2));
    }
    if speed_squared > 0.0 { (variance / speed_squared).sqrt() } else { 0.0 }
}
