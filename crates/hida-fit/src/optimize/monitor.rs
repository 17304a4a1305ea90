//! Counting evaluations, reporting progress and cancelling.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// Why a fit stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// A Newton step would raise the log-likelihood by less than 1e-5.
    Converged,
    /// No step helps, though the gradient is not negligible: usually the edge of what double
    /// precision resolves, as with data that have no noise.
    Stalled,
    /// The evaluations allowed were used up.
    EvaluationLimit,
    /// The callback asked to stop.
    Cancelled,
}

impl fmt::Display for Stop {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::EvaluationLimit => "evaluation limit",
            Self::Cancelled => "cancelled",
        })
    }
}

/// What a progress callback is told after each evaluation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Evaluations so far, over all starts.
    pub evaluations: usize,
    /// The best log-likelihood so far of all the data. A long series is first searched on a part.
    pub log_likelihood: Option<f64>,
}

type Callback = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// The caller's limits on a fit.
#[derive(Clone, Default)]
pub(crate) struct Limits {
    pub evaluations: Option<usize>,
    pub callback: Option<Arc<Callback>>,
}

impl fmt::Debug for Limits {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Limits")
            .field("evaluations", &self.evaluations)
            .finish_non_exhaustive()
    }
}

pub(crate) struct Monitor {
    limits: Limits,
    evaluations: AtomicUsize,
    cancelled: AtomicBool,
    best: Mutex<Option<f64>>,
}

impl Monitor {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limits: limits.clone(),
            evaluations: 0.into(),
            cancelled: false.into(),
            best: None.into(),
        }
    }

    pub fn record(&self, log_likelihood: Option<f64>) {
        // The lock also keeps the calls in order.
        let mut best = self.best.lock().unwrap_or_else(PoisonError::into_inner);
        *best = best.iter().copied().chain(log_likelihood).reduce(f64::max);
        let progress = Progress {
            evaluations: self.evaluations.fetch_add(1, Relaxed) + 1,
            log_likelihood: *best,
        };
        if self.limits.callback.as_ref().is_some_and(|callback| callback(&progress).is_break()) {
            self.cancelled.store(true, Relaxed);
        }
    }

    pub fn evaluations(&self) -> usize {
        self.evaluations.load(Relaxed)
    }

    pub fn interruption(&self) -> Option<Stop> {
        let is_spent = self.limits.evaluations.is_some_and(|limit| self.evaluations() >= limit);
        self.cancelled
            .load(Relaxed)
            .then_some(Stop::Cancelled)
            .or(is_spent.then_some(Stop::EvaluationLimit))
    }

    pub fn stop(&self, converged: bool) -> Stop {
        if converged { Stop::Converged } else { self.interruption().unwrap_or(Stop::Stalled) }
    }
}
