//! Figures stay valid and small whatever they are given.

use hida_plot::{Figure, Layer, Panel, Scale};

fn figure(x: &[f64], y: &[f64], scale: Scale) -> Figure {
    let layers = [Layer::points(x, y), Layer::line(x, y), Layer::band(x, y, &vec![1.0; y.len()])];
    Figure::new(
        1,
        [layers.into_iter().fold(Panel::new("x", "y"), Panel::with).scales(scale, Scale::Linear)],
    )
}

#[test]
fn text_stays_text() {
    let panel = Panel::new("</text><script>alert(1)</script>", "a & \u{1b}[31m\0 b");
    let figure = Figure::new(1, [panel]);
    let svg = figure.svg().unwrap();
    assert!(svg.contains("&lt;script&gt;") && !svg.contains("<script") && !svg.contains('\u{1b}'));
    assert!(figure.png().unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn a_million_points_make_a_small_file_that_keeps_the_outlier() {
    let x: Vec<f64> = (0..1_000_000).map(f64::from).collect();
    let mut y: Vec<f64> = x.iter().map(|x| (x * x).sin()).collect();
    y[654_321] = 40.0;
    let svg = figure(&x, &y, Scale::Linear).svg().unwrap();
    assert!(svg.len() < 500_000 && svg.contains("\n40\n"), "{}", svg.len());
}

#[test]
fn degenerate_ranges_are_drawn() {
    for values in [
        &[][..],
        &[3.0],
        &[f64::NAN, 1.0],
        &[1e300, -1e300],
        &[1e-310, 2e-310],
        &[1e15, 1e15 + 0.25],
    ] {
        for scale in [Scale::Linear, Scale::Log, Scale::Date] {
            assert!(!figure(values, values, scale).svg().unwrap().contains("NaN"), "{values:?}");
        }
    }
}

#[test]
fn dates_are_labelled_as_dates() {
    for (span, label) in
        [(0.4, "01-01 06:00"), (20.0, "1970-01-15"), (300.0, "1970-07"), (9000.0, "1990")]
    {
        assert!(
            figure(&[0.0, span], &[0.0, 1.0], Scale::Date)
                .svg()
                .unwrap()
                .contains(&format!("\n{label}\n")),
            "{label}"
        );
    }
}
