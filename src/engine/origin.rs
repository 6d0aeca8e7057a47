//! Who sent a command, and how a retry of it is recognised.

use sha2::{Digest, Sha256};

use crate::market::Fault;

/// Bytes in a request id.
const MAX_REQUEST_ID_BYTES: usize = 128;

/// Who is calling. Access control puts one into each request's extensions.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Caller {
    pub(crate) name: String,
    /// Whether access control vouches for the name. If so, the second-operator rule applies.
    pub(crate) is_authenticated: bool,
}

impl Caller {
    /// The name under which the engine records what it does unasked.
    pub(crate) const ENGINE: &str = "engine";

    /// Any caller of a server that has no access control.
    pub(crate) fn anonymous() -> Self {
        Self {
            name: "anonymous".to_owned(),
            is_authenticated: false,
        }
    }
}

/// Where a command came from.
#[derive(Debug, Clone)]
pub(crate) struct Origin {
    pub(crate) caller: Caller,
    pub(crate) request_id: String,
    pub(crate) request_hash: Vec<u8>,
    pub(crate) dry_run: bool,
    /// Whether the caller would rather be refused than raise a serious concern.
    pub(crate) refuses_serious_concerns: bool,
    /// Whether the server that took it asks for a second operator.
    pub(crate) is_strict: bool,
}

impl Origin {
    /// `method` tells apart requests of different kinds that happen to encode alike. It is stored in the hash: never change one.
    pub(crate) fn new(
        caller: Caller,
        method: &str,
        request: &impl prost::Message,
        request_id: &str,
        dry_run: bool,
    ) -> Result<Self, Fault> {
        if request_id.is_empty() && !dry_run {
            return Err(Fault::invalid(
                "request_id",
                "",
                "is required, so that a retry cannot apply the command twice",
            ));
        }
        Fault::check_limit(
            "request_id's length",
            request_id.len(),
            MAX_REQUEST_ID_BYTES,
        )?;
        let hash = Sha256::new()
            .chain_update(&caller.name)
            .chain_update([0])
            .chain_update(method)
            .chain_update([0]);
        let request_hash = hash
            .chain_update(request.encode_to_vec())
            .finalize()
            .to_vec();
        Ok(Self {
            caller,
            request_id: request_id.to_owned(),
            request_hash,
            dry_run,
            refuses_serious_concerns: false,
            is_strict: false,
        })
    }

    /// Of what the engine does unasked.
    pub(crate) fn engine() -> Self {
        let caller = Caller {
            name: Caller::ENGINE.to_owned(),
            is_authenticated: false,
        };
        Self {
            caller,
            request_id: String::new(),
            request_hash: Vec::new(),
            dry_run: false,
            refuses_serious_concerns: false,
            is_strict: false,
        }
    }
}
