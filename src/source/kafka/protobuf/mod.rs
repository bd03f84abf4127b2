//! Protobuf messages, by a descriptor set. One pass notes where each field lies, and only the wanted ones are read.
//!
//! This is our own because prost-reflect takes about 10 times as long, as `benches/run decoders` measures. Descriptors
//! are decoded by prost, since prost-reflect's pool refuses files that use editions.

mod descriptors;
mod layout;
mod nested;
mod wire;

use prost_types::field_descriptor_proto::Type;

use crate::column::{Datum, Field, JsonText};
use crate::error::{Result, quoted};
use crate::source::columns::Row;
use layout::{Layout, Member, Node, Target};
use nested::{Occurrence, Unknown, Writer};
use wire::{Raw, instant, plain, take_tag, take_value};

/// What the message in hand has for each leaf and each node.
#[derive(Clone)]
struct Found {
    values: Vec<Raw>,
    is_present: Vec<bool>,
    /// For each list, map or recursive message.
    nested: Vec<Vec<Occurrence>>,
    unknown: Option<Unknown>,
}

#[derive(Clone)]
pub(crate) struct Messages {
    layout: Layout,
    found: Found,
    pub fields: Vec<Field>,
    /// The message's position in its file, and within the messages around it.
    pub place: Vec<i64>,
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
            let Ok(at) = position else {
                self.unknown = Some(Unknown { message: layout.nodes[node].message, number: tag >> 3 });
                continue;
            };
            let member = &members[at];
            next = at + 1;
            // A list may be packed, so its wire type is checked only if it is copied.
            if member.wire_type != tag & 7 && !matches!(member.target, Target::Nested(_)) {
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
                (Target::Nested(at), _) => self.nested[at].push(Occurrence { wire_type: tag & 7, raw }),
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
                Target::Nested(at) => self.nested[at].clear(),
                Target::Node(inner) => {
                    self.nested[nodes[inner].nested.clone()].iter_mut().for_each(Vec::clear);
                    self.values[nodes[inner].leaves.clone()].fill(Raw::Absent);
                    self.is_present[nodes[inner].nodes.clone()].fill(false);
                }
            }
        }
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
        let nested = vec![Vec::new(); layout.nested.len()];
        let found = Found { values, is_present: vec![false; layout.nodes.len()], nested, unknown: None };
        Ok(Self { fields: layout.fields.clone(), place: layout.place.clone(), layout, found })
    }

    /// Puts a message's values for these columns. Gives `None` if the message does not follow its descriptor.
    pub fn record(&mut self, message: &[u8], columns: &[usize], row: &mut impl Row) -> Option<()> {
        self.found.values.fill(Raw::Absent);
        self.found.is_present.fill(false);
        self.found.nested.iter_mut().for_each(Vec::clear);
        self.found.scan(&self.layout, 0, message, message)?;
        let mut unnamed = String::new();
        for &column in columns {
            match self.layout.columns[column] {
                Target::Leaf(leaf) => row.put(column, self.datum(leaf, message, &mut unnamed)),
                Target::Nested(at) if row.wants_nested(column) => row.put(column, self.json(at, message)?.datum()),
                _ => {}
            }
        }
        Some(())
    }

    #[inline(never)]
    fn json(&mut self, at: usize, whole: &[u8]) -> Option<JsonText> {
        let nested = &self.layout.nested[at];
        let catalog = &self.layout.catalog;
        let mut writer = Writer { catalog, whole, json: JsonText::default(), unknown: &mut self.found.unknown };
        if self.found.is_present[nested.node] {
            let field = catalog.field(self.layout.nodes[nested.node].message, nested.position);
            writer.field(field, &self.found.nested[at], 0)?;
        } else {
            writer.null()?;
        }
        Some(writer.json)
    }

    /// `unnamed` is room for the text of an enum's value that has no name.
    #[inline(always)]
    fn datum<'d>(&'d self, at: usize, message: &'d [u8], unnamed: &'d mut String) -> Datum<'d> {
        let leaf = &self.layout.leaves[at];
        let raw = self.found.values[at];
        if !self.found.is_present[leaf.node] || (leaf.has_presence && matches!(raw, Raw::Absent)) {
            return Datum::Null;
        }
        if leaf.kind == Type::Message {
            return instant(raw, self.found.values.get(at + 1).copied().unwrap_or(Raw::Absent));
        }
        plain(leaf.kind, &leaf.values, raw, message, unnamed)
    }

    /// Describes a field that the descriptors lack, if a message has had one since this was last asked.
    pub fn take_unknown(&mut self) -> Option<String> {
        let Unknown { message, number } = self.found.unknown.take()?;
        Some(format!("the field {number} of {}", quoted(self.layout.catalog.name(message))))
    }
}
