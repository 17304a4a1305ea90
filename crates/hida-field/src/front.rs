//! The distinct locations in the order of the sweep, and a point's regression on some of them.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par};
use kdtree::KdTree;
use kdtree::distance::squared_euclidean;

use crate::{Field, Scatter};

pub(crate) struct Locations {
    pub dimensions: usize,
    coordinates: Vec<f64>,
    centre: Vec<f64>,
    /// Each axis's unit, in proportion to its length scale.
    units: Vec<f64>,
    tree: KdTree<f64, u32, Vec<f64>>,
}

impl Locations {
    /// Also returns the observations at each location.
    pub fn new(field: &Field, scatter: &Scatter) -> (Self, Vec<Vec<usize>>) {
        let dimensions = scatter.dimensions();
        let seen: Vec<usize> = (0..scatter.values().len())
            .filter(|&index| !scatter.values()[index].is_nan())
            .collect();
        let along = |axis: usize| seen.iter().map(move |&index| scatter.point(index)[axis]);
        let centre: Vec<f64> =
            (0..dimensions).map(|axis| along(axis).map(|x| x / seen.len() as f64).sum()).collect();
        let lengths = || field.length_scales().iter().cycle().take(dimensions).enumerate();
        let reach = lengths()
            .flat_map(|(axis, length)| along(axis).map(move |x| (axis, x, length)))
            .map(|(axis, x, length)| ((x - centre[axis]) / length).abs())
            .fold(0.0, f64::max);
        let units = lengths()
            .map(|(_, length)| length * if reach.is_normal() { reach } else { 1.0 })
            .collect();
        let mut locations = Self {
            dimensions,
            coordinates: Vec::new(),
            centre,
            units,
            tree: KdTree::new(dimensions),
        };

        let mut by_radius: Vec<(f64, &[f64], usize)> = seen
            .iter()
            .map(|&index| {
                (
                    locations.scaled(scatter.point(index)).iter().map(|x| x * x).sum(),
                    scatter.point(index),
                    index,
                )
            })
            .collect();
        by_radius
            .sort_by(|left, right| left.partial_cmp(right).unwrap_or(std::cmp::Ordering::Equal));
        let groups: Vec<Vec<usize>> = by_radius
            .chunk_by(|left, right| left.1 == right.1)
            .map(|same| same.iter().map(|entry| entry.2).collect())
            .collect();
        locations.coordinates =
            groups.iter().flat_map(|group| scatter.point(group[0])).copied().collect();
        // The tree is balanced only if points arrive in no spatial order.
        let mut arrivals: Vec<u32> = (0..groups.len() as u32).collect();
        arrivals.sort_by_key(|index| index.reverse_bits());
        for index in arrivals {
            locations
                .tree
                .add(locations.scaled(locations.point(index)), index)
                .expect("scaled points are finite");
        }
        (locations, groups)
    }

    pub fn len(&self) -> usize {
        self.coordinates.len() / self.dimensions
    }

    pub fn point(&self, index: u32) -> &[f64] {
        &self.coordinates[index as usize * self.dimensions..][..self.dimensions]
    }

    /// The data lie within ±1. A point that is absurdly far away is brought to where squares are finite.
    fn scaled(&self, point: &[f64]) -> Vec<f64> {
        let scaled = point
            .iter()
            .zip(&self.centre)
            .zip(&self.units)
            .map(|((x, centre), unit)| (x - centre) / unit);
        scaled.map(|x| if x.is_nan() { 0.0 } else { x.clamp(-1e100, 1e100) }).collect()
    }

    /// Up to `count` of the locations before `end`, nearest first.
    pub fn nearest(&self, point: &[f64], count: usize, end: u32) -> Vec<u32> {
        let scaled = self.scaled(point);
        let found =
            self.tree.iter_nearest(&scaled, &squared_euclidean).expect("scaled points are finite");
        found
            .map(|(_, &index)| index)
            .filter(|&index| index < end)
            .take(count.min(end as usize))
            .collect()
    }

    /// The weights of `front` in the best prediction of f at `point`, and the variance left.
    /// `nuggets` add to each location's variance. `None` if the front is singular.
    pub fn regress(
        &self,
        field: &Field,
        nuggets: &[f64],
        point: &[f64],
        front: &[u32],
    ) -> Option<(Vec<f64>, f64)> {
        let (size, variance) = (front.len(), field.variance());
        let mut factor = Mat::from_fn(size, size, |i, j| match i.cmp(&j) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => 1.0 + nuggets[front[i] as usize] / variance,
            std::cmp::Ordering::Greater => {
                field.covariance(self.point(front[i]), self.point(front[j])) / variance
            }
        });
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
        cholesky_in_place(
            factor.as_mut(),
            Default::default(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .ok()?;
        let mut weights =
            Mat::from_fn(size, 1, |i, _| field.covariance(self.point(front[i]), point) / variance);
        solve_lower_triangular_in_place(factor.as_ref(), weights.as_mut(), Par::Seq);
        let left = variance * (1.0 - weights.squared_norm_l2());
        solve_upper_triangular_in_place(factor.transpose(), weights.as_mut(), Par::Seq);
        Some((weights.col_as_slice(0).to_vec(), left))
    }
}
