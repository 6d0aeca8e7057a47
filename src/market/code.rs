//! The names of assets, contracts, series, groups and sessions.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use super::Fault;
use super::limits::MAX_CODE_CHARS;

const SEPARATORS: &[u8] = b"._-";

/// A short ASCII name. It holds no `/` or `:`, which join codes into spreads and options.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Code(Arc<str>);

impl Code {
    /// The known code that `typed` is most likely a slip for: another letter case or other
    /// separators, or failing that, one edit away.
    pub(crate) fn closest<'a>(
        typed: &str,
        known: impl Iterator<Item = &'a Code>,
    ) -> Option<&'a Code> {
        let typed = typed
            .get(..MAX_CODE_CHARS + 2)
            .unwrap_or(typed)
            .to_ascii_uppercase();
        // A single edit leaves the first or the last character alone, which spares most comparisons.
        let shares_an_end = |code: &&Code| {
            let ends = |text: &str| {
                [text.bytes().next(), text.bytes().last()]
                    .map(|end| end.map(|byte| byte.to_ascii_uppercase()))
            };
            code.len().abs_diff(typed.len()) <= 1
                && ends(code)
                    .into_iter()
                    .zip(ends(&typed))
                    .any(|(ours, theirs)| ours == theirs)
        };
        let ranked = known.filter_map(|code| {
            let is_respelled = letters(code).eq(letters(&typed));
            let distance = (is_respelled || shares_an_end(&code))
                .then(|| strsim::osa_distance(&typed, &code.to_ascii_uppercase()))?;
            (is_respelled || distance <= 1).then_some((!is_respelled, distance, code))
        });
        ranked.min().map(|(.., code)| code)
    }
}

/// The text in upper case, without its separators.
fn letters(text: &str) -> impl Iterator<Item = u8> {
    text.bytes()
        .filter(|byte| !SEPARATORS.contains(byte))
        .map(|byte| byte.to_ascii_uppercase())
}

impl FromStr for Code {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || SEPARATORS.contains(&byte);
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
