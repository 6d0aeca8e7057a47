//! Bearer tokens. The server keeps only their hashes.
//!
//! A token is 256 random bits, so plain SHA-256 protects it as well as a slow hash would.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// Lets a person, or a scanner for leaked secrets, recognise a token.
const TOKEN_PREFIX: &str = "clearing_";
const HASH_PREFIX: &str = "sha256:";

pub(crate) fn new_token() -> Result<String, getrandom::Error> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret)?;
    Ok(format!("{TOKEN_PREFIX}{}", hex::encode(secret)))
}

/// The SHA-256 of a token's text. Two are compared in constant time.
#[derive(Debug, Clone, Copy, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct TokenHash([u64; 4]);

impl TokenHash {
    pub(crate) fn of(token: &str) -> Self {
        Self::from_bytes(Sha256::digest(token).into())
    }

    /// Every call compares its token with every known one, and words compare eight times as fast as bytes.
    fn from_bytes(bytes: [u8; 32]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self(std::array::from_fn(|index| {
            u64::from_be_bytes(words[index])
        }))
    }
}

impl PartialEq for TokenHash {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl TryFrom<String> for TokenHash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let mut bytes = [0; 32];
        match text
            .strip_prefix(HASH_PREFIX)
            .map(|digits| hex::decode_to_slice(digits, &mut bytes))
        {
            Some(Ok(())) => Ok(Self::from_bytes(bytes)),
            _ => Err(
                "must be \"sha256:\" and 64 hexadecimal digits: the token's hash, not the token",
            ),
        }
    }
}

impl fmt::Display for TokenHash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(HASH_PREFIX)?;
        self.0
            .iter()
            .try_for_each(|word| write!(out, "{word:016x}"))
    }
}

impl From<TokenHash> for String {
    fn from(hash: TokenHash) -> Self {
        hash.to_string()
    }
}

/// A message with any token in it blanked out.
pub(super) fn without_tokens(message: &str) -> String {
    let mut parts = message.split(TOKEN_PREFIX);
    let mut clean = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let rest = part.trim_start_matches(|digit: char| digit.is_ascii_hexdigit());
        let is_token = part.len() - rest.len() >= 16;
        clean.extend(if is_token {
            ["[a token]", rest]
        } else {
            [TOKEN_PREFIX, part]
        });
    }
    clean
}
