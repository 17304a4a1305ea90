//! A star's five-minute oscillation in four-minute exposures. Taken as instants, they understate its amplitude.

use hida_examples::{Result, linspace, save};
use hida_fit::{Component, GaussianProcess, Inputs, Kernel, Series, Tuner};
use hida_plot::{Colour, Figure, Layer, Panel};
use rand::{RngExt, SeedableRng};

/// In minutes.
const PERIOD: f64 = 5.4;
const EXPOSURE: f64 = 4.0;
const SHOWN: f64 = 60.0;
/// The oscillation's root mean square and the noise, in m/s.
const AMPLITUDE: f64 = 1.0;
const NOISE: f64 = 0.05;
const ROWS: usize = 3000;

fn main() -> Result {
    // Two telescopes take turns, so their exposures overlap.
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    let time: Vec<f64> =
        (0..ROWS).map(|row| 2.2 * row as f64 + rng.random_range(0.0..0.4)).collect();
    let grid = linspace(0.0, SHOWN, 600);
    let truth =
        GaussianProcess::new(Kernel::hida_matern(1, AMPLITUDE.powi(2), 20.0, PERIOD)?, 0.0)?;
    let times = [&time[..], &grid].concat();
    let widths = [vec![EXPOSURE; ROWS], vec![0.0; grid.len()]].concat();
    let mut value =
        truth.sample_at(&Inputs::new(&times)?.with_exposure(&widths)?, 1, rng)?.remove(0);
    let curve = value.split_off(ROWS);
    value
        .iter_mut()
        .for_each(|value| *value += NOISE * rng.sample::<f64, _>(rand_distr::StandardNormal));

    let instants = Series::new(&time, &value)?;
    let exposed = instants.clone().with_exposure(&[EXPOSURE])?;
    let shown = time.partition_point(|&time| time < SHOWN);
    let mut panels = Vec::new();
    for (name, series) in [("Taken as instants", &instants), ("With their exposures", &exposed)] {
        let fit = Tuner::new([Component::hida_matern(1)]).fit(series)?;
        let variance = &fit.components[0].estimates[0];
        let amplitude = variance.value.sqrt();
        let error = variance.standard_error.ok_or("the variance has no error")? / (2.0 * amplitude);
        let title = format!(
            "{name}: an amplitude of {amplitude:.3} ± {error:.3} m/s, where the truth is {AMPLITUDE}"
        );
        println!("{title}");

        let found = fit.process.condition(series)?.predict(&grid)?;
        panels.push(
            Panel::new("time (minutes)", "velocity (m/s)")
                .title(title)
                .with(Layer::band(&grid, &found.mean, &found.variance).label("95 % band"))
                .with(Layer::line(&grid, &found.mean).label("mean"))
                .with(Layer::dashes(&grid, &curve).label("truth"))
                .with(
                    Layer::points(&time[..shown], &value[..shown])
                        .colour(Colour::GREY)
                        .label("exposures"),
                ),
        );
    }
    save(&Figure::new(1, panels).panel_size(1000, 300), "exposures")
}
