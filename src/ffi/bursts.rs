//! Frames and columns as C pushes them, into a seal or a sketch.

use std::ffi::{c_char, c_void};

use super::boundary::{array, text};
use crate::column::{ColumnType, Values};
use crate::error::{Error, Result};
use crate::packet::Frame;
use crate::pipeline::{Offered, Pushed, Shard};

/// One captured frame.
#[repr(C)]
pub struct flowseal_frame {
    pub bytes: *const u8,
    /// How many bytes there are to read.
    pub length: u32,
    /// The frame's length on the wire, or 0 if that is `length`.
    pub wire_length: u32,
    /// Nanoseconds since 1970-01-01T00:00:00Z.
    pub time: u64,
    /// FLOWSEAL_TAGGED with the 16 control bits of an outer VLAN tag that the card took out, or else 0.
    pub stripped_tag: u32,
}

pub const FLOWSEAL_TAGGED: u32 = 1 << 16;

/// Link types are those of pcap files.
#[allow(dead_code, reason = "for the header")]
pub const FLOWSEAL_LINK_ETHERNET: u16 = 1;
#[allow(dead_code, reason = "for the header")]
pub const FLOWSEAL_LINK_RAW_IP: u16 = 101;

/// The types of a column's array. The first six are integers, or decimals if the field has a scale.
pub const FLOWSEAL_UINT8: u32 = 1;
pub const FLOWSEAL_UINT16: u32 = 2;
pub const FLOWSEAL_UINT32: u32 = 3;
pub const FLOWSEAL_UINT64: u32 = 4;
pub const FLOWSEAL_INT32: u32 = 5;
pub const FLOWSEAL_INT64: u32 = 6;
/// int64_t nanoseconds since 1970-01-01T00:00:00Z.
pub const FLOWSEAL_TIMESTAMP: u32 = 7;
/// uint32_t in host order: 10.0.0.1 is 0x0a000001.
pub const FLOWSEAL_IPV4: u32 = 8;
/// 16 bytes as on the wire, with IPv4 as ::ffff:a.b.c.d.
pub const FLOWSEAL_IPV6: u32 = 9;
/// uint32_t offsets into `text`, one more than there are rows.
pub const FLOWSEAL_TEXT: u32 = 10;
/// uint8_t numbers of IP protocols, for which a result may give IANA's names.
pub const FLOWSEAL_PROTOCOL: u32 = 11;

/// The name and the type of a column.
#[repr(C)]
pub struct flowseal_field {
    pub name: *const c_char,
    pub r#type: u32,
    /// The digits after the point: with 2, the value 1230 is 12.30.
    pub scale: u8,
}

/// Some rows of one column.
#[repr(C)]
pub struct flowseal_column {
    pub values: *const c_void,
    /// The number of elements in `values`.
    pub count: usize,
    /// A byte for each row, not zero where the row is NULL.
    pub nulls: *const u8,
    /// The number of rows, or 0 if none is NULL.
    pub nulls_count: usize,
    /// UTF-8, for FLOWSEAL_TEXT.
    pub text: *const c_char,
    pub text_length: usize,
}

/// What a program has said that it will push.
pub(super) struct Declared {
    pub offered: Offered,
    /// The type of each column's array. Frames have none.
    pub types: Vec<u32>,
}

fn column_type(field: &flowseal_field) -> Result<ColumnType> {
    match (field.r#type, field.scale) {
        (FLOWSEAL_UINT8..=FLOWSEAL_INT64, scale) => Ok(ColumnType::with_scale(scale)),
        (FLOWSEAL_TIMESTAMP, 0) => Ok(ColumnType::Timestamp),
        (FLOWSEAL_IPV4 | FLOWSEAL_IPV6, 0) => Ok(ColumnType::Address),
        (FLOWSEAL_TEXT, 0) => Ok(ColumnType::Text),
        (FLOWSEAL_PROTOCOL, 0) => Ok(ColumnType::Protocol),
        (code, scale) => Err(Error::usage(format!("there is no column type {code} with a scale of {scale}"))),
    }
}

pub(super) unsafe fn declared_columns(fields: *const flowseal_field, count: usize) -> Result<Declared> {
    let mut columns = Vec::new();
    let mut types = Vec::new();
    // SAFETY: see the module.
    unsafe {
        for field in array(fields, count, "fields")? {
            columns.push((text(field.name, "a field's name")?.into(), column_type(field)?));
            types.push(field.r#type);
        }
    }
    Ok(Declared { offered: Offered::Columns(columns), types })
}

#[inline]
pub(super) unsafe fn push_frames(
    into: &mut Pushed<impl Shard>,
    in_if: Option<u32>,
    frames: *const flowseal_frame,
    count: usize,
) -> Result<()> {
    const VLAN_ID: u16 = 0xfff;
    let frame = |given: &flowseal_frame| {
        let bytes: &[u8] = if given.bytes.is_null() {
            &[]
        } else {
            // SAFETY: see the module.
            unsafe { std::slice::from_raw_parts(given.bytes, given.length as usize) }
        };
        let is_tagged = given.stripped_tag & FLOWSEAL_TAGGED != 0;
        Frame {
            bytes,
            wire_length: if given.wire_length == 0 { given.length } else { given.wire_length },
            nanos: given.time,
            stripped_tag: if is_tagged { Some(given.stripped_tag as u16 & VLAN_ID) } else { None },
            interface: in_if.unwrap_or(Frame::NO_INTERFACE),
        }
    };
    // SAFETY: see the module.
    into.push_frames(unsafe { array(frames, count, "frames") }?.iter().map(frame))
}

unsafe fn values<'a>(column: &flowseal_column, code: u32) -> Result<Values<'a>> {
    let flowseal_column { values, count, .. } = *column;
    // SAFETY: see the module; the caller declared the type of the elements.
    unsafe {
        Ok(match code {
            FLOWSEAL_UINT8 | FLOWSEAL_PROTOCOL => Values::U8(array(values.cast(), count, "values")?),
            FLOWSEAL_UINT16 => Values::U16(array(values.cast(), count, "values")?),
            FLOWSEAL_UINT32 | FLOWSEAL_IPV4 => Values::U32(array(values.cast(), count, "values")?),
            FLOWSEAL_UINT64 => Values::U64(array(values.cast(), count, "values")?),
            FLOWSEAL_INT32 => Values::I32(array(values.cast(), count, "values")?),
            FLOWSEAL_INT64 | FLOWSEAL_TIMESTAMP => Values::I64(array(values.cast(), count, "values")?),
            FLOWSEAL_IPV6 => Values::Ipv6(array(values.cast(), count, "values")?),
            _ => {
                let bytes = array(column.text.cast(), column.text_length, "text")?;
                let text =
                    simdutf8::basic::from_utf8(bytes).map_err(|_| Error::input("a column's text is not UTF-8"))?;
                Values::Text(text, array(values.cast(), count, "values")?)
            }
        })
    }
}

pub(super) unsafe fn push_columns(
    into: &mut Pushed<impl Shard>,
    types: &[u32],
    columns: *const flowseal_column,
    count: usize,
) -> Result<()> {
    // SAFETY: see the module.
    unsafe {
        let columns = array(columns, count, "columns")?;
        into.push_each(count, |index, with| {
            let column = &columns[index];
            let values = values(column, types[index])?;
            match array(column.nulls, column.nulls_count, "nulls")? {
                [] => with(&values),
                nulls => with(&Values::Nullable(&values, nulls)),
            }
        })
    }
}
