//! Where settings come from: a TOML file, then the environment, then flags. The later one wins.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use toml::{Table, Value};

use super::Settings;
use crate::server::StartError;

const PREFIX: &str = "CLEARING_";
/// Joins a section and a key in a variable's name. It also tells settings from the client's variables.
const SEPARATOR: &str = "__";
/// The keys outside any section.
const BARE_KEYS: [&str; 6] = [
    "listen",
    "http",
    "data_dir",
    "simulated_clock",
    "allow_insecure",
    "stop_timeout",
];

/// One setting given as text, by a variable or a flag.
#[derive(Debug, Clone)]
pub(crate) struct Assignment {
    /// Dotted, as in `tls.key_file`.
    pub(crate) key: String,
    pub(crate) text: String,
    /// The variable or the flag, for messages.
    pub(crate) source: String,
}

/// Gathers the settings. A key that no setting has is an error, wherever it stands.
pub(crate) fn read(
    file: Option<&Path>,
    environment: impl Iterator<Item = (OsString, OsString)>,
    flags: Vec<Assignment>,
) -> Result<Settings, StartError> {
    let mut table = file.map(read_file).transpose()?.unwrap_or_default();
    let mut assignments = environment
        .filter_map(|(name, text)| from_variable(name.to_str()?, text))
        .collect::<Result<Vec<_>, _>>()?;
    assignments.extend(flags);
    for assignment in &assignments {
        insert(&mut table, &assignment.key, assignment.value());
    }
    deserialize(table).map_err(|error| {
        let key = error.path().to_string();
        let assignment = assignments.iter().rfind(|assignment| {
            is_within(&key, &assignment.key) || is_within(&assignment.key, &key)
        });
        let source = match assignment {
            Some(assignment) => format!("{}={}", assignment.source, assignment.text.escape_debug()),
            None => file
                .map(|file| file.display().to_string())
                .unwrap_or_default(),
        };
        StartError::Settings(format!(
            "{source}: {}: {}",
            key.escape_debug(),
            error.inner().message()
        ))
    })
}

fn read_file(path: &Path) -> Result<Table, StartError> {
    let refuse =
        |cause: String| StartError::Settings(format!("{}: {}", path.display(), cause.trim_end()));
    let text = fs::read_to_string(path)
        .map_err(|error| refuse(format!("cannot read the settings: {error}")))?;
    let mut table: Table = toml::from_str(&text).map_err(|error| refuse(error.to_string()))?;
    // A time means the same with and without quotes.
    for (_, value) in &mut table {
        if let Value::Datetime(time) = value {
            *value = time.to_string().into();
        }
    }
    Ok(table)
}

fn from_variable(name: &str, text: OsString) -> Option<Result<Assignment, StartError>> {
    let key = name
        .strip_prefix(PREFIX)?
        .to_ascii_lowercase()
        .replace(SEPARATOR, ".");
    let is_setting = key.contains('.') || BARE_KEYS.contains(&key.as_str());
    (is_setting && !text.is_empty()).then(|| match text.into_string() {
        Ok(text) => Ok(Assignment {
            key,
            text,
            source: name.to_owned(),
        }),
        Err(_) => Err(StartError::Settings(format!("{name} must be valid UTF-8"))),
    })
}

impl Assignment {
    /// Text carries no type, so this is the first reading of it that the setting accepts:
    /// a TOML value, the text itself, or a list with commas.
    fn value(&self) -> Value {
        let literal = self
            .text
            .parse()
            .ok()
            .filter(|value: &Value| !value.is_datetime());
        let text = Value::from(self.text.as_str());
        let list = Value::from(self.text.split(',').map(str::trim).collect::<Vec<_>>());
        let mut readings = literal.iter().chain([&text, &list]);
        let first = literal.as_ref().unwrap_or(&text);
        readings
            .find(|value| self.accepts(value))
            .unwrap_or(first)
            .clone()
    }

    fn accepts(&self, value: &Value) -> bool {
        let mut table = Table::new();
        insert(&mut table, &self.key, value.clone());
        deserialize(table)
            .err()
            .is_none_or(|error| !is_within(&error.path().to_string(), &self.key))
    }
}

fn deserialize(table: Table) -> Result<Settings, serde_path_to_error::Error<toml::de::Error>> {
    serde_path_to_error::deserialize(table)
}

fn insert(table: &mut Table, key: &str, value: Value) {
    let Some((section, rest)) = key.split_once('.') else {
        table.insert(key.to_owned(), value);
        return;
    };
    let mut inner = match table.remove(section) {
        Some(Value::Table(inner)) => inner,
        _ => Table::new(),
    };
    insert(&mut inner, rest, value);
    table.insert(section.to_owned(), inner.into());
}

/// Whether `path` is `key` or something inside it.
fn is_within(path: &str, key: &str) -> bool {
    path.strip_prefix(key)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}
