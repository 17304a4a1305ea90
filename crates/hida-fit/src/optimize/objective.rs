use super::bounds::Bounds;
use super::monitor::Monitor;
use crate::Error;

/// A value with its gradient.
pub(crate) type Cost = Result<(f64, Vec<f64>), Error>;

/// The points in a batch: as many as any CPU has lanes.
pub(crate) const ABREAST: usize = 8;

/// A smooth cost on a box.
pub(crate) trait Objective: Sync {
    fn bounds(&self) -> &[Bounds];

    /// The cost and its gradient. An error marks a point to stay away from.
    fn evaluate(&self, point: &[f64]) -> Cost;

    /// Whether [`evaluate_each`](Self::evaluate_each) is faster than a thread for each point.
    fn takes_batches(&self) -> bool {
        false
    }

    fn evaluate_each(&self, points: &[Vec<f64>]) -> Vec<Cost> {
        points.iter().map(|point| self.evaluate(point)).collect()
    }

    /// For each coordinate, the distance over which the cost stays roughly quadratic.
    fn scales(&self, point: &[f64]) -> Vec<f64> {
        vec![1.0; point.len()]
    }

    /// What counts the evaluations.
    fn monitor(&self) -> &Monitor;

    /// Whether to stop at the best point so far.
    fn is_interrupted(&self) -> bool {
        self.monitor().interruption().is_some()
    }
}

/// A point with its cost and gradient.
#[derive(Clone, Debug)]
pub(crate) struct Evaluated {
    pub point: Vec<f64>,
    pub cost: f64,
    pub gradient: Vec<f64>,
}

impl Evaluated {
    /// As [`at`](Self::at). With no evaluation left, the cost is infinite.
    pub fn start(objective: &dyn Objective, point: Vec<f64>) -> Result<Self, Error> {
        if objective.is_interrupted() {
            return Ok(Self { cost: f64::INFINITY, gradient: vec![0.0; point.len()], point });
        }
        Self::at(objective, point)
    }

    pub fn at(objective: &dyn Objective, point: Vec<f64>) -> Result<Self, Error> {
        let (cost, gradient) = objective.evaluate(&point)?;
        Ok(Self { point, cost, gradient })
    }
}
