use plotters::style::colors::colormaps::ViridisRGB;
use plotters::style::{Color, RGBColor};

use crate::axis::Axis;
use crate::canvas::{Canvas, Point};
use crate::{Error, thin};

/// Above this many, points are drawn as a cloud of cells.
const MOST_DOTS: usize = 5000;

/// A colour from Okabe and Ito's palette, or a grey.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour(pub(crate) RGBColor);

impl Colour {
    /// For data and references.
    pub const BLACK: Self = Self(RGBColor(34, 34, 34));
    /// For what should recede.
    pub const GREY: Self = Self(RGBColor(140, 140, 140));

    /// Blue, vermilion, green, purple, orange and sky blue, and then round again.
    pub fn nth(index: usize) -> Self {
        let (red, green, blue) = [
            (0, 114, 178),
            (213, 94, 0),
            (0, 158, 115),
            (204, 121, 167),
            (230, 159, 0),
            (86, 180, 233),
        ][index % 6];
        Self(RGBColor(red, green, blue))
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Line,
    Dashes,
    Markers,
    Points,
    Arrows {
        is_up: bool,
    },
    /// The upper edge; the layer's `y` is the lower.
    Band(Vec<f64>),
    Map {
        values: Vec<f64>,
        columns: usize,
        range: (f64, f64),
    },
}

/// One set of marks in a panel. Values that are not finite leave gaps.
#[derive(Clone, Debug)]
pub struct Layer {
    pub(crate) kind: Kind,
    pub(crate) x: Vec<f64>,
    pub(crate) y: Vec<f64>,
    pub(crate) label: Option<String>,
    colour: Colour,
}

impl Layer {
    fn of(kind: Kind, x: &[f64], y: &[f64], colour: Colour) -> Self {
        Self { kind, x: x.to_vec(), y: y.to_vec(), label: None, colour }
    }

    /// A solid line.
    pub fn line(x: &[f64], y: &[f64]) -> Self {
        Self::of(Kind::Line, x, y, Colour::nth(0))
    }

    /// A dashed line.
    pub fn dashes(x: &[f64], y: &[f64]) -> Self {
        Self::of(Kind::Dashes, x, y, Colour::BLACK)
    }

    /// A line with a mark at each point.
    pub fn markers(x: &[f64], y: &[f64]) -> Self {
        Self::of(Kind::Markers, x, y, Colour::nth(0))
    }

    /// Small dots.
    pub fn points(x: &[f64], y: &[f64]) -> Self {
        Self::of(Kind::Points, x, y, Colour::BLACK)
    }

    /// Small arrowheads, as for limits.
    pub fn arrows(x: &[f64], y: &[f64], is_up: bool) -> Self {
        Self::of(Kind::Arrows { is_up }, x, y, Colour::GREY)
    }

    /// The central 95 % of Gaussians with these means and variances, shaded.
    pub fn band(x: &[f64], mean: &[f64], variance: &[f64]) -> Self {
        let edge = |sign: f64| {
            mean.iter()
                .zip(variance)
                .map(|(mean, variance)| mean + sign * 1.96 * variance.sqrt())
                .collect::<Vec<_>>()
        };
        Self::between(x, &edge(-1.0), &edge(1.0))
    }

    /// The area between two curves, shaded.
    pub fn between(x: &[f64], lower: &[f64], upper: &[f64]) -> Self {
        Self::of(Kind::Band(upper.to_vec()), x, lower, Colour::nth(0))
    }

    /// A heat map over the rectangle `x` × `y`, with a colour bar over `range` that takes the label.
    /// `values` has `columns` entries for each row, from the lowest y upwards.
    pub fn map(
        x: (f64, f64),
        y: (f64, f64),
        columns: usize,
        values: &[f64],
        range: (f64, f64),
    ) -> Self {
        Self::of(
            Kind::Map { values: values.to_vec(), columns: columns.max(1), range },
            &[x.0, x.1],
            &[y.0, y.1],
            Colour::BLACK,
        )
    }

    /// Names this layer in the legend.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: Some(label.into()), ..self }
    }

    /// Sets the colour.
    pub fn colour(self, colour: Colour) -> Self {
        Self { colour, ..self }
    }

    pub(crate) fn heights(&self) -> impl Iterator<Item = f64> {
        self.y
            .iter()
            .chain(if let Kind::Band(upper) = &self.kind { &upper[..] } else { &[] })
            .copied()
    }

    pub(crate) fn draw(&self, canvas: &Canvas, across: &Axis, up: &Axis) -> Result<(), Error> {
        let inside = |axis: &Axis, value: f64| {
            Some(axis.share(value))
                .filter(|share| (-1e-9..=1.0 + 1e-9).contains(share))
                .map_or(f64::NAN, |share| axis.pixel(share))
        };
        let points: Vec<Point> =
            self.x.iter().zip(&self.y).map(|(&x, &y)| (inside(across, x), inside(up, y))).collect();
        let is_hidden = |point: &Point| (point.0 + point.1).is_nan();
        match &self.kind {
            Kind::Map { values, columns, range } => {
                draw_map(canvas, [points[0], points[1]], values, *columns, *range)
            }
            Kind::Band(upper) => {
                let clamped = |value: f64| up.pixel(up.share(value).clamp(0.0, 1.0));
                let rows: Vec<[f64; 3]> = points
                    .iter()
                    .zip(&self.y)
                    .zip(upper)
                    .map(|((point, &low), &high)| [point.0, clamped(high), clamped(low)])
                    .collect();
                let mut runs = rows
                    .split(|row| row.iter().sum::<f64>().is_nan())
                    .filter(|run| !run.is_empty());
                runs.try_for_each(|run| canvas.polygon(&thin::band(run), self.colour.0.mix(0.25)))
            }
            Kind::Points | Kind::Arrows { .. } => self.draw_marks(
                canvas,
                &points.into_iter().filter(|point| !is_hidden(point)).collect::<Vec<_>>(),
            ),
            _ => points
                .split(is_hidden)
                .filter(|run| !run.is_empty())
                .try_for_each(|run| self.draw_marks(canvas, &thin::line(run))),
        }
    }

    fn draw_marks(&self, canvas: &Canvas, points: &[Point]) -> Result<(), Error> {
        let colour = self.colour.0;
        match self.kind {
            Kind::Dashes => canvas.dashes(points, colour, 1.4),
            Kind::Points | Kind::Arrows { .. } if points.len() > MOST_DOTS => thin::cloud(points)
                .into_iter()
                .try_for_each(|run| canvas.rectangle(run, colour.mix(0.4))),
            Kind::Points => points.iter().try_for_each(|&point| {
                canvas.dot(point, if points.len() > 300 { 1.3 } else { 2.0 }, colour.mix(0.75))
            }),
            Kind::Arrows { is_up } => points.iter().try_for_each(|&(x, y)| {
                let tip = if is_up { y - 6.0 } else { y + 6.0 };
                canvas.polygon(&[(x - 3.0, y), (x + 3.0, y), (x, tip)], colour.mix(0.85))
            }),
            Kind::Markers => canvas.line(points, colour, 1.4).and_then(|()| {
                points.iter().try_for_each(|&point| canvas.dot(point, 3.2, colour.into()))
            }),
            _ => canvas.line(points, colour, 1.4),
        }
    }

    /// The sample in the legend, `width` wide from `(x, y)`.
    pub(crate) fn draw_key(&self, canvas: &Canvas, (x, y): Point, width: f64) -> Result<(), Error> {
        match self.kind {
            Kind::Band(_) => {
                canvas.rectangle([(x, y - 5.0), (x + width, y + 5.0)], self.colour.0.mix(0.25))
            }
            Kind::Points | Kind::Arrows { .. } => self.draw_marks(canvas, &[(x + 0.5 * width, y)]),
            Kind::Markers => canvas
                .line(&[(x, y), (x + width, y)], self.colour.0, 1.4)
                .and_then(|()| self.draw_marks(canvas, &[(x + 0.5 * width, y)])),
            _ => self.draw_marks(canvas, &[(x, y), (x + width, y)]),
        }
    }
}

/// `corners` are the lower left and the upper right.
pub(crate) fn draw_map(
    canvas: &Canvas,
    [(left, bottom), (right, top)]: [Point; 2],
    values: &[f64],
    columns: usize,
    (low, high): (f64, f64),
) -> Result<(), Error> {
    let width = (right - left) / columns as f64;
    let height = (top - bottom) / values.len().div_ceil(columns) as f64;
    for (index, value) in values.iter().enumerate() {
        let x = left + (index % columns) as f64 * width;
        let y = bottom + (index / columns) as f64 * height;
        let share = (value - low) / (high - low);
        // Cells overlap their later neighbours a little, or seams would show.
        let far = ((x + width + 0.6).min(right), (y + height - 0.6).max(top));
        if !share.is_nan() {
            canvas.rectangle([(x, y), far], ViridisRGB::get_color(share.clamp(0.0, 1.0)).into())?;
        }
    }
    Ok(())
}
