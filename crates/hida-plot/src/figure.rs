use std::path::Path;

use plotters::prelude::{IntoDrawingArea, SVGBackend, WHITE};
use resvg::{tiny_skia, usvg};

use crate::Panel;
use crate::canvas::{Canvas, FINE};
use crate::error::{Error, failed};
use crate::panel::Margins;

/// Pixels of a PNG for each pixel of the figure.
const PNG_SCALE: f32 = 1.5;

/// A grid of panels, filled row by row, or several such grids one above the other.
#[derive(Clone, Debug)]
pub struct Figure {
    grids: Vec<Grid>,
}

#[derive(Clone, Debug)]
struct Grid {
    panels: Vec<Panel>,
    columns: usize,
    panel_size: (f64, f64),
}

impl Grid {
    fn rows(&self) -> usize {
        self.panels.len().div_ceil(self.columns).max(1)
    }

    fn size(&self) -> (f64, f64) {
        (self.panel_size.0 * self.columns as f64, self.panel_size.1 * self.rows() as f64)
    }

    /// The room that the panels of a column need to the left of their axes.
    fn left_margin(&self, column: usize) -> f64 {
        let panels = self.panels.iter().skip(column).step_by(self.columns);
        panels.map(|panel| panel.left_margin(self.panel_size.1)).fold(0.0, f64::max)
    }

    /// The axes line up: panels share their left margin with their column, and the top with their row.
    fn draw(&self, canvas: &Canvas, above: f64, first_left: f64) -> Result<(), Error> {
        let (width, height) = self.panel_size;
        let mut lefts: Vec<f64> =
            (0..self.columns).map(|column| self.left_margin(column)).collect();
        lefts[0] = first_left;
        for (row, panels) in self.panels.chunks(self.columns).enumerate() {
            let tops =
                panels.iter().zip(&lefts).map(|(panel, left)| panel.top_margin(width - left));
            let top = tops.fold(0.0, f64::max);
            for (column, (panel, &left)) in panels.iter().zip(&lefts).enumerate() {
                let origin = (width * column as f64, above + height * row as f64);
                panel.draw(canvas, origin, self.panel_size, Margins { left, top })?;
            }
        }
        Ok(())
    }
}

impl Figure {
    /// A figure with `columns` panels in each row, about 1000 pixels wide.
    pub fn new(columns: usize, panels: impl IntoIterator<Item = Panel>) -> Self {
        let columns = columns.max(1);
        let panel_size = ((1020 / columns).max(340) as f64, 300.0);
        Self { grids: vec![Grid { panels: panels.into_iter().collect(), columns, panel_size }] }
    }

    /// Sets the size of each panel in pixels, labels included.
    pub fn panel_size(mut self, width: u16, height: u16) -> Self {
        for grid in &mut self.grids {
            grid.panel_size = (width.max(200).into(), height.max(150).into());
        }
        self
    }

    /// This figure with another below it, which keeps its own columns and sizes.
    pub fn above(mut self, below: Figure) -> Self {
        self.grids.extend(below.grids);
        self
    }

    /// The figure as an SVG document.
    ///
    /// # Errors
    /// A failure of the drawing library.
    pub fn svg(&self) -> Result<String, Error> {
        let width = self.grids.iter().map(|grid| grid.size().0).fold(0.0, f64::max);
        let height: f64 = self.grids.iter().map(|grid| grid.size().1).sum();
        let fine = ((width * FINE) as u32, (height * FINE) as u32);
        let first_left = self.grids.iter().map(|grid| grid.left_margin(0)).fold(0.0, f64::max);

        let mut document = String::new();
        let canvas = Canvas(SVGBackend::with_string(&mut document, fine).into_drawing_area());
        canvas.0.fill(&WHITE).map_err(failed)?;
        let mut above = 0.0;
        for grid in &self.grids {
            grid.draw(&canvas, above, first_left)?;
            above += grid.size().1;
        }
        canvas.0.present().map_err(failed)?;
        drop(canvas);
        let shown = format!(r#"width="{width}" height="{height}" stroke-linejoin="round""#);
        Ok(document.replacen(&format!(r#"width="{}" height="{}""#, fine.0, fine.1), &shown, 1))
    }

    /// The figure as a PNG file. It is rendered from the SVG, since plotters' own bitmaps are jagged.
    /// Characters that the built-in font lacks come from a system font, if there is one.
    ///
    /// # Errors
    /// A failure of the drawing library, or a picture too large to hold.
    pub fn png(&self) -> Result<Vec<u8>, Error> {
        let svg = self.svg()?;
        // The built-in font has Latin, Greek and Cyrillic, and the usual symbols. Finding others takes time.
        let is_built_in = |c: char| c < '\u{500}' || ('\u{2000}'..'\u{2300}').contains(&c);
        let needs_others = !svg.chars().all(is_built_in);
        let font = usvg::FontdbResolver::new(move || {
            let mut fonts = usvg::fontdb::Database::new();
            fonts.load_font_data(dejavu::sans::regular().to_vec());
            if needs_others {
                fonts.load_system_fonts();
            }
            fonts
        });
        let resolvers = usvg::Resolvers { font: &font, ..Default::default() };
        let tree =
            usvg::Tree::from_str(&svg, &usvg::Options::default(), &resolvers).map_err(failed)?;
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
