use hida_filter::{Inputs, Prediction, Signal};
use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{
    Data, Marginals, NewData, NewMatrix, NewVector, Query, end_to_end, marginals, rng,
};
use crate::overview::Overview;
use crate::runtime::{compute, compute_rows};

/// `Part` of `_model.py`.
#[derive(FromPyObject)]
pub struct Part {
    /// The terms of each of the model's components, and which of those are meant.
    components: Vec<Vec<usize>>,
    chosen: Option<Vec<usize>>,
    /// Whether those components are the kernel's summands, whose terms may change with their values.
    are_summands: bool,
    with_mean: bool,
    with_noise: bool,
    derivative: usize,
}

impl Part {
    /// At `inputs`, or else at the data.
    pub fn predict(
        &self,
        posterior: &hida_filter::Posterior,
        inputs: Option<&Inputs>,
    ) -> Result<Prediction, hida_filter::Error> {
        let signal = self.signal(posterior)?;
        match inputs {
            Some(inputs) => signal.predict_at(inputs),
            None => signal.predict_at_data(),
        }
    }

    fn signal<'p>(
        &self,
        posterior: &'p hida_filter::Posterior,
    ) -> Result<Signal<'p>, hida_filter::Error> {
        let Some(chosen) = &self.chosen else {
            let whole =
                if self.with_noise { posterior.with_noise() } else { posterior.derivative(0)? };
            return whole.derivative(self.derivative);
        };
        let terms_of = |&index: &usize| match self.are_summands {
            true => posterior.process().kernel().summands()[index].terms().collect(),
            false => self.components[index].clone(),
        };
        let component = posterior.component(chosen.iter().flat_map(terms_of))?;
        if self.with_mean { component.with_mean() } else { component }.derivative(self.derivative)
    }
}

#[pyclass(frozen, module = "hida._hida")]
pub struct Posterior(pub hida_filter::Posterior);

#[pymethods]
impl Posterior {
    fn log_likelihood(&self) -> f64 {
        self.0.log_likelihood()
    }

    fn data<'py>(&self, py: Python<'py>) -> NewData<'py> {
        NewData::of(py, self.0.series())
    }

    fn predict<'py>(&self, py: Python<'py>, at: Option<Query>, part: Part) -> Marginals<'py> {
        let at = at.as_ref().map(Query::slices).transpose()?;
        let rows = self.0.series().len() + at.as_ref().map_or(0, |at| at.len());
        let job = || {
            let inputs = at.as_ref().map(|at| at.inputs()).transpose()?;
            part.predict(&self.0, inputs.as_ref())
        };
        marginals(py, compute_rows(py, rows, job))
    }

    /// The mean, and the ends of the band.
    fn expected<'py>(
        &self,
        py: Python<'py>,
        at: Option<Query>,
        level: f64,
    ) -> PyResult<[NewVector<'py>; 3]> {
        let at = at.as_ref().map(Query::slices).transpose()?;
        let found = compute(py, || {
            let latent = match &at {
                Some(at) => self.0.predict_at(&at.inputs()?),
                None => self.0.predict_at_data(),
            };
            self.0.process().expected_from(&latent?, level)
        })?;
        Ok([found.mean, found.lower, found.upper].map(|column| column.into_pyarray(py)))
    }

    /// Of new rows, or else of each of the data given the others.
    fn log_density<'py>(&self, py: Python<'py>, data: Option<Data>) -> PyResult<NewVector<'py>> {
        let data = data.as_ref().map(Data::slices).transpose()?;
        let found = compute(py, || match &data {
            Some(data) => self.0.log_predictive_density(&data.series()?),
            None => self.0.leave_one_out_log_density(),
        })?;
        Ok(found.into_pyarray(py))
    }

    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        Ok(compute(py, || self.0.residuals())?.into_pyarray(py))
    }

    fn innovations<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        Ok(compute(py, || self.0.innovations())?.into_pyarray(py))
    }

    fn weights<'py>(&self, py: Python<'py>) -> PyResult<NewVector<'py>> {
        Ok(compute(py, || self.0.weights())?.into_pyarray(py))
    }

    fn covariance<'py>(&self, py: Python<'py>, at: Query, part: Part) -> PyResult<NewMatrix<'py>> {
        let at = at.slices()?;
        let found = compute(py, || part.signal(&self.0)?.covariance_at(&at.inputs()?))?;
        // It is symmetric, so the order of its entries does not matter.
        Vec::from(found.data).into_pyarray(py).reshape([at.len(), at.len()])
    }

    fn overview<'py>(
        &self,
        py: Python<'py>,
        components: Vec<Vec<usize>>,
    ) -> PyResult<Overview<'py>> {
        Ok(Overview::new(py, compute(py, || hida_fit::Overview::of(&self.0, &components))?))
    }

    fn one_step_ahead<'py>(&self, py: Python<'py>) -> Marginals<'py> {
        marginals(py, compute_rows(py, self.0.series().len(), || self.0.one_step_ahead()))
    }

    fn leave_one_out<'py>(&self, py: Python<'py>) -> Marginals<'py> {
        marginals(py, compute_rows(py, self.0.series().len(), || self.0.leave_one_out()))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        at: Query,
        draws: usize,
        seed: u64,
    ) -> PyResult<NewVector<'py>> {
        let at = at.slices()?;
        let paths = compute(py, || self.0.sample_at(&at.inputs()?, draws, &mut rng(seed)))?;
        Ok(end_to_end(paths).into_pyarray(py))
    }
}
