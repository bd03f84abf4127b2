//! Protobuf messages, by a descriptor set.

use std::collections::HashMap;
use std::ops::Range;

use prost::Message as _;
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};

use crate::column::{ColumnType, Datum, Field, NANOS_PER_SECOND, Offer};
use crate::error::{Error, Result, printable, quoted};
use crate::source::leaves::{DEEPEST, MOST_COLUMNS, Row, declared, of_bytes};
use crate::source::live::Subscription;
use crate::varint::{take_small_varint, take_varint, unzigzag};

/// A value as it lay in a message: a number, or where its bytes are.
#[derive(Clone, Copy)]
enum Raw {
    Absent,
    Number(u64),
    Bytes(usize, usize),
}

#[derive(Clone)]
struct Leaf {
    kind: Type,
    /// The names of an enum's values.
    symbols: HashMap<i32, String>,
    /// The message that it lies in.
    node: usize,
    /// Whether it is NULL when absent, and not zero.
    has_presence: bool,
}

#[derive(Clone)]
enum Member {
    /// Its column and wire type.
    Leaf(usize, u64),
    Node(usize),
}

/// A message, at one place in the outermost.
#[derive(Clone, Default)]
struct Node {
    /// By their numbers, which rise. With the `oneof` of each.
    members: Vec<(u64, Member, Option<i32>)>,
    leaves: Range<usize>,
    /// Itself, and those within it.
    nodes: Range<usize>,
}

impl Node {
    /// Of the member at this position, in its `oneof`.
    #[inline(never)]
    fn clear_rivals(&self, at: usize, nodes: &[Node], (values, is_present): (&mut [Raw], &mut [bool])) {
        let (number, _, choice) = self.members[at];
        for (_, rival, _) in self.members.iter().filter(|own| own.2 == choice && own.0 != number) {
            match *rival {
                Member::Leaf(leaf, _) => values[leaf] = Raw::Absent,
                Member::Node(inner) => {
                    values[nodes[inner].leaves.clone()].fill(Raw::Absent);
                    is_present[nodes[inner].nodes.clone()].fill(false)
                }
            }
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Messages {
    nodes: Vec<Node>,
    leaves: Vec<Leaf>,
    /// For each field, its leaf. An instant has two, its seconds and its nanoseconds.
    columns: Vec<Option<usize>>,
    pub fields: Vec<Field>,
    /// The message's position in its file, and within the messages around it.
    pub place: Vec<i64>,
    values: Vec<Raw>,
    is_present: Vec<bool>,
}

#[derive(Default)]
struct Types<'d> {
    /// With whether its file is proto3, and its [`Messages::place`].
    messages: HashMap<String, (&'d DescriptorProto, bool, Vec<i64>)>,
    enums: HashMap<String, &'d EnumDescriptorProto>,
}

impl<'d> Types<'d> {
    fn add(
        &mut self,
        (scope, around): (&str, &[i64]),
        messages: &'d [DescriptorProto],
        enums: &'d [EnumDescriptorProto],
        is_proto3: bool,
    ) {
        self.enums.extend(enums.iter().map(|own| (format!("{scope}.{}", own.name()), own)));
        for (position, message) in (0..).zip(messages) {
            let (name, place) = (format!("{scope}.{}", message.name()), [around, &[position]].concat());
            self.add((&name, &place), &message.nested_type, &message.enum_type, is_proto3);
            self.messages.insert(name, (message, is_proto3, place));
        }
    }
}

fn wire_type(kind: Type) -> u64 {
    match kind {
        Type::Double | Type::Fixed64 | Type::Sfixed64 => 1,
        Type::String | Type::Bytes => 2,
        Type::Float | Type::Fixed32 | Type::Sfixed32 => 5,
        _ => 0,
    }
}

impl Messages {
    pub fn of(subscription: &Subscription) -> Result<Option<Self>> {
        let Some(path) = &subscription.descriptors else { return Ok(None) };
        let name = printable(&path.to_string_lossy());
        let bytes = std::fs::read(path).map_err(|cause| Error::io(format_args!("read {name}"), cause))?;
        Self::parse(&bytes, subscription.message.as_deref()).map(Some).map_err(|error| error.at(name))
    }

    pub fn parse(descriptors: &[u8], message: Option<&str>) -> Result<Self> {
        let set = FileDescriptorSet::decode(descriptors).map_err(|_| {
            Error::input("it is no descriptor set; make one with protoc --include_imports --descriptor_set_out=FILE")
        })?;
        let (mut types, mut outermost) = (Types::default(), Vec::new());
        for file in &set.file {
            let scope = if file.package().is_empty() { String::new() } else { format!(".{}", file.package()) };
            types.add((&scope, &[]), &file.message_type, &file.enum_type, file.syntax() == "proto3");
            outermost = Vec::from_iter(file.message_type.iter().map(|own| format!("{scope}.{}", own.name())));
        }
        let is_used = |name: &String| {
            types
                .messages
                .iter()
                .any(|(other, own)| other != name && own.0.field.iter().any(|field| field.type_name() == name))
        };
        let chosen = match message {
            Some(given) => {
                let end = format!(".{}", given.trim_start_matches('.'));
                let is_whole = types.messages.contains_key(&end);
                Vec::from_iter(
                    types.messages.keys().filter(|name| if is_whole { **name == end } else { name.ends_with(&end) }),
                )
            }
            None => Vec::from_iter(outermost.iter().filter(|name| !is_used(name))),
        };
        let [root] = chosen[..] else {
            return Err(Error::usage(format!(
                "say which of its messages the topic has with --message; it has {}",
                Vec::from_iter(outermost.iter().take(20).map(|name| quoted(&name[1..]))).join(", ")
            )));
        };
        let mut all = Self { place: types.messages[root].2.clone(), ..Self::default() };
        all.plan(&types, &mut vec![root], "")?;
        Ok(Self { values: vec![Raw::Absent; all.leaves.len()], is_present: vec![false; all.nodes.len()], ..all })
    }

    /// `around` has the names of the message and of those that it lies in.
    fn plan<'d>(&mut self, types: &Types<'d>, around: &mut Vec<&'d str>, path: &str) -> Result<usize> {
        let (own, node, first) = (around[around.len() - 1], self.nodes.len(), self.leaves.len());
        let &(message, is_proto3, _) = types.messages.get(own).ok_or_else(|| {
            Error::input(format!("it lacks the message {}; make it with protoc --include_imports", quoted(own)))
        })?;
        if node + self.fields.len() > MOST_COLUMNS {
            return Err(Error::limit(format!("it has more than {MOST_COLUMNS} columns; write fewer")));
        }
        let is_instant = node > 0 && own == ".google.protobuf.Timestamp" && message.field.len() == 2;
        let is_wrapper =
            node > 0 && own.starts_with(".google.protobuf.") && own.ends_with("Value") && message.field.len() == 1;
        self.nodes.push(Node::default());
        let mut members = Vec::new();
        for field in &message.field {
            let (name, kind) = (
                if is_wrapper || is_instant {
                    path.into()
                } else {
                    format!("{path}.{}", field.name()).trim_start_matches('.').to_owned()
                },
                field.r#type(),
            );
            let member = if field.label() == Label::Repeated
                || kind == Type::Group
                || (kind == Type::Message
                    && (is_instant || around.contains(&field.type_name()) || around.len() >= DEEPEST))
            {
                self.fields.push(Field::new(name, Offer::Unsupported("a list, a map or a recursive message".into())));
                self.columns.push(None);
                continue;
            } else if kind == Type::Message {
                around.push(field.type_name());
                Member::Node(self.plan(types, around, &name).inspect(|_| _ = around.pop())?)
            } else {
                if !is_instant || members.is_empty() {
                    self.columns.push(Some(self.leaves.len()));
                    self.fields.push(match kind {
                        _ if is_instant => declared(&name, ColumnType::Timestamp),
                        Type::Double => declared(&name, ColumnType::Double),
                        Type::Float => declared(&name, ColumnType::Single),
                        Type::Bool => declared(&name, ColumnType::Boolean),
                        Type::String | Type::Enum => declared(&name, ColumnType::Text),
                        Type::Bytes => of_bytes(&name),
                        _ => declared(&name, ColumnType::Integer),
                    });
                }
                // Of several names for one number, the first stands.
                let symbols = types
                    .enums
                    .get(field.type_name())
                    .iter()
                    .flat_map(|own| own.value.iter().rev())
                    .map(|value| (value.number(), value.name().into()))
                    .collect();
                self.leaves.push(Leaf {
                    kind: if is_instant { Type::Message } else { kind },
                    symbols,
                    node,
                    has_presence: !is_proto3 || field.oneof_index.is_some(),
                });
                Member::Leaf(self.leaves.len() - 1, wire_type(kind))
            };
            members.push((field.number() as u64, member, field.oneof_index.filter(|_| !field.proto3_optional())));
        }
        members.sort_by_key(|member| member.0);
        self.nodes[node] = Node { members, leaves: first..self.leaves.len(), nodes: node..self.nodes.len() };
        Ok(node)
    }

    /// A later value replaces an earlier one, and a later member of a `oneof` the others.
    fn scan(
        nodes: &[Node],
        node: usize,
        (whole, mut bytes): (&[u8], &[u8]),
        (values, is_present): (&mut [Raw], &mut [bool]),
    ) -> Option<()> {
        let (members, mut next) = (&nodes[node].members, 0);
        is_present[node] = true;
        while !bytes.is_empty() {
            let tag = take_small_varint(&mut bytes).filter(|tag| (8..1 << 32).contains(tag))?;
            let raw = match tag & 7 {
                0 => Raw::Number(take_varint(&mut bytes)?),
                1 => Raw::Number(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?)),
                5 => Raw::Number(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?).into()),
                2 => {
                    let length = take_small_varint(&mut bytes)? as usize;
                    Raw::Bytes(bytes.split_off(..length)?.as_ptr().addr() - whole.as_ptr().addr(), length)
                }
                _ => return None,
            };
            // Writers mostly keep to the order of the numbers.
            let found = if members.get(next).is_some_and(|member| member.0 == tag >> 3) {
                Ok(next)
            } else {
                members.binary_search_by_key(&(tag >> 3), |member| member.0)
            };
            let Ok(at) = found else { continue };
            next = at + 1;
            if members[at].2.is_some() {
                nodes[node].clear_rivals(at, nodes, (values, is_present));
            }
            match (&members[at].1, raw) {
                (&Member::Leaf(leaf, wire), _) if wire == tag & 7 => values[leaf] = raw,
                (&Member::Node(inner), Raw::Bytes(start, length)) => {
                    Self::scan(nodes, inner, (whole, &whole[start..][..length]), (values, is_present))?
                }
                _ => return None,
            }
        }
        Some(())
    }

    /// Puts these columns. `None` if the message does not follow its descriptor.
    pub fn record(&mut self, message: &[u8], columns: &[usize], row: &mut impl Row) -> Option<()> {
        self.values.fill(Raw::Absent);
        self.is_present.fill(false);
        Self::scan(&self.nodes, 0, (message, message), (&mut self.values, &mut self.is_present))?;
        let number_of = |leaf: usize| if let Some(&Raw::Number(number)) = self.values.get(leaf) { number } else { 0 };
        for (column, at) in columns.iter().filter_map(|&column| Some((column, self.columns[column]?))) {
            let (leaf, number, unnamed) = (&self.leaves[at], number_of(at), &mut String::new());
            let bytes = if let Raw::Bytes(start, length) = self.values[at] { &message[start..][..length] } else { &[] };
            row.put(
                column,
                match leaf.kind {
                    _ if !self.is_present[leaf.node]
                        || (leaf.has_presence && matches!(self.values[at], Raw::Absent)) =>
                    {
                        Datum::Null
                    }
                    Type::Uint64 | Type::Fixed64 => Datum::integer(number),
                    Type::Uint32 | Type::Fixed32 => Datum::integer(number as u32),
                    Type::Int64 | Type::Sfixed64 => Datum::integer(number as i64),
                    Type::Int32 | Type::Sfixed32 => Datum::integer(number as i32),
                    Type::Sint32 | Type::Sint64 => Datum::integer(unzigzag(number)),
                    Type::Bool => Datum::Number((number != 0).into(), ColumnType::Boolean),
                    Type::Double => Datum::Double(f64::from_bits(number)),
                    Type::Float => Datum::Single(f32::from_bits(number as u32)),
                    Type::String => Datum::Text(bytes),
                    Type::Bytes => Datum::Bytes(bytes),
                    Type::Enum => Datum::Text(
                        leaf.symbols
                            .get(&(number as i32))
                            .unwrap_or_else(|| {
                                *unnamed = (number as i32).to_string();
                                unnamed
                            })
                            .as_bytes(),
                    ),
                    Type::Message | Type::Group => Datum::Number(
                        i128::from(number as i64) * NANOS_PER_SECOND + i128::from(number_of(at + 1) as i32),
                        ColumnType::Timestamp,
                    ),
                },
            );
        }
        Some(())
    }
}

/// Each message of a payload: itself, those behind their lengths, or the one behind a registry's header.
pub(super) fn each_message(
    mut payload: &[u8],
    is_prefixed: bool,
    mut visit: impl FnMut(&[u8]) -> Option<()>,
) -> Option<()> {
    if let ([0, _, _, _, _, rest @ ..], false) = (payload, is_prefixed) {
        payload = rest;
        (0..unzigzag(take_varint(&mut payload)?)).try_for_each(|_| take_varint(&mut payload).map(drop))?;
    }
    while is_prefixed && !payload.is_empty() {
        let length = take_varint(&mut payload)? as usize;
        visit(payload.split_off(..length)?)?;
    }
    if is_prefixed { Some(()) } else { visit(payload) }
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
