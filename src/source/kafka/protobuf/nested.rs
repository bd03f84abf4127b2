//! Lists, maps and recursive messages as JSON, for a copy of the rows. Each value is as its column would have it.

use std::collections::{BTreeMap, HashMap};

use prost_types::field_descriptor_proto::Type;

use super::descriptors::{KnownEnum, KnownMessage, Types};
use super::wire::{BEHIND_LENGTH, DEEPEST_GROUP, GROUP_START, Raw, instant, plain, take_tag, take_value, wire_type};
use crate::column::{ColumnType, Datum, JsonText};
use crate::source::columns::kind_of_bytes;

/// What a message stands for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Plain,
    /// `google.protobuf.Timestamp`.
    Instant,
    /// Its only field, as with `google.protobuf.Int64Value`.
    Wrapper,
    /// A key and a value of a map.
    Entry,
}

#[derive(Clone)]
pub(super) struct FieldShape {
    name: String,
    kind: Type,
    is_repeated: bool,
    has_presence: bool,
    choice: Option<i32>,
    values: KnownEnum,
    bytes_are: ColumnType,
    /// Its type's position in the catalog, if it is a message that the descriptors have.
    message: Option<usize>,
}

impl FieldShape {
    fn is_message(&self) -> bool {
        matches!(self.kind, Type::Message | Type::Group)
    }

    /// A closed enum ignores a number without a name.
    fn ignores(&self, raw: Raw) -> bool {
        self.values.is_closed && matches!(raw, Raw::Number(number) if !self.values.names.contains_key(&(number as i32)))
    }
}

#[derive(Clone)]
struct MessageShape {
    name: String,
    form: Form,
    /// In the order of the descriptor.
    fields: Vec<FieldShape>,
    by_number: HashMap<u64, usize>,
}

/// Every message of a descriptor set, sorted by their whole names.
#[derive(Clone, Default)]
pub(super) struct Catalog {
    messages: Vec<MessageShape>,
}

fn form_of(name: &str, message: &KnownMessage) -> Form {
    match (name.strip_prefix(".google.protobuf."), message.descriptor.fields.len()) {
        (_, 2) if message.descriptor.is_map_entry() => Form::Entry,
        (Some("Timestamp"), 2) => Form::Instant,
        (Some(known), 1) if known.ends_with("Value") => Form::Wrapper,
        _ => Form::Plain,
    }
}

impl Catalog {
    pub fn of(types: &Types) -> Self {
        let mut names = Vec::from_iter(types.messages.keys());
        names.sort();
        let mut messages = Vec::new();
        for &name in &names {
            let message = &types.messages[name];
            let declared = &message.descriptor.fields;
            let fields = declared.iter().map(|field| FieldShape {
                name: field.name.clone(),
                kind: field.type_under(message.features),
                is_repeated: field.is_repeated(),
                has_presence: field.has_presence(message.features),
                choice: field.choice(),
                values: types.enums.get(&field.type_name).cloned().unwrap_or_default(),
                bytes_are: kind_of_bytes(&field.name),
                message: names.binary_search(&&field.type_name).ok(),
            });
            messages.push(MessageShape {
                name: name.clone(),
                form: form_of(name, message),
                fields: fields.collect(),
                by_number: declared.iter().map(|field| field.number as u64).zip(0..).collect(),
            });
        }
        Self { messages }
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.messages.binary_search_by_key(&name, |message| &message.name).ok()
    }

    pub fn name(&self, message: usize) -> &str {
        &self.messages[message].name[1..]
    }

    pub fn form(&self, message: usize) -> Form {
        self.messages[message].form
    }

    pub fn field(&self, message: usize, position: usize) -> &FieldShape {
        &self.messages[message].fields[position]
    }
}

/// One time that a field stands in a message.
#[derive(Clone, Copy)]
pub(super) struct Occurrence {
    pub wire_type: u64,
    pub raw: Raw,
}

/// A field that its message's descriptor lacks.
#[derive(Clone, Copy)]
pub(super) struct Unknown {
    pub message: usize,
    pub number: u64,
}

fn last_of(found: &[Occurrence]) -> Raw {
    found.last().map_or(Raw::Absent, |last| last.raw)
}

/// Its methods give `None` if the bytes do not follow the descriptors.
pub(super) struct Writer<'w> {
    pub catalog: &'w Catalog,
    /// The outermost message.
    pub whole: &'w [u8],
    pub json: JsonText,
    pub unknown: &'w mut Option<Unknown>,
}

impl Writer<'_> {
    pub fn null(&mut self) -> Option<()> {
        self.json.value(Datum::Null, ColumnType::Text)
    }

    /// Writes a field, which stood in its message so many times.
    pub fn field(&mut self, field: &FieldShape, found: &[Occurrence], depth: usize) -> Option<()> {
        if !field.is_repeated {
            let is_unset = found.is_empty() && (field.has_presence || field.is_message());
            return if is_unset { self.null() } else { self.value(field, found, depth) };
        }
        if let Some(entry) = field.message.filter(|&message| self.catalog.form(message) == Form::Entry) {
            return self.map(entry, found, depth);
        }
        self.json.open(b'[');
        for item in self.unpacked(field, found)? {
            if !field.ignores(item.raw) {
                self.value(field, &[item], depth)?;
            }
        }
        self.json.close(b']');
        Some(())
    }

    /// The numbers of a list may come each behind a tag, or packed behind one length.
    fn unpacked(&self, field: &FieldShape, found: &[Occurrence]) -> Option<Vec<Occurrence>> {
        let own = wire_type(field.kind);
        let mut items = Vec::new();
        for &occurrence in found {
            if occurrence.wire_type != BEHIND_LENGTH || matches!(own, BEHIND_LENGTH | GROUP_START) {
                items.push(occurrence);
                continue;
            }
            let mut packed = occurrence.raw.bytes_in(self.whole);
            while !packed.is_empty() {
                items.push(Occurrence { wire_type: own, raw: take_value(self.whole, &mut packed, own, 0)? });
            }
        }
        Some(items)
    }

    /// The last of several plain values stands, and the parts of a message are merged.
    fn value(&mut self, field: &FieldShape, found: &[Occurrence], depth: usize) -> Option<()> {
        if let Some(message) = field.message {
            return self.message(message, found, depth + 1);
        }
        if found.iter().any(|occurrence| occurrence.wire_type != wire_type(field.kind)) {
            return None;
        }
        // A message whose type the descriptors lack is kept as its bytes.
        let kind = if field.is_message() { Type::Bytes } else { field.kind };
        let mut unnamed = String::new();
        self.json.value(plain(kind, &field.values, last_of(found), self.whole, &mut unnamed), field.bytes_are)
    }

    fn message(&mut self, message: usize, parts: &[Occurrence], depth: usize) -> Option<()> {
        let shape = &self.catalog.messages[message];
        let found = self.members(message, parts, depth)?;
        match shape.form {
            Form::Instant => self.json.value(instant(last_of(&found[0]), last_of(&found[1])), ColumnType::Text),
            Form::Wrapper => self.field(&shape.fields[0], &found[0], depth),
            Form::Plain | Form::Entry => {
                self.json.open(b'{');
                for (field, found) in shape.fields.iter().zip(&found) {
                    self.json.key(Datum::Text(field.name.as_bytes()))?;
                    self.field(field, found, depth)?;
                }
                self.json.close(b'}');
                Some(())
            }
        }
    }

    /// A key or a value that an entry lacks is zero or empty. Of several entries with one key, the last stands.
    fn map(&mut self, entry: usize, entries: &[Occurrence], depth: usize) -> Option<()> {
        let [key, value] = &self.catalog.messages[entry].fields[..] else { return None };
        let mut by_key = BTreeMap::new();
        for &part in entries {
            let found = self.members(entry, &[part], depth)?;
            let raw = last_of(&found[0]);
            by_key.insert((raw.number(), raw.bytes_in(self.whole)), found);
        }
        self.json.open(b'{');
        for found in by_key.values() {
            self.json.key(plain(key.kind, &key.values, last_of(&found[0]), self.whole, &mut String::new()))?;
            self.value(value, &found[1], depth)?;
        }
        self.json.close(b'}');
        Some(())
    }

    /// What the parts of a message have for each of its fields.
    fn members(&mut self, message: usize, parts: &[Occurrence], depth: usize) -> Option<Vec<Vec<Occurrence>>> {
        if depth > DEEPEST_GROUP || parts.iter().any(|part| !matches!(part.raw, Raw::Bytes { .. })) {
            return None;
        }
        let shape = &self.catalog.messages[message];
        let mut found = vec![Vec::new(); shape.fields.len()];
        // The field that each `oneof` has so far.
        let mut chosen = BTreeMap::new();
        for part in parts {
            let mut bytes = part.raw.bytes_in(self.whole);
            while !bytes.is_empty() {
                let tag = take_tag(&mut bytes)?;
                let raw = take_value(self.whole, &mut bytes, tag, 0)?;
                let Some(&at) = shape.by_number.get(&(tag >> 3)) else {
                    *self.unknown = Some(Unknown { message, number: tag >> 3 });
                    continue;
                };
                if shape.fields[at].ignores(raw) {
                    continue;
                }
                if let Some(choice) = shape.fields[at].choice
                    && let Some(rival) = chosen.insert(choice, at).filter(|&rival| rival != at)
                {
                    found[rival].clear();
                }
                found[at].push(Occurrence { wire_type: tag & 7, raw });
            }
        }
        Some(found)
    }
}
