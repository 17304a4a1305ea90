//! Rows that are means over exposures.

mod derivatives;
mod edges;
mod posterior;
mod quadrature;
mod reference;
