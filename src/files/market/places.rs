//! Where in the files each value of a request came from, so that a fault can point there.

use std::collections::HashMap;

use crate::market::Fault;

/// Places in files, by asset and by the path of a field in its message. The whole market's asset is empty.
#[derive(Debug, Default)]
pub(crate) struct Places(HashMap<(String, String), String>);

impl Places {
    /// Notes a row. A fault in one of its fields names that field as the column.
    pub fn row(&mut self, asset: &str, path: impl Into<String>, file: &str, line: u32) {
        self.0.insert(
            (asset.to_owned(), path.into()),
            format!("{file}, line {line}"),
        );
    }

    /// Notes a cell whose column is not named like its field.
    pub fn cell(
        &mut self,
        asset: &str,
        path: impl Into<String>,
        file: &str,
        line: u32,
        column: &str,
    ) {
        self.0.insert(
            (asset.to_owned(), path.into()),
            format!("{file}, line {line}, column {column}"),
        );
    }

    /// Notes a value that was given by name rather than in a file.
    pub fn name(&mut self, asset: &str, path: String, name: &str) {
        self.0.insert((asset.to_owned(), path), name.to_owned());
    }

    /// The fault with its field replaced by the place of the longest path that leads to it.
    pub fn locate(&self, mut fault: Fault) -> Fault {
        let asset = fault.asset.clone().unwrap_or_default();
        let ends = fault.field.match_indices(['.', '[']).map(|(end, _)| end);
        let found = [0]
            .into_iter()
            .chain(ends)
            .chain([fault.field.len()])
            .rev()
            .find_map(|end| {
                let (path, rest) = fault.field.split_at(end);
                let place = self.0.get(&(asset.clone(), path.to_owned()))?;
                let column = rest
                    .rsplit('.')
                    .next()
                    .filter(|name| name.starts_with(char::is_alphabetic));
                Some(match column.filter(|_| !place.contains(", column ")) {
                    Some(column) => format!("{place}, {column}"),
                    None => place.clone(),
                })
            });
        fault.field = found.unwrap_or(fault.field);
        fault
    }
}
