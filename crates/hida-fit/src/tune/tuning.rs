//! One guess as an objective, and several of them descending in step.

use hida_filter::GaussianProcess;

use super::guess::Guess;
use super::problem::Context;
use crate::Error;
use crate::optimize::monitor::Monitor;
use crate::optimize::space::Space;
use crate::optimize::{Bounds, Cost, Descent, Evaluated, Objective, descend_abreast};

/// Minus the context's log-likelihood and the space's log prior, for processes of one form.
pub(crate) struct Tuning<'a> {
    pub context: Context<'a>,
    pub space: Space,
    pub process: GaussianProcess,
}

impl Tuning<'_> {
    pub fn start(&self) -> Result<Evaluated, Error> {
        Evaluated::start(self, self.space.start())
    }

    /// The `guess` that this came from, at another point.
    pub fn moved(&self, guess: &Guess, to: &Evaluated) -> Result<Guess, Error> {
        Ok(guess.moved_to(&self.process.with_values(&self.space.values(&to.point))?, -to.cost))
    }
}

impl Objective for Tuning<'_> {
    fn bounds(&self) -> &[Bounds] {
        &self.space.bounds
    }

    fn evaluate(&self, point: &[f64]) -> Cost {
        costs(self.context, [(self, point)]).remove(0)
    }

    fn takes_batches(&self) -> bool {
        self.context.profile.takes_batches()
    }

    fn evaluate_each(&self, points: &[Vec<f64>]) -> Vec<Cost> {
        costs(self.context, points.iter().map(|point| (self, &point[..])))
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        self.space.scales(point, self.context.scales.span)
    }

    fn monitor(&self) -> &Monitor {
        self.context.monitor
    }
}

/// At points of problems that share the context, in one batch.
fn costs<'a>(
    context: Context,
    points: impl IntoIterator<Item = (&'a Tuning<'a>, &'a [f64])>,
) -> Vec<Cost> {
    let (mut asked, mut processes) = (Vec::new(), Vec::new());
    for (problem, point) in points {
        let values = problem.space.values(point);
        let validity = problem.process.with_values(&values).map(|process| processes.push(process));
        asked.push((problem, values, validity));
    }
    let mut found = context.profile.at_each(&processes).into_iter();
    let mut costs = Vec::with_capacity(asked.len());
    for (problem, values, validity) in asked {
        let likelihood =
            validity.map_err(Error::from).and_then(|()| found.next().expect("each has a result"));
        context
            .monitor
            .record(likelihood.as_ref().ok().filter(|_| context.is_whole).map(|found| found.0));
        costs.push(problem.space.cost(&values, likelihood));
    }
    costs
}

/// [`Context::improve`] for each start, with a batch for each step. The monitor must have room for all their budgets.
pub(super) fn improve_abreast(
    context: Context,
    starts: &[Guess],
    budget: usize,
    gain: f64,
) -> Vec<Result<Guess, Error>> {
    let is_running = || context.monitor.interruption().is_none();
    if !is_running() {
        return starts.iter().cloned().map(Ok).collect();
    }
    let problems: Vec<Result<Tuning, Error>> =
        starts.iter().map(|guess| context.problem(guess)).collect();
    let points: Vec<_> =
        problems.iter().flatten().map(|problem| (problem, problem.space.start())).collect();
    let mut first =
        costs(context, points.iter().map(|(problem, point)| (*problem, &point[..]))).into_iter();

    let (mut racing, mut descents) = (Vec::new(), Vec::new());
    let mut enter = |problem: Result<_, Error>| {
        let problem: Tuning = problem?;
        let (cost, gradient) = first.next().expect("each problem has a start")?;
        let start = Evaluated { point: problem.space.start(), cost, gradient };
        descents.push(Descent::new(&problem, start, budget, gain));
        racing.push(problem);
        Ok(())
    };
    let entered: Vec<Result<(), Error>> = problems.into_iter().map(&mut enter).collect();
    let best = descend_abreast(descents, |wanted| {
        let points = wanted.iter().map(|(index, point)| (&racing[*index], &point[..]));
        is_running().then(|| costs(context, points))
    });

    let mut finished = racing.iter().zip(best);
    let moved = |(guess, entered): (&Guess, Result<(), Error>)| {
        entered?;
        let (problem, best) = finished.next().expect("each that entered has finished");
        problem.moved(guess, &best)
    };
    starts.iter().zip(entered).map(moved).collect()
}
