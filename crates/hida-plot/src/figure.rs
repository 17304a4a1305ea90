use std::path::Path;

use crate::canvas::{Canvas, Lettering, document};
use crate::error::{Error, failed};
use crate::panel::Margins;
use crate::{Panel, outline, raster};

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
        self.drawn(Lettering::Text)
    }

    fn drawn(&self, lettering: Lettering) -> Result<String, Error> {
        let width = self.grids.iter().map(|grid| grid.size().0).fold(0.0, f64::max);
        let height: f64 = self.grids.iter().map(|grid| grid.size().1).sum();
        let first_left = self.grids.iter().map(|grid| grid.left_margin(0)).fold(0.0, f64::max);
        document((width, height), lettering, |canvas| {
            let mut above = 0.0;
            for grid in &self.grids {
                grid.draw(canvas, above, first_left)?;
                above += grid.size().1;
            }
            Ok(())
        })
    }

    /// The figure as a PNG file. It is rendered from the SVG, since plotters' own bitmaps are jagged.
    /// Characters that the built-in font lacks come from a system font, if there is one.
    ///
    /// # Errors
    /// A failure of the drawing library, a picture too large to hold, or such characters without the
    /// feature `system-fonts`.
    pub fn png(&self) -> Result<Vec<u8>, Error> {
        let svg = self.svg()?;
        let pixels = if outline::is_simple(&svg)? {
            raster::without_text(&self.drawn(Lettering::Outlines)?)?
        } else {
            raster::with_text(&svg)?
        };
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

#[cfg(all(test, feature = "system-fonts"))]
mod tests {
    use super::*;
    use crate::Layer;

    #[test]
    fn outlines_look_like_the_text_of_a_layout_engine() {
        let line = Layer::line(&[0.0, 1e-5], &[-2.0, 3.0]).label("AVAWAY  To <σ²> & Ждём");
        let figure = Figure::new(1, [Panel::new("time (µs)", "CO₂ (ppm), ±2 °C").with(line)]);
        let svg = figure.svg().unwrap();
        assert!(outline::is_simple(&svg).unwrap());
        for other in ["soft\u{ad}hyphen", "e\u{301}", "₿", "温度", "حرارة"] {
            assert!(!outline::is_simple(other).unwrap(), "{other}");
        }
        let laid_out = raster::with_text(&svg).unwrap();
        let distance = |svg: &str| -> u32 {
            let pixels = raster::without_text(svg).unwrap();
            pixels.data().iter().zip(laid_out.data()).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
        };
        let outlined = distance(&figure.drawn(Lettering::Outlines).unwrap());
        let all_ink = distance(&svg);
        assert!(20 * outlined < all_ink, "{outlined} of {all_ink}");
    }
}
