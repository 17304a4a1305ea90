//! A kernel and its noise, laid out for the recursion.
//!
//! A step moves the state by the transition A and adds noise of covariance Q, which keeps the
//! stationary covariance P∞. A row observes hᵀx, where h is its readout and x the state.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock};

use hida_kernel::{Kernel, MAX_ORDER, Term};
use hida_ssm::{Basis, StateSpace};
use nalgebra::{DMatrix, DVector};

use super::lanes::PerLane;

/// A term may hold the pivot though another has this many times its variance.
const PIVOT_SLACK: f64 = 100.0;

/// After this many decay times a term of any order has forgotten its state, to 1e-48.
const FADED: f64 = 200.0;

/// Where one term sits in the state and among a step's coefficients.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Block {
    pub order: usize,
    pub oscillates: bool,
    pub start: usize,
    pub first_coefficient: usize,
    /// Set only in copies whose order the compiler knows, so that their loops unroll.
    pub has_constant_order: bool,
}

impl Block {
    /// States in each stage of the cascade.
    #[inline(always)]
    pub const fn width(self) -> usize {
        1 + self.oscillates as usize
    }
    #[inline(always)]
    pub const fn size(self) -> usize {
        (self.order + 1) * self.width()
    }
    #[inline(always)]
    pub const fn end(self) -> usize {
        self.start + self.size()
    }
    /// The coordinate that holds the term's process.
    #[inline(always)]
    pub const fn observed(self) -> usize {
        self.end() - self.width()
    }
    #[inline(always)]
    pub const fn coefficient_count(self) -> usize {
        5 + 3 * self.order
    }
    /// One of the same form, after this.
    pub const fn repeated(self) -> Self {
        let first_coefficient = self.first_coefficient + self.coefficient_count();
        Self { start: self.end(), first_coefficient, ..self }
    }
}

/// What depends on a term's order alone.
#[derive(Debug)]
pub(crate) struct OrderTables {
    /// P∞ of a Matérn term with variance 1.
    pub stages: Vec<f64>,
    /// The regularised lower incomplete gamma function is γ(n, z) = e^(−z) zⁿ/n! · Σ series_k z^k,
    /// for n = 2 · order + 1.
    pub series: Vec<f64>,
    /// The z from which γ(n, z) is large enough to take as one minus its complement.
    pub series_limit: f64,
}

impl OrderTables {
    fn of(order: usize) -> &'static Self {
        static TABLES: [OnceLock<OrderTables>; MAX_ORDER + 1] =
            [const { OnceLock::new() }; MAX_ORDER + 1];
        TABLES[order].get_or_init(|| {
            let unit = Kernel::matern(order, 1.0, 1.0).expect("the order is a term's");
            let unit =
                StateSpace::new(&unit, Basis::Cascade).expect("the cascade basis always exists");
            let n = (2 * order + 1) as f64;
            let series_limit = n - n.sqrt();
            let mut series = vec![1.0];
            while series.len() % 2 == 1
                || series[series.len() - 1] * series_limit.powi(series.len() as i32) > 1e-18
            {
                series.push(series[series.len() - 1] / (n + series.len() as f64));
            }
            Self { stages: unit.stationary_covariance().as_slice().to_vec(), series, series_limit }
        })
    }
}

/// One term's numbers.
#[derive(Clone, Debug)]
pub(crate) struct Rates {
    pub variance: f64,
    pub decay: f64,
    /// One over the period, or 0.
    pub cycles: f64,
    /// The step beyond which A is zero.
    pub faded: f64,
    pub sine: f64,
    /// Whether the term has a sine part, and so a derivative for it, even one that is zero.
    pub has_sine: bool,
    pub tables: &'static OrderTables,
    pub lanes: LaneRates,
}

/// The [`Rates`] as the recursion reads them. Lanes differ only where models run [abreast](super::abreast).
#[derive(Clone, Debug)]
pub(crate) struct LaneRates {
    pub variance: PerLane,
    pub decay: PerLane,
    pub cycles: PerLane,
    pub faded: PerLane,
    pub sine: PerLane,
}

impl Rates {
    fn of(term: &Term) -> Self {
        let (variance, decay, sine) = (term.variance(), term.decay(), term.sine());
        let cycles = term.period().map_or(0.0, f64::recip);
        let faded = (FADED / decay).min(f64::MAX);
        let lanes = LaneRates {
            variance: PerLane::all(variance),
            decay: PerLane::all(decay),
            cycles: PerLane::all(cycles),
            faded: PerLane::all(faded),
            sine: PerLane::all(sine),
        };
        let tables = OrderTables::of(term.order());
        Self { variance, decay, cycles, faded, sine, has_sine: term.has_sine(), tables, lanes }
    }

    /// Gives one lane the numbers of `other`.
    pub fn set_lane(&mut self, lane: usize, other: &Self) {
        self.lanes.variance.0[lane] = other.variance;
        self.lanes.decay.0[lane] = other.decay;
        self.lanes.cycles.0[lane] = other.cycles;
        self.lanes.faded.0[lane] = other.faded;
        self.lanes.sine.0[lane] = other.sine;
    }

    /// Entry (i, j) of the term's P∞.
    fn stationary(&self, block: Block, i: usize, j: usize) -> f64 {
        let width = block.width();
        let between_parts = if i % width == j % width { 1.0 } else { self.sine };
        let unit = self.tables.stages[i / width * (block.order + 1) + j / width];
        between_parts * (unit * self.variance)
    }
}

/// Dynamics without the cascade's structure.
pub(crate) trait DenseDynamics: Debug + Send + Sync + RefUnwindSafe {
    /// A and Q for a positive step, which may be infinite.
    fn matrices(&self, step: f64) -> (DMatrix<f64>, DMatrix<f64>);

    /// The derivative of a function for the drift F, given that for one step's A with P∞ held. Only
    /// dynamics that are tuned through F have it.
    fn pull_back(&self, _step: f64, _by_transition: &DMatrix<f64>) -> Option<DMatrix<f64>> {
        None
    }
}

impl DenseDynamics for StateSpace {
    fn matrices(&self, step: f64) -> (DMatrix<f64>, DMatrix<f64>) {
        let transition = self.transition(step).expect("rows are sorted");
        (transition.matrix, transition.noise)
    }
}

/// The vectors h that rows may observe, each with its own noise variance.
#[derive(Clone, Debug)]
pub(crate) struct Readouts {
    /// One column for each readout.
    pub vectors: DMatrix<f64>,
    pub noise: Vec<f64>,
}

/// The states that follow the terms' where rows are means over exposures.
///
/// First come the *slots*, which gather the integrals of exposures that stay open. The last is the *outlet*,
/// which each row observes. If terms are left out, their mean passes through the state before it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Averaging {
    /// How many the data have, and how many the queries.
    pub slots: [usize; 2],
    /// For each term, whether queries leave it out; empty if they take all.
    pub left_out: Vec<bool>,
}

#[derive(Clone, Debug)]
pub(crate) struct Model {
    pub size: usize,
    pub blocks: Vec<Block>,
    pub rates: Vec<Rates>,
    /// Replaces the cascade blocks. Needs `readouts`.
    pub dense: Option<Arc<dyn DenseDynamics>>,
    /// Without these, every row observes the sum of the terms.
    pub readouts: Option<Readouts>,
    pub averaging: Option<Averaging>,
    pub noise: f64,
    /// The observed coordinate of the first term that is about the largest, whose update would cancel the most.
    pub pivot: usize,
    /// The observed coordinates of the other terms.
    pub others: Vec<usize>,
    pub stationary: DMatrix<f64>,
}

impl Model {
    pub fn cascade(terms: &[Term], noise: f64) -> Self {
        let rates: Vec<Rates> = terms.iter().map(Rates::of).collect();
        let size = terms.iter().map(Term::state_size).sum();
        let mut stationary = DMatrix::zeros(size, size);
        let mut blocks = Vec::with_capacity(terms.len());
        let mut start = 0;
        let mut first_coefficient = 0;
        for (term, rates) in terms.iter().zip(&rates) {
            let oscillates = term.period().is_some();
            let block = Block {
                order: term.order(),
                oscillates,
                start,
                first_coefficient,
                has_constant_order: false,
            };
            for i in 0..block.size() {
                for j in 0..block.size() {
                    stationary[(start + i, start + j)] = rates.stationary(block, i, j);
                }
            }
            start += block.size();
            first_coefficient += block.coefficient_count();
            blocks.push(block);
        }
        let mut others: Vec<usize> = blocks.iter().map(|block| block.observed()).collect();
        let largest = terms.iter().map(Term::variance).fold(f64::MIN, f64::max);
        let leader = terms.iter().position(|term| PIVOT_SLACK * term.variance() >= largest);
        let pivot = if terms.is_empty() { 0 } else { others.remove(leader.unwrap_or(0)) };
        Self {
            size,
            blocks,
            rates,
            dense: None,
            readouts: None,
            averaging: None,
            noise,
            pivot,
            others,
            stationary,
        }
    }

    pub fn dense(
        dynamics: Arc<dyn DenseDynamics>,
        stationary: DMatrix<f64>,
        readouts: Readouts,
    ) -> Self {
        Self {
            size: stationary.nrows(),
            dense: Some(dynamics),
            readouts: Some(readouts),
            stationary,
            ..Self::cascade(&[], 0.0)
        }
    }

    /// This cascade, observed through means. The slots start empty: a stretch's guess of more would have to be
    /// subtracted again, and take a long window's small variance with it.
    pub fn averaged(&self, averaging: Averaging) -> Self {
        let channels = 1 + usize::from(!averaging.left_out.is_empty());
        let size = self.size + averaging.slots.iter().sum::<usize>() + channels;
        let mut stationary = DMatrix::zeros(size, size);
        stationary[(size - 1, size - 1)] = self.magnitude(0);
        stationary.view_mut((0, 0), self.stationary.shape()).copy_from(&self.stationary);
        let averaging = Some(averaging);
        Self { size, averaging, pivot: size - 1, others: Vec::new(), stationary, ..self.clone() }
    }

    /// The variance that a state has at most.
    #[inline(always)]
    pub fn largest_variance(&self, state: usize) -> f64 {
        let is_added =
            self.averaging.is_some() && self.blocks.last().is_some_and(|last| state >= last.end());
        let like = if is_added { self.pivot } else { state };
        self.stationary[(like, like)].abs()
    }

    /// One for each slot and one for the outlet; none if the outlet is all there is.
    #[inline(always)]
    pub fn route_count(&self) -> usize {
        match &self.averaging {
            Some(Averaging { slots: [0, 0], left_out }) if left_out.is_empty() => 0,
            Some(Averaging { slots: [of_data, of_queries], .. }) => of_data + of_queries + 1,
            None => 0,
        }
    }

    pub fn readout_count(&self) -> usize {
        self.readouts.as_ref().map_or(1, |readouts| readouts.noise.len())
    }

    /// The noise variance of one readout.
    pub fn noise_of(&self, index: usize) -> f64 {
        self.readouts.as_ref().map_or(self.noise, |readouts| readouts.noise[index])
    }

    /// The h of one readout.
    pub fn readout(&self, index: usize) -> DVector<f64> {
        match &self.readouts {
            Some(readouts) => readouts.vectors.column(index).into(),
            None => DVector::from_fn(self.size, |i, _| {
                f64::from(i == self.pivot || self.others.contains(&i))
            }),
        }
    }

    /// The size of the parts that add up to a readout's prior variance, which sets its rounding.
    pub fn magnitude(&self, index: usize) -> f64 {
        let h = self.readout(index);
        (0..self.size).map(|i| h[i] * h[i] * self.stationary[(i, i)].abs()).sum()
    }

    /// The length of a vector and the lower triangle of a matrix, stored together.
    pub fn packed_len(&self) -> usize {
        self.size * (self.size + 3) / 2
    }
}
