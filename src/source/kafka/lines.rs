//! Payloads of JSON as lines.

use serde_json::value::RawValue;

use super::framing::Payload;
use crate::error::{Error, Result};

/// Appends a line for each object of a payload, and gives how many. They may be spread over lines, or in an array.
pub(super) fn append_lines(payload: Option<Payload>, lines: &mut Vec<u8>) -> Result<usize> {
    let text = payload.unwrap_or_default().json().trim_ascii();
    if text.is_empty() || (text[0] == b'{' && memchr::memchr(b'\n', text).is_none()) {
        lines.extend_from_slice(if text.is_empty() { b"{}" } else { text });
        lines.push(b'\n');
        return Ok(1);
    }

    let values: serde_json::Result<Vec<&RawValue>> = if text[0] == b'[' {
        serde_json::from_slice(text)
    } else {
        serde_json::Deserializer::from_slice(text).into_iter().collect()
    };
    let objects = match values {
        Ok(values) if values.iter().all(|value| value.get().starts_with('{')) => values,
        _ => {
            return Err(Error::input("it is no JSON object; for Avro give --registry, and for Protobuf --descriptors"));
        }
    };
    for object in &objects {
        lines.extend(object.get().bytes().map(|byte| if byte == b'\n' { b' ' } else { byte }));
        lines.push(b'\n');
    }
    Ok(objects.len())
}
