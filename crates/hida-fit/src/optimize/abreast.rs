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

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::optimize::monitor::{Limits, Monitor};
    use crate::optimize::{Bounds, Objective, descend};

    /// Rosenbrock's, with its minimum at (1, 1).
    struct Valley([Bounds; 2], Monitor);

    impl Objective for Valley {
        fn bounds(&self) -> &[Bounds] {
            &self.0
        }
        fn evaluate(&self, point: &[f64]) -> Cost {
            let (along, across) = (point[0] - 1.0, point[1] - point[0] * point[0]);
            let gradient = vec![2.0 * along - 400.0 * across * point[0], 200.0 * across];
            Ok((along * along + 100.0 * across * across, gradient))
        }
        fn monitor(&self) -> &Monitor {
            &self.1
        }
    }

    #[test]
    fn each_descent_ends_where_it_would_alone_even_if_all_are_stopped() {
        let valley = Valley([Bounds::around(0.0, 50.0); 2], Monitor::new(&Limits::default()));
        let starts = [([-1.2, 1.0], 300), ([3.0, 0.0], 0), ([1.0, 1.0], 50), ([0.0, 4.0], 9)];
        let starts =
            starts.map(|(point, budget)| (Evaluated::at(&valley, point.into()).unwrap(), budget));
        for most_rounds in [5, 1000] {
            let rounds = Cell::new(0);
            let descents =
                starts.clone().map(|(start, budget)| Descent::new(&valley, start, budget, 1e-12));
            let found = descend_abreast(descents.into(), |wanted| {
                let costs = wanted.iter().map(|(_, point)| valley.evaluate(point));
                (rounds.replace(rounds.get() + 1) < most_rounds).then(|| costs.collect())
            });
            let alone = starts.clone().map(|(start, budget)| {
                descend(&valley, start, None, budget.min(most_rounds), 1e-12).point
            });
            assert_eq!(Vec::from_iter(found.iter().map(|best| best.point.clone())), alone);
            assert_eq!(found[0].cost < 1e-10, most_rounds > 5);
        }
    }
}
