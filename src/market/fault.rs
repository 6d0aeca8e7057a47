//! Refusals that name the field, the value and the rule.

use std::fmt;

/// Longest stretch of a caller's value that a fault repeats.
const MAX_VALUE_CHARS: usize = 80;

/// Why an input was refused; the API picks its status code from this.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum FaultKind {
    /// The input is past a stated limit.
    Limit,
    /// The value is wrong, whatever the state of the market.
    Invalid,
    /// The value names something that does not exist.
    NotFound,
    /// The value names something that exists already.
    Duplicate,
    /// The caller may not do this.
    Forbidden,
    /// The value is well formed, but the state of the market rules it out.
    Precondition,
    /// What the caller read has changed since.
    Conflict,
}

/// One broken rule.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The class of the refusal.
    pub kind: FaultKind,
    /// The base asset concerned, if any.
    pub asset: Option<String>,
    /// The path of the field, such as `contracts[2].min_step`.
    pub field: String,
    /// The value as it was given, cut short if it is long.
    pub value: String,
    /// The rule, worded to follow the value: "must be positive".
    pub rule: String,
}

impl Fault {
    /// A fault of any kind.
    pub fn new(
        kind: FaultKind,
        field: impl Into<String>,
        value: impl fmt::Display,
        rule: impl Into<String>,
    ) -> Self {
        let mut value = value.to_string();
        if let Some((end, _)) = value.char_indices().nth(MAX_VALUE_CHARS) {
            value.truncate(end);
            value.push('…');
        }
        Self {
            kind,
            asset: None,
            field: field.into(),
            value,
            rule: rule.into(),
        }
    }

    /// A value that is wrong in itself.
    pub fn invalid(
        field: impl Into<String>,
        value: impl fmt::Display,
        rule: impl Into<String>,
    ) -> Self {
        Self::new(FaultKind::Invalid, field, value, rule)
    }

    /// A name that nothing has.
    pub fn not_found(
        field: impl Into<String>,
        value: impl fmt::Display,
        rule: impl Into<String>,
    ) -> Self {
        Self::new(FaultKind::NotFound, field, value, rule)
    }

    /// A value that the state of the market rules out.
    pub fn precondition(
        field: impl Into<String>,
        value: impl fmt::Display,
        rule: impl Into<String>,
    ) -> Self {
        Self::new(FaultKind::Precondition, field, value, rule)
    }

    /// A field that has no value and needs one.
    pub fn missing(field: impl Into<String>) -> Self {
        Self::invalid(field, "", "is required")
    }

    /// Refuses `count` items where `limit` are allowed.
    pub fn check_limit(field: &str, count: usize, limit: usize) -> Result<(), Self> {
        if count <= limit {
            return Ok(());
        }
        Err(Self::new(
            FaultKind::Limit,
            field,
            count,
            format!("is past the limit of {limit}"),
        ))
    }

    /// Puts `parent` in front of the field's path.
    #[must_use]
    pub fn under(mut self, parent: &str) -> Self {
        let dot = if self.field.is_empty() || self.field.starts_with('[') {
            ""
        } else {
            "."
        };
        self.field = format!("{parent}{dot}{}", self.field);
        self
    }

    /// Names the base asset that the fault belongs to.
    #[must_use]
    pub fn of_asset(mut self, asset: &str) -> Self {
        self.asset = Some(asset.chars().take(MAX_VALUE_CHARS).collect());
        self
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(asset) = &self.asset {
            write!(out, "{}: ", asset.escape_debug())?;
        }
        if self.value.is_empty() {
            write!(out, "{} {}", self.field, self.rule)
        } else {
            write!(
                out,
                "{} = {}: {}",
                self.field,
                self.value.escape_debug(),
                self.rule
            )
        }
    }
}

impl std::error::Error for Fault {}

/// All the faults of one input, gathered so that they are reported together.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Faults(Vec<Fault>);

impl Faults {
    /// Adds one fault or several.
    pub fn add(&mut self, faults: impl Into<Self>) {
        self.0.extend(faults.into().0);
    }

    /// Returns the value, or keeps the faults and returns nothing.
    pub fn keep<T>(&mut self, result: Result<T, impl Into<Self>>) -> Option<T> {
        result.map_err(|faults| self.add(faults)).ok()
    }

    /// Like [`keep`](Self::keep), for a value that sits in the field `parent`.
    pub fn keep_under<T>(
        &mut self,
        parent: impl fmt::Display,
        result: Result<T, impl Into<Self>>,
    ) -> Option<T> {
        self.keep(result.map_err(|faults| faults.into().under(&parent.to_string())))
    }

    /// Succeeds if nothing was gathered.
    pub fn check(self) -> Result<(), Self> {
        if self.0.is_empty() { Ok(()) } else { Err(self) }
    }

    /// Succeeds with `value` if nothing was gathered; a missing value must have left a fault.
    pub fn finish<T>(self, value: Option<T>) -> Result<T, Self> {
        match value {
            Some(value) if self.0.is_empty() => Ok(value),
            _ => Err(self),
        }
    }

    /// Puts `parent` in front of every field's path.
    #[must_use]
    pub fn under(self, parent: &str) -> Self {
        self.into_iter().map(|fault| fault.under(parent)).collect()
    }

    /// Names the base asset that every fault belongs to.
    #[must_use]
    pub fn of_asset(self, asset: &str) -> Self {
        self.into_iter()
            .map(|fault| fault.of_asset(asset))
            .collect()
    }
}

impl std::ops::Deref for Faults {
    type Target = [Fault];

    fn deref(&self) -> &[Fault] {
        &self.0
    }
}

impl From<Fault> for Faults {
    fn from(fault: Fault) -> Self {
        Self(vec![fault])
    }
}

impl FromIterator<Fault> for Faults {
    fn from_iter<I: IntoIterator<Item = Fault>>(faults: I) -> Self {
        Self(faults.into_iter().collect())
    }
}

impl IntoIterator for Faults {
    type Item = Fault;
    type IntoIter = std::vec::IntoIter<Fault>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, fault) in self.iter().enumerate() {
            write!(out, "{}{fault}", if index == 0 { "" } else { "\n" })?;
        }
        Ok(())
    }
}

impl std::error::Error for Faults {}
