//! The code generated from `proto/`: the API's messages and clients, and the journal's records.
//!
//! The API only grows, so build a message with `..Default::default()` and end a `match` on one of
//! its enums with a wildcard.

#![allow(missing_docs, clippy::large_enum_variant)]

pub(crate) use clearing::cluster::v1 as cluster;
pub(crate) use clearing::journal::v1 as journal;
pub use clearing::v1;
pub use google::r#type::{Date, TimeOfDay};

/// The API's descriptors, encoded as a `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/api_descriptors.bin"));

/// The descriptors of what replicas say to each other.
pub(crate) const PEER_DESCRIPTORS: &[u8] =
    include_bytes!(concat!(env!("OUT_DIR"), "/peer_descriptors.bin"));

pub(crate) mod etcd {
    tonic::include_proto!("etcdserverpb");
}

mod clearing {
    pub mod v1 {
        tonic::include_proto!("clearing.v1");
    }

    pub(crate) mod cluster {
        pub mod v1 {
            tonic::include_proto!("clearing.cluster.v1");
        }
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
