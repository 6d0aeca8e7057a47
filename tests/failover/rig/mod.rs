//! What the failover tests and the benchmark run on.

pub mod client;
pub mod cluster;
pub mod etcd;
pub mod link;
pub mod load;
pub mod takeover;
