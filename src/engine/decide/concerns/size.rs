//! Numbers that move so far that a slip of the hand is likelier than a decision.

use std::fmt::Display;

use prost::Message;
use prost_reflect::{DynamicMessage, ReflectMessage, Value};

use crate::proto::v1::ConcernCode::*;
use crate::wire::{Concern, reflect};

/// A number that grows or shrinks this many times over is called out.
const UNUSUAL_FACTOR: f64 = 3.0;
/// A fraction that grows this many times over may have been typed as a percentage.
const PERCENTAGE_FACTOR: f64 = 20.0;

/// The concern of one field, if both its values are numbers and they are far apart.
pub(super) fn of_move(
    subject: &str,
    field: &str,
    before: impl Display,
    after: impl Display,
) -> Option<Concern> {
    let (before, after) = (before.to_string(), after.to_string());
    let (old, new) = (before.parse::<f64>().ok()?, after.parse::<f64>().ok()?);
    let factor = (new / old).abs();
    let concern = if !factor.is_finite() {
        (new.abs() >= 1.0).then(|| Concern::new(FarFromZero))?
    } else if new == 0.0 {
        Concern::new(SetToZero)
    } else if factor >= PERCENTAGE_FACTOR && old.abs() < 1.0 {
        Concern::new(LikelyPercentage).with("factor", format!("{factor:.0}"))
    } else if factor >= UNUSUAL_FACTOR {
        Concern::new(LargeRise).with("factor", format!("{factor:.1}"))
    } else if factor <= 1.0 / UNUSUAL_FACTOR {
        Concern::new(LargeFall).with("factor", format!("{:.1}", 1.0 / factor))
    } else {
        return None;
    };
    Some(
        concern
            .about(subject)
            .with("field", field)
            .with("before", before)
            .with("after", after),
    )
}

/// The same for every single number that two messages both have, named by its path. A new field needs no entry.
pub(super) fn of_fields<M: Message + PartialEq>(
    subject: &str,
    before: &M,
    after: &M,
) -> Vec<Concern> {
    let mut concerns = Vec::new();
    if before != after {
        compare(
            &mut concerns,
            subject,
            "",
            &reflect(before),
            &reflect(after),
        );
    }
    concerns
}

fn compare(
    concerns: &mut Vec<Concern>,
    subject: &str,
    parent: &str,
    before: &DynamicMessage,
    after: &DynamicMessage,
) {
    for field in after.descriptor().fields() {
        let is_absent =
            field.supports_presence() && !(before.has_field(&field) && after.has_field(&field));
        let (old, new) = (before.get_field(&field), after.get_field(&field));
        if is_absent || old == new {
            continue;
        }
        let path = format!("{parent}{}", field.name());
        match old.as_message().zip(new.as_message()) {
            Some((old, new)) if new.descriptor().package_name() == "clearing.v1" => {
                compare(concerns, subject, &format!("{path}."), old, new)
            }
            _ => concerns.extend(
                text(&old)
                    .zip(text(&new))
                    .and_then(|(old, new)| of_move(subject, &path, old, new)),
            ),
        }
    }
}

/// A value that may be a number. A duration is given in seconds, and a list of one number as that number.
fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::F64(number) => Some(number.to_string()),
        Value::U32(number) => Some(number.to_string()),
        Value::U64(number) => Some(number.to_string()),
        Value::List(list) if list.len() == 1 => list[0].as_f64().map(|number| number.to_string()),
        Value::Message(duration) if duration.descriptor().name() == "Duration" => {
            Some(duration.get_field_by_name("seconds")?.as_i64()?.to_string())
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_move_of_a_number_is_a_concern() {
        for (before, after, expected) in [
            ("0.17", "17", Some(LikelyPercentage)),
            ("0.17", "0.017", Some(LargeFall)),
            ("0.17", "1.7", Some(LargeRise)),
            ("0.17", "0", Some(SetToZero)),
            ("0.17", "0.25", None),
            ("0", "16", Some(FarFromZero)),
            ("0", "0.25", None),
            ("0", "0", None),
            ("", "17", None),
            ("true", "false", None),
        ] {
            let code = of_move("OIL", "rate", before, after).map(|found| found.write("OIL").code());
            assert_eq!(code, expected, "{before} to {after}");
        }
    }
}
