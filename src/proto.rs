//! The code generated from `proto/`: the API's messages and clients, and the journal's records.
//!
//! The API only grows, so build a message with `..Default::default()` and end a `match` on one of
//! its enums with a wildcard.

#![allow(missing_docs, clippy::large_enum_variant)]

pub(crate) use clearing::journal::v1 as journal;
pub use clearing::v1;
pub use google::r#type::{Date, TimeOfDay};

/// The API's descriptors, encoded as a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/api_descriptors.bin"));

mod clearing {
    pub mod v1 {
        tonic::include_proto!("clearing.v1");
    }

    pub(crate) mod journal {
        pub mod v1 {
            tonic::include_proto!("clearing.journal.v1");
        }
    }
}

mod google {
    pub mod r#type {
        tonic::include_proto!("google.r#type");
    }
}
