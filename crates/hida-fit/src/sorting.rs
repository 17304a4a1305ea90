//! Stable sorts that are compiled once. The standard ones are compiled anew for each closure, which adds up.

use std::cmp::Ordering;

pub(crate) trait Sort<T> {
    /// As `sort_by`.
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    /// As `sort_by_key`.
    fn order_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.order_by(|left, right| key(left).cmp(&key(right)));
    }

    /// In the order of `f64::total_cmp`.
    fn lowest_first(&mut self, key: impl Fn(&T) -> f64);

    fn highest_first(&mut self, key: impl Fn(&T) -> f64) {
        self.lowest_first(|item| -key(item));
    }
}

impl<T> Sort<T> for [T] {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        let sources = sorted_indices(self.len(), &|i, j| compare(&self[i], &self[j]));
        gather(self, sources);
    }

    fn lowest_first(&mut self, key: impl Fn(&T) -> f64) {
        let sources = indices_by_key(self.len(), &|i| key(&self[i]));
        gather(self, sources);
    }
}

fn sorted_indices(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut indices: Vec<usize> = (0..count).collect();
    indices.sort_by(|&i, &j| compare(i, j));
    indices
}

/// Keeps each key beside its index, so that long series sort at the speed of plain numbers.
fn indices_by_key(count: usize, key: &dyn Fn(usize) -> f64) -> Vec<usize> {
    let mut keyed: Vec<(f64, usize)> = (0..count).map(|i| (key(i), i)).collect();
    keyed.sort_by(|left, right| left.0.total_cmp(&right.0));
    keyed.into_iter().map(|(_, index)| index).collect()
}

/// Moves the item at `sources[i]` to `i`, one cycle of the permutation at a time.
fn gather<T>(items: &mut [T], mut sources: Vec<usize>) {
    for first in 0..items.len() {
        let mut place = first;
        loop {
            let source = std::mem::replace(&mut sources[place], place);
            if source == first {
                break;
            }
            items.swap(place, source);
            place = source;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn each_agrees_with_the_standard_stable_sort() {
        let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
        let keys = [f64::NEG_INFINITY, -1.0, -0.0, 0.0, 0.5, 2.0, f64::INFINITY, f64::NAN];
        for count in 0..80 {
            let key: Vec<f64> = (0..count).map(|_| keys[rng.random_range(0..8)]).collect();
            let after = |sort: &dyn Fn(&mut [usize])| {
                let mut items: Vec<usize> = (0..count).collect();
                sort(&mut items);
                items
            };
            let rising = |&i: &usize, &j: &usize| key[i].total_cmp(&key[j]);
            let expected = after(&|items| items.sort_by(rising));
            assert_eq!(after(&|items| items.order_by(rising)), expected);
            assert_eq!(after(&|items| items.lowest_first(|&i| key[i])), expected);
            let falling = after(&|items| items.sort_by(|i, j| rising(j, i)));
            assert_eq!(after(&|items| items.highest_first(|&i| key[i])), falling);
        }
    }
}
