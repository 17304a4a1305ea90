//! A posterior as a figure shows it: of one plain process, for which a grid needs no further columns.

use hida_filter::{Group, Likelihood, Posterior, Series};

use crate::Error;
use crate::plain::PlainRows;
use crate::pooling::{Counted, Points, rates};
use crate::spectrum::Spectrum;
use crate::tune::grouping::places;
use crate::tune::indirect::stand_in::{StandIn, is_present};

pub(crate) struct Shown {
    /// That of the [`PlainRows`]. Counts are there as their sites.
    pub posterior: Posterior,
    /// That of the data.
    pub likelihood: Likelihood,
    /// That of each of its rows; empty without groups.
    pub group: Vec<usize>,
    /// The variance that a band should show beside the process's.
    pub noise: f64,
    /// The data, at times since the origin.
    pub points: Points,
}

impl Shown {
    pub fn of(given: &Posterior) -> Result<Self, Error> {
        let (process, all) = (given.process(), given.series());
        let likelihood = process.likelihood();
        let observed = all.filtered(|row| is_present(all, row));
        let time = observed.sorted_times();
        if time.first() == time.last() {
            let reason = "a figure needs observations at two times at least";
            return Err(hida_filter::Error::Unsupported { reason }.into());
        }
        let of_counts =
            likelihood.is_for_counts().then(|| process.condition(&observed)).transpose()?;
        let (process, values) = match &of_counts {
            Some(posterior) => {
                (&process.clone().with_likelihood(Likelihood::Gaussian)?, &sites(posterior)?)
            }
            None => (process, &observed),
        };

        let rows = PlainRows::of(process, values);
        let series = rows.series(values)?;
        let posterior = rows.process(process)?.condition(&series.filtered(|_| true))?;
        let places = places(&observed, process.groups().iter().map(Group::label));
        let group: Vec<usize> =
            (0..places.len()).map(|position| places[series.original_index(position)]).collect();
        let mut points = Points {
            at: series.sorted_times().to_vec(),
            value: series.sorted_values().to_vec(),
            group: group.clone(),
            width: None,
        };
        if let Some(of_counts) = of_counts {
            let (own, plain) =
                (of_counts.predict_at_data()?.mean, posterior.predict_at_data()?.mean);
            let counted = |position: usize| {
                let row = series.original_index(position);
                Counted {
                    time: series.sorted_times()[position],
                    group: group.get(position).copied().unwrap_or(0),
                    count: observed.sorted_values()[row],
                    size: observed.sorted_size().map_or(1.0, |sizes| sizes[row]),
                    own_latent: own[row],
                    plain_latent: plain[position],
                }
            };
            points = rates(&Vec::from_iter((0..series.len()).map(counted)), likelihood);
            points.group.retain(|_| !group.is_empty());
        }
        let noise = if likelihood == Likelihood::Gaussian { rows.median_noise } else { 0.0 };
        Ok(Self { posterior, likelihood, group, noise, points })
    }

    /// Without the outliers that Student-t ignores, and with the sites of limits.
    pub fn spectrum(&self) -> Result<Option<Spectrum>, Error> {
        let (process, series) = (self.posterior.process(), self.posterior.series());
        if process.likelihood().is_exact_for(series) {
            return Ok(Spectrum::of(process, series));
        }
        Ok(Spectrum::of(process, &StandIn::of(&self.posterior)?.series(series)?))
    }
}

fn sites(posterior: &Posterior) -> Result<Series<'static>, Error> {
    let sites = posterior.sites();
    let error = sites.variance.iter().map(|variance| variance.sqrt()).collect();
    StandIn { value: sites.mean, error, dispersed: 0.0 }.series(posterior.series())
}
