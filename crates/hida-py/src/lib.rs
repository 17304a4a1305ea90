//! The native half of the Python package. It only converts; `python/hida` holds the public classes.

mod approximate;
mod arrays;
mod draws;
mod field;
mod fit;
mod group;
mod hook;
mod kernel;
mod multi;
mod objective;
mod online;
mod overview;
mod partition;
mod posterior;
mod prior;
mod process;
mod read;
mod report;
mod runtime;

use pyo3::prelude::*;

/// A short series costs as much in glibc's allocator as in the filter, and a long one in fresh pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// The thread pool is only safe across a fork while the GIL is there: see `runtime::pool`.
#[pymodule(gil_used = true)]
mod _hida {
    #[pymodule_export]
    use super::approximate::approximate;
    #[pymodule_export]
    use super::draws::{Draws, sample_parameters};
    #[pymodule_export]
    use super::field::{Field, FieldPosterior};
    #[pymodule_export]
    use super::fit::{fit, fit_external};
    #[pymodule_export]
    use super::group::{factorize, label_of};
    #[pymodule_export]
    use super::hook::{entry_points, evaluate, register_form};
    #[pymodule_export]
    use super::kernel::{Kernel, Target};
    #[pymodule_export]
    use super::multi::{MultiOutput, MultiPosterior, SpaceTime, SpaceTimePosterior};
    #[pymodule_export]
    use super::objective::Objective;
    #[pymodule_export]
    use super::online::OnlineFilter;
    #[pymodule_export]
    use super::partition::Partitioned;
    #[pymodule_export]
    use super::posterior::Posterior;
    #[pymodule_export]
    use super::prior::Prior;
    #[pymodule_export]
    use super::process::{Process, check_likelihood};
    #[pymodule_export]
    use super::read::read;
    #[pymodule_export]
    use super::runtime::HidaError;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyo3::pyfunction]
    fn backend() -> String {
        hida_filter::Backend::default().to_string()
    }
}
