//! Standard normal numbers in lanes, by Box and Muller's method. A ziggurat takes twice as long.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::lanes::elementary::{ln, sin_cos};
use super::lanes::{Lanes, outlined};
use super::rowwise::{RowTask, load, over_rows, store};
use crate::Backend;

/// Uniform numbers on [1, 2), whose bits are the generator's own. Each place in a series has a stream of its own, so lanes and threads change no draw.
///
/// It stays apart from code for wide lanes, where the compiler would slow the generator down threefold.
#[inline(never)]
fn fill_uniform<'a>(seed: u64, place: usize, slots: impl Iterator<Item = &'a mut f64>) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_add(place as u64));
    slots.for_each(|slot| *slot = f64::from_bits(1.0_f64.to_bits() | rng.next_u64() >> 12));
}

#[inline(always)]
fn from_uniforms<V: Lanes>(size: V, angle: V) -> [V; 2] {
    let radius = ln(size.splat(2.0) - size).times(-2.0).sqrt();
    let (sin, cos) = sin_cos(angle);
    [radius * cos, radius * sin]
}

/// Fills the leading lanes, each from the stream of its place. `out` has an even length.
#[inline(never)]
pub(super) fn fill<V: Lanes>(seed: u64, places: impl Iterator<Item = usize>, out: &mut [V]) {
    outlined!(out[0], {
        out.fill(out[0].splat(1.0));
        for (lane, place) in places.enumerate().take(V::WIDTH) {
            fill_uniform(seed, place, out.iter_mut().map(|slot| &mut slot.lanes_mut()[lane]));
        }
        for pair in out.as_chunks_mut().0 {
            let [size, angle] = *pair;
            *pair = from_uniforms(size, angle);
        }
    })
}

pub(super) fn column(backend: Backend, len: usize, seed: u64) -> Vec<f64> {
    let mut columns = [vec![0.0; len.next_multiple_of(2)]];
    over_rows(backend, &mut columns, Column { seed });
    let [mut column] = columns;
    column.truncate(len);
    column
}

#[derive(Clone, Copy)]
struct Column {
    seed: u64,
}

impl RowTask for Column {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self, zero: V, start: usize, out: &mut [&mut [f64]]) {
        fill_uniform(self.seed, start, out[0].iter_mut());
        let half = out[0].len() / 2;
        let (sizes, angles) = out[0].split_at_mut(half);
        for (sizes, angles) in sizes.chunks_mut(V::WIDTH).zip(angles.chunks_mut(V::WIDTH)) {
            let [first, second] = from_uniforms(load(zero, sizes, 1.0), load(zero, angles, 1.0));
            store(first, sizes);
            store(second, angles);
        }
    }
}
