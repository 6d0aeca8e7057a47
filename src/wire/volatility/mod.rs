//! Option series, their quotes and their curves.

mod curve;
mod series;

pub(crate) use curve::*;
pub(crate) use series::*;
