//! The callers file: who may call, in which roles, and how each is recognised.

use std::collections::HashSet;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Allowed, Credentials, Denial, Role, TokenHash};
use crate::engine::Caller;
use crate::market::{Fault, Faults};

const MAX_CALLERS: usize = 1_000;
const MAX_NAME_CHARS: usize = 64;

/// The known callers. No name, token or certificate name belongs to two of them.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Callers {
    callers: Vec<Entry>,
}

/// One person or system.
#[derive(Debug, Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Entry {
    /// The name in the audit trail, which the second-operator rule compares.
    pub(crate) name: String,
    pub(crate) roles: Vec<Role>,
    #[serde(default)]
    pub(crate) token_hashes: Vec<TokenHash>,
    /// When its tokens stop working, by the real clock.
    #[serde(
        default,
        deserialize_with = "time",
        skip_serializing_if = "Option::is_none"
    )]
    pub(crate) tokens_expire: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) certificate_names: Vec<String>,
}

/// A time means the same with and without quotes.
fn time<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
    let text = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    };
    let rule = "must be a time with its offset, such as 2027-03-01T00:00:00Z";
    text.parse().map(Some).map_err(|_| de::Error::custom(rule))
}

impl Callers {
    /// Reads the file's text. An error quotes no line of it, in case a token was pasted there.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let callers: Self = toml::from_str(text).map_err(|error| {
            let before = error
                .span()
                .and_then(|span| text.get(..span.start))
                .unwrap_or_default();
            format!(
                "line {}: {}",
                before.matches('\n').count() + 1,
                super::token::without_tokens(error.message())
            )
        })?;
        callers
            .check()
            .map_err(|faults| super::token::without_tokens(&faults.to_string()))?;
        Ok(callers)
    }

    fn check(&self) -> Result<(), Faults> {
        Fault::check_limit("callers", self.callers.len(), MAX_CALLERS)?;
        let (mut faults, mut seen) = (Faults::default(), HashSet::new());
        for (index, entry) in self.callers.iter().enumerate() {
            let place = format!("callers[{index}]");
            faults.keep_under(&place, entry.check());
            let marks = std::iter::once(("name", entry.name.clone()))
                .chain(
                    entry
                        .token_hashes
                        .iter()
                        .map(|hash| ("token_hashes", hash.to_string())),
                )
                .chain(
                    entry
                        .certificate_names
                        .iter()
                        .map(|name| ("certificate_names", name.clone())),
                );
            for (field, value) in marks {
                if !seen.insert((field, value.to_ascii_lowercase())) {
                    faults.add(Fault::invalid(field, value, "is given twice").under(&place));
                }
            }
        }
        faults.check()
    }

    pub(super) fn admit(
        &self,
        credentials: &Credentials,
        allowed: Allowed,
    ) -> Result<Caller, Denial> {
        let entry = match credentials {
            Credentials::Nothing => return Err(Denial::NoCredentials),
            Credentials::Token(hash) => self
                .only(|entry| entry.token_hashes.contains(hash))
                .ok_or(Denial::UnknownToken)?,
            Credentials::Certificate(names) => self
                .only(|entry| {
                    entry
                        .certificate_names
                        .iter()
                        .any(|name| names.contains(name))
                })
                .ok_or(Denial::UnknownCertificate)?,
        };
        if let (Credentials::Token(_), Some(time)) = (credentials, entry.tokens_expire)
            && time <= super::now()
        {
            return Err(Denial::ExpiredToken(time));
        }
        if !allowed.includes(&entry.roles) {
            return Err(Denial::WrongRole {
                caller: entry.name.clone(),
                allowed,
            });
        }
        Ok(Caller {
            name: entry.name.clone(),
            is_authenticated: true,
        })
    }

    /// The times at which tokens will expire.
    pub(super) fn expiries(&self, now: Timestamp) -> impl Iterator<Item = Timestamp> {
        let times = self.callers.iter().filter_map(|entry| entry.tokens_expire);
        times.filter(move |&time| time > now)
    }

    /// The caller that matches, if just one does.
    fn only(&self, matches: impl Fn(&Entry) -> bool) -> Option<&Entry> {
        let mut found = self.callers.iter().filter(|entry| matches(entry));
        found.next().filter(|_| found.next().is_none())
    }
}

impl Entry {
    /// The entry as it stands in the file.
    pub(crate) fn to_toml(&self) -> Result<String, toml::ser::Error> {
        toml::to_string(&Callers {
            callers: vec![self.clone()],
        })
    }

    pub(crate) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-@".contains(&byte);
        let starts_well = self
            .name
            .starts_with(|first: char| first.is_ascii_alphanumeric());
        if !(starts_well && self.name.len() <= MAX_NAME_CHARS && self.name.bytes().all(is_allowed))
        {
            let rule = format!(
                "must be 1 to {MAX_NAME_CHARS} ASCII letters, digits, '.', '_', '-' or '@', and start with a letter or a digit"
            );
            faults.add(Fault::invalid("name", &self.name, rule));
        }
        if [Caller::ENGINE, &Caller::anonymous().name]
            .iter()
            .any(|kept| kept.eq_ignore_ascii_case(&self.name))
        {
            faults.add(Fault::invalid(
                "name",
                &self.name,
                "has a meaning of its own in the audit trail",
            ));
        }
        if self.roles.is_empty() {
            faults.add(Fault::invalid("roles", "", "must hold at least one role"));
        }
        // It is what a script makes of a variable that was not set.
        if self.token_hashes.contains(&TokenHash::of("")) {
            faults.add(Fault::invalid(
                "token_hashes",
                TokenHash::of(""),
                "is the hash of an empty token",
            ));
        }
        faults.check()
    }
}
