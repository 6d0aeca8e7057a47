//! Pictures as SVG, for files and for the console. They hold no script and no style sheet.

mod axis;
mod smile;

pub(crate) use smile::{smile, smiles};
