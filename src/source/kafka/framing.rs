//! Where a record names its schema, as Confluent's serializers write it.
//!
//! The name is a zero and a number of 4 bytes, or a one and a GUID. For Protobuf a list follows, which gives the
//! message's place in the schema. All that stands in a header of the record, or else at the start of the payload.

use std::ffi::CStr;
use std::fmt;

use crate::column::{Cell, ColumnType, render};
use crate::varint::{take_varint, unzigzag};

pub(super) const SCHEMA_HEADER: &CStr = c"__value_schema_id";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum SchemaId {
    Number(u32),
    Guid(u128),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Guid(bits) => f.write_str(&render(&Cell::Address(bits), ColumnType::Uuid)),
        }
    }
}

/// The schema that `bytes` begin with, and the rest of them.
#[inline]
fn split_id(bytes: &[u8]) -> Option<(SchemaId, &[u8])> {
    match bytes.split_first()? {
        (0, rest) => rest.split_first_chunk().map(|(&id, rest)| (SchemaId::Number(u32::from_be_bytes(id)), rest)),
        (1, rest) => rest.split_first_chunk().map(|(&id, rest)| (SchemaId::Guid(u128::from_be_bytes(id)), rest)),
        _ => None,
    }
}

/// A record's value.
#[derive(Clone, Copy, Default)]
pub(super) struct Payload<'p> {
    /// The value of the record's `SCHEMA_HEADER`.
    pub header: Option<&'p [u8]>,
    pub bytes: &'p [u8],
}

impl<'p> Payload<'p> {
    /// The schema and what follows it, if the record names one.
    #[inline]
    pub fn framed(self) -> Option<(SchemaId, &'p [u8])> {
        match self.header {
            Some(header) => Some((split_id(header)?.0, self.bytes)),
            None => split_id(self.bytes),
        }
    }

    /// JSON needs no schema, and never begins as the name of one does.
    pub fn json(self) -> &'p [u8] {
        split_id(self.bytes).map_or(self.bytes, |(_, text)| text)
    }

    /// Visits each Protobuf message: the only one, or those behind their lengths.
    pub fn each_message(self, is_prefixed: bool, mut visit: impl FnMut(&[u8]) -> Option<()>) -> Option<()> {
        let mut rest = self.bytes;
        if is_prefixed {
            // A record that names its schema has one message.
            if self.header.is_some() {
                return None;
            }
            while !rest.is_empty() {
                let length = take_varint(&mut rest)? as usize;
                visit(rest.split_off(..length)?)?;
            }
            return Some(());
        }
        if self.header.is_none()
            && let Some((_, after_id)) = split_id(rest)
        {
            rest = after_id;
            for _ in 0..unzigzag(take_varint(&mut rest)?) {
                take_varint(&mut rest)?;
            }
        }
        visit(rest)
    }

    /// Whether the record says that it is a Protobuf message from another place in its file.
    pub fn is_other_message(self, place: &[i64]) -> bool {
        let Some((_, mut indexes)) = split_id(self.header.unwrap_or(self.bytes)) else { return false };
        let mut numbers = std::iter::from_fn(|| take_varint(&mut indexes).map(unzigzag));
        match numbers.next() {
            None => false,
            // The short form of the first message's place.
            Some(0) => place != [0],
            Some(count) => !numbers.take(count as usize).eq(place.iter().copied()),
        }
    }
}
