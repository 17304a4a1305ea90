//! From SVG to PNG.

use resvg::{tiny_skia, usvg};

use crate::error::{Error, failed};

/// Pixels of a PNG for each pixel of the figure.
const SCALE: f32 = 1.5;

/// Renders a document whose text is already outlines.
pub(crate) fn without_text(svg: &str) -> Result<tiny_skia::Pixmap, Error> {
    render(svg, &usvg::Resolvers::default())
}

/// Lays out the text too, in the built-in font and then the system's.
#[cfg(feature = "system-fonts")]
pub(crate) fn with_text(svg: &str) -> Result<tiny_skia::Pixmap, Error> {
    let font = usvg::FontdbResolver::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        fonts.load_system_fonts();
        fonts
    });
    render(svg, &usvg::Resolvers { font: &font, ..Default::default() })
}

#[cfg(not(feature = "system-fonts"))]
pub(crate) fn with_text(_svg: &str) -> Result<tiny_skia::Pixmap, Error> {
    Err(failed("text beyond Latin, Greek and Cyrillic needs hida-plot's feature `system-fonts`"))
}

fn render(svg: &str, resolvers: &usvg::Resolvers) -> Result<tiny_skia::Pixmap, Error> {
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), resolvers).map_err(failed)?;
    let [width, height] =
        [tree.size().width(), tree.size().height()].map(|side| (side * SCALE) as u32);
    let mut pixels =
        tiny_skia::Pixmap::new(width, height).ok_or_else(|| failed("the picture is too large"))?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(SCALE, SCALE), &mut pixels.as_mut());
    Ok(pixels)
}
