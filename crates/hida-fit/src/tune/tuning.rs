//! One guess as an objective, and several of them descending in step.

use hida_filter::GaussianProcess;

use super::guess::Guess;
use super::profile::Profile;
use crate::Error;
use crate::optimize::monitor::Monitor;
use crate::optimize::space::Space;
use crate::optimize::{Bounds, Cost, Descent, Evaluated, Objective, descend_abreast};

/// The likelihood that guesses are tuned on.
#[derive(Clone, Copy)]
pub(crate) struct Judge<'a> {
    pub profile: &'a dyn Profile,
    /// Whether that is the likelihood of all the data.
    pub is_whole: bool,
    pub span: f64,
    pub monitor: &'a Monitor,
}

/// Minus the judge's log-likelihood and the space's log prior, for processes of one form.
pub(crate) struct Tuning<'a> {
    pub judge: Judge<'a>,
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
        costs(self.judge, [(self, point)]).remove(0)
    }

    fn takes_batches(&self) -> bool {
        self.judge.profile.takes_batches()
    }

    fn evaluate_each(&self, points: &[Vec<f64>]) -> Vec<Cost> {
        costs(self.judge, points.iter().map(|point| (self, &point[..])))
    }

    fn scales(&self, point: &[f64]) -> Vec<f64> {
        self.space.scales(point, self.judge.span)
    }

    fn monitor(&self) -> &Monitor {
        self.judge.monitor
    }
}

/// At points of problems that share the judge, in one batch.
fn costs<'a>(
    judge: Judge,
    points: impl IntoIterator<Item = (&'a Tuning<'a>, &'a [f64])>,
) -> Vec<Cost> {
    let (mut asked, mut processes) = (Vec::new(), Vec::new());
    for (problem, point) in points {
        let values = problem.space.values(point);
        let validity = problem.process.with_values(&values).map(|process| processes.push(process));
        asked.push((problem, values, validity));
    }
    let mut found = judge.profile.at_each(&processes).into_iter();
    let mut costs = Vec::with_capacity(asked.len());
    for (problem, values, validity) in asked {
        let likelihood =
            validity.map_err(Error::from).and_then(|()| found.next().expect("each has a result"));
        judge
            .monitor
            .record(likelihood.as_ref().ok().filter(|_| judge.is_whole).map(|found| found.0));
        costs.push(problem.space.cost(&values, likelihood));
    }
    costs
}

/// Descends from each start, whose problems these are, with a batch for each step. The monitor must have room for all their budgets.
pub(super) fn improve_abreast(
    judge: Judge,
    starts: &[Guess],
    problems: Vec<Result<Tuning, Error>>,
    budget: usize,
    gain: f64,
) -> Vec<Result<Guess, Error>> {
    let is_running = || judge.monitor.interruption().is_none();
    if !is_running() {
        return starts.iter().cloned().map(Ok).collect();
    }
    let points: Vec<_> =
        problems.iter().flatten().map(|problem| (problem, problem.space.start())).collect();
    let mut first =
        costs(judge, points.iter().map(|(problem, point)| (*problem, &point[..]))).into_iter();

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
        is_running().then(|| costs(judge, points))
    });

    let mut finished = racing.iter().zip(best);
    let moved = |(guess, entered): (&Guess, Result<(), Error>)| {
        entered?;
        let (problem, best) = finished.next().expect("each that entered has finished");
        problem.moved(guess, &best)
    };
    starts.iter().zip(entered).map(moved).collect()
}
