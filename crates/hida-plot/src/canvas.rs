//! Drawing in pixels with plotters.

use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::error::{Error, failed};

/// plotters has whole-number coordinates, so it draws this many times larger than the picture.
pub(crate) const FINE: f64 = 10.0;
pub(crate) const TEXT_SIZE: f64 = 12.0;
pub(crate) const TITLE_SCALE: f64 = 1.12;
pub(crate) const INK: RGBColor = RGBColor(34, 34, 34);
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
/// plotters takes a line height where SVG takes an em.
const LINE_HEIGHT: f64 = 1.24;

pub(crate) type Point = (f64, f64);

pub(crate) struct Canvas<'a>(pub DrawingArea<SVGBackend<'a>, Shift>);

fn fine((x, y): Point) -> (i32, i32) {
    ((x * FINE).round() as i32, (y * FINE).round() as i32)
}

fn font(size: f64) -> FontDesc<'static> {
    static REGISTERED: Once = Once::new();
    // Should this fail, drawing reports the missing font.
    REGISTERED.call_once(|| {
        drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()))
    });
    (FONT, size * LINE_HEIGHT * FINE).into_font()
}

/// Chinese, Japanese and Korean characters come from a system font, and are as wide as they are high.
fn is_wide(c: char) -> bool {
    matches!(c, '\u{1100}'..='\u{11ff}' | '\u{2e80}'..='\u{d7ff}' | '\u{f900}'..='\u{faff}' | '\u{ff00}'..='\u{ff60}')
}

pub(crate) fn text_width(text: &str) -> f64 {
    let (wide, narrow): (String, String) = text.chars().partition(|&c| is_wide(c));
    let of_narrow =
        font(TEXT_SIZE).box_size(&narrow).map_or(0.0, |(width, _)| f64::from(width) / FINE * 0.95);
    of_narrow + TEXT_SIZE * wide.chars().count() as f64
}

impl Canvas<'_> {
    pub fn line(&self, points: &[Point], colour: RGBColor, width: f64) -> Result<(), Error> {
        let style = colour.stroke_width((width * FINE) as u32);
        self.0
            .draw(&PathElement::new(points.iter().copied().map(fine).collect::<Vec<_>>(), style))
            .map_err(failed)
    }

    pub fn dashes(&self, points: &[Point], colour: RGBColor, width: f64) -> Result<(), Error> {
        let style = colour.stroke_width((width * FINE) as u32);
        let points = points.iter().copied().map(fine);
        self.0
            .draw(&plotters::element::DashedPathElement::new(points, 6.0 * FINE, 4.0 * FINE, style))
            .map_err(failed)
    }

    pub fn polygon(&self, points: &[Point], colour: RGBAColor) -> Result<(), Error> {
        self.0
            .draw(&Polygon::new(points.iter().copied().map(fine).collect::<Vec<_>>(), colour))
            .map_err(failed)
    }

    pub fn rectangle(&self, corners: [Point; 2], colour: RGBAColor) -> Result<(), Error> {
        self.0.draw(&Rectangle::new(corners.map(fine), colour.filled())).map_err(failed)
    }

    pub fn dot(&self, centre: Point, radius: f64, colour: RGBAColor) -> Result<(), Error> {
        self.0
            .draw(&Circle::new(fine(centre), (radius * FINE) as u32, colour.filled()))
            .map_err(failed)
    }

    pub fn text(&self, text: &str, at: Point, anchor: HPos) -> Result<(), Error> {
        self.write(text, at, anchor, font(TEXT_SIZE))
    }

    pub fn title(&self, text: &str, at: Point) -> Result<(), Error> {
        self.write(text, at, HPos::Left, font(TITLE_SCALE * TEXT_SIZE))
    }

    pub fn upright_text(&self, text: &str, at: Point) -> Result<(), Error> {
        self.write(text, at, HPos::Center, font(TEXT_SIZE).transform(FontTransform::Rotate270))
    }

    /// plotters escapes markup. Characters that XML cannot hold at all are replaced here.
    fn write(&self, text: &str, at: Point, anchor: HPos, font: FontDesc) -> Result<(), Error> {
        let text = text
            .replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}");
        self.0
            .draw(&Text::new(text, fine(at), font.color(&INK).pos(Pos::new(anchor, VPos::Center))))
            .map_err(failed)
    }
}
