//! Changes a few fields of any message: to extremes, to near misses, or to values seen elsewhere.

use std::collections::BTreeMap;
use std::fmt;

use fastrand::Rng;
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, ReflectMessage, Value};

#[rustfmt::skip]
const TEXTS: &[&str] = &[
    "", " ", "0", "-0", "1", "-1", "0.5", "0.99", "2", "100", "-100", "0.01", "0.000000001", "-0.000000001", "0.0000000001",
    "999999999999", "-999999999999", "999999999999.999999999", "1000000000000", "79228162514264337593543950335",
    "1e5", "NaN", "inf", "1,5", "0x10", "\0", "я\u{202e}\n<b>", "../..", "OIL", "OIL1", "OIL2", "GAS", "GAS1", "NEW", "OIL1/OIL2",
    "OIL2/OIL1", "OILC", "OILC:C:100", "REPO:ON", "2026-03", "9999-12", "day", "evening",
];
#[rustfmt::skip]
const DOUBLES: &[f64] = &[
    f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, f64::MIN, f64::MIN_POSITIVE, 5e-324, f64::EPSILON,
    0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 0.999_999, 1e-9, 10.0, 100.0, -100.0, 1e4, 1e12, 1e150, -1e150,
];
#[rustfmt::skip]
const INTEGERS: &[i64] = &[
    0, 1, 2, 3, 7, 12, 31, 60, 365, 1_000, 9_999, 86_400, 999_999_999, -1, -9_999, 253_402_207_200, -62_135_596_800,
    i32::MAX as i64, i32::MIN as i64, i64::MAX, i64::MIN,
];
/// Values remembered for each field.
const MAX_KNOWN: usize = 24;

pub struct Mutator {
    pub random: Rng,
    seed: u64,
    request_count: u64,
    /// Values that the server has accepted or sent, by the name and the type of their field.
    known: BTreeMap<String, Vec<Value>>,
}

impl fmt::Display for Mutator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "seed {}, request {}", self.seed, self.request_count)
    }
}

impl Mutator {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            seed,
            request_count: 0,
            known: BTreeMap::new(),
        }
    }

    pub fn learn(&mut self, message: &DynamicMessage) {
        for (field, value) in message.fields() {
            for value in value
                .as_list()
                .unwrap_or(std::slice::from_ref(value))
                .iter()
                .take(3)
            {
                let known = self.known.entry(sort_of(&field)).or_default();
                if known.len() < MAX_KNOWN && !known.contains(value) {
                    known.push(value.clone());
                }
                value.as_message().inspect(|inner| self.learn(inner));
            }
        }
    }

    pub fn vary(&mut self, mut request: DynamicMessage) -> DynamicMessage {
        self.request_count += 1;
        let _ = request.try_set_field_by_name(
            "request_id",
            Value::String(format!("request-{}", self.request_count)),
        );
        let _ = request.try_set_field_by_name("dry_run", Value::Bool(false));
        for _ in 0..self.pick(&[0, 1, 1, 1, 1, 2, 2, 3, 8]) {
            self.change_field(&mut request);
        }
        request
    }

    fn pick<T: Copy>(&mut self, values: &[T]) -> T {
        values[self.random.usize(..values.len())]
    }

    fn change_field(&mut self, message: &mut DynamicMessage) {
        // Fields that hold messages count several times, since most of a request lies inside them.
        let weight = |field: &FieldDescriptor| {
            if field.kind().as_message().is_some() && message.has_field(field) {
                5
            } else {
                1
            }
        };
        let descriptor = message.descriptor();
        let fields: Vec<_> = descriptor
            .fields()
            .filter(|field| !field.is_map())
            .flat_map(|field| vec![field.clone(); weight(&field)])
            .collect();
        let Some(field) = self.random.choice(fields) else {
            return;
        };
        if self.random.u8(..12) == 0 {
            return message.clear_field(&field);
        }
        let mut value = message.get_field(&field).into_owned();
        match &mut value {
            Value::List(items) => self.change_list(&field, items),
            single => self.change(&field, single),
        }
        message.set_field(&field, value);
    }

    fn change_list(&mut self, field: &FieldDescriptor, items: &mut Vec<Value>) {
        let index = self.random.usize(..items.len().max(1));
        match self.random.u8(..10) {
            _ if items.is_empty() => {
                items.push(Value::default_value(&field.kind()));
                self.change(field, &mut items[0]);
            }
            0 => drop(items.remove(index)),
            1 => items.reverse(),
            2 => items.push(items[index].clone()),
            3 => {
                let mut item = items[index].clone();
                self.change(field, &mut item);
                items.push(item);
            }
            _ => self.change(field, &mut items[index]),
        }
    }

    fn change(&mut self, field: &FieldDescriptor, value: &mut Value) {
        let odds = if value.is_default(&field.kind()) {
            2
        } else {
            6
        };
        if self.random.u8(..odds) == 0
            && let Some(known) = self
                .known
                .get(&sort_of(field))
                .and_then(|known| self.random.choice(known))
        {
            return value.clone_from(known);
        }
        match value {
            Value::Message(inner) => self.change_field(inner),
            Value::String(text) => *text = self.text_near(text),
            Value::F64(number) if self.random.bool() => *number = self.pick(DOUBLES),
            Value::F64(number) => {
                *number = (*number + self.random.f64()) * self.pick(&[-1.0, 0.01, 1.0, 30.0])
            }
            Value::Bool(flag) => *flag = !*flag,
            Value::EnumNumber(number) => {
                *number = self.pick(&[-1, 0, 1, 1, 2, 2, 3, 4, 5, 6, 7, 99])
            }
            Value::I32(number) => *number = self.integer_near((*number).into()) as i32,
            Value::U32(number) => *number = self.integer_near((*number).into()) as u32,
            Value::I64(number) => *number = self.integer_near(*number),
            Value::U64(number) => *number = self.integer_near(*number as i64) as u64,
            Value::Bytes(bytes) => {
                let length = self.pick(&[1, 32, 33]);
                *bytes = (0..length).map(|_| self.random.u8(..)).collect();
            }
            other => panic!("teach the test to change {other:?}"),
        }
    }

    fn integer_near(&mut self, number: i64) -> i64 {
        if self.random.bool() {
            self.pick(INTEGERS)
        } else {
            number.wrapping_add(self.pick(&[-900, -2, -1, 1, 2, 5, 900, 86_400]))
        }
    }

    fn text_near(&mut self, text: &str) -> String {
        match (self.random.u8(..20), text.parse::<f64>()) {
            (0, _) => "9".repeat(5_000),
            (1..7, Ok(number)) => format!(
                "{:.2}",
                number * self.pick(&[-1.0, 0.01, 0.9, 1.1, 10.0, 1e6, 1e9])
            ),
            _ => self.pick(TEXTS).to_owned(),
        }
    }
}

/// Fields of one sort can take each other's values.
fn sort_of(field: &FieldDescriptor) -> String {
    match field.kind() {
        Kind::Message(message) => message.full_name().to_owned(),
        kind => format!(
            "{} {kind:?}",
            field
                .name()
                .trim_start_matches("proposal_")
                .trim_end_matches('s')
        ),
    }
}
