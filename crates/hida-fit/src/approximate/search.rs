//! The search over local optima: terms are added one at a time, several mixtures abreast.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::mixture::{Atom, Distance, Mixture};
use super::spectrum::Spectrum;
use crate::optimize::spread_evenly;
use crate::sorting::Sort;

/// Rounds of tuning, and the relative gain at which they end: for a first look, and for the result.
const ROUGH: (usize, f64) = (4, 1e-2);
const FINE: (usize, f64) = (60, 1e-7);

/// Dropping a term's oscillation halves its cost, which is worth this much more error.
const PLAIN_ALLOWANCE: f64 = 1.002;

pub(crate) struct Search<'a> {
    distance: &'a Distance<'a>,
    spectrum: &'a Spectrum,
    /// Atoms to start from, and their values at the nodes.
    dictionary: Vec<Atom>,
    columns: DMatrix<f64>,
}

impl<'a> Search<'a> {
    pub fn new(distance: &'a Distance<'a>, spectrum: &'a Spectrum, half_life: f64) -> Self {
        let mut search =
            Self { distance, spectrum, dictionary: Vec::new(), columns: DMatrix::zeros(0, 0) };
        let shares = || (0..10).map(|k| (f64::from(k) + 0.5) / 10.0);
        let mut frequencies = search.quantiles(shares().chain([0.99]), 1.0);
        frequencies.extend(search.quantiles(shares(), 0.4).into_iter().chain(spectrum.peaks(16)));
        let lengths = std::iter::successors(Some(half_life / 20.0), |length| Some(length * 1.7))
            .take_while(|&length| length < 4.0)
            .chain([100.0]);
        for length in lengths {
            let mut kept = vec![0.0];
            for &frequency in &frequencies {
                if kept.iter().all(|known: &f64| (known - frequency).abs() * length.min(1.0) > 0.3)
                {
                    kept.push(frequency);
                }
            }
            // An atom exactly at frequency 0 could never leave it.
            search.dictionary.extend(
                kept.into_iter()
                    .map(|frequency| Atom { length, frequency: Some(frequency.max(0.1 / length)) }),
            );
        }
        search.columns = distance.columns(&search.dictionary).values;
        search
    }

    /// Quantiles of what the objective sees of the spectrum, raised to `power` to reach into the tails.
    fn quantiles(&self, shares: impl Iterator<Item = f64>, power: f64) -> Vec<f64> {
        let noise_level = self.distance.measure.noise_level;
        let floor = 1e-6 * self.spectrum.table.iter().copied().fold(0.0, f64::max);
        self.spectrum.quantiles(shares, |density| {
            noise_level
                .map_or((density - floor).max(0.0), |noise| (density / noise).ln_1p())
                .powf(power)
        })
    }

    /// The best mixture of `terms` atoms that is found.
    pub fn best(&self, terms: usize) -> Option<Mixture> {
        // The work for each start grows steeply with the number of terms.
        let breadth = (24 / terms).clamp(1, 4);
        let mut beam = Vec::new();
        for _ in 0..terms {
            beam = self.grow(&beam, breadth);
        }
        let mut best = self.finest(&beam)?;
        for _ in 0..breadth {
            let without = |j: usize| [&best.atoms[..j], &best.atoms[j + 1..]].concat();
            let swaps = (0..terms)
                .step_by(terms.div_ceil(8))
                .flat_map(|j| self.extensions(&without(j), breadth))
                .collect();
            match self.finest(&self.race(swaps, breadth, ROUGH)) {
                Some(rival) if rival.error < 0.999 * best.error => best = rival,
                _ => break,
            }
        }
        Some(self.simplify(best))
    }

    pub fn finest(&self, beam: &[Mixture]) -> Option<Mixture> {
        self.race(beam.iter().map(|mixture| mixture.atoms.clone()).collect(), 1, FINE).pop()
    }

    /// The `breadth` best mixtures with one more atom than those of `beam`.
    pub fn grow(&self, beam: &[Mixture], breadth: usize) -> Vec<Mixture> {
        let terms = beam.first().map_or(0, |mixture| mixture.atoms.len()) + 1;
        let mut starts: Vec<Vec<Atom>> =
            beam.iter().flat_map(|mixture| self.extensions(&mixture.atoms, 3 + breadth)).collect();
        if beam.is_empty() {
            starts = self.extensions(&[], 3 + breadth);
        }
        starts.extend((0..3 * breadth).map(|index| self.partition(terms, index)));
        self.race(starts, breadth, ROUGH)
    }

    /// One atom for each of `terms` bands of the spectrum. `index` varies the bands and the widths.
    fn partition(&self, terms: usize, index: usize) -> Vec<Atom> {
        let choice = spread_evenly(index, 3);
        // The first band straddles 0 to a varying degree.
        let straddle = choice[0];
        let power = 0.4 + 1.2 * choice[1];
        let sharpness = 1.0 + 2.5 * choice[2];
        let share = |k: usize| (k as f64 - straddle).max(0.0) / (2.0 * terms as f64 - straddle);
        let edges = self.quantiles((0..=2 * terms).map(|k| share(k).min(0.98)), power);
        let atom = |j: usize| {
            let (low, middle, high) = (edges[2 * j], edges[2 * j + 1], edges[2 * j + 2]);
            let length = sharpness / (high - low).max(0.1);
            Atom { length, frequency: Some(middle.max(0.1 / length)) }
        };
        (0..terms).map(atom).collect()
    }

    /// `atoms` with each of the `count` unlike dictionary atoms that would lower the residual most.
    fn extensions(&self, atoms: &[Atom], count: usize) -> Vec<Vec<Atom>> {
        let projection = (!atoms.is_empty()).then(|| self.distance.project(atoms)).flatten();
        let (residual, response) = match &projection {
            Some(found) => (found.residual.clone(), found.response.clone()),
            None => self.distance.residual(&DVector::zeros(self.columns.nrows())),
        };
        let weighted =
            |values: &DMatrix<f64>| values.map_with_location(|i, _, value| value * response[i]);
        let mut fresh = weighted(&self.columns);
        if let Some(found) = projection {
            let span = weighted(&found.columns.values).qr().q();
            fresh -= &span * (span.transpose() * &fresh);
        }
        fresh
            .column_iter_mut()
            .for_each(|mut column| column.unscale_mut(column.norm().max(f64::MIN_POSITIVE)));
        let is_signed = self.distance.measure.checkpoints.is_some();
        let gains = fresh.tr_mul(&residual).map(|pull| if is_signed { pull.abs() } else { -pull });
        let mut order: Vec<usize> = (0..gains.len()).collect();
        order.highest_first(|&i| gains[i]);
        let mut chosen: Vec<usize> = Vec::new();
        for j in order {
            let is_unlike = |&known: &usize| fresh.column(known).dot(&fresh.column(j)).abs() < 0.85;
            if chosen.len() < count && chosen.iter().all(is_unlike) {
                chosen.push(j);
            }
        }
        chosen.into_iter().map(|j| [atoms, &[self.dictionary[j]]].concat()).collect()
    }

    fn race(&self, starts: Vec<Vec<Atom>>, keep: usize, effort: (usize, f64)) -> Vec<Mixture> {
        let mut found: Vec<Mixture> =
            starts.par_iter().filter_map(|atoms| self.distance.improve(atoms, effort)).collect();
        found.lowest_first(|one| one.error);
        found.dedup_by(|worse, kept| worse.error < 1.003 * kept.error);
        found.truncate(keep);
        found
    }

    /// Takes the oscillation off each slowly oscillating atom that does about as well without it.
    pub fn simplify(&self, mut best: Mixture) -> Mixture {
        let allowed = PLAIN_ALLOWANCE * best.error;
        for j in 0..best.atoms.len() {
            let mut atoms = best.atoms.clone();
            if let Some(frequency) = atoms[j].frequency.take()
                && frequency.abs() * atoms[j].length.min(1.0) < 0.7
                && let Some(plain) = self.distance.improve(&atoms, FINE)
                && plain.error <= allowed
            {
                best = plain;
            }
        }
        best
    }
}
