//! Errors, threads and interrupts.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, OnceLock, mpsc};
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

/// With the GIL held no fork can happen, which would leave the pool's lock taken in the child.
fn pool(_: Python) -> PyResult<&'static ThreadPool> {
    hida_ffi::pool().map_err(|error| PyRuntimeError::new_err(error.to_string()))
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

/// What a job's threads send to the thread that waits for them.
enum Message {
    Call(Box<dyn FnOnce() + Send>),
    Done,
}

/// A long job's link to Python.
#[derive(Clone)]
pub struct Watch {
    /// The first exception that was met. It cancels the job.
    raised: Arc<OnceLock<PyErr>>,
    caller: mpsc::Sender<Message>,
}

impl Watch {
    pub fn is_cancelled(&self) -> bool {
        self.raised.get().is_some()
    }

    /// Calls into Python from any thread, unless the job is already cancelled.
    pub fn call<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        if self.is_cancelled() {
            return None;
        }
        Python::attach(|py| call(py).map_err(|error| drop(self.raised.set(error))).ok())
    }

    /// As [`call`](Self::call), on the thread that started the job. Only that one sees Ctrl-C, and its
    /// own context, such as the current Dask client.
    pub fn call_on_caller<T: Send + 'static>(
        &self,
        call: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = mpsc::channel();
        let watch = self.clone();
        self.caller
            .send(Message::Call(Box::new(move || drop(sender.send(watch.call(call))))))
            .ok()?;
        receiver.recv().ok()?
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
            if stops == Some(true) || watch.is_cancelled() {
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
    let pool = new_pool()?;
    let (caller, messages) = mpsc::channel();
    let watch = &Watch { raised: Arc::default(), caller };
    let outcome = py.detach(move || {
        let mut outcome = None;
        pool.in_place_scope(|scope| {
            scope.spawn(|_| {
                // The caller must hear of a panic too, or it would wait for ever.
                outcome = Some(catch_unwind(AssertUnwindSafe(|| job(watch))));
                drop(watch.caller.send(Message::Done));
            });
            loop {
                match messages.recv_timeout(Duration::from_millis(50)) {
                    Ok(Message::Done) => break,
                    Ok(Message::Call(call)) => call(),
                    Err(_) => drop(watch.call(|py| py.check_signals())),
                }
            }
        });
        outcome.expect("the job has ended").unwrap_or_else(|panic| resume_unwind(panic))
    });
    match watch.raised.get() {
        Some(error) => Err(error.clone_ref(py)),
        None => outcome.or_raise(),
    }
}
