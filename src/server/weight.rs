//! Weighs a message before it is decoded: counts its lists, and bounds the memory that answering it takes.
//!
//! An empty entry is two bytes on the wire, hundreds once decoded, and more again as faults. All that is
//! known of a message comes from its descriptor, so a new RPC is covered with no code of its own.

use foldhash::HashMap;
use prost::encoding::{WireType, decode_key, decode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::lists::{LONG_LISTS, MAX_LIST_ENTRIES, POSITION};
use crate::market::limits::MAX_POSITIONS;
use crate::market::{Fault, FaultKind};

/// How many times a request's bytes are held: as received, decoded, hashed and journalled.
const COPIES: u64 = 6;
/// A decoded field: a string or a list takes 24 bytes in its message, and at least 8 outside it.
const FIELD_BYTES: u64 = 32;
/// What is made of a field. The most is a fault, with its path and its rule.
const RESULT_BYTES: u64 = 256;
/// As deep as the decoder goes.
const MAX_DEPTH: usize = 100;

/// What the descriptors say of every message that a request may hold.
#[derive(Default)]
pub(super) struct Shapes {
    all: Vec<Shape>,
    by_name: HashMap<String, ShapeId>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct ShapeId(usize);

#[derive(Default)]
struct Shape {
    /// The decoded struct, with those that it holds in line.
    struct_bytes: u64,
    result_bytes: u64,
    /// Its lists and messages. Other fields weigh only their bytes.
    parts: Vec<Part>,
    has_lists: bool,
    is_position: bool,
}

struct Part {
    number: u32,
    name: String,
    entry: Entry,
    /// Present for a list.
    limit: Option<usize>,
}

#[derive(Clone, Copy)]
enum Entry {
    Message(ShapeId),
    Text,
    Varint,
    Fixed { bytes: usize },
}

impl Shapes {
    pub(super) fn add(&mut self, message: &MessageDescriptor) -> ShapeId {
        if let Some(&known) = self.by_name.get(message.full_name()) {
            return known;
        }
        // It has its place first, in case it holds itself.
        let id = ShapeId(self.all.len());
        self.by_name.insert(message.full_name().to_owned(), id);
        self.all.push(Shape::default());

        let mut shape = Shape {
            is_position: message.full_name() == POSITION,
            ..Shape::default()
        };
        for field in message.fields() {
            let (entry, limit) = (self.entry_of(&field), limit_of(&field));
            shape.result_bytes += RESULT_BYTES;
            shape.struct_bytes += match (entry, limit) {
                (Entry::Message(inner), None) => self.all[inner.0].struct_bytes,
                _ => FIELD_BYTES,
            };
            shape.has_lists |= limit.is_some();
            if limit.is_some() || matches!(entry, Entry::Message(_)) {
                shape.parts.push(Part {
                    number: field.number(),
                    name: field.name().to_owned(),
                    entry,
                    limit,
                });
            }
        }
        self.all[id.0] = shape;
        id
    }

    fn entry_of(&mut self, field: &FieldDescriptor) -> Entry {
        match field.kind() {
            Kind::Message(message) => Entry::Message(self.add(&message)),
            Kind::String | Kind::Bytes => Entry::Text,
            Kind::Double | Kind::Fixed64 | Kind::Sfixed64 => Entry::Fixed { bytes: 8 },
            Kind::Float | Kind::Fixed32 | Kind::Sfixed32 => Entry::Fixed { bytes: 4 },
            _ => Entry::Varint,
        }
    }

    /// The most bytes that this message takes until it is answered, unless one of its lists is too long.
    pub(super) fn weigh(&self, shape: ShapeId, message: &[u8]) -> Result<u64, Fault> {
        let mut positions = 0;
        let parts = self.weigh_parts(shape, message, 0, &mut positions)?;
        Fault::check_limit(
            "positions and trades in the batch",
            positions,
            MAX_POSITIONS,
        )?;
        Ok(COPIES * message.len() as u64 + parts)
    }

    fn weigh_parts(
        &self,
        shape: ShapeId,
        mut rest: &[u8],
        depth: usize,
        positions: &mut usize,
    ) -> Result<u64, Fault> {
        let shape = &self.all[shape.0];
        *positions += usize::from(shape.is_position);
        let mut weight = shape.result_bytes;
        if shape.parts.is_empty() {
            return Ok(weight);
        }
        let mut counts = vec![0; usize::from(shape.has_lists) * shape.parts.len()];
        while !rest.is_empty() {
            let field = next_field(&mut rest).filter(|_| depth < MAX_DEPTH);
            let (number, content) = field.ok_or_else(|| malformed(depth))?;
            let Some(index) = shape.parts.iter().position(|part| part.number == number) else {
                continue;
            };
            let part = &shape.parts[index];
            if let (Entry::Message(inner), Some(content)) = (part.entry, content) {
                let inside = self.weigh_parts(inner, content, depth + 1, positions);
                weight += inside.map_err(|fault| match part.limit {
                    Some(_) => fault.under(&format!("{}[{}]", part.name, counts[index])),
                    None => fault.under(&part.name),
                })?;
            }
            if part.limit.is_some() {
                counts[index] += match (part.entry, content) {
                    (Entry::Varint, Some(packed)) => {
                        packed.iter().filter(|byte| byte.is_ascii()).count()
                    }
                    (Entry::Fixed { bytes }, Some(packed)) => packed.len() / bytes,
                    _ => 1,
                };
            }
        }
        for (part, count) in shape.parts.iter().zip(counts) {
            if let Some(limit) = part.limit.filter(|_| count > 0) {
                check_count(&part.name, count, limit)?;
                weight += self.list_bytes(part.entry, count as u64);
            }
        }
        Ok(weight)
    }

    fn list_bytes(&self, entry: Entry, count: u64) -> u64 {
        // A list starts with room for four, and doubles.
        let capacity = count.next_power_of_two().max(4);
        match entry {
            Entry::Message(shape) => capacity * self.all[shape.0].struct_bytes,
            _ => capacity * FIELD_BYTES + count * RESULT_BYTES,
        }
    }
}

fn limit_of(field: &FieldDescriptor) -> Option<usize> {
    let stated = LONG_LISTS
        .iter()
        .find(|(name, _)| *name == field.full_name());
    (field.is_list() || field.is_map())
        .then(|| stated.map_or(MAX_LIST_ENTRIES, |&(_, limit)| limit))
}

fn check_count(field: &str, count: usize, limit: usize) -> Result<(), Fault> {
    Fault::check_limit(field, count, limit).map_err(|fault| match limit {
        MAX_LIST_ENTRIES => {
            let rule = format!("{} for any list", fault.rule);
            Fault::new(FaultKind::Limit, field, count, rule)
        }
        _ => fault,
    })
}

fn malformed(depth: usize) -> Fault {
    let field = if depth == 0 { "the request" } else { "" };
    Fault::invalid(field, "", "is not a well-formed Protobuf message")
}

/// Takes a field off the front, and gives its number and, if it has a length, its content.
///
/// The fields of a group count as their message's own, which can only make it heavier.
fn next_field<'a>(rest: &mut &'a [u8]) -> Option<(u32, Option<&'a [u8]>)> {
    let (number, wire_type) = decode_key(rest).ok()?;
    let length = match wire_type {
        WireType::LengthDelimited => usize::try_from(decode_varint(rest).ok()?).ok()?,
        WireType::Varint => decode_varint(rest).map(|_| 0).ok()?,
        WireType::SixtyFourBit => 8,
        WireType::ThirtyTwoBit => 4,
        WireType::StartGroup | WireType::EndGroup => 0,
    };
    let content = rest.split_off(..length)?;
    let has_length = wire_type == WireType::LengthDelimited;
    Some((number, has_length.then_some(content)))
}

#[cfg(test)]
mod tests {
    use prost::Message;
    use prost_reflect::DescriptorPool;

    use super::*;
    use crate::proto::{DESCRIPTORS, v1};

    fn weigh(name: &str, message: &[u8]) -> Result<u64, String> {
        let pool = DescriptorPool::decode(DESCRIPTORS).unwrap();
        let descriptor = pool.get_message_by_name(&format!("clearing.v1.{name}"));
        let mut shapes = Shapes::default();
        let shape = shapes.add(&descriptor.unwrap());
        shapes
            .weigh(shape, message)
            .map_err(|fault| fault.to_string())
    }

    #[test]
    fn a_list_weighs_more_than_its_decoded_entries() {
        let request = v1::ApplyReferenceDataRequest {
            assets: vec![Default::default(); 1_000],
            ..Default::default()
        };
        let weight = weigh("ApplyReferenceDataRequest", &request.encode_to_vec()).unwrap();
        assert!(weight > 1_000 * size_of::<v1::AssetDefinition>() as u64);
    }

    #[test]
    fn a_long_list_is_named_by_its_path_whether_packed_or_not() {
        let mut request = v1::ApplyReferenceDataRequest {
            assets: vec![Default::default(); 2],
            ..Default::default()
        };
        request.assets[1].parameters = Some(v1::AssetParameters {
            corridor_shares: vec![0.5; 10_001],
            ..Default::default()
        });
        assert_eq!(
            weigh("ApplyReferenceDataRequest", &request.encode_to_vec()).unwrap_err(),
            "assets[1].parameters.corridor_shares = 10001: is past the limit of 10000 for any list"
        );
        let unpacked = [3 << 3, 1].repeat(10_001);
        assert!(weigh("SubscribeRequest", &unpacked[2..]).is_ok());
        assert!(weigh("SubscribeRequest", &unpacked).is_err());
    }

    #[test]
    fn positions_and_trades_are_counted_across_a_batch() {
        let batch = |trades| {
            let portfolio = v1::Portfolio {
                positions: vec![Default::default(); MAX_POSITIONS / 2 - 1],
                trades: vec![Default::default(); trades],
                ..Default::default()
            };
            let request = v1::CalculateMarginsRequest {
                portfolios: vec![portfolio; 2],
                ..Default::default()
            };
            weigh("CalculateMarginsRequest", &request.encode_to_vec())
        };
        assert!(batch(1).is_ok());
        assert_eq!(
            batch(2).unwrap_err(),
            "positions and trades in the batch = 100002: is past the limit of 100000"
        );
    }

    #[test]
    fn a_field_that_runs_past_its_message_is_refused() {
        let overrun = [3 << 3 | 2, 2, 4 << 3 | 2, 2, 0, 0];
        assert_eq!(
            weigh("ApplyReferenceDataRequest", &overrun).unwrap_err(),
            "assets[0] is not a well-formed Protobuf message"
        );
    }

    #[test]
    fn every_long_list_exists() {
        let pool = DescriptorPool::decode(DESCRIPTORS).unwrap();
        for (name, _) in LONG_LISTS {
            let (message, field) = name.rsplit_once('.').unwrap();
            let message = pool.get_message_by_name(message).expect(name);
            assert!(message.get_field_by_name(field).expect(name).is_list());
        }
    }
}
