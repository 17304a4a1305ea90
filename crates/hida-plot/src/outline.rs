//! Text as the outlines of the built-in font, so that a PNG of simple scripts needs no layout engine.

use ab_glyph::{Font, FontRef, GlyphId, OutlineCurve, Point};
use plotters::style::text_anchor::HPos;

use crate::error::{Error, failed};

/// How far the baseline lies below the anchor, in ems: the SVG's `0.5ex`, as resvg reads it.
const BASELINE: f32 = 0.25;
const MISSING: GlyphId = GlyphId(0);

/// Whether the built-in font has each character, and none needs laying out.
pub(crate) fn is_simple(text: &str) -> Result<bool, Error> {
    let font = built_in()?;
    Ok(text.chars().all(|c| c.is_ascii() || (stands_alone(c) && font.glyph_id(c) != MISSING)))
}

fn built_in() -> Result<FontRef<'static>, Error> {
    FontRef::try_from_slice(dejavu::sans::regular()).map_err(failed)
}

/// Latin, Greek, Cyrillic and the usual symbols, but nothing that is invisible, combines, joins or reorders.
fn stands_alone(c: char) -> bool {
    matches!(
        c,
        '\u{a0}'..='\u{ac}' | '\u{ae}'..='\u{2ff}'
            | '\u{370}'..='\u{482}'
            | '\u{48a}'..='\u{4ff}'
            | '\u{2010}'..='\u{2027}'
            | '\u{202f}'..='\u{205f}'
            | '\u{2070}'..='\u{20bf}'
            | '\u{2100}'..='\u{22ff}'
    )
}

/// An SVG path of `text`, one em high, whose anchor is at the origin.
pub(crate) fn path(text: &str, anchor: HPos) -> Result<String, Error> {
    let font = built_in()?;
    let em = font.units_per_em().ok_or_else(|| failed("the built-in font has no size"))?;

    // SVG shows any run of spaces as one.
    let words: Vec<&str> = text.split(' ').filter(|word| !word.is_empty()).collect();
    let (mut placed, mut width) = (Vec::new(), 0.0);
    for c in words.join(" ").chars() {
        let glyph = font.glyph_id(c);
        if let Some(&(previous, _)) = placed.last() {
            width += font.kern_unscaled(previous, glyph);
        }
        placed.push((glyph, width));
        width += font.h_advance_unscaled(glyph);
    }
    let left = match anchor {
        HPos::Left => 0.0,
        HPos::Center => -0.5 * width,
        HPos::Right => -width,
    };

    let mut path = String::new();
    for (glyph, start) in placed {
        let Some(outline) = font.outline(glyph) else { continue };
        let shown = |point: &Point| {
            format!("{} {} ", (left + start + point.x) / em, BASELINE - point.y / em)
        };
        let mut pen = None;
        for curve in outline.curves {
            let (command, from, through) = match curve {
                OutlineCurve::Line(from, to) => ('L', from, vec![to]),
                OutlineCurve::Quad(from, control, to) => ('Q', from, vec![control, to]),
                OutlineCurve::Cubic(from, first, second, to) => {
                    ('C', from, vec![first, second, to])
                }
            };
            if pen != Some(from) {
                path.push('M');
                path.push_str(&shown(&from));
            }
            path.push(command);
            path.extend(through.iter().map(shown));
            pen = through.last().copied();
        }
    }
    Ok(path)
}
