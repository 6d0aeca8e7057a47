//! The names of assets, contracts, series, groups and sessions.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use super::Fault;
use super::limits::MAX_CODE_CHARS;

/// A short ASCII name. It holds no `/` or `:`, which join codes into spreads and options.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Code(Arc<str>);

impl FromStr for Code {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        let starts_well = text.starts_with(|first: char| first.is_ascii_alphanumeric());
        if starts_well && text.len() <= MAX_CODE_CHARS && text.bytes().all(is_allowed) {
            return Ok(Self(text.into()));
        }
        let rule = format!(
            "must be 1 to {MAX_CODE_CHARS} ASCII letters, digits, '.', '_' or '-', and start with a letter or a digit"
        );
        Err(Fault::invalid("", text, rule))
    }
}

impl Deref for Code {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Code {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Code {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
