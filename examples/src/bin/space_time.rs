//! A travelling wave, recorded at eight sites along a line and predicted between them.

use hida_examples::{Result, linspace, save};
use hida_filter::{DMatrix, GaussianProcess, Kernel, MultiSeries, SpaceTime};
use hida_plot::{Figure, Layer, Panel};
use rand::{RngExt, SeedableRng};

fn main() -> Result {
    let wave = |time: f64, place: f64| (0.6 * time - 0.8 * place).sin();
    let sites = [0.3, 1.2, 2.5, 3.1, 4.4, 7.4, 8.6, 9.7];
    let time = linspace(0.0, 30.0, 61);
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    // The fifth site fails half-way.
    let seen = DMatrix::from_fn(8, 61, |site, row| {
        if site == 4 && row > 30 {
            f64::NAN
        } else {
            wave(time[row], sites[site]) + rng.random_range(-0.17..0.17)
        }
    });

    let in_time = GaussianProcess::new(Kernel::hida_matern(1, 0.5, 40.0, 10.0)?, 0.01)?;
    let in_space = Kernel::matern(3, 1.0, 2.5)?;
    let model = SpaceTime::new(in_time, &sites.map(|place| [place]), move |from, to| {
        in_space.value(from[0] - to[0])
    })?;
    let (times, places) = (linspace(0.0, 30.0, 90), linspace(0.0, 10.0, 60));
    let found = model
        .condition(&MultiSeries::new(&time, seen.as_slice(), 8)?)?
        .predict(&times, &places.iter().map(|&place| [place]).collect::<Vec<_>>())?;

    let map = |title: &str, values: DMatrix<f64>, range| {
        Panel::new("time", "place").title(title).with(Layer::map(
            (0.0, 30.0),
            (0.0, 10.0),
            90,
            values.as_slice(),
            range,
        ))
    };
    let (when, at): (Vec<f64>, Vec<f64>) = (0..seen.len())
        .filter(|&index| !seen[index].is_nan())
        .map(|index| (time[index / 8], sites[index % 8]))
        .unzip();
    let panels = [
        map(
            "Truth, and the observations",
            DMatrix::from_fn(90, 60, |i, j| wave(times[i], places[j])),
            (-1.0, 1.0),
        )
        .with(Layer::points(&when, &at)),
        map("Posterior mean", found.mean, (-1.0, 1.0)),
        map("Posterior standard deviation", found.variance.map(f64::sqrt), (0.0, 0.4)),
    ];
    save(&Figure::new(3, panels).panel_size(390, 300), "space_time")
}
