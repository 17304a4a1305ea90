//! A multi-output model's list of parameters, and the gradient of the log-likelihood for it.

use hida_kernel::{Kernel, NamedParameter};
use nalgebra::DMatrix;

use super::latents::{Latents, observable_derivatives, terms};
use super::matrix::entries;
use super::{MultiOutput, MultiSeries};
use crate::engine::smoother::Smoother;
use crate::engine::solve::Keep;
use crate::error::{Error, check_data, check_length};
use crate::parameter::{self, Parameter};
use crate::process::check_terms;

impl MultiOutput {
    /// The model's parameters: those of the latents' families, counted through all latents, then the
    /// mixing, the noise's and the means.
    pub fn named_parameters(&self) -> Vec<NamedParameter> {
        let mut list = self.summed_kernels().map_or(Vec::new(), |sum| sum.named_parameters());
        list.extend(
            self.beside_kernels().into_iter().map(|(parameter, value)| parameter.named(value)),
        );
        list
    }

    fn summed_kernels(&self) -> Option<Kernel> {
        self.kernels().iter().cloned().reduce(|sum, kernel| sum + kernel)
    }

    /// The parameters that follow the kernels'.
    fn beside_kernels(&self) -> Vec<(Parameter, f64)> {
        let mut list = Vec::new();
        if let Latents::Leg { n, r } = &self.latents {
            list.extend(entries(n).map(|(i, j)| (Parameter::LegN(i, j), n[(i, j)])));
            list.extend(entries(r).map(|(i, j)| (Parameter::LegR(i, j), r[(i, j)])));
        }
        for (output, feature) in entries(&self.mixing) {
            let latent = feature % self.latent_count;
            let derivative = feature / self.latent_count;
            let parameter = Parameter::Mixing { output, latent, derivative };
            list.push((parameter, self.mixing[(output, feature)]));
        }
        list.extend(self.noise.parameters());
        list.extend((0..).map(Parameter::OutputMean).zip(self.mean.iter().copied()));
        list
    }

    /// This model with each of its [`kernels`](Self::kernels) passed through `change`.
    ///
    /// # Errors
    /// That of `change`; too many states; a latent that loses a derivative which an output sees; or, for
    /// a transformed state, terms with other states.
    pub fn map_kernels(
        &self,
        change: impl FnMut(&Kernel) -> Result<Kernel, hida_kernel::Error>,
    ) -> Result<Self, Error> {
        let Latents::Kernels { kernels: old, coordinates, selection } = &self.latents else {
            return Ok(self.clone());
        };
        let kernels: Vec<Kernel> = old.iter().map(change).collect::<Result<_, _>>()?;
        check_terms(&terms(&kernels))?;
        let latents = if self.takes_derivatives {
            for (feature, weights) in self.mixing.column_iter().enumerate() {
                let latent = feature % self.latent_count;
                let requested = feature / self.latent_count;
                let available = observable_derivatives(&kernels[latent]);
                let was_seen =
                    requested <= observable_derivatives(&old[latent]) && weights.amax() > 0.0;
                if was_seen && requested > available {
                    return Err(Error::NotDifferentiable { requested, available });
                }
            }
            Latents::derivatives(kernels, self.mixing.ncols() / self.latent_count - 1)
        } else {
            let latents = Latents::transformed(kernels[0].without_families(), selection.clone());
            if !matches!(&latents, Latents::Kernels { coordinates: new, .. } if new == coordinates)
            {
                return Err(Error::Unsupported {
                    reason: "a transformed state must keep its states",
                });
            }
            latents
        };
        Ok(Self { latents, ..self.clone() })
    }

    /// A model of the same form with new values, in the order of [`named_parameters`](Self::named_parameters).
    /// A fitted mean keeps its uncertainty unless its value changes, and is then given.
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid model.
    pub fn with_values(&self, values: &[f64]) -> Result<Self, Error> {
        let of_kernels: usize = self.kernels().iter().map(Kernel::parameter_count).sum();
        check_length("parameters", values.len(), of_kernels + self.beside_kernels().len())?;
        check_data("parameters", values, "finite", f64::is_finite)?;
        let values = &mut values.iter().copied();
        let mut model = self.map_kernels(|kernel| {
            kernel.with_values(&values.take(kernel.parameter_count()).collect::<Vec<_>>())
        })?;
        let mut refill = |matrix: &mut DMatrix<f64>| {
            entries(matrix).zip(&mut *values).for_each(|(at, value)| matrix[at] = value)
        };
        if let Latents::Leg { n, r } = &mut model.latents {
            refill(n);
            refill(r);
        }
        refill(&mut model.mixing);
        model.noise = self.noise.rebuilt(values)?;
        model.mean = values.collect();
        let changed = (0..self.outputs()).filter(|&output| model.mean[output] != self.mean[output]);
        model.uncertainty = self.uncertainty.clone().given(changed);
        Ok(model)
    }

    /// The log-likelihood and its exact derivative for each of the [`named_parameters`](Self::named_parameters).
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn named_gradient(&self, series: &MultiSeries) -> Result<(f64, Vec<f64>), Error> {
        let smooth = self.map_kernels(|kernel| Ok(kernel.differentiable()?.into_owned()))?;
        let (value, mut gradient) = smooth.log_likelihood_and_gradient(series)?;
        if let Some(sum) = self.summed_kernels() {
            let beside = gradient.split_off(gradient.len() - self.beside_kernels().len());
            gradient = [sum.pull_back(&gradient)?, beside].concat();
        }
        Ok((value, parameter::checked_gradient(gradient)?))
    }

    /// As [`named_parameters`](Self::named_parameters), with the kernels taken term by term.
    pub fn parameters(&self) -> Vec<(Parameter, f64)> {
        [parameter::of_terms(&terms(self.kernels())), self.beside_kernels()].concat()
    }

    /// As [`with_values`](Self::with_values), in the order of [`parameters`](Self::parameters). The
    /// result has no families.
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid model.
    pub fn with_parameters(&self, values: &[f64]) -> Result<Self, Error> {
        self.map_kernels(|kernel| Ok(kernel.without_families()))?.with_values(values)
    }

    /// As [`named_gradient`](Self::named_gradient), for each of the [`parameters`](Self::parameters).
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn log_likelihood_and_gradient(
        &self,
        series: &MultiSeries,
    ) -> Result<(f64, Vec<f64>), Error> {
        let (flat, model, solution) = self.solve(series, Keep::Checkpoints)?;
        let smoother = Smoother::new(&model, solution);
        let (found, by_row) = smoother.gradient_by_row(&model, &flat.rows());
        let readouts = model.readouts.as_ref().expect("outputs are readouts");
        let by_output = flat.pull_back(&self.noise, readouts, &found.readouts, &by_row.weights);
        let by_mixing = self.latents.features()? * by_output.loadings.transpose();
        let mut gradient =
            self.latents.gradient(found, &self.mixing.tr_mul(&by_output.loadings))?;
        gradient.extend(by_mixing.iter().chain(&by_output.rest));
        let log_likelihood = smoother.totals.log_likelihood() + flat.log_jacobian();
        Ok((log_likelihood, parameter::checked_gradient(gradient)?))
    }
}
