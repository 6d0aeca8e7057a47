//! Changing some fields of a message, named by their paths, and keeping the rest.

use prost::Message;
use prost_reflect::{DynamicMessage, ReflectMessage};

use super::reflect;
use crate::market::Fault;

/// `base`, with the value that `source` has at each path. A list is replaced whole.
pub(crate) fn patched<M: Message + Default>(
    base: &M,
    source: &M,
    paths: &[impl AsRef<str>],
) -> Result<M, Fault> {
    let (mut target, source) = (reflect(base), reflect(source));
    for path in paths.iter().map(AsRef::as_ref) {
        copy(&mut target, &source, path).ok_or_else(|| {
            Fault::not_found(
                "",
                path,
                format!("is not a field of {}", source.descriptor().name()),
            )
        })?;
    }
    Ok(target.transcode_to().expect("a message decodes as itself"))
}

fn copy(target: &mut DynamicMessage, source: &DynamicMessage, path: &str) -> Option<()> {
    let (name, rest) = path
        .split_once('.')
        .map_or((path, None), |(name, rest)| (name, Some(rest)));
    let field = source.descriptor().get_field_by_name(name)?;
    let value = source.get_field(&field);
    match rest {
        Some(rest) => copy(
            target.get_field_mut(&field).as_message_mut()?,
            value.as_message()?,
            rest,
        )?,
        None if source.has_field(&field) => target.set_field(&field, value.into_owned()),
        None => target.clear_field(&field),
    }
    Some(())
}

/// The names of the fields in which two messages differ.
pub(crate) fn differing_fields<M: Message>(one: &M, other: &M) -> Vec<String> {
    let (one, other) = (reflect(one), reflect(other));
    let descriptor = one.descriptor();
    let differing = descriptor.fields().filter(|field| {
        one.has_field(field) != other.has_field(field)
            || one.get_field(field) != other.get_field(field)
    });
    differing.map(|field| field.name().to_owned()).collect()
}
