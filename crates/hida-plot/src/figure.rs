use std::path::Path;

use plotters::prelude::{IntoDrawingArea, SVGBackend, WHITE};
use resvg::{tiny_skia, usvg};

use crate::Panel;
use crate::canvas::{Canvas, FINE};
use crate::error::{Error, failed};
use crate::panel::Margins;

/// Pixels of a PNG for each pixel of the figure.
const PNG_SCALE: f32 = 1.5;

/// A grid of panels, filled row by row.
#[derive(Clone, Debug)]
pub struct Figure {
    panels: Vec<Panel>,
    columns: usize,
    panel_size: (f64, f64),
}

impl Figure {
    /// A figure with `columns` panels in each row, about 1000 pixels wide.
    pub fn new(columns: usize, panels: impl IntoIterator<Item = Panel>) -> Self {
        let columns = columns.max(1);
        Self {
            panels: panels.into_iter().collect(),
            columns,
            panel_size: ((1020 / columns).max(340) as f64, 300.0),
        }
    }

    /// Sets the size of each panel in pixels, labels included.
    pub fn panel_size(self, width: u16, height: u16) -> Self {
        Self { panel_size: (width.max(200).into(), height.max(150).into()), ..self }
    }

    /// The figure as an SVG document.
    ///
    /// # Errors
    /// A failure of the drawing library.
    pub fn svg(&self) -> Result<String, Error> {
        let (width, height) = self.panel_size;
        let rows = self.panels.len().div_ceil(self.columns).max(1);
        let size = (width * self.columns as f64, height * rows as f64);
        let fine = ((size.0 * FINE) as u32, (size.1 * FINE) as u32);

        // The axes line up: panels share their left margin with their column, and the top with their row.
        let (mut lefts, mut tops) = (vec![0.0_f64; self.columns], vec![0.0_f64; rows]);
        let places = || {
            self.panels
                .iter()
                .enumerate()
                .map(|(index, panel)| (panel, index % self.columns, index / self.columns))
        };
        for (panel, column, _) in places() {
            lefts[column] = lefts[column].max(panel.left_margin(height));
        }
        for (panel, column, row) in places() {
            tops[row] = tops[row].max(panel.top_margin(width - lefts[column]));
        }

        let mut document = String::new();
        let canvas = Canvas(SVGBackend::with_string(&mut document, fine).into_drawing_area());
        canvas.0.fill(&WHITE).map_err(failed)?;
        for (panel, column, row) in places() {
            panel.draw(
                &canvas,
                (width * column as f64, height * row as f64),
                self.panel_size,
                Margins { left: lefts[column], top: tops[row] },
            )?;
        }
        canvas.0.present().map_err(failed)?;
        drop(canvas);
        let shown = format!(r#"width="{}" height="{}" stroke-linejoin="round""#, size.0, size.1);
        Ok(document.replacen(&format!(r#"width="{}" height="{}""#, fine.0, fine.1), &shown, 1))
    }

    /// The figure as a PNG file. It is rendered from the SVG, since plotters' own bitmaps are jagged.
    ///
    /// # Errors
    /// A failure of the drawing library, or a picture too large to hold.
    pub fn png(&self) -> Result<Vec<u8>, Error> {
        let font = usvg::FontdbResolver::new(|| {
            let mut fonts = usvg::fontdb::Database::new();
            fonts.load_font_data(dejavu::sans::regular().to_vec());
            fonts
        });
        let resolvers = usvg::Resolvers { font: &font, ..Default::default() };
        let tree = usvg::Tree::from_str(&self.svg()?, &usvg::Options::default(), &resolvers)
            .map_err(failed)?;
        let [width, height] =
            [tree.size().width(), tree.size().height()].map(|side| (side * PNG_SCALE) as u32);
        let mut pixels = tiny_skia::Pixmap::new(width, height)
            .ok_or_else(|| failed("the picture is too large"))?;
        resvg::render(
            &tree,
            tiny_skia::Transform::from_scale(PNG_SCALE, PNG_SCALE),
            &mut pixels.as_mut(),
        );
        pixels.encode_png().map_err(failed)
    }

    /// Writes `name`.svg and `name`.png into `folder`, which is created if need be.
    ///
    /// # Errors
    /// As [`png`](Self::png); also a folder that cannot be written.
    pub fn save(&self, folder: impl AsRef<Path>, name: &str) -> Result<(), Error> {
        let folder = folder.as_ref();
        std::fs::create_dir_all(folder)?;
        std::fs::write(folder.join(format!("{name}.svg")), self.svg()?)?;
        Ok(std::fs::write(folder.join(format!("{name}.png")), self.png()?)?)
    }
}
