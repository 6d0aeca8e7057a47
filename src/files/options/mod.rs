//! Files of option quotes and of curves.

mod chains;
mod coefficients;
mod layout;

pub(crate) use chains::{FileChain, Forward, SeriesRows, read_chains, select};
pub(crate) use coefficients::{PublishedCurve, read_published_curves, read_starts};
