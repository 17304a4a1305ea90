//! argmin's L-BFGS, made safe to call.
//!
//! Its line search has no limit of its own and loops on NaN, its first step is the raw gradient, and
//! it asks for cost and gradient apart. So we count evaluations, answer a bad point with a finite
//! penalty, shorten the first step, cache the latest point, and keep the best one ourselves.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use nalgebra::{DMatrix, DVector};

use super::{Bounds, Cost, Evaluated, Objective};

const HISTORY: usize = 20;

/// Descends from `start` until an iteration gains less than `tolerance`, or `budget` evaluations are
/// spent. `steps` has columns along which the cost has about unit curvature, if those are known.
pub(crate) fn descend(
    objective: &dyn Objective,
    start: Evaluated,
    steps: Option<DMatrix<f64>>,
    budget: usize,
    tolerance: f64,
) -> Evaluated {
    if objective.is_interrupted() {
        return start;
    }
    let descent = Descent { steps, ..Descent::new(objective, start, budget, tolerance) };
    descent.run(&|point| (!objective.is_interrupted()).then(|| objective.evaluate(point)))
}

/// The cost at a point, or `None` to stop.
pub(super) type Answer = Option<Cost>;

/// What [`descend`] is given, apart from its objective's cost.
pub(crate) struct Descent {
    bounds: Vec<Bounds>,
    scales: DVector<f64>,
    start: Evaluated,
    steps: Option<DMatrix<f64>>,
    budget: usize,
    tolerance: f64,
}

impl Descent {
    pub fn new(objective: &dyn Objective, start: Evaluated, budget: usize, tolerance: f64) -> Self {
        let (bounds, scales) = (objective.bounds().to_vec(), objective.scales(&start.point).into());
        Self { bounds, scales, start, steps: None, budget, tolerance }
    }

    pub(super) fn run(self, evaluate: &dyn Fn(&[f64]) -> Answer) -> Evaluated {
        let Self { bounds, scales, start, steps, budget, tolerance } = self;
        let size = start.point.len();
        if size == 0 {
            return start;
        }
        let steps = steps.unwrap_or_else(|| DMatrix::from_diagonal(&scales));
        let origin = DVector::from_fn(size, |i, _| bounds[i].unfold(start.point[i]));
        let slope = DVector::from_fn(size, |i, _| start.gradient[i] * bounds[i].fold(origin[i]).1);
        let first_step = (&steps * steps.tr_mul(&slope)).component_div(&scales).norm();
        let steps = steps / first_step.max(1.0).sqrt();

        let is_unmoved = origin.as_slice() == start.point;
        let latest = is_unmoved
            .then(|| (vec![0.0; size], start.cost, steps.tr_mul(&slope).as_slice().to_vec()));
        let penalty = start.cost + 1.0 + first_step;
        let problem = Problem {
            bounds,
            evaluate,
            origin,
            steps,
            penalty,
            trail: RefCell::new(Trail { best: start, latest, budget }),
        };
        let solver = LBFGS::new(MoreThuenteLineSearch::new(), HISTORY).with_tolerance_grad(0.0);
        if let Ok(solver) = solver.and_then(|solver| solver.with_tolerance_cost(tolerance)) {
            // However the run ends, the best point is on the trail, and the caller judges it.
            let _ = Executor::new(&problem, solver)
                .configure(|state| state.param(vec![0.0; size]).max_iters(budget as u64))
                .ctrlc(false)
                .run();
        }
        problem.trail.into_inner().best
    }
}

struct Problem<'a> {
    bounds: Vec<Bounds>,
    evaluate: &'a dyn Fn(&[f64]) -> Answer,
    origin: DVector<f64>,
    steps: DMatrix<f64>,
    penalty: f64,
    trail: RefCell<Trail>,
}

struct Trail {
    best: Evaluated,
    /// Position, cost and gradient in the solver's coordinates.
    latest: Option<(Vec<f64>, f64, Vec<f64>)>,
    budget: usize,
}

impl Problem<'_> {
    fn visit(&self, position: &[f64]) -> Result<(f64, Vec<f64>), argmin::core::Error> {
        let trail = &mut *self.trail.borrow_mut();
        if trail.budget == 0 || position.iter().any(|x| !x.is_finite()) {
            return Err(std::fmt::Error.into());
        }
        if let Some((_, cost, gradient)) =
            trail.latest.as_ref().filter(|latest| latest.0 == position)
        {
            return Ok((*cost, gradient.clone()));
        }
        trail.budget -= 1;
        let free = &self.origin + &self.steps * DVector::from_column_slice(position);
        let (point, slopes): (Vec<f64>, Vec<f64>) =
            free.iter().zip(&self.bounds).map(|(&x, bounds)| bounds.fold(x)).unzip();
        let found = (self.evaluate)(&point).ok_or(std::fmt::Error)?;
        let (cost, gradient) =
            match found.map(|(cost, gradient)| Evaluated { point, cost, gradient }) {
                Ok(found)
                    if found.cost.is_finite()
                        && found.gradient.iter().all(|slope| slope.is_finite()) =>
                {
                    let gradient = self.steps.tr_mul(&DVector::from_fn(slopes.len(), |i, _| {
                        found.gradient[i] * slopes[i]
                    }));
                    let cost = found.cost;
                    if cost < trail.best.cost {
                        trail.best = found;
                    }
                    (cost, gradient.as_slice().to_vec())
                }
                _ => (self.penalty, vec![0.0; position.len()]),
            };
        trail.latest = Some((position.to_vec(), cost, gradient.clone()));
        Ok((cost, gradient))
    }
}

impl CostFunction for &Problem<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, position: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        Ok(self.visit(position)?.0)
    }
}

impl Gradient for &Problem<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, position: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        Ok(self.visit(position)?.1)
    }
}
