//! Protobuf's encoding: tags, and the values behind them.

use prost_types::field_descriptor_proto::Type;

use super::descriptors::KnownEnum;
use crate::column::{ColumnType, Datum, NANOS_PER_SECOND};
use crate::varint::{take_small_varint, take_varint, unzigzag};

// The wire types, which are the last three bits of a tag.
pub(super) const VARINT: u64 = 0;
pub(super) const FIXED_64: u64 = 1;
pub(super) const BEHIND_LENGTH: u64 = 2;
pub(super) const GROUP_START: u64 = 3;
const GROUP_END: u64 = 4;
pub(super) const FIXED_32: u64 = 5;

/// Groups may lie this deep in each other, as in Protobuf's own parsers.
pub(super) const DEEPEST_GROUP: usize = 100;

/// A value as it lay in a message: a number, or where its bytes are.
#[derive(Clone, Copy)]
pub(super) enum Raw {
    Absent,
    Number(u64),
    Bytes { start: usize, length: usize },
}

impl Raw {
    #[inline(always)]
    pub fn number(self) -> u64 {
        if let Self::Number(number) = self { number } else { 0 }
    }

    #[inline(always)]
    pub fn bytes_in(self, whole: &[u8]) -> &[u8] {
        if let Self::Bytes { start, length } = self { &whole[start..][..length] } else { &[] }
    }
}

pub(super) fn wire_type(kind: Type) -> u64 {
    match kind {
        Type::Double | Type::Fixed64 | Type::Sfixed64 => FIXED_64,
        Type::String | Type::Bytes | Type::Message => BEHIND_LENGTH,
        Type::Group => GROUP_START,
        Type::Float | Type::Fixed32 | Type::Sfixed32 => FIXED_32,
        _ => VARINT,
    }
}

#[inline(always)]
pub(super) fn take_tag(bytes: &mut &[u8]) -> Option<u64> {
    take_small_varint(bytes).filter(|tag| (8..1 << 32).contains(tag))
}

/// The value that follows a tag. `bytes` lie in `whole`, and in `depth` groups that are being passed over.
#[inline(always)]
pub(super) fn take_value(whole: &[u8], bytes: &mut &[u8], tag: u64, depth: usize) -> Option<Raw> {
    let inner = match tag & 7 {
        VARINT => return take_varint(bytes).map(Raw::Number),
        FIXED_64 => return Some(Raw::Number(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))),
        FIXED_32 => return Some(Raw::Number(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?).into())),
        BEHIND_LENGTH => {
            let length = take_small_varint(bytes)? as usize;
            bytes.split_off(..length)?
        }
        GROUP_START if depth < DEEPEST_GROUP => take_group(whole, bytes, tag >> 3, depth + 1)?,
        _ => return None,
    };
    Some(Raw::Bytes { start: inner.as_ptr().addr() - whole.as_ptr().addr(), length: inner.len() })
}

/// The fields of a group, up to the tag that ends it.
#[inline(never)]
fn take_group<'b>(whole: &[u8], bytes: &mut &'b [u8], number: u64, depth: usize) -> Option<&'b [u8]> {
    let start = *bytes;
    loop {
        let length = start.len() - bytes.len();
        let tag = take_tag(bytes)?;
        if tag == number << 3 | GROUP_END {
            return Some(&start[..length]);
        }
        take_value(whole, bytes, tag, depth)?;
    }
}

/// The value of a field that is no message. `unnamed` is room for the text of an enum's value that has no name.
#[inline(always)]
pub(super) fn plain<'d>(
    kind: Type,
    values: &'d KnownEnum,
    raw: Raw,
    whole: &'d [u8],
    unnamed: &'d mut String,
) -> Datum<'d> {
    let number = raw.number();
    match kind {
        Type::Uint64 | Type::Fixed64 => Datum::integer(number),
        Type::Uint32 | Type::Fixed32 => Datum::integer(number as u32),
        Type::Int64 | Type::Sfixed64 => Datum::integer(number as i64),
        Type::Int32 | Type::Sfixed32 => Datum::integer(number as i32),
        Type::Sint64 => Datum::integer(unzigzag(number)),
        Type::Sint32 => Datum::integer(unzigzag((number as u32).into())),
        Type::Bool => Datum::Number((number != 0).into(), ColumnType::Boolean),
        Type::Double => Datum::Double(f64::from_bits(number)),
        Type::Float => Datum::Single(f32::from_bits(number as u32)),
        Type::String => Datum::Text(raw.bytes_in(whole)),
        Type::Bytes => Datum::Bytes(raw.bytes_in(whole)),
        Type::Enum => match values.names.get(&(number as i32)) {
            Some(name) => Datum::Text(name.as_bytes()),
            None => {
                *unnamed = (number as i32).to_string();
                Datum::Text(unnamed.as_bytes())
            }
        },
        Type::Message | Type::Group => Datum::Null,
    }
}

#[inline(always)]
pub(super) fn instant(seconds: Raw, nanos: Raw) -> Datum<'static> {
    let nanos = i128::from(seconds.number() as i64) * NANOS_PER_SECOND + i128::from(nanos.number() as i32);
    Datum::Number(nanos, ColumnType::Timestamp)
}
