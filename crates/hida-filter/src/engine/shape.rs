//! The shapes of model that the recursion is compiled for.

use std::marker::PhantomData;

use super::model::{Block, DenseDynamics, Model};

/// What is known about a model at compile time. Loops over a known layout unroll into registers.
pub(crate) trait Shape {
    const LAYOUT: Option<&'static [Block]> = None;
    const FIXED: bool = Self::LAYOUT.is_some();
    /// The number of terms in the layout, or 0.
    const TERMS: usize = match Self::LAYOUT {
        Some(blocks) => blocks.len(),
        None => 0,
    };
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
            Some([first, ..]) => first.observed(),
            _ => model.pivot,
        }
    }
    #[inline(always)]
    fn others(model: &Model) -> &[usize] {
        match Self::TERMS {
            _ if Self::AVERAGES => &[],
            0 => &model.others,
            terms => &OBSERVED_IN_OSCILLATORS[1..terms],
        }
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
/// Two or three oscillating terms of order 0, as celerite's models have. Unless rows are means, the first holds the pivot.
pub(crate) struct Oscillators<const TERMS: usize>;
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
impl<const TERMS: usize> Shape for Oscillators<TERMS> {
    const LAYOUT: Option<&'static [Block]> = Some(OSCILLATORS.split_at(TERMS).0);
}
impl Shape for Mixture {}
impl Shape for General {
    const GENERAL: bool = true;
}
impl<S: Shape> Shape for Averaged<S> {
    const LAYOUT: Option<&'static [Block]> = S::LAYOUT;
    const AVERAGES: bool = true;
}

const OSCILLATORS: [Block; 3] = {
    let first = Single::<0, true>::LAYOUT.unwrap()[0];
    [first, first.repeated(), first.repeated().repeated()]
};
const OBSERVED_IN_OSCILLATORS: [usize; 3] =
    [OSCILLATORS[0].observed(), OSCILLATORS[1].observed(), OSCILLATORS[2].observed()];

/// Evaluates `$body` for each term of a fixed shape. A loop might not unroll.
macro_rules! for_fixed_terms {
    ($shape:ty, |$term:ident, $block:ident| $body:expr) => {
        for_fixed_terms!($shape, $term, $block, $body, 0 1 2)
    };
    ($shape:ty, $term:ident, $block:ident, $body:expr, $($index:literal)*) => {
        $(if const { <$shape>::TERMS > $index } {
            let ($term, $block) = ($index, <$shape>::LAYOUT.unwrap_or_default()[$index]);
            $body;
        })*
    };
}
pub(crate) use for_fixed_terms;
