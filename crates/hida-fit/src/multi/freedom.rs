//! How each parameter of several outputs may move.

use hida_filter::{MultiOutput, MultiSeries, Parameter, Series};
use hida_kernel::{NamedParameter, Role};

use super::start::moments;
use crate::optimize::Bounds;
use crate::optimize::space::{Freedom, Space};
use crate::tune::scales::Scales;
use crate::{Error, Setting};

/// A weight or mean matters once it moves an output by this share of its spread.
const STEP: f64 = 0.2;

/// The data's own units.
pub(super) struct Units {
    /// Each output's standard deviation.
    pub spreads: Vec<f64>,
    pub times: Scales,
}

impl Units {
    pub fn of(series: &MultiSeries) -> Result<Self, Error> {
        let (_, spreads) = moments(series)?;
        let alternating: Vec<f64> =
            (0..series.sorted_times().len()).map(|i| (i % 2) as f64).collect();
        let times = Scales::of(&[&Series::new(series.sorted_times(), &alternating)?])?;
        Ok(Self { spreads, times })
    }

    pub fn space(&self, model: &MultiOutput, held: &[String]) -> Space {
        let mut beside = model.parameters();
        let named = model.named_parameters();
        let of_kernels: usize = model.kernels().iter().map(|kernel| kernel.parameter_count()).sum();
        beside.drain(..beside.len() - (named.len() - of_kernels));

        // A latent's scale cannot be told from its mixing's, so its first variance is an anchor.
        let (mut anchors, mut first) = (Vec::new(), 0);
        for (own, kernel) in model.kernels().iter().enumerate() {
            let mixes_freely = beside.iter().any(|(parameter, _)| {
                matches!(parameter, Parameter::Mixing { latent, .. } if *latent == own)
                    && !held.contains(&parameter.to_string())
            });
            anchors.extend(mixes_freely.then_some(first));
            first += kernel.parameter_count();
        }
        let leg_entries =
            beside.iter().filter(|(parameter, _)| matches!(parameter, Parameter::LegN(..)));
        let leg_rate = leg_entries.map(|(_, n)| n * n).fold(self.times.span.recip(), f64::max);

        Space::new(named, |index, named| match index.checked_sub(of_kernels) {
            _ if held.contains(&named.name) || anchors.contains(&index) => None,
            None => self.of_kernel(named),
            Some(index) => self.beside_kernels(model, beside[index], leg_rate),
        })
    }

    fn of_kernel(&self, &NamedParameter { value, role, .. }: &NamedParameter) -> Option<Freedom> {
        (value != 0.0).then(|| match role {
            Role::Variance => Freedom { unit: value.abs(), bounds: Bounds::around(0.0, 30.0) },
            _ => Freedom::within(Setting::start(value).bounds(self.times.usual_range(role))),
        })
    }

    fn beside_kernels(
        &self,
        model: &MultiOutput,
        (parameter, value): (Parameter, f64),
        leg_rate: f64,
    ) -> Option<Freedom> {
        let size = match parameter {
            Parameter::OutputNoiseVariance(output) if value > 0.0 => {
                let unit = self.spreads[output].powi(2);
                return Some(Freedom { unit, bounds: Bounds::of_logarithm(1e-12, 1e4) });
            }
            Parameter::NoiseFactor(output, _) | Parameter::OutputMean(output) => {
                self.spreads[output]
            }
            Parameter::Mixing { output, latent, derivative } => {
                // A derivative that the latent does not have keeps its zero weight.
                let variance = match model.kernels().get(latent) {
                    Some(kernel) => kernel.derivative(0.0, 2 * derivative).ok()?.abs(),
                    None => 1.0,
                };
                variance.is_normal().then(|| self.spreads[output] / variance.sqrt())?
            }
            Parameter::LegN(..) => leg_rate.sqrt(),
            Parameter::LegR(row, column) if row > column => leg_rate,
            _ => return None,
        };
        Some(Freedom::linear(value, STEP * size))
    }
}
