//! Lags, and the signs of scales. Their likelihood has many peaks and, under a rough kernel, a kink
//! wherever two rows pass each other. So it is scanned, and its curvature is never trusted.

mod estimate;
mod moves;
mod placing;
mod scan;
mod spread;
mod ties;

pub(super) use estimate::finished;
pub(super) use placing::placed;
pub(super) use ties::Floors;
