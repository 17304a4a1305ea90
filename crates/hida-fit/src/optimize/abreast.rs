//! Several descents in step, so that their points can be evaluated in one batch.
//!
//! argmin's line search calls for each point and cannot be paused, so each descent runs as a coroutine. Only
//! argmin runs on those stacks: evaluations and callbacks stay on the thread's own.

use std::cell::RefCell;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};

use super::lbfgs::{Answer, Descent};
use super::objective::{Cost, Evaluated};

thread_local! {
    /// Mapping a stack costs as much as several evaluations.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// The best point of each descent. `evaluate` is given the points that are wanted next, each with the index of its
/// descent. If it answers `None`, all of them stop.
pub(crate) fn descend_abreast(
    descents: Vec<Descent>,
    evaluate: impl Fn(&[(usize, Vec<f64>)]) -> Option<Vec<Cost>>,
) -> Vec<Evaluated> {
    let mut best: Vec<Option<Evaluated>> = vec![None; descents.len()];
    let paused = |descent: Descent| {
        let stack = SPARE_STACKS.with_borrow_mut(Vec::pop).unwrap_or_default();
        Coroutine::with_stack(stack, move |pause, _: Answer| {
            descent.run(&|point| pause.suspend(point.to_vec()))
        })
    };
    let mut running: Vec<_> = descents.into_iter().map(paused).enumerate().collect();
    let mut answers = Vec::new();
    while !running.is_empty() {
        let (mut given, mut wanted) = (answers.into_iter(), Vec::new());
        for (index, mut descent) in std::mem::take(&mut running) {
            match descent.resume(given.next()) {
                CoroutineResult::Yield(point) => {
                    wanted.push((index, point));
                    running.push((index, descent));
                }
                CoroutineResult::Return(found) => {
                    best[index] = Some(found);
                    SPARE_STACKS.with_borrow_mut(|spare| spare.push(descent.into_stack()));
                }
            }
        }
        answers = evaluate(&wanted).unwrap_or_default();
    }
    best.into_iter().flatten().collect()
}
