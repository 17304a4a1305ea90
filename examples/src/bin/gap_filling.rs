//! A long gap in one channel, filled from two others through tuned shared latents.

use hida_examples::{Result, linspace, save};
use hida_filter::{DMatrix, Kernel, MultiOutput, MultiSeries, Noise, Series};
use hida_fit::{Component, MultiOutputTuner, Tuner};
use hida_plot::{Colour, Figure, Layer, Panel};
use rand::{RngExt, SeedableRng};

fn main() -> Result {
    let latents = vec![Kernel::matern(2, 1.0, 12.0)?, Kernel::hida_matern(1, 1.0, 20.0, 7.0)?];
    let source = MultiOutput::new(
        latents,
        DMatrix::from_row_slice(3, 2, &[1.0, 0.6, 0.9, -0.4, -0.3, 1.0]),
        Noise::independent(&[0.0; 3])?,
    )?;
    let time = linspace(0.0, 150.0, 400);
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(3);
    let truth = source.sample(&time, 1, rng)?.remove(0);
    let is_lost = |row: usize, channel: usize| channel == 0 && (55.0..105.0).contains(&time[row]);
    let seen = truth.map_with_location(|row, channel, value| {
        if is_lost(row, channel) { f64::NAN } else { value + rng.random_range(-0.3..0.3) }
    });
    let by_time = seen.transpose();
    let channel = |index: usize| seen.column(index).as_slice().to_vec();

    let series = MultiSeries::new(&time, by_time.as_slice(), 3)?;
    let form = [Component::matern(2), Component::hida_matern(1)];
    let fit = MultiOutputTuner::from_data(&form.clone().map(|component| vec![component]), &series)?
        .fit(&series)?;
    let together = fit.model.condition(&series)?.predict(&time)?;
    let first = channel(0);
    let own = Series::new(&time, &first)?;
    let alone = Tuner::new(form).fit(&own)?.process.condition(&own)?.predict_at_data()?;

    let filled = |title: &str, mean: &[f64], variance: &[f64]| {
        let misses: Vec<f64> = (0..time.len())
            .filter(|&row| is_lost(row, 0))
            .map(|row| (mean[row] - truth[(row, 0)]).powi(2))
            .collect();
        let title = format!(
            "Channel 0 {title}: RMSE {:.2} in the gap",
            (misses.iter().sum::<f64>() / misses.len() as f64).sqrt()
        );
        println!("{title}");
        let panel = Panel::new("time", "value")
            .title(title)
            .with(Layer::points(&time, &first).colour(Colour::GREY).label("data"));
        let panel = panel
            .with(Layer::band(&time, mean, variance).label("95 % band"))
            .with(Layer::line(&time, mean).label("mean"));
        panel.with(Layer::dashes(&time, truth.column(0).as_slice()).label("truth"))
    };
    let other = |index: usize| {
        Layer::points(&time, &channel(index))
            .colour(Colour::nth(index))
            .label(format!("channel {index}"))
    };
    let panels = [
        Panel::new("time", "value").title("The other channels").with(other(1)).with(other(2)),
        filled("alone", &alone.mean, &alone.variance),
        filled(
            "with the others",
            together.mean.column(0).as_slice(),
            together.variance.column(0).as_slice(),
        ),
    ];
    save(&Figure::new(1, panels).panel_size(1000, 240), "gap_filling")
}
