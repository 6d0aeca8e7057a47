//! Records in protobuf's JSON form, for people to read.

use std::sync::LazyLock;

use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, SerializeOptions};
use serde_json::Value;

use crate::proto::journal::Record;

static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let descriptors = include_bytes!(concat!(env!("OUT_DIR"), "/journal_descriptors.bin"));
    DescriptorPool::decode(descriptors.as_slice()).expect("the build wrote valid descriptors")
});

/// Null if the message has a value that JSON cannot hold, such as a time past the year 9999.
fn to_json(name: &str, message: &impl Message) -> Value {
    let descriptor = POOL.get_message_by_name(&format!("clearing.journal.v1.{name}"));
    let message = descriptor
        .and_then(|descriptor| DynamicMessage::decode(descriptor, &*message.encode_to_vec()).ok());
    let options = SerializeOptions::new().use_proto_field_name(true);
    let value = message.and_then(|message| {
        message
            .serialize_with_options(serde_json::value::Serializer, &options)
            .ok()
    });
    value.unwrap_or_default()
}

/// A record's command, with all its inputs.
pub(crate) fn inputs(record: &Record) -> String {
    record
        .command
        .as_ref()
        .map(|command| to_json("Command", command))
        .unwrap_or_default()
        .to_string()
}

/// Names the first field in which two forms of a record differ, with both values.
pub(super) fn first_difference(recorded: &Record, recomputed: &Record) -> String {
    let mut pairs = recorded.events.iter().zip(&recomputed.events);
    let asset = pairs
        .find(|(left, right)| left != right)
        .map(|(event, _)| &event.asset)
        .filter(|asset| !asset.is_empty());
    let place = asset.map(|asset| format!("{asset}: ")).unwrap_or_default();
    let found = compare(
        "",
        &to_json("Record", recorded),
        &to_json("Record", recomputed),
    );
    place
        + found
            .as_deref()
            .unwrap_or("its results are not those that its inputs give")
}

fn compare(path: &str, recorded: &Value, recomputed: &Value) -> Option<String> {
    match (recorded, recomputed) {
        (Value::Object(left), Value::Object(right)) => {
            left.keys().chain(right.keys()).find_map(|key| {
                let dot = if path.is_empty() { "" } else { "." };
                compare(
                    &format!("{path}{dot}{key}"),
                    &recorded[key],
                    &recomputed[key],
                )
            })
        }
        (Value::Array(left), Value::Array(right)) => {
            (0..left.len().max(right.len())).find_map(|index| {
                compare(
                    &format!("{path}[{index}]"),
                    &recorded[index],
                    &recomputed[index],
                )
            })
        }
        _ => (recorded != recomputed).then(|| {
            format!(
                "{path} is recorded as {}, and recomputed as {}",
                brief(recorded),
                brief(recomputed)
            )
        }),
    }
}

fn brief(value: &Value) -> String {
    match value {
        Value::Null => "absent or zero".to_owned(),
        Value::Object(_) | Value::Array(_) => "present".to_owned(),
        scalar => scalar.to_string(),
    }
}
