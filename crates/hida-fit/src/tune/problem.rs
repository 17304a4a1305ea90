//! The likelihood as a function of the logarithms of the free parameters.

use std::f64::consts::{PI, TAU};

use hida_filter::GaussianProcess;
use hida_kernel::Kernel;

use super::chain::Chain;
use super::component::{Component, Role};
use super::data::Profile;
use super::scales::Scales;
use super::setting::Setting;
use crate::Error;
use crate::optimize::monitor::Monitor;
use crate::optimize::{Bounds, Evaluated, Objective};

/// A component with values for its parameters.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// Its place in the caller's list.
    pub slot: usize,
    pub component: Component,
    pub values: Vec<f64>,
}

impl Part {
    pub fn kernel(&self) -> Result<Kernel, Error> {
        self.component.kernel(&self.values)
    }

    pub fn value(&self, role: Role) -> Option<f64> {
        self.component.index_of(role).map(|index| self.values[index])
    }
}

/// A whole model, and its log-likelihood where it was last evaluated.
#[derive(Clone, Debug)]
pub(crate) struct Guess {
    pub parts: Vec<Part>,
    pub noise: f64,
    pub log_likelihood: f64,
}

impl Guess {
    pub fn process(&self) -> Result<GaussianProcess, Error> {
        let kernels = self.parts.iter().map(Part::kernel).collect::<Result<Vec<_>, _>>()?;
        // White noise alone is a term of variance zero.
        let kernel = kernels
            .into_iter()
            .reduce(|sum, kernel| sum + kernel)
            .map_or_else(|| Kernel::matern(0, 0.0, 1.0), Ok)?;
        Ok(GaussianProcess::new(kernel, self.noise)?)
    }

    pub fn without(&self, slot: usize) -> Self {
        Self {
            parts: self.parts.iter().filter(|part| part.slot != slot).cloned().collect(),
            ..*self
        }
    }

    pub fn with(&self, part: Part) -> Self {
        let mut guess = self.clone();
        guess.parts.insert(self.parts.partition_point(|known| known.slot < part.slot), part);
        guess
    }
}

/// What stays the same while models are tried on one set of data.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub profile: &'a dyn Profile,
    /// Whether that is all the data.
    pub is_whole: bool,
    pub scales: &'a Scales,
    pub noise: Setting,
    pub monitor: &'a Monitor,
}

/// Where a free parameter is in a guess: part and index, or else the noise.
pub(crate) type Address = Option<(usize, usize)>;

pub(crate) struct Problem<'a> {
    context: Context<'a>,
    template: &'a Guess,
    pub free: Vec<Address>,
    bounds: Vec<Bounds>,
}

impl<'a> Problem<'a> {
    pub fn new(context: Context<'a>, template: &'a Guess) -> Self {
        let mut all = Vec::new();
        for (part, Part { component, .. }) in template.parts.iter().enumerate() {
            for (index, (&setting, &(_, role))) in
                component.settings.iter().zip(component.family.parameters()).enumerate()
            {
                all.push((Some((part, index)), setting, context.scales.usual_range(role)));
            }
        }
        all.push((None, context.noise, context.scales.noise_range()));
        let free = all.into_iter().filter(|entry| !entry.1.is_held);
        let (free, bounds) =
            free.map(|(address, setting, usual)| (address, setting.bounds(usual))).unzip();
        Self { context, template, free, bounds }
    }

    pub fn start(&self) -> Result<Evaluated, Error> {
        let value = |address: &Address| {
            address.map_or(self.template.noise, |(part, index)| {
                self.template.parts[part].values[index]
            })
        };
        Evaluated::at(
            self,
            self.free
                .iter()
                .zip(&self.bounds)
                .map(|(address, bounds)| bounds.clamp(value(address).ln()))
                .collect(),
        )
    }

    pub fn guess(&self, found: &Evaluated) -> Guess {
        Guess { log_likelihood: -found.cost, ..self.guess_at(&found.point) }
    }

    fn guess_at(&self, point: &[f64]) -> Guess {
        let mut guess = self.template.clone();
        for (address, logarithm) in self.free.iter().zip(point) {
            *address
                .map_or(&mut guess.noise, |(part, index)| &mut guess.parts[part].values[index]) =
                logarithm.exp();
        }
        guess
    }

    fn likelihood(&self, guess: &Guess) -> Result<(f64, Vec<f64>), Error> {
        let found = guess.process().and_then(|process| self.context.profile.evaluate(&process));
        self.context
            .monitor
            .record(found.as_ref().ok().filter(|_| self.context.is_whole).map(|found| found.0));
        found
    }
}

impl Objective for Problem<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let guess = self.guess_at(point);
        let (value, gradient) = self.likelihood(&guess)?;
        let chain = Chain::new(&guess.parts, &gradient)?;
        let of_parts =
            |parts: &[Part]| Ok(self.likelihood(&Guess { parts: parts.to_vec(), ..guess })?.0);
        let slope = |address: &Address| match *address {
            None => Ok(-guess.noise * gradient[gradient.len() - 2]),
            Some((part, index)) => {
                Ok(-guess.parts[part].values[index] * chain.slope(part, index, of_parts)?)
            }
        };
        Ok((-value, self.free.iter().map(slope).collect::<Result<_, Error>>()?))
    }

    /// A period matters once it shifts the phase by a radian over the time the oscillation lasts.
    fn scales(&self, point: &[f64]) -> Vec<f64> {
        let guess = self.guess_at(point);
        let scale = |address: &Address| {
            let (part, index) = address.map(|(part, index)| (&guess.parts[part], index))?;
            let period = (part.component.index_of(Role::Period) == Some(index))
                .then(|| part.values[index])?;
            let lasts = part
                .value(Role::Length)
                .or(part.value(Role::Quality).map(|quality| quality * period / PI));
            Some(
                (period / (TAU * lasts.unwrap_or(f64::INFINITY).min(self.context.scales.span)))
                    .min(1.0),
            )
        };
        self.free.iter().map(|address| scale(address).unwrap_or(1.0)).collect()
    }

    fn is_interrupted(&self) -> bool {
        self.context.monitor.interruption().is_some()
    }
}

#[cfg(test)]
mod tests {
    use hida_filter::Series;

    use super::*;
    use crate::tune::data::{Dataset, Mean, Prepared};

    #[test]
    fn the_gradient_of_every_family_matches_finite_differences() {
        let time: Vec<f64> = (0..90).map(|i| f64::from(i).powf(0.8)).collect();
        let value: Vec<f64> =
            time.iter().map(|t| t.sin() + 0.3 * (t * t).cos() + 0.1 * t).collect();
        let series = Series::new(&time, &value).unwrap();
        let data = vec![Prepared::new(&Dataset::new(&series), Mean::Linear).unwrap()];
        let (scales, monitor) =
            (&Scales::of(&[&data[0].series]).unwrap(), &Monitor::new(&Default::default()));
        let context =
            Context { profile: &data, is_whole: true, scales, noise: Setting::free(), monitor };
        let oscillator = |quality| {
            Component::starting_at(&Kernel::damped_oscillator(1.0, 5.0, quality).unwrap()).remove(0)
        };
        let cases = [
            (Component::hida_matern(2), vec![1.0, 9.0, 6.0]),
            (Component::damped_oscillator(), vec![1.0, 6.0, 3.0]),
            (Component::damped_oscillator(), vec![1.0, 6.0, 0.5]),
            (Component::damped_oscillator(), vec![1.0, 6.0, 0.48]),
            (Component::rotation(), vec![1.0, 6.0, 2.0, 1.0, 0.5]),
            (Component::periodic(), vec![1.0, 6.0, 0.9]),
            (Component::quasi_periodic(1), vec![1.0, 20.0, 6.0, 1.2]),
            (oscillator(2.0), vec![1.0, 4.0, 6.0]),
            (oscillator(0.2), vec![1.0, 4.0]),
        ];
        for (component, values) in cases {
            let first = Part { slot: 0, component, values };
            let second = Part { slot: 1, component: Component::matern(0), values: vec![0.2, 3.0] };
            let guess = Guess { parts: vec![first, second], noise: 0.05, log_likelihood: 0.0 };
            let problem = Problem::new(context, &guess);
            let start = problem.start().unwrap();
            // finitediff's own step is so short that it would measure the oscillator's rounding.
            let units: Vec<f64> =
                problem.scales(&start.point).iter().map(|scale| 50.0 * scale).collect();
            let moved = |shift: &Vec<f64>| {
                (0..units.len()).map(|i| start.point[i] + units[i] * shift[i]).collect::<Vec<_>>()
            };
            let slopes = finitediff::vec::central_diff(&|shift: &Vec<f64>| {
                Ok(problem.evaluate(&moved(shift))?.0)
            })(&vec![0.0; units.len()])
            .unwrap();
            let expected = slopes.iter().zip(&units).map(|(slope, unit)| slope / unit);
            for (found, expected) in start.gradient.iter().zip(expected) {
                assert!(
                    (found - expected).abs() < 1e-5 * expected.abs().max(1.0),
                    "{found} is not {expected} at {guess:?}"
                );
            }
        }
    }
}
