//! One block of A applied to many vectors, for orders too high to be a constant of the whole step.
//!
//! One unrolled product serves all orders and leaves when the stages run out. That keeps it in registers and the
//! build short.

use hida_kernel::MAX_ORDER;

use super::coefficients::Coefficients;
use crate::engine::lanes::{Lanes, outlined};
use crate::engine::model::Block;

/// The most stages that are unrolled.
const UNROLLED: usize = 13;

/// Vectors within a slice: entry i of vector n is at `n * spacing + i * stride`.
#[derive(Clone, Copy)]
pub(super) struct Lines {
    pub count: usize,
    pub spacing: usize,
    pub stride: usize,
    pub extent: Extent,
}

/// Which stages of each vector are wanted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    Whole,
    /// The vectors cross the block's own square, and end at its diagonal.
    ToDiagonal,
}

/// Applies the block to both sides of its own symmetric `square`, whose rows lie `d` apart.
#[inline(always)]
pub(super) fn transform_square<V: Lanes>(
    block: Block,
    step: Coefficients<V>,
    back: bool,
    square: &mut [V],
    d: usize,
) {
    let count = block.size();
    for i in 1..count {
        for j in 0..i {
            square[j * d + i] = square[i * d + j];
        }
    }
    let rows = Lines { count, spacing: d, stride: 1, extent: Extent::Whole };
    let columns = Lines { spacing: 1, stride: d, ..rows };
    // In this order the stages that need the fewest products are those of the lower triangle.
    let (first, second) = if back { (rows, columns) } else { (columns, rows) };
    transform_lines(block, step, back, square, first);
    transform_lines(block, step, back, square, Lines { extent: Extent::ToDiagonal, ..second });
}

/// x ← A x, or Aᵀ x if `back`, for each vector.
#[inline(always)]
pub(super) fn transform_lines<V: Lanes>(
    block: Block,
    step: Coefficients<V>,
    back: bool,
    x: &mut [V],
    lines: Lines,
) {
    let sin = if back { -step.sin } else { step.sin };
    let product = Product { powers: step.powers, cos: step.cos, sin, back };
    match (lines.count, block.oscillates) {
        (0, _) => {}
        (_, false) => product.of_lines::<1>(x, lines),
        (_, true) => product.of_lines::<2>(x, lines),
    }
}

/// A lower triangular matrix with ones on its diagonal and `powers` on those below, and then a damped rotation.
#[derive(Clone, Copy)]
struct Product<'a, V> {
    powers: &'a [V],
    cos: V,
    sin: V,
    /// The transpose of a triangular Toeplitz matrix is the same matrix on the stages in reverse.
    back: bool,
}

/// Where the stages of one vector lie, in the order in which they are multiplied.
#[derive(Clone, Copy)]
struct Line {
    first: usize,
    /// It wraps for stages in reverse.
    between_stages: usize,
    between_parts: usize,
    stages: usize,
}

impl<V: Lanes> Product<'_, V> {
    /// Each stage has `PARTS` states.
    #[inline(never)]
    fn of_lines<const PARTS: usize>(&self, x: &mut [V], lines: Lines) {
        outlined!(self.cos, {
            let stages = self.powers.len() + 1;
            if stages > UNROLLED {
                let mut sources = [[self.cos; PARTS]; MAX_ORDER + 1];
                for n in 0..lines.count {
                    let line = self.line::<PARTS>(lines, n);
                    for stage in 0..line.stages {
                        self.stage(x, line, stage, &mut sources);
                    }
                }
                return;
            }
            // A copy of known length needs no checks, and may stay in registers.
            let mut powers = [self.cos; UNROLLED - 1];
            powers.iter_mut().zip(self.powers).for_each(|(copy, &power)| *copy = power);
            let own = Product { powers: &powers, ..*self };
            let mut sources = [[self.cos; PARTS]; UNROLLED];
            for n in 0..lines.count {
                let line = self.line::<PARTS>(lines, n);
                macro_rules! unrolled {
                    ($($stage:literal)*) => {$(
                        if $stage == line.stages {
                            continue;
                        }
                        own.stage(x, line, $stage, &mut sources);
                    )*};
                }
                unrolled!(0 1 2 3 4 5 6 7 8 9 10 11 12);
            }
        })
    }

    #[inline(always)]
    fn line<const PARTS: usize>(&self, lines: Lines, n: usize) -> Line {
        let (last, between_stages) = (self.powers.len(), PARTS * lines.stride);
        let stages = 1 + match lines.extent {
            Extent::Whole => last,
            Extent::ToDiagonal if self.back => last - n / PARTS,
            Extent::ToDiagonal => n / PARTS,
        };
        let (offset, between_stages) = match self.back {
            true => (last * between_stages, between_stages.wrapping_neg()),
            false => (0, between_stages),
        };
        Line {
            first: n * lines.spacing + offset,
            between_stages,
            between_parts: lines.stride,
            stages,
        }
    }

    /// Overwrites one stage, and adds what it held to the `sources` of the later ones.
    #[inline(always)]
    fn stage<const PARTS: usize>(
        &self,
        x: &mut [V],
        line: Line,
        stage: usize,
        sources: &mut [[V; PARTS]],
    ) {
        let at = line.first.wrapping_add(stage.wrapping_mul(line.between_stages));
        let mut sums = [self.cos; 2];
        for part in 0..PARTS {
            sources[stage][part] = x[at + part * line.between_parts];
            sums[part] = sources[stage][part];
            for lag in 1..stage + 1 {
                sums[part] = self.powers[lag - 1].fma(sources[stage - lag][part], sums[part]);
            }
        }
        let [u, v] = sums;
        if PARTS == 1 {
            x[at] = self.cos * u;
        } else {
            x[at] = self.sin.fma(v, self.cos * u);
            x[at + line.between_parts] = (-self.sin).fma(u, self.cos * v);
        }
    }
}
