//! Protobuf messages, by a descriptor set. One pass notes where each field lies, and only the wanted ones are read.
//!
//! This is our own because prost-reflect takes about 10 times as long, as `benches/run decoders` measures. Descriptors
//! are decoded by prost, since prost-reflect's pool refuses files that use editions.

mod descriptors;
mod layout;

use prost_types::field_descriptor_proto::Type;

use crate::column::{ColumnType, Datum, Field, NANOS_PER_SECOND};
use crate::error::Result;
use crate::source::columns::Row;
use crate::varint::{take_small_varint, take_varint, unzigzag};
use layout::{BEHIND_LENGTH, FIXED_32, FIXED_64, GROUP_END, GROUP_START, Layout, Member, Node, Target, VARINT};

/// Groups may lie this deep in each other, as in Protobuf's own parsers.
const DEEPEST_GROUP: usize = 100;

/// A value as it lay in a message: a number, or where its bytes are.
#[derive(Clone, Copy)]
enum Raw {
    Absent,
    Number(u64),
    Bytes { start: usize, length: usize },
}

/// What the message in hand has for each leaf and each node.
#[derive(Clone)]
struct Found {
    values: Vec<Raw>,
    is_present: Vec<bool>,
}

#[derive(Clone)]
pub(crate) struct Messages {
    layout: Layout,
    found: Found,
    pub fields: Vec<Field>,
    /// The message's position in its file, and within the messages around it.
    pub place: Vec<i64>,
}

#[inline(always)]
fn take_tag(bytes: &mut &[u8]) -> Option<u64> {
    take_small_varint(bytes).filter(|tag| (8..1 << 32).contains(tag))
}

/// The value that follows a tag. `bytes` lie in `whole`, and in `depth` groups that are being passed over.
#[inline(always)]
fn take_value(whole: &[u8], bytes: &mut &[u8], tag: u64, depth: usize) -> Option<Raw> {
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

impl Found {
    /// Reads a message that lies in `whole`. A later value replaces an earlier one.
    fn scan(&mut self, layout: &Layout, node: usize, whole: &[u8], mut bytes: &[u8]) -> Option<()> {
        let members = &layout.nodes[node].members;
        let mut next = 0;
        self.is_present[node] = true;
        while !bytes.is_empty() {
            let tag = take_tag(&mut bytes)?;
            let raw = take_value(whole, &mut bytes, tag, 0)?;
            // Writers mostly keep to the order of the numbers.
            let position = if members.get(next).is_some_and(|member| member.number == tag >> 3) {
                Ok(next)
            } else {
                members.binary_search_by_key(&(tag >> 3), |member| member.number)
            };
            let Ok(at) = position else { continue };
            let member = &members[at];
            next = at + 1;
            if member.wire_type != tag & 7 {
                return None;
            }
            if member.is_closed_enum && is_unnamed(layout, member, raw) {
                continue;
            }
            if member.choice.is_some() {
                self.clear_rivals(member, members, &layout.nodes);
            }
            match (member.target, raw) {
                (Target::Leaf(leaf), _) => self.values[leaf] = raw,
                (Target::Node(inner), Raw::Bytes { start, length }) => {
                    self.scan(layout, inner, whole, &whole[start..][..length])?;
                }
                _ => return None,
            }
        }
        Some(())
    }

    /// A member of a `oneof` replaces the others.
    #[inline(never)]
    fn clear_rivals(&mut self, member: &Member, members: &[Member], nodes: &[Node]) {
        for rival in members.iter().filter(|own| own.choice == member.choice && own.number != member.number) {
            match rival.target {
                Target::Leaf(leaf) => self.values[leaf] = Raw::Absent,
                Target::Node(inner) => {
                    self.values[nodes[inner].leaves.clone()].fill(Raw::Absent);
                    self.is_present[nodes[inner].nodes.clone()].fill(false);
                }
            }
        }
    }

    fn number(&self, leaf: usize) -> u64 {
        if let Some(&Raw::Number(number)) = self.values.get(leaf) { number } else { 0 }
    }
}

/// Whether an enum's value has no name.
#[inline(never)]
fn is_unnamed(layout: &Layout, member: &Member, raw: Raw) -> bool {
    match (member.target, raw) {
        (Target::Leaf(leaf), Raw::Number(number)) => !layout.leaves[leaf].values.names.contains_key(&(number as i32)),
        _ => false,
    }
}

impl Messages {
    pub fn parse(descriptors: &[u8], message: Option<&str>) -> Result<Self> {
        let layout = Layout::of(descriptors, message)?;
        let values = vec![Raw::Absent; layout.leaves.len()];
        let found = Found { values, is_present: vec![false; layout.nodes.len()] };
        Ok(Self { fields: layout.fields.clone(), place: layout.place.clone(), layout, found })
    }

    /// Puts a message's values for these columns. Gives `None` if the message does not follow its descriptor.
    pub fn record(&mut self, message: &[u8], columns: &[usize], row: &mut impl Row) -> Option<()> {
        self.found.values.fill(Raw::Absent);
        self.found.is_present.fill(false);
        self.found.scan(&self.layout, 0, message, message)?;
        let mut unnamed = String::new();
        for &column in columns {
            if let Some(leaf) = self.layout.columns[column] {
                row.put(column, self.datum(leaf, message, &mut unnamed));
            }
        }
        Some(())
    }

    /// `unnamed` is room for the text of an enum's value that has no name.
    #[inline(always)]
    fn datum<'d>(&'d self, at: usize, message: &'d [u8], unnamed: &'d mut String) -> Datum<'d> {
        let leaf = &self.layout.leaves[at];
        let raw = self.found.values[at];
        if !self.found.is_present[leaf.node] || (leaf.has_presence && matches!(raw, Raw::Absent)) {
            return Datum::Null;
        }
        let number = self.found.number(at);
        let bytes = if let Raw::Bytes { start, length } = raw { &message[start..][..length] } else { &[] };
        match leaf.kind {
            Type::Uint64 | Type::Fixed64 => Datum::integer(number),
            Type::Uint32 | Type::Fixed32 => Datum::integer(number as u32),
            Type::Int64 | Type::Sfixed64 => Datum::integer(number as i64),
            Type::Int32 | Type::Sfixed32 => Datum::integer(number as i32),
            Type::Sint64 => Datum::integer(unzigzag(number)),
            Type::Sint32 => Datum::integer(unzigzag((number as u32).into())),
            Type::Bool => Datum::Number((number != 0).into(), ColumnType::Boolean),
            Type::Double => Datum::Double(f64::from_bits(number)),
            Type::Float => Datum::Single(f32::from_bits(number as u32)),
            Type::String => Datum::Text(bytes),
            Type::Bytes => Datum::Bytes(bytes),
            Type::Enum => match leaf.values.names.get(&(number as i32)) {
                Some(name) => Datum::Text(name.as_bytes()),
                None => {
                    *unnamed = (number as i32).to_string();
                    Datum::Text(unnamed.as_bytes())
                }
            },
            Type::Message | Type::Group => {
                let nanos = i128::from(self.found.number(at + 1) as i32);
                Datum::Number(i128::from(number as i64) * NANOS_PER_SECOND + nanos, ColumnType::Timestamp)
            }
        }
    }
}

/// Visits each message of a payload: itself, those behind their lengths, or the one behind a registry's header.
pub(super) fn each_message(
    mut payload: &[u8],
    is_prefixed: bool,
    mut visit: impl FnMut(&[u8]) -> Option<()>,
) -> Option<()> {
    if is_prefixed {
        while !payload.is_empty() {
            let length = take_varint(&mut payload)? as usize;
            visit(payload.split_off(..length)?)?;
        }
        return Some(());
    }
    // The header has a zero, the schema's number, and a list that gives the message's place in the schema.
    if let [0, _, _, _, _, rest @ ..] = payload {
        payload = rest;
        for _ in 0..unzigzag(take_varint(&mut payload)?) {
            take_varint(&mut payload)?;
        }
    }
    visit(payload)
}

/// Whether a registry's header says that the payload is a message from another place in its file.
pub(super) fn is_other_message(payload: &[u8], place: &[i64]) -> bool {
    let [0, _, _, _, _, indexes @ ..] = payload else { return false };
    let mut indexes = indexes;
    let mut numbers = std::iter::from_fn(|| take_varint(&mut indexes).map(unzigzag));
    match numbers.next() {
        // The short form of the first message's place.
        Some(0) => place != [0],
        count => !numbers.take(count.unwrap_or(0) as usize).eq(place.iter().copied()),
    }
}
