//! Errors, threads and interrupts.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use hida_fit::Progress;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::ThreadPool;

pyo3::create_exception!(
    hida,
    HidaError,
    PyValueError,
    "A model, some data or a query was refused."
);

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T, E: std::error::Error> OrRaise<T> for Result<T, E> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| HidaError::new_err(error.to_string()))
    }
}

/// A forked child has its parent's pool but none of its threads, so each process builds its own.
/// The lock is only taken with the interpreter held, when no fork can happen.
fn pool(_: Python) -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = known.filter(|(owner, _)| *owner == std::process::id()) {
        return Ok(pool);
    }
    Ok(known.insert((std::process::id(), Box::leak(Box::new(new_pool()?)))).1)
}

fn new_pool() -> PyResult<ThreadPool> {
    rayon::ThreadPoolBuilder::new()
        .build()
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))
}

/// Runs `job` with the interpreter released.
pub fn compute<T: Send, E: std::error::Error + Send>(
    py: Python,
    job: impl FnOnce() -> Result<T, E> + Send,
) -> PyResult<T> {
    let pool = pool(py)?;
    py.detach(|| pool.install(job)).or_raise()
}

/// As [`compute`], for one series. A short one uses no threads, and so is spared the hand-over.
pub fn compute_rows<T: Send>(
    py: Python,
    rows: usize,
    job: impl FnOnce() -> Result<T, hida_filter::Error> + Send,
) -> PyResult<T> {
    if rows < hida_filter::FEWEST_ROWS_FOR_THREADS {
        py.detach(job).or_raise()
    } else {
        compute(py, job)
    }
}

/// The first Python exception met while a long job runs. It cancels the job.
#[derive(Clone, Default)]
pub struct Watch(Arc<OnceLock<PyErr>>);

impl Watch {
    /// Calls into Python from any thread, unless the job is already cancelled.
    pub fn call<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        self.0
            .get()
            .is_none()
            .then(|| Python::attach(|py| call(py).map_err(|error| drop(self.0.set(error))).ok()))?
    }

    /// A progress callback that passes the evaluations and the best log-likelihood to `listener`.
    pub fn progress(
        &self,
        listener: Option<Py<PyAny>>,
    ) -> impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let watch = self.clone();
        move |progress| {
            let stops = listener.as_ref().and_then(|listener| {
                watch.call(|py| {
                    listener
                        .call1(py, (progress.evaluations, progress.log_likelihood))?
                        .is_truthy(py)
                })
            });
            if stops == Some(true) || watch.0.get().is_some() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        }
    }
}

/// Runs a long job. Only the calling thread can see Ctrl-C, so it waits and watches for it.
///
/// The job has threads of its own. They may all be waiting in callbacks, for Python threads that
/// compute in the shared pool.
pub fn watched<T: Send>(
    py: Python,
    job: impl FnOnce(&Watch) -> Result<T, hida_fit::Error> + Send,
) -> PyResult<T> {
    let (pool, watch) = (new_pool()?, &Watch::default());
    let outcome = py.detach(|| {
        let (sender, receiver) = mpsc::channel();
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(job(watch))));
            loop {
                match receiver.recv_timeout(Duration::from_millis(50)) {
                    Err(mpsc::RecvTimeoutError::Timeout) => watch.call(|py| py.check_signals()),
                    done => break done,
                };
            }
        })
    });
    watch.0.get().map_or_else(|| outcome.or_raise()?.or_raise(), |error| Err(error.clone_ref(py)))
}
