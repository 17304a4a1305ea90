//! A kernel and its noise, laid out for the recursion.

use std::fmt::Debug;
use std::sync::{Arc, OnceLock};

use hida_kernel::{Kernel, MAX_ORDER, Term};
use hida_ssm::{Basis, StateSpace};
use nalgebra::{DMatrix, DVector};

/// After this many decay times a term of any order has forgotten its state, to 1e-48.
const FADED: f64 = 200.0;

/// Where one term sits in the state and among a step's coefficients.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    pub order: usize,
    pub oscillates: bool,
    pub start: usize,
    pub first_coefficient: usize,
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
}

/// What depends on a term's order alone.
#[derive(Debug)]
pub(crate) struct OrderTables {
    /// P∞ of a Matérn term with variance 1.
    pub stages: Vec<f64>,
    /// γ(n, z) = e^(−z) zⁿ/n! · Σ series_k z^k, for n = 2p + 1.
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
    pub decay: f64,
    pub cycles: f64,
    /// The step beyond which A is zero.
    pub faded: f64,
    pub sine: f64,
    /// Whether the term has a sine part, and so a derivative for it, even one that is zero.
    pub has_sine: bool,
    /// P∞ of the term's Matérn part.
    pub stages: Vec<f64>,
    pub tables: &'static OrderTables,
}

/// Dynamics without the cascade's structure.
pub(crate) trait DenseDynamics: Debug + Send + Sync {
    /// A and Q for a positive step, which may be infinite.
    fn matrices(&self, step: f64) -> (DMatrix<f64>, DMatrix<f64>);

    /// ∂ℓ/∂F, given ∂ℓ/∂A for one step with P∞ held. Only dynamics that are tuned through F have it.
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

#[derive(Clone, Debug)]
pub(crate) struct Model {
    pub size: usize,
    pub blocks: Vec<Block>,
    pub rates: Vec<Rates>,
    /// Replaces the cascade blocks. Needs `readouts`.
    pub dense: Option<Arc<dyn DenseDynamics>>,
    /// Without these, every row observes the sum of the terms.
    pub readouts: Option<Readouts>,
    pub noise: f64,
    /// The observed coordinate of the largest term, whose update would cancel the most.
    pub pivot: usize,
    /// The observed coordinates of the other terms.
    pub others: Vec<usize>,
    pub stationary: DMatrix<f64>,
}

impl Model {
    pub fn cascade(terms: &[Term], noise: f64) -> Self {
        let (mut blocks, mut rates) = (Vec::new(), Vec::new());
        let size = terms.iter().map(Term::state_size).sum();
        let mut stationary = DMatrix::zeros(size, size);
        let (mut start, mut first_coefficient) = (0, 0);
        for term in terms {
            let block = Block {
                order: term.order(),
                oscillates: term.period().is_some(),
                start,
                first_coefficient,
            };
            let tables = OrderTables::of(term.order());
            let stages: Vec<f64> =
                tables.stages.iter().map(|unit| unit * term.variance()).collect();
            let width = block.width();
            for (i, j) in (0..block.size()).flat_map(|i| (0..block.size()).map(move |j| (i, j))) {
                let pair = if i % width == j % width { 1.0 } else { term.sine() };
                stationary[(start + i, start + j)] =
                    pair * stages[i / width * (block.order + 1) + j / width];
            }
            let (decay, cycles) = (term.decay(), term.period().map_or(0.0, f64::recip));
            let faded = (FADED / decay).min(f64::MAX);
            let has_sine = term.has_sine();
            rates.push(Rates { decay, cycles, faded, sine: term.sine(), has_sine, stages, tables });
            (start, first_coefficient) =
                (block.end(), first_coefficient + block.coefficient_count());
            blocks.push(block);
        }
        let mut others: Vec<usize> = blocks.iter().map(|block| block.observed()).collect();
        let largest =
            (0..terms.len()).max_by(|&i, &j| terms[i].variance().total_cmp(&terms[j].variance()));
        let pivot = largest.map_or(0, |index| others.remove(index));
        Self { size, blocks, rates, dense: None, readouts: None, noise, pivot, others, stationary }
    }

    pub fn dense(
        dynamics: Arc<dyn DenseDynamics>,
        stationary: DMatrix<f64>,
        readouts: Readouts,
    ) -> Self {
        let (size, dense, readouts) = (stationary.nrows(), Some(dynamics), Some(readouts));
        Self { size, dense, readouts, stationary, ..Self::cascade(&[], 0.0) }
    }

    pub fn readout_count(&self) -> usize {
        self.readouts.as_ref().map_or(1, |readouts| readouts.noise.len())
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

/// What is known about a model at compile time. Loops over a known layout unroll into registers.
pub(crate) trait Shape {
    const LAYOUT: Option<&'static [Block]> = None;
    const FIXED: bool = Self::LAYOUT.is_some();
    /// Whether rows have readouts of their own, and the dynamics may be dense.
    const GENERAL: bool = false;

    #[inline(always)]
    fn blocks(model: &Model) -> &[Block] {
        Self::LAYOUT.unwrap_or(&model.blocks)
    }
    #[inline(always)]
    fn size(model: &Model) -> usize {
        if let Some([.., last]) = Self::LAYOUT { last.end() } else { model.size }
    }
    #[inline(always)]
    fn pivot(model: &Model) -> usize {
        if let Some([only]) = Self::LAYOUT { only.observed() } else { model.pivot }
    }
    #[inline(always)]
    fn others(model: &Model) -> &[usize] {
        if let Some([_]) = Self::LAYOUT { &[] } else { &model.others }
    }
    #[inline(always)]
    fn dense(model: &Model) -> Option<&dyn DenseDynamics> {
        if Self::GENERAL { model.dense.as_deref() } else { None }
    }
    /// How many coefficients describe one step.
    #[inline(always)]
    fn step_len(model: &Model) -> usize {
        match Self::blocks(model) {
            [.., last] => last.first_coefficient + last.coefficient_count(),
            [] => 2 * model.size * model.size,
        }
    }
}

/// One term of a small order.
pub(crate) struct Single<const ORDER: usize, const OSCILLATES: bool>;
/// Any terms, observed as their sum.
pub(crate) struct Mixture;
/// Any dynamics, observed through readouts.
pub(crate) struct General;

impl<const ORDER: usize, const OSCILLATES: bool> Shape for Single<ORDER, OSCILLATES> {
    const LAYOUT: Option<&'static [Block]> =
        Some(&[Block { order: ORDER, oscillates: OSCILLATES, start: 0, first_coefficient: 0 }]);
}
impl Shape for Mixture {}
impl Shape for General {
    const GENERAL: bool = true;
}
