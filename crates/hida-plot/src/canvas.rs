//! Drawing in pixels with plotters.

use std::cell::RefCell;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::error::{Error, failed};
use crate::outline;

/// plotters has whole-number coordinates, so it draws this many times larger than the picture.
const FINE: f64 = 10.0;
pub(crate) const TEXT_SIZE: f64 = 12.0;
pub(crate) const TITLE_SCALE: f64 = 1.12;
pub(crate) const INK: RGBColor = RGBColor(34, 34, 34);
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
/// plotters takes a line height where SVG takes an em.
const LINE_HEIGHT: f64 = 1.24;

pub(crate) type Point = (f64, f64);

/// How text goes into the SVG.
#[derive(Clone, Copy)]
pub(crate) enum Lettering {
    Text,
    Outlines,
}

pub(crate) struct Canvas<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    lettering: Lettering,
    /// plotters has no curves, so these SVG elements are added after its own.
    outlines: RefCell<String>,
}

/// An SVG document of what `paint` draws on white.
pub(crate) fn document(
    (width, height): Point,
    lettering: Lettering,
    paint: impl FnOnce(&Canvas) -> Result<(), Error>,
) -> Result<String, Error> {
    let fine = ((width * FINE) as u32, (height * FINE) as u32);
    let mut document = String::new();
    let area = SVGBackend::with_string(&mut document, fine).into_drawing_area();
    let canvas = Canvas { area, lettering, outlines: RefCell::default() };
    canvas.area.fill(&WHITE).map_err(failed)?;
    paint(&canvas)?;
    canvas.area.present().map_err(failed)?;
    let ending = canvas.outlines.take() + "</svg>";
    drop(canvas);
    let shown = format!(r#"width="{width}" height="{height}" stroke-linejoin="round""#);
    let sized = document.replacen(&format!(r#"width="{}" height="{}""#, fine.0, fine.1), &shown, 1);
    Ok(sized.replacen("</svg>", &ending, 1))
}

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
        self.area
            .draw(&PathElement::new(points.iter().copied().map(fine).collect::<Vec<_>>(), style))
            .map_err(failed)
    }

    pub fn dashes(&self, points: &[Point], colour: RGBColor, width: f64) -> Result<(), Error> {
        let style = colour.stroke_width((width * FINE) as u32);
        let points = points.iter().copied().map(fine);
        self.area
            .draw(&plotters::element::DashedPathElement::new(points, 6.0 * FINE, 4.0 * FINE, style))
            .map_err(failed)
    }

    pub fn polygon(&self, points: &[Point], colour: RGBAColor) -> Result<(), Error> {
        self.area
            .draw(&Polygon::new(points.iter().copied().map(fine).collect::<Vec<_>>(), colour))
            .map_err(failed)
    }

    pub fn rectangle(&self, corners: [Point; 2], colour: RGBAColor) -> Result<(), Error> {
        self.area.draw(&Rectangle::new(corners.map(fine), colour.filled())).map_err(failed)
    }

    pub fn dot(&self, centre: Point, radius: f64, colour: RGBAColor) -> Result<(), Error> {
        self.area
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
        if let Lettering::Text = self.lettering {
            let style = font.color(&INK).pos(Pos::new(anchor, VPos::Center));
            return self.area.draw(&Text::new(text, fine(at), style)).map_err(failed);
        }
        let ((x, y), em) = (fine(at), font.get_size() / LINE_HEIGHT);
        let angle = if let FontTransform::Rotate270 = font.get_transform() { 270 } else { 0 };
        let (path, RGBColor(red, green, blue)) = (outline::path(&text, anchor)?, INK);
        self.outlines.borrow_mut().push_str(&format!(
            r#"<path transform="translate({x} {y}) rotate({angle}) scale({em})" fill="rgb({red},{green},{blue})" d="{path}"/>"#
        ));
        Ok(())
    }
}
