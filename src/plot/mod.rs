//! Pictures as SVG, for files and for the console. They hold no script and no style sheet.

mod axis;
mod chart;
mod corridor;
mod losses;
mod moves;
mod smile;

pub(crate) use corridor::{Course, corridors};
pub(crate) use losses::losses;
pub(crate) use moves::moves;
pub(crate) use smile::{smile, smiles};
