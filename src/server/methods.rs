//! The methods that the server offers: its descriptors, joined with the rules of access.

use foldhash::HashMap;
use prost_reflect::{DescriptorError, DescriptorPool, MethodDescriptor};

use super::budget::Priority;
use super::weight::{ShapeId, Shapes};
use crate::api::MAX_MESSAGE_BYTES;
use crate::api::access::{Allowed, RULES};
use crate::proto;

const DESCRIPTOR_SETS: [&[u8]; 5] = [
    proto::DESCRIPTORS,
    proto::PEER_DESCRIPTORS,
    tonic_health::pb::FILE_DESCRIPTOR_SET,
    tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
    tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
];

/// Bytes in a request that needs no credentials.
const MAX_OPEN_MESSAGE_BYTES: usize = 1_024;

#[derive(Debug, Clone, Copy)]
pub(super) struct Method {
    /// As in `clearing.v1.BoundsService/GetBounds`.
    pub(super) name: &'static str,
    pub(super) allowed: Allowed,
    pub(super) request: ShapeId,
    pub(super) streams_requests: bool,
    pub(super) streams_responses: bool,
}

impl Method {
    pub(super) fn is_command(self) -> bool {
        matches!(self.allowed, Allowed::Only(_))
    }

    pub(super) fn is_for_replicas(self) -> bool {
        self.name.starts_with("clearing.cluster.")
    }

    pub(super) fn max_bytes(self) -> usize {
        match self.allowed {
            Allowed::Anyone => MAX_OPEN_MESSAGE_BYTES,
            _ => MAX_MESSAGE_BYTES,
        }
    }

    pub(super) fn priority(self) -> Priority {
        match (self.is_command(), self.streams_requests) {
            (true, true) => Priority::Feed,
            (true, false) => Priority::Command,
            (false, _) => Priority::Read,
        }
    }
}

/// Every method that has a rule, by name. Their requests are added to `shapes`.
pub(super) fn by_name(
    shapes: &mut Shapes,
) -> Result<HashMap<&'static str, Method>, DescriptorError> {
    let with_rule = |described: &MethodDescriptor| {
        let full_name = name_of(described);
        let &(name, allowed) = RULES.iter().find(|(name, _)| *name == full_name)?;
        let method = Method {
            name,
            allowed,
            request: shapes.add(&described.input()),
            streams_requests: described.is_client_streaming(),
            streams_responses: described.is_server_streaming(),
        };
        Some((name, method))
    };
    Ok(described()?.iter().filter_map(with_rule).collect())
}

fn name_of(method: &MethodDescriptor) -> String {
    format!("{}/{}", method.parent_service().full_name(), method.name())
}

fn described() -> Result<Vec<MethodDescriptor>, DescriptorError> {
    let mut methods = Vec::new();
    for set in DESCRIPTOR_SETS {
        for service in DescriptorPool::decode(set)?.services() {
            methods.extend(service.methods());
        }
    }
    Ok(methods)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_method_has_one_rule_and_every_rule_a_method() {
        let mut methods: Vec<_> = described().unwrap().iter().map(name_of).collect();
        let mut rules: Vec<_> = RULES.iter().map(|(name, _)| *name).collect();
        methods.sort();
        rules.sort_unstable();
        assert_eq!(methods, rules);
    }

    #[test]
    fn no_method_with_a_request_id_is_open_to_readers() {
        let (pool, methods) = (
            DescriptorPool::decode(proto::DESCRIPTORS).unwrap(),
            by_name(&mut Shapes::default()).unwrap(),
        );
        for service in pool.services() {
            for method in service
                .methods()
                .filter(|method| method.input().get_field_by_name("request_id").is_some())
            {
                let name = format!("{}/{}", service.full_name(), method.name());
                assert!(methods[name.as_str()].is_command(), "{name}");
            }
        }
    }
}
