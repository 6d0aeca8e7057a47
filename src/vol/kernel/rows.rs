//! A table of numbers, one row a strike, stored once for each layout of a vector.

use super::vector::STRIKES;

pub struct Rows<const N: usize> {
    pub(super) single: Vec<[f32; N]>,
    pub(super) double: Vec<[[f64; STRIKES]; N]>,
}

impl<const N: usize> Rows<N> {
    /// The last block is filled with zeros, so every table has a column that weighs its rows.
    pub fn new(rows: &[[f64; N]]) -> Self {
        let transpose = |block: &[[f64; N]]| {
            std::array::from_fn(|column| {
                std::array::from_fn(|lane| block.get(lane).map_or(0.0, |row| row[column]))
            })
        };
        Self {
            single: rows
                .iter()
                .map(|row| row.map(|value| value as f32))
                .collect(),
            double: rows.chunks(STRIKES).map(transpose).collect(),
        }
    }
}
