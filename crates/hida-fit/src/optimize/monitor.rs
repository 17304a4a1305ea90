//! Counting evaluations, reporting progress and cancelling.

use std::collections::VecDeque;
use std::fmt;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use rayon::prelude::*;

use crate::error::{Error, require};

/// Why a fit stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// A Newton step would raise the log-likelihood by less than 1e-5, and so would a step along
    /// any direction in which it curves upwards. For an automatic fit that is dear to evaluate, by less
    /// than 0.01.
    Converged,
    /// No step helps, though the gradient is not negligible: usually the edge of what double
    /// precision resolves, as with data that have no noise.
    Stalled,
    /// The evaluations allowed were used up.
    EvaluationLimit,
    /// The callback asked to stop.
    Cancelled,
    /// The seconds allowed were used up.
    TimeLimit,
}

impl fmt::Display for Stop {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(match self {
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::EvaluationLimit => "evaluation limit",
            Self::Cancelled => "cancelled",
            Self::TimeLimit => "time limit",
        })
    }
}

/// What a progress callback is told after each evaluation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// Evaluations so far, over all starts.
    pub evaluations: usize,
    /// The best log-likelihood so far of all the data, with any prior of the mean. A long series is
    /// first searched on a part.
    pub log_likelihood: Option<f64>,
}

type Callback = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// The caller's limits on a fit.
#[derive(Clone, Default)]
pub(crate) struct Limits {
    pub evaluations: Option<usize>,
    pub seconds: Option<f64>,
    pub callback: Option<Arc<Callback>>,
}

impl Limits {
    pub fn check(&self) -> Result<(), Error> {
        let seconds = self.seconds.unwrap_or(f64::INFINITY);
        require(seconds > 0.0, "max_seconds", seconds, "positive").map(drop)
    }
}

impl fmt::Debug for Limits {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Limits")
            .field("evaluations", &self.evaluations)
            .field("seconds", &self.seconds)
            .finish_non_exhaustive()
    }
}

pub(crate) struct Monitor {
    limits: Limits,
    /// The evaluations that one cost and gradient take.
    per_step: usize,
    evaluations: AtomicUsize,
    cancelled: AtomicBool,
    started: Instant,
    is_overdue: AtomicBool,
    reports: Mutex<Reports>,
}

#[derive(Default)]
struct Reports {
    best: Option<f64>,
    waiting: VecDeque<Progress>,
    is_delivering: bool,
}

impl Monitor {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limits: limits.clone(),
            per_step: 1,
            evaluations: 0.into(),
            cancelled: false.into(),
            started: Instant::now(),
            is_overdue: false.into(),
            reports: Mutex::default(),
        }
    }

    #[cfg(feature = "field")]
    pub fn with_evaluations_per_step(self, per_step: usize) -> Self {
        Self { per_step, ..self }
    }

    pub fn has_room_for(&self, steps: usize) -> bool {
        self.limits
            .evaluations
            .is_none_or(|limit| self.evaluations() + steps * self.per_step <= limit)
    }

    /// Runs jobs of at most `most_steps` each: in threads if they cannot reach the limit, else in
    /// order. So the limit is never passed, and what it cuts short does not depend on the threads.
    pub fn run_all<T: Sync, R: Send>(
        &self,
        items: &[T],
        most_steps: usize,
        job: impl Fn(&T) -> R + Sync + Send,
    ) -> Vec<R> {
        if self.has_room_for(items.len() * most_steps + 1) {
            items.par_iter().with_max_len(1).map(job).collect()
        } else {
            items.iter().map(job).collect()
        }
    }

    /// Reports go out in order, through whichever thread is already delivering. None waits for the
    /// callback: one that uses rayon can be handed another start's work, and come back here.
    pub fn record(&self, log_likelihood: Option<f64>) {
        if self
            .limits
            .seconds
            .is_some_and(|seconds| self.started.elapsed().as_secs_f64() >= seconds)
        {
            self.is_overdue.store(true, Relaxed);
        }
        let lock = || self.reports.lock().unwrap_or_else(PoisonError::into_inner);
        let mut reports = lock();
        reports.best = reports.best.into_iter().chain(log_likelihood).reduce(f64::max);
        let evaluations = self.evaluations.fetch_add(1, Relaxed) + 1;
        let Some(callback) = &self.limits.callback else { return };
        let progress = Progress { evaluations, log_likelihood: reports.best };
        reports.waiting.push_back(progress);
        if std::mem::replace(&mut reports.is_delivering, true) {
            return;
        }
        while let Some(progress) = reports.waiting.pop_front() {
            drop(reports);
            if !self.cancelled.load(Relaxed) && callback(&progress).is_break() {
                self.cancelled.store(true, Relaxed);
            }
            reports = lock();
        }
        reports.is_delivering = false;
    }

    pub fn evaluations(&self) -> usize {
        self.evaluations.load(Relaxed)
    }

    pub fn interruption(&self) -> Option<Stop> {
        if self.cancelled.load(Relaxed) {
            return Some(Stop::Cancelled);
        }
        if self.is_overdue.load(Relaxed) {
            return Some(Stop::TimeLimit);
        }
        (!self.has_room_for(1)).then_some(Stop::EvaluationLimit)
    }

    pub fn stop(&self, converged: bool) -> Stop {
        if converged { Stop::Converged } else { self.interruption().unwrap_or(Stop::Stalled) }
    }
}
