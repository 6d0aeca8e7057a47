//! The API's messages as values whose fields can be walked by name.

use std::sync::LazyLock;

use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage};

use crate::proto::DESCRIPTORS;

static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(DESCRIPTORS).expect("the build wrote the descriptors"));

/// A copy of a top-level message of `clearing.v1`, with its descriptor.
pub(crate) fn reflect<M: Message>(message: &M) -> DynamicMessage {
    let name = std::any::type_name::<M>()
        .rsplit("::")
        .next()
        .unwrap_or_default();
    let descriptor = POOL
        .get_message_by_name(&format!("clearing.v1.{name}"))
        .expect("every message of the API has a descriptor");
    DynamicMessage::decode(descriptor, message.encode_to_vec().as_slice())
        .expect("a message decodes as itself")
}
