//! The native half of the Python package. It only converts; `python/hida` holds the public classes.

mod arrays;
mod field;
mod fit;
mod kernel;
mod multi;
mod partition;
mod process;
mod runtime;

use pyo3::prelude::*;

#[pymodule]
mod _hida {
    #[pymodule_export]
    use super::field::{Field, FieldPosterior};
    #[pymodule_export]
    use super::fit::{approximate, component_gradient, fit, fit_likelihood};
    #[pymodule_export]
    use super::kernel::{Kernel, Target};
    #[pymodule_export]
    use super::multi::{MultiOutput, MultiPosterior, SpaceTime, SpaceTimePosterior};
    #[pymodule_export]
    use super::partition::Partitioned;
    #[pymodule_export]
    use super::process::{OnlineFilter, Posterior, Process};
    #[pymodule_export]
    use super::runtime::HidaError;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyo3::pyfunction]
    fn backend() -> String {
        hida_filter::Backend::default().to_string()
    }
}
