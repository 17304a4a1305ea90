use plotters::style::RGBColor;
use plotters::style::text_anchor::HPos;

use crate::axis::{Axis, Scale};
use crate::canvas::{Canvas, INK, Point, TITLE_SCALE, text_width};
use crate::label::{shortened, wrapped};
use crate::layer::{Kind, draw_map};
use crate::{Error, Layer};

const GRID: RGBColor = RGBColor(232, 232, 232);
const ROW: f64 = 19.0;
/// From one line of a label to the next.
const LINE: f64 = 14.0;
const KEY: f64 = 20.0;
/// Room for the ticks and label below a panel, and for a colour bar beside it.
const BELOW: f64 = 48.0;
const COLOUR_BAR: f64 = 78.0;

#[derive(Clone, Debug, Default)]
struct Side {
    label: String,
    scale: Scale,
    limits: Option<(f64, f64)>,
}

/// One pair of axes and what is drawn in them.
#[derive(Clone, Debug)]
pub struct Panel {
    title: Option<String>,
    x: Side,
    y: Side,
    layers: Vec<Layer>,
}

/// The room that a panel leaves to the left of and above its axes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Margins {
    pub left: f64,
    pub top: f64,
}

impl Panel {
    /// An empty panel with these axis labels.
    pub fn new(x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        let side = |label| Side { label, ..Side::default() };
        Self { title: None, x: side(x_label.into()), y: side(y_label.into()), layers: Vec::new() }
    }

    /// Adds a layer on top of the earlier ones.
    pub fn with(mut self, layer: Layer) -> Self {
        self.layers.push(layer);
        self
    }

    /// Sets the title.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: Some(title.into()), ..self }
    }

    /// Sets the scales of the two axes.
    pub fn scales(mut self, x: Scale, y: Scale) -> Self {
        (self.x.scale, self.y.scale) = (x, y);
        self
    }

    /// Fixes the horizontal range.
    pub fn x_limits(mut self, low: f64, high: f64) -> Self {
        self.x.limits = Some((low, high));
        self
    }

    /// Fixes the vertical range.
    pub fn y_limits(mut self, low: f64, high: f64) -> Self {
        self.y.limits = Some((low, high));
        self
    }

    fn map(&self) -> Option<(&Layer, (f64, f64))> {
        self.layers.iter().find_map(|layer| {
            if let Kind::Map { range, .. } = layer.kind { Some((layer, range)) } else { None }
        })
    }

    fn axes(&self) -> (Axis, Axis) {
        let has_marks = self.layers.iter().any(|layer| matches!(layer.kind, Kind::Markers));
        let padding = if self.map().is_some() { 0.0 } else { 0.04 };
        let side_padding = if has_marks { padding } else { 0.2 * padding };
        let positions = self.layers.iter().flat_map(|layer| layer.x.iter().copied());
        let heights = self.layers.iter().flat_map(Layer::heights);
        let across = Axis::new(self.x.scale, self.x.limits, positions, side_padding);
        let up = Axis::new(self.y.scale, self.y.limits, heights, padding);
        (across, up)
    }

    /// The labelled layers with their offsets, flowing into rows of at most `width`.
    fn legend(&self, width: f64) -> Vec<(&Layer, &str, Point)> {
        let mut entries = Vec::new();
        let (mut x, mut y) = (0.0, 0.0);
        for layer in self.layers.iter().filter(|layer| !matches!(layer.kind, Kind::Map { .. })) {
            let Some(label) = &layer.label else { continue };
            let needed = KEY + 5.0 + text_width(label);
            if x > 0.0 && x + needed > width {
                (x, y) = (0.0, y + ROW);
            }
            entries.push((layer, label.as_str(), (x, y)));
            x += needed + 14.0;
        }
        entries
    }

    pub(crate) fn left_margin(&self, height: f64) -> f64 {
        let (_, up) = self.axes();
        40.0 + LINE * (self.y_label(height).len() - 1) as f64 + widest(&vertical_ticks(&up, height))
    }

    /// Its lines. They are centred on the axis, and may reach as far beyond it as the panel's top.
    fn y_label(&self, height: f64) -> Vec<String> {
        wrapped(&self.y.label, height - 36.0, 3)
    }

    pub(crate) fn top_margin(&self, width: f64) -> f64 {
        let legend = self.legend(width).last().map_or(0.0, |(_, _, (_, y))| y + ROW);
        12.0 + legend + if self.title.is_some() { ROW + 2.0 } else { 0.0 }
    }

    pub(crate) fn draw(
        &self,
        canvas: &Canvas,
        origin: Point,
        (width, height): Point,
        margins: Margins,
    ) -> Result<(), Error> {
        let left = origin.0 + margins.left;
        let right = origin.0 + width - if self.map().is_some() { COLOUR_BAR } else { 20.0 };
        let top = origin.1 + margins.top;
        let bottom = origin.1 + height - BELOW;
        let (mut across, mut up) = self.axes();
        across.pixels = (left, right);
        up.pixels = (bottom, top);

        let fits = |ticks: &Vec<(f64, String)>| {
            ticks.len() as f64 * (widest(ticks) + 20.0).max(44.0) <= right - left + 40.0
        };
        let ticks = (3..=12)
            .rev()
            .map(|count| across.ticks(f64::from(count)))
            .find(fits)
            .unwrap_or_else(|| across.ticks(2.0));
        for (share, label) in ticks {
            let x = across.pixel(share);
            canvas.line(&[(x, top), (x, bottom)], GRID, 0.7)?;
            canvas.line(&[(x, bottom), (x, bottom + 4.0)], INK, 0.8)?;
            // A long label at the end would run over the panel's edge.
            let middle = x.min(origin.0 + width - 2.0 - 0.5 * text_width(&label));
            canvas.text(&label, (middle, bottom + 14.0), HPos::Center)?;
        }
        for (share, label) in vertical_ticks(&up, height) {
            let y = up.pixel(share);
            canvas.line(&[(left, y), (right, y)], GRID, 0.7)?;
            canvas.line(&[(left - 4.0, y), (left, y)], INK, 0.8)?;
            canvas.text(&label, (left - 7.0, y), HPos::Right)?;
        }
        self.layers.iter().try_for_each(|layer| layer.draw(canvas, &across, &up))?;
        canvas.line(&[(left, top), (left, bottom), (right, bottom)], INK, 0.8)?;
        let x_label = shortened(&self.x.label, right - left);
        canvas.text(&x_label, (0.5 * (left + right), bottom + 34.0), HPos::Center)?;
        for (index, line) in self.y_label(height).iter().enumerate() {
            canvas.upright_text(
                line,
                (origin.0 + 16.0 + LINE * index as f64, 0.5 * (top + bottom)),
            )?;
        }

        if let Some(title) = &self.title {
            canvas.title(
                &shortened(title, (width - margins.left) / TITLE_SCALE),
                (left, origin.1 + 16.0),
            )?;
        }
        let legend = self.legend(width - margins.left);
        let line = top - 15.0 - legend.last().map_or(0.0, |(_, _, (_, y))| *y);
        for (layer, label, (x, y)) in legend {
            layer.draw_key(canvas, (left + x, line + y), KEY)?;
            let label = shortened(label, width - margins.left - KEY - 5.0);
            canvas.text(&label, (left + x + KEY + 5.0, line + y), HPos::Left)?;
        }
        if let Some((layer, range)) = self.map() {
            colour_bar(canvas, layer, range, right + 8.0, (bottom, top))?;
        }
        Ok(())
    }
}

fn vertical_ticks(axis: &Axis, height: f64) -> Vec<(f64, String)> {
    axis.ticks(((height - BELOW - 40.0) / 28.0).clamp(5.5, 9.0))
}

fn widest(ticks: &[(f64, String)]) -> f64 {
    ticks.iter().map(|(_, label)| text_width(label)).fold(0.0, f64::max)
}

fn colour_bar(
    canvas: &Canvas,
    layer: &Layer,
    range: (f64, f64),
    left: f64,
    (bottom, top): Point,
) -> Result<(), Error> {
    let shades: Vec<f64> = (0..64).map(f64::from).collect();
    draw_map(canvas, [(left, bottom), (left + 10.0, top)], &shades, 1, (0.0, 63.0))?;
    let mut axis = Axis::new(Scale::Linear, Some(range), std::iter::empty(), 0.0);
    axis.pixels = (bottom, top);
    for (share, label) in axis.ticks(6.0) {
        canvas.text(&label, (left + 14.0, axis.pixel(share)), HPos::Left)?;
    }
    canvas.upright_text(
        &shortened(layer.label.as_deref().unwrap_or_default(), bottom - top + 24.0),
        (left + 56.0, 0.5 * (top + bottom)),
    )
}
