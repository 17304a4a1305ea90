//! The shapes of model that the recursion is compiled for.

use super::model::{Block, DenseDynamics, Model};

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
    const LAYOUT: Option<&'static [Block]> = Some(&[Block {
        order: ORDER,
        oscillates: OSCILLATES,
        start: 0,
        first_coefficient: 0,
        has_constant_order: true,
    }]);
}
impl Shape for Mixture {}
impl Shape for General {
    const GENERAL: bool = true;
}
