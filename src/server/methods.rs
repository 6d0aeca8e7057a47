//! The methods that the server offers: its descriptors, joined with the rules of access.

use foldhash::HashMap;
use prost::Message;
use prost_types::FileDescriptorSet;

use crate::api::access::{Allowed, RULES};
use crate::proto;

const DESCRIPTOR_SETS: [&[u8]; 5] = [
    proto::DESCRIPTORS,
    proto::PEER_DESCRIPTORS,
    tonic_health::pb::FILE_DESCRIPTOR_SET,
    tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
    tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
];

#[derive(Debug, Clone, Copy)]
pub(super) struct Method {
    /// As in `clearing.v1.BoundsService/GetBounds`.
    pub(super) name: &'static str,
    pub(super) allowed: Allowed,
    pub(super) streams_requests: bool,
    pub(super) streams_responses: bool,
}

impl Method {
    pub(super) fn is_command(self) -> bool {
        matches!(self.allowed, Allowed::Only(_))
    }
}

/// Every method that has a rule, by name.
pub(super) fn by_name() -> Result<HashMap<&'static str, Method>, prost::DecodeError> {
    let with_rule = |(full_name, streams_requests, streams_responses): (String, bool, bool)| {
        let &(name, allowed) = RULES.iter().find(|(name, _)| *name == full_name)?;
        Some((
            name,
            Method {
                name,
                allowed,
                streams_requests,
                streams_responses,
            },
        ))
    };
    Ok(described()?.into_iter().filter_map(with_rule).collect())
}

/// Each method's name, and whether its requests and its responses are streams.
fn described() -> Result<Vec<(String, bool, bool)>, prost::DecodeError> {
    let mut methods = Vec::new();
    for set in DESCRIPTOR_SETS {
        for file in FileDescriptorSet::decode(set)?.file {
            for service in &file.service {
                methods.extend(service.method.iter().map(|method| {
                    (
                        format!("{}.{}/{}", file.package(), service.name(), method.name()),
                        method.client_streaming(),
                        method.server_streaming(),
                    )
                }));
            }
        }
    }
    Ok(methods)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_method_has_one_rule_and_every_rule_a_method() {
        let mut methods: Vec<_> = described()
            .unwrap()
            .into_iter()
            .map(|(name, ..)| name)
            .collect();
        let mut rules: Vec<_> = RULES.iter().map(|(name, _)| *name).collect();
        methods.sort();
        rules.sort_unstable();
        assert_eq!(methods, rules);
    }

    #[test]
    fn no_method_with_a_request_id_is_open_to_readers() {
        let (pool, methods) = (
            prost_reflect::DescriptorPool::decode(proto::DESCRIPTORS).unwrap(),
            by_name().unwrap(),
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
