//! Files of option quotes and of curves.

mod chains;
mod coefficients;

pub(crate) use chains::{SeriesRows, read_chains, select};
pub(crate) use coefficients::{PublishedCurve, read_published_curves, read_starts};
