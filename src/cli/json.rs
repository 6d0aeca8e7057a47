//! The API's messages as `--json` prints them.
//!
//! Fields keep their names from `proto/`. Prices stay strings, so they stay exact; dates and times
//! are ISO 8601; an enum's value is its name in lower case, without the enum's prefix; and an
//! absent field is `null`.

use prost::Message;
use prost_reflect::{DynamicMessage, EnumDescriptor, Kind, MapKey, ReflectMessage, Value};
use serde_json::Value as Json;

use crate::wire::reflect;

/// A top-level message of `clearing.v1`, as JSON.
pub(super) fn of<M: Message>(message: &M) -> Json {
    object(&reflect(message))
}

/// Messages as a JSON array.
pub(super) fn list<'a, M: Message + 'a>(messages: impl IntoIterator<Item = &'a M>) -> Json {
    messages.into_iter().map(of).collect()
}

fn object(message: &DynamicMessage) -> Json {
    if let Some(text) = standard_text(message) {
        return text.into();
    }
    let descriptor = message.descriptor();
    let fields = descriptor.fields().filter_map(|field| {
        let is_absent = field.supports_presence() && !message.has_field(&field);
        let is_choice = field
            .containing_oneof()
            .is_some_and(|choice| !choice.is_synthetic());
        let json = match (is_absent, is_choice) {
            (true, true) => return None,
            (true, false) => Json::Null,
            (false, _) => value(&message.get_field(&field), &field.kind()),
        };
        Some((field.name().to_owned(), json))
    });
    Json::Object(
        fields
            .filter(|(name, _)| name != "next_page_token")
            .collect(),
    )
}

/// The text of a date, a time or a duration.
fn standard_text(message: &DynamicMessage) -> Option<String> {
    let part = |name| message.get_field_by_name(name)?.as_i32();
    match message.descriptor().full_name() {
        "google.type.Date" => Some(format!(
            "{:04}-{:02}-{:02}",
            part("year")?,
            part("month")?,
            part("day")?
        )),
        "google.type.TimeOfDay" => Some(format!(
            "{:02}:{:02}:{:02}",
            part("hours")?,
            part("minutes")?,
            part("seconds")?
        )),
        "google.protobuf.Timestamp" => Some(
            message
                .transcode_to::<prost_types::Timestamp>()
                .ok()?
                .to_string(),
        ),
        "google.protobuf.Duration" => Some(
            message
                .transcode_to::<prost_types::Duration>()
                .ok()?
                .to_string(),
        ),
        _ => None,
    }
}

fn value(content: &Value, kind: &Kind) -> Json {
    match content {
        Value::Bool(flag) => (*flag).into(),
        Value::I32(number) => (*number).into(),
        Value::I64(number) => (*number).into(),
        Value::U32(number) => (*number).into(),
        Value::U64(number) => (*number).into(),
        Value::F32(number) => (*number).into(),
        Value::F64(number) => (*number).into(),
        Value::String(text) => text.as_str().into(),
        Value::Bytes(bytes) => hex::encode(bytes).into(),
        Value::EnumNumber(number) => {
            let name = kind.as_enum().and_then(|kind| enum_name(kind, *number));
            name.map_or((*number).into(), Json::from)
        }
        Value::Message(message) => object(message),
        Value::List(entries) => entries.iter().map(|entry| value(entry, kind)).collect(),
        Value::Map(entries) => {
            let entry = |(key, entry): (&MapKey, _)| {
                (
                    key.as_str().unwrap_or_default().to_owned(),
                    value(entry, kind),
                )
            };
            Json::from_iter(
                entries
                    .iter()
                    .map(entry)
                    .collect::<std::collections::BTreeMap<_, _>>(),
            )
        }
    }
}

fn enum_name(kind: &EnumDescriptor, number: i32) -> Option<String> {
    Some(word(kind.name(), kind.get_value(number)?.name()))
}

/// `DIRECTION_UP` of the enum `Direction`, as `up`.
fn word(enum_name: &str, value_name: &str) -> String {
    let prefix_words = enum_name.matches(char::is_uppercase).count();
    let rest = value_name.splitn(prefix_words + 1, '_').last();
    rest.unwrap_or(value_name).to_lowercase()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::proto::{Date, v1};

    #[test]
    fn dates_enums_and_absence_read_plainly() {
        let price = v1::ManualPrice {
            contract: "A1".into(),
            price: "1.50".into(),
            ground: v1::ManualPriceGround::FinalSettlement.into(),
        };
        assert_eq!(
            of(&price),
            json!({"contract": "A1", "price": "1.50", "ground": "final_settlement"})
        );
        let report = of(&v1::SessionReport {
            date: Some(Date {
                year: 2026,
                month: 8,
                day: 3,
            }),
            time: Some(prost_types::Timestamp {
                seconds: 60,
                nanos: 0,
            }),
            ..Default::default()
        });
        assert_eq!(report["date"], "2026-08-03");
        assert_eq!(report["time"], "1970-01-01T00:01:00Z");
        assert_eq!(report.get("session"), Some(&Json::Null));
        assert_eq!(report["settled_asset_count"], 0);
    }

    #[test]
    fn a_map_is_an_object_in_the_order_of_its_keys() {
        let values =
            [("price", "90"), ("computed", "10.5")].map(|(key, value)| (key.into(), value.into()));
        let concern = of(&v1::Concern {
            values: values.into(),
            ..Default::default()
        });
        assert_eq!(
            concern["values"].to_string(),
            r#"{"computed":"10.5","price":"90"}"#
        );
    }
}
