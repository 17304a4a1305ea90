//! The shapes of model that the recursion is compiled for.

use std::marker::PhantomData;

use super::model::{Block, DenseDynamics, Model};

/// What is known about a model at compile time. Loops over a known layout unroll into registers.
pub(crate) trait Shape {
    const LAYOUT: Option<&'static [Block]> = None;
    const FIXED: bool = Self::LAYOUT.is_some();
    /// Whether rows have readouts of their own, and the dynamics may be dense.
    const GENERAL: bool = false;
    /// Whether rows are means over exposures.
    const AVERAGES: bool = false;

    #[inline(always)]
    fn blocks(model: &Model) -> &[Block] {
        Self::LAYOUT.unwrap_or(&model.blocks)
    }
    #[inline(always)]
    fn size(model: &Model) -> usize {
        if Self::FIXED { Self::term_states(model) + Self::AVERAGES as usize } else { model.size }
    }
    /// How many of the states are the terms'.
    #[inline(always)]
    fn term_states(model: &Model) -> usize {
        Self::blocks(model).last().map_or(0, |last| last.end())
    }
    #[inline(always)]
    fn pivot(model: &Model) -> usize {
        match Self::LAYOUT {
            _ if Self::AVERAGES => Self::size(model) - 1,
            Some([only]) => only.observed(),
            _ => model.pivot,
        }
    }
    #[inline(always)]
    fn others(model: &Model) -> &[usize] {
        if Self::FIXED || Self::AVERAGES { &[] } else { &model.others }
    }
    /// How many means a span yields: that of the chosen terms, and that of any others.
    #[inline(always)]
    fn channels(model: &Model) -> usize {
        1 + usize::from(!Self::left_out(model).is_empty())
    }
    #[inline(always)]
    fn channel_of(model: &Model, term: usize) -> usize {
        usize::from(Self::left_out(model).get(term) == Some(&true))
    }
    #[inline(always)]
    fn left_out(model: &Model) -> &[bool] {
        model.averaging.as_ref().filter(|_| !Self::FIXED).map_or(&[], |own| &own.left_out)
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
/// The terms of `S`, observed through means. A fixed shape has no slots.
pub(crate) struct Averaged<S>(PhantomData<S>);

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
impl<S: Shape> Shape for Averaged<S> {
    const LAYOUT: Option<&'static [Block]> = S::LAYOUT;
    const AVERAGES: bool = true;
}
