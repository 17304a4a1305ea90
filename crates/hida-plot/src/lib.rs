//! Figures for hida, as SVG and PNG.
//!
//! A [`Figure`] is a grid of [`Panel`]s, each with some [`Layer`]s. Legends sit above the data, colours
//! are safe for colour-blind readers, the font is built in, and layers of millions of points are
//! reduced to what the picture can show.
//!
//! The default feature `system-fonts` lets a PNG show scripts beyond Latin, Greek and Cyrillic. It is slow to build.
//!
//! ```
//! use hida_plot::{Figure, Layer, Panel};
//!
//! let panel = Panel::new("time (s)", "height (m)").with(Layer::line(&[0.0, 1.0], &[2.0, 3.0]).label("a < b"));
//! assert!(Figure::new(1, [panel]).svg()?.contains("a &lt; b"));
//! # Ok::<(), hida_plot::Error>(())
//! ```

mod axis;
mod canvas;
mod error;
mod figure;
mod label;
mod layer;
mod outline;
mod panel;
mod raster;
mod thin;

pub use axis::Scale;
pub use error::Error;
pub use figure::Figure;
pub use layer::{Colour, Layer};
pub use panel::Panel;
