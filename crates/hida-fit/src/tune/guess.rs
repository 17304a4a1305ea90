//! The models that a search tries.

use std::f64::consts::{PI, TAU};

use hida_filter::{GaussianProcess, Group, Likelihood, PerGroup};
use hida_kernel::{Kernel, Role, Term};

use super::component::Component;
use super::scales::{Scales, median};
use crate::Error;

/// Why a part is in the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The caller asked for it.
    Given,
    /// It is the slow variation that every automatic fit starts with.
    Slow,
    /// Its period is one that such data often have.
    Likely,
    /// It was found in the data.
    Searched,
}

/// A component with values for its parameters.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// Its place in the caller's list.
    pub slot: usize,
    pub component: Component,
    pub values: Vec<f64>,
    pub origin: Origin,
    /// Whether it keeps its values for now, to make a trial quicker.
    pub is_frozen: bool,
}

impl Part {
    pub fn new(slot: usize, component: Component, values: Vec<f64>) -> Self {
        Self { slot, component, values, origin: Origin::Given, is_frozen: false }
    }

    pub fn value(&self, role: Role) -> Option<f64> {
        Some(self.values[self.component.index_of(role)?])
    }

    /// How long it stays correlated.
    pub fn lasting(&self) -> f64 {
        let of_quality = || Some(self.value(Role::Quality)? * self.value(Role::Period)? / PI);
        self.value(Role::Length).or_else(of_quality).unwrap_or(f64::INFINITY)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Guess {
    pub parts: Vec<Part>,
    pub noise: f64,
    pub likelihood: Likelihood,
    /// Without their offsets, which are solved for.
    pub groups: Vec<Group>,
    /// Whether tuning it moves their lags too.
    pub moves_lags: bool,
    /// The log-likelihood plus the log density of any priors; −∞ until it has been evaluated.
    pub score: f64,
}

impl Guess {
    /// White noise alone.
    pub fn empty(noise: f64, groups: Vec<Group>) -> Self {
        Self {
            parts: Vec::new(),
            noise,
            likelihood: Likelihood::Gaussian,
            groups,
            moves_lags: false,
            score: f64::NEG_INFINITY,
        }
    }

    /// The same noise and groups under other parts.
    pub fn with_parts(&self, parts: Vec<Part>) -> Self {
        Self { parts, likelihood: self.likelihood, ..Self::empty(self.noise, self.groups.clone()) }
    }

    /// The noise variance of a usual row, in the units of the process.
    pub fn typical_noise(&self) -> f64 {
        let whole = |group: &Group| {
            (self.noise + group.value(PerGroup::NoiseVariance))
                / group.value(PerGroup::Scale).powi(2)
        };
        let mut of_groups: Vec<f64> = self.groups.iter().map(whole).collect();
        if of_groups.is_empty() { self.noise } else { median(&mut of_groups) }
    }

    /// With a noise variance of at least `least` in every row, in the units of the process.
    pub fn with_noise_above(&self, least: f64) -> Self {
        if self.groups.is_empty() {
            return Self { noise: self.noise.max(least), ..self.clone() };
        }
        let raised = |group: &Group| {
            let lacking = least * group.value(PerGroup::Scale).powi(2) - self.noise;
            group
                .clone()
                .with(PerGroup::NoiseVariance, group.value(PerGroup::NoiseVariance).max(lacking))
        };
        Self { groups: self.groups.iter().map(raised).collect(), ..self.clone() }
    }

    /// The [`resolution`] of its kernel.
    pub fn resolution(&self, scales: &Scales) -> f64 {
        self.kernel().map_or(scales.step, |kernel| resolution(&kernel, scales.span))
    }

    /// A kernel with a summand for each part.
    fn kernel(&self) -> Result<Kernel, Error> {
        let kernels = self.parts.iter().map(|part| part.component.kernel(&part.values));
        match kernels.reduce(|sum, kernel| Ok(sum? + kernel?)) {
            Some(sum) => Ok(sum?),
            None => Ok(Kernel::matern(0, 0.0, 1.0)?),
        }
    }

    pub fn process(&self) -> Result<GaussianProcess, Error> {
        self.around(self.kernel()?)
    }

    /// The same, for gradients that leave out what is held.
    pub fn process_to_tune(&self) -> Result<GaussianProcess, Error> {
        let settings: Vec<_> =
            self.parts.iter().flat_map(|part| &part.component.settings).collect();
        let kernel = self.kernel()?.holding(|index| settings[index].is_held);
        self.around(kernel)
    }

    fn around(&self, kernel: Kernel) -> Result<GaussianProcess, Error> {
        let process = GaussianProcess::new(kernel, self.noise)?.with_likelihood(self.likelihood)?;
        Ok(if self.groups.is_empty() {
            process
        } else {
            process.with_groups(self.groups.clone())?
        })
    }

    /// The same parts with the values of `process`.
    pub fn moved_to(&self, process: &GaussianProcess, score: f64) -> Self {
        let mut parts = self.parts.clone();
        for (part, summand) in parts.iter_mut().zip(process.kernel().summands()) {
            part.values = summand.values().to_vec();
        }
        let (noise, groups) = (process.noise_variance(), process.groups().to_vec());
        Self {
            parts,
            noise,
            likelihood: process.likelihood(),
            groups,
            moves_lags: self.moves_lags,
            score,
        }
    }

    /// The terms of its `process` that belong to some of the parts.
    pub fn terms_of(
        &self,
        process: &GaussianProcess,
        is_wanted: impl Fn(&Part) -> bool,
    ) -> Vec<usize> {
        let summands = self.parts.iter().zip(process.kernel().summands());
        summands.filter(|(part, _)| is_wanted(part)).flat_map(|(_, own)| own.terms()).collect()
    }

    /// The number of states, whose square each row costs.
    pub fn states(&self) -> usize {
        self.kernel().map_or(0, |kernel| kernel.state_size())
    }

    /// Its components, each with its period as a start.
    pub fn components_at_periods(&self) -> Vec<Component> {
        let started = |part: &Part| {
            let mut component = part.component.clone();
            if let Some(period) = part.value(Role::Period) {
                let setting = component.setting(Role::Period);
                setting.value = setting.value.or(Some(period));
            }
            component
        };
        self.parts.iter().map(started).collect()
    }

    pub fn slots(&self) -> Vec<usize> {
        self.parts.iter().map(|part| part.slot).collect()
    }

    /// The part in one of its [`slots`](Self::slots).
    pub fn part(&self, slot: usize) -> &Part {
        self.parts.iter().find(|part| part.slot == slot).expect("the slot is filled")
    }

    pub fn thawed(&self) -> Self {
        let mut guess = self.clone();
        guess.parts.iter_mut().for_each(|part| part.is_frozen = false);
        guess
    }

    /// With one more part, in a new slot.
    pub fn plus(&self, part: Part) -> Self {
        self.with(Part { slot: self.parts.last().map_or(0, |last| last.slot + 1), ..part })
    }

    pub fn replacing(&self, slot: usize, part: Part) -> Self {
        self.without(slot).with(Part { slot, ..part })
    }

    pub fn without(&self, slot: usize) -> Self {
        self.with_parts(self.parts.iter().filter(|part| part.slot != slot).cloned().collect())
    }

    pub fn with(&self, part: Part) -> Self {
        let mut parts = self.parts.clone();
        parts.insert(parts.partition_point(|known| known.slot < part.slot), part);
        self.with_parts(parts)
    }
}

/// A time over which no notable term changes much.
pub(crate) fn resolution(kernel: &Kernel, span: f64) -> f64 {
    let notable = kernel.terms().iter().filter(|term| term.variance() > 0.02 * kernel.variance());
    let time = |term: &Term| {
        (0.25 * term.length_scale()).min(term.period().unwrap_or(f64::INFINITY) / TAU)
    };
    notable.map(time).fold(0.02 * span, f64::min)
}
