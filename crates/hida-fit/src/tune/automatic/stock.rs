//! The components of an automatic fit, with their priors and their prices.
//!
//! The priors follow Corani, Benavoli and Zaffalon, "Time series forecasting with Gaussian processes
//! needs priors" (2021): log-normal, and in the data's own units. Their numbers were chosen on the
//! odd-numbered series of the M3 competition.

use hida_kernel::Role;

use crate::Prior;
use crate::tune::component::Component;
use crate::tune::guess::{Guess, Origin, Part};
use crate::tune::peaks::{self, Peak};
use crate::tune::scales::Scales;
use crate::tune::setting::Setting;

/// A log-normal prior: its mode as a multiple of the data's scale, and the deviation of its logarithm.
#[derive(Clone, Copy)]
struct Belief {
    multiple: f64,
    deviation: f64,
}

impl Belief {
    const fn new(multiple: f64, deviation: f64) -> Self {
        Self { multiple, deviation }
    }

    fn of(self, scale: f64) -> Prior {
        Prior::around(self.multiple * scale, self.deviation)
    }
}

/// The beliefs about a component's variance, and about its length scale in spans.
type Beliefs = [Belief; 2];

const NOISE: Belief = Belief::new(0.05, 2.0);
const ROUGH: Beliefs = [Belief::new(2.0, 1.1), Belief::new(0.5, 0.9)];
const SMOOTH: Beliefs = [Belief::new(1.0, 0.85), Belief::new(0.5, 0.7)];
const SEASON: Beliefs = [Belief::new(0.08, 2.0), Belief::new(4.0, 1.2)];
const FALLOFF: Belief = Belief::new(1.5, 0.7);
/// Terms that the data have had to ask for are believed next to nothing.
const PLAIN: Beliefs = [Belief::new(0.1, 4.0), Belief::new(0.03, 4.0)];
const SEARCHED: Beliefs = [Belief::new(0.1, 4.0), Belief::new(2.0, 3.0)];

/// The variance of a line's rise over the span, as a multiple of the data's.
const RISE: f64 = 13.0;
/// That holds for data with this share of their variance off the line.
const USUAL_WANDER: f64 = 0.15;
const MOST_STRAIGHTNESS: f64 = 10.0;
/// With many more rows than this, the share no longer matters.
const ROWS_FOR_SLOPE: f64 = 40.0;

/// Prices, in log posterior. Slow variation is kept until the data speak against it.
const PRICE_OF_SLOW: f64 = -4.0;
const PRICE_OF_ORDER_2: f64 = 2.0;
const PRICE_OF_PLAIN: f64 = 3.0;
const PRICE_OF_LIKELY: f64 = 3.0;
/// Beside that of the search for its period.
const PRICE_OF_WAVE: f64 = 2.0;
/// With about this few rows or cycles, a step or a bend easily passes for more than it is.
const FEW_ROWS: f64 = 35.0;
const FEW_CYCLES: f64 = 20.0;

/// An oscillating part, in the terms that all of them share.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wave {
    pub origin: Origin,
    pub order: usize,
    pub variance: f64,
    pub length: f64,
    pub period: f64,
    pub harmonics: usize,
    pub falloff: f64,
}

impl Wave {
    pub fn of(part: &Part) -> Option<Self> {
        Some(Self {
            origin: part.origin,
            order: part.component.order()?,
            variance: part.value(Role::Variance)?,
            length: part.value(Role::Length)?,
            period: part.value(Role::Period)?,
            harmonics: part.component.harmonics().unwrap_or(1),
            falloff: part.value(Role::Ratio).unwrap_or(FALLOFF.multiple),
        })
    }

    /// Whether it keeps its phase for many periods.
    pub fn is_sharp(self) -> bool {
        self.length > 10.0 * self.period
    }

    /// Whether a frequency lies within its own peak, in data of this span.
    pub fn is_at(self, frequency: f64, span: f64) -> bool {
        let resolution = 1.0 / (span * (2.0 * self.length).min(span)).sqrt();
        (self.period.recip() - frequency).abs() < 0.4 * resolution
    }

    pub fn of_peak(peak: &Peak) -> Self {
        Self {
            origin: Origin::Searched,
            order: 0,
            variance: peak.variance(),
            length: peak.length,
            period: peak.period,
            harmonics: peak.variances.len(),
            falloff: falloff(peak.variances[0], 2, &peak.variances[1..]),
        }
    }
}

/// The power by which the variance falls from the `fundamental`'s to the most notable of the `higher`
/// harmonics, which count from `first`.
pub(super) fn falloff(fundamental: f64, first: usize, higher: &[f64]) -> f64 {
    let power = |(j, variance): (usize, &f64)| (fundamental / variance).ln() / (j as f64).ln();
    let least = (first..).zip(higher).map(power).reduce(f64::min);
    least.filter(|power| !power.is_nan()).map_or(FALLOFF.multiple, |power| power.clamp(0.5, 12.0))
}

/// The smooth slow term, smoother still.
pub(super) fn of_order_2(part: &Part) -> Part {
    let settings = part.component.settings.clone();
    Part { component: Component { settings, ..Component::matern(2) }, ..part.clone() }
}

#[derive(Clone, Copy)]
pub(super) struct Stock {
    pub scales: Scales,
    /// That of the values, with any line still in them.
    pub variance: f64,
}

impl Stock {
    pub fn noise_prior(&self, scale: f64) -> Prior {
        NOISE.of(self.variance * scale * scale)
    }

    /// The deviation of a line's slope.
    pub fn slope(&self) -> f64 {
        (RISE * self.variance).sqrt() / self.scales.span
    }

    /// The same once it is known by what variance the data, without their cycles, wander from their line.
    /// The less they keep to it, the less it says about the future.
    pub fn slope_beside(&self, wander: f64, of_line: f64) -> f64 {
        let variance = wander + of_line;
        let straightness = (USUAL_WANDER * variance / wander).min(MOST_STRAIGHTNESS);
        let power = (ROWS_FOR_SLOPE / self.scales.rows as f64).min(2.0);
        (RISE * variance * straightness.powf(power)).sqrt() / self.scales.span
    }

    /// The two terms of slow variation, a rough and a smooth one, at the modes of their priors.
    pub fn slow(&self) -> [Part; 2] {
        [(0, ROUGH), (1, SMOOTH)].map(|(order, beliefs)| {
            let values =
                vec![beliefs[0].multiple * self.variance, beliefs[1].multiple * self.scales.span];
            self.part(Origin::Slow, Component::matern(order), beliefs, values)
        })
    }

    /// The smooth term on the scale of what the line leaves. `None` unless that is far less.
    pub fn bend(&self) -> Option<Part> {
        let [_, smooth] = Self { variance: self.scales.variance, ..*self }.slow();
        (self.variance > 3.0 * self.scales.variance).then_some(smooth)
    }

    pub fn plain(&self, order: usize, variance: f64, length: f64) -> Part {
        self.part(Origin::Searched, Component::matern(order), PLAIN, vec![variance, length])
    }

    /// A cycle of a period that is known, at the modes of its priors.
    pub fn season(&self, origin: Origin, period: f64, harmonics: usize) -> Wave {
        let variance = SEASON[0].multiple * self.variance;
        let length = SEASON[1].multiple * self.scales.span;
        Wave { origin, order: 0, variance, length, period, harmonics, falloff: FALLOFF.multiple }
    }

    pub fn wave(&self, wave: Wave) -> Part {
        let is_searched = wave.origin == Origin::Searched;
        let mut values = vec![wave.variance, wave.length, wave.period];
        let mut component = Component::hida_matern(wave.order);
        if wave.harmonics > 1 {
            component = Component::cycle(wave.order, wave.harmonics);
            component.setting(Role::Ratio).prior = Some(FALLOFF.of(1.0));
            values.push(wave.falloff);
        }
        if !is_searched {
            *component.setting(Role::Period) = Setting::held(wave.period);
        }
        self.part(wave.origin, component, if is_searched { SEARCHED } else { SEASON }, values)
    }

    fn part(
        &self,
        origin: Origin,
        mut component: Component,
        beliefs: Beliefs,
        values: Vec<f64>,
    ) -> Part {
        component.setting(Role::Variance).prior = Some(beliefs[0].of(self.variance));
        component.setting(Role::Length).prior = Some(beliefs[1].of(self.scales.span));
        Part { origin, ..Part::new(0, component, values) }
    }

    /// The variance that a part shows within the data. A slow one is mostly a constant there.
    pub fn strength(&self, part: &Part) -> f64 {
        let share = (0.3 * self.scales.span / part.lasting()).min(1.0);
        let power = if part.component.order() == Some(0) { 1 } else { 2 };
        part.values[0] * if Wave::of(part).is_some() { 1.0 } else { share.powi(power) }
    }

    /// The log posterior less the parts' prices.
    pub fn merit(&self, guess: &Guess) -> f64 {
        guess.score - guess.parts.iter().map(|part| self.price(part)).sum::<f64>()
    }

    /// What a part must gain to be kept.
    fn price(&self, part: &Part) -> f64 {
        let shortness = (FEW_ROWS / self.scales.rows as f64).powi(2);
        let Some(Wave { period, length, harmonics, .. }) = Wave::of(part) else {
            return match (part.origin, part.component.order()) {
                (Origin::Slow, Some(2)) => PRICE_OF_SLOW + PRICE_OF_ORDER_2 + 3.0 * shortness,
                (Origin::Slow, _) => PRICE_OF_SLOW,
                _ => PRICE_OF_PLAIN,
            };
        };
        match part.origin {
            Origin::Searched => {
                let of_search =
                    peaks::price(period, length, &self.scales) + (harmonics as f64).ln();
                let rarity = (FEW_CYCLES * period / self.scales.span).min(4.0);
                PRICE_OF_WAVE + of_search + shortness + rarity
            }
            // Red noise has its power at long periods, and so mimics those more easily.
            Origin::Likely => {
                PRICE_OF_LIKELY
                    + shortness
                    + (period / self.scales.step / 12.0).ln().clamp(0.0, 1.5)
            }
            Origin::Given | Origin::Slow => 0.0,
        }
    }
}
