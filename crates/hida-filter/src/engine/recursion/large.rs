//! One block of A applied to many vectors, for orders too high to be a constant of the whole step.
//!
//! Only the triangular product is compiled for each order, which keeps it in registers and the build short.

use hida_kernel::MAX_ORDER;

use super::coefficients::Coefficients;
use crate::engine::lanes::{Lanes, outlined};
use crate::engine::model::Block;

/// Vectors within a slice: entry i of vector n is at `n * spacing + i * stride`.
#[derive(Clone, Copy)]
pub(super) struct Lines {
    pub count: usize,
    pub spacing: usize,
    pub stride: usize,
}

/// x ← A x, or Aᵀ x if `back`, for each vector.
#[inline(never)]
pub(super) fn transform_lines<V: Lanes>(
    block: Block,
    step: Coefficients<V>,
    back: bool,
    x: &mut [V],
    lines: Lines,
) {
    outlined!(step.cos, {
        let stages = block.order + 1;
        let width = block.width();
        let scale = if block.oscillates { step.cos.splat(1.0) } else { step.cos };
        let matrix = Toeplitz { powers: step.powers, scale, transposed: back };
        for part in 0..width {
            let x = &mut x[part * lines.stride..];
            let lines = Lines { stride: width * lines.stride, ..lines };
            macro_rules! with_constant_stages {
                ($($n:literal)*) => {
                    match stages {
                        $($n => toeplitz::<V, $n>($n, matrix, x, lines),)*
                        _ => toeplitz::<V, { MAX_ORDER + 1 }>(stages, matrix, x, lines),
                    }
                };
            }
            with_constant_stages!(4 5 6 7 8 9 10 11 12 13);
        }
        if block.oscillates {
            let sin = if back { -step.sin } else { step.sin };
            for stage in 0..stages {
                for n in 0..lines.count {
                    let at = n * lines.spacing + 2 * stage * lines.stride;
                    let (u, v) = (x[at], x[at + lines.stride]);
                    x[at] = sin.fma(v, step.cos * u);
                    x[at + lines.stride] = (-sin).fma(u, step.cos * v);
                }
            }
        }
    })
}

/// `scale` times the lower triangular matrix with ones on its diagonal and `powers` on those below.
#[derive(Clone, Copy)]
struct Toeplitz<'a, V> {
    powers: &'a [V],
    scale: V,
    transposed: bool,
}

/// The transpose of a triangular Toeplitz matrix is the same matrix on the stages in reverse.
#[inline(always)]
fn toeplitz<V: Lanes, const MOST: usize>(
    stages: usize,
    matrix: Toeplitz<V>,
    x: &mut [V],
    lines: Lines,
) {
    let powers = &matrix.powers[..stages - 1];
    let mut sums = [matrix.scale; MOST];
    let (first, stride) = if matrix.transposed {
        ((stages - 1) * lines.stride, lines.stride.wrapping_neg())
    } else {
        (0, lines.stride)
    };
    for n in 0..lines.count {
        let at =
            |stage: usize| (first + n * lines.spacing).wrapping_add(stage.wrapping_mul(stride));
        for stage in 0..stages {
            sums[stage] = x[at(stage)];
        }
        // Each source is read before any earlier stage has been added to it.
        for source in (0..stages).rev() {
            for stage in source + 1..stages {
                sums[stage] = powers[stage - source - 1].fma(sums[source], sums[stage]);
            }
        }
        for stage in 0..stages {
            x[at(stage)] = matrix.scale * sums[stage];
        }
    }
}
