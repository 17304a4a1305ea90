//! A LEG model with two outputs, of which one leads the other, smoothed from sparse data.

use hida_examples::{Result, linspace, save};
use hida_filter::{DMatrix, MultiOutput, MultiSeries};
use hida_plot::{Colour, Figure, Layer, Panel};
use rand::{RngExt, SeedableRng};

fn main() -> Result {
    let identity = DMatrix::<f64>::identity(2, 2);
    let rotation = DMatrix::from_row_slice(2, 2, &[0.0, 2.0, 0.0, 0.0]);
    let model = MultiOutput::leg(&identity * 0.25, rotation, identity.clone(), identity * 0.1)?;
    let time = linspace(0.0, 40.0, 401);
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(2);
    let truth = model.sample(&time, 1, rng)?.remove(0);
    // Each output is seen in one half only.
    let is_seen = |row: usize, output: usize| row.is_multiple_of(5) && (row < 200) == (output == 0);
    let seen = truth.map_with_location(|row, output, value| {
        if is_seen(row, output) { value + rng.random_range(-0.17..0.17) } else { f64::NAN }
    });
    let smoothed = model
        .condition(&MultiSeries::new(&time, seen.transpose().as_slice(), 2)?)?
        .predict(&time)?;

    let panel = |output: usize| {
        let (mean, colour) = (smoothed.mean.column(output), Colour::nth(output));
        Panel::new("time", format!("output {output}"))
            .with(
                Layer::band(&time, mean.as_slice(), smoothed.variance.column(output).as_slice())
                    .colour(colour)
                    .label("95 % band"),
            )
            .with(Layer::line(&time, mean.as_slice()).colour(colour).label("mean"))
            .with(Layer::dashes(&time, truth.column(output).as_slice()).label("truth"))
            .with(Layer::points(&time, seen.column(output).as_slice()).label("data"))
    };
    save(&Figure::new(1, [panel(0), panel(1)]).panel_size(1000, 230), "leg")
}
