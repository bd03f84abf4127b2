//! The parts of a descriptor set that decide what a message's bytes mean, with the numbers of `descriptor.proto`.
//!
//! An edition states with features what proto2 and proto3 imply. A file sets them for all that it declares, and a field
//! or an enum may set its own. prost-types knows no features, so the descriptors are declared here.

use std::collections::HashMap;

use prost::Message;
use prost_types::EnumValueDescriptorProto;
use prost_types::field_descriptor_proto::{Label, Type};

const PRESENCE_EXPLICIT: i32 = 1;
const PRESENCE_IMPLICIT: i32 = 2;
const ENUM_OPEN: i32 = 1;
const ENUM_CLOSED: i32 = 2;
const ENCODING_DELIMITED: i32 = 2;

#[derive(Message)]
pub(super) struct FileSet {
    #[prost(message, repeated, tag = "1")]
    pub files: Vec<File>,
}

#[derive(Message)]
pub(super) struct File {
    #[prost(string, tag = "2")]
    package: String,
    #[prost(message, repeated, tag = "4")]
    messages: Vec<MessageType>,
    #[prost(message, repeated, tag = "5")]
    enums: Vec<EnumType>,
    #[prost(message, optional, tag = "8")]
    options: Option<FileOptions>,
    #[prost(string, tag = "12")]
    syntax: String,
}

#[derive(Message)]
pub(super) struct MessageType {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(message, repeated, tag = "2")]
    pub fields: Vec<FieldType>,
    #[prost(message, repeated, tag = "3")]
    messages: Vec<MessageType>,
    #[prost(message, repeated, tag = "4")]
    enums: Vec<EnumType>,
    #[prost(message, optional, tag = "7")]
    options: Option<MessageOptions>,
}

#[derive(Message)]
pub(super) struct FieldType {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(int32, tag = "3")]
    pub number: i32,
    #[prost(enumeration = "Label", optional, tag = "4")]
    label: Option<i32>,
    #[prost(enumeration = "Type", optional, tag = "5")]
    kind: Option<i32>,
    #[prost(string, tag = "6")]
    pub type_name: String,
    #[prost(message, optional, tag = "8")]
    options: Option<FieldOptions>,
    #[prost(int32, optional, tag = "9")]
    oneof_index: Option<i32>,
    #[prost(bool, tag = "17")]
    is_proto3_optional: bool,
}

#[derive(Message)]
struct EnumType {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(message, repeated, tag = "2")]
    values: Vec<EnumValueDescriptorProto>,
    #[prost(message, optional, tag = "3")]
    options: Option<EnumOptions>,
}

#[derive(Message)]
struct FileOptions {
    #[prost(message, optional, tag = "50")]
    features: Option<Features>,
}

#[derive(Message)]
struct MessageOptions {
    #[prost(bool, tag = "7")]
    is_map_entry: bool,
}

#[derive(Message)]
struct FieldOptions {
    #[prost(message, optional, tag = "21")]
    features: Option<Features>,
}

#[derive(Message)]
struct EnumOptions {
    #[prost(message, optional, tag = "7")]
    features: Option<Features>,
}

#[derive(Clone, Copy, Message)]
pub(super) struct Features {
    #[prost(int32, optional, tag = "1")]
    field_presence: Option<i32>,
    #[prost(int32, optional, tag = "2")]
    enum_type: Option<i32>,
    #[prost(int32, optional, tag = "5")]
    message_encoding: Option<i32>,
}

impl Features {
    fn overridden_by(self, own: Option<Self>) -> Self {
        let own = own.unwrap_or_default();
        Self {
            field_presence: own.field_presence.or(self.field_presence),
            enum_type: own.enum_type.or(self.enum_type),
            message_encoding: own.message_encoding.or(self.message_encoding),
        }
    }
}

impl File {
    fn features(&self) -> Features {
        let (presence, enums) = match &self.syntax[..] {
            "proto3" => (PRESENCE_IMPLICIT, ENUM_OPEN),
            "editions" => (PRESENCE_EXPLICIT, ENUM_OPEN),
            _ => (PRESENCE_EXPLICIT, ENUM_CLOSED),
        };
        let implied = Features { field_presence: Some(presence), enum_type: Some(enums), message_encoding: None };
        implied.overridden_by(self.options.as_ref().and_then(|options| options.features))
    }

    /// What the whole name of each of its types begins with.
    fn scope(&self) -> String {
        if self.package.is_empty() { String::new() } else { format!(".{}", self.package) }
    }

    /// The whole names of the messages that lie in no other.
    pub fn outermost(&self) -> Vec<String> {
        self.messages.iter().map(|message| format!("{}.{}", self.scope(), message.name)).collect()
    }
}

impl MessageType {
    /// Whether it is a key and a value, a list of which is a map.
    pub fn is_map_entry(&self) -> bool {
        self.options.as_ref().is_some_and(|options| options.is_map_entry)
    }
}

impl FieldType {
    fn features(&self, of_file: Features) -> Features {
        of_file.overridden_by(self.options.as_ref().and_then(|options| options.features))
    }

    pub fn is_repeated(&self) -> bool {
        self.label() == Label::Repeated
    }

    /// A message that is written between two tags, and not behind its length, is a group.
    pub fn type_under(&self, of_file: Features) -> Type {
        let is_delimited = self.features(of_file).message_encoding == Some(ENCODING_DELIMITED);
        if self.kind() == Type::Message && is_delimited { Type::Group } else { self.kind() }
    }

    /// Whether it is unset when it is absent, and not zero.
    pub fn has_presence(&self, of_file: Features) -> bool {
        self.oneof_index.is_some() || self.features(of_file).field_presence != Some(PRESENCE_IMPLICIT)
    }

    /// The `oneof` that it shares with other fields. proto3 gives each `optional` field one of its own.
    pub fn choice(&self) -> Option<i32> {
        if self.is_proto3_optional { None } else { self.oneof_index }
    }
}

pub(super) struct KnownMessage<'d> {
    pub descriptor: &'d MessageType,
    /// Those of its file.
    pub features: Features,
    /// Its position in its file, and within the messages around it.
    pub place: Vec<i64>,
}

#[derive(Clone, Default)]
pub(super) struct KnownEnum {
    pub names: HashMap<i32, String>,
    /// Whether a number without a name leaves its field as it was.
    pub is_closed: bool,
}

/// The types of a descriptor set, by their whole names.
#[derive(Default)]
pub(super) struct Types<'d> {
    pub messages: HashMap<String, KnownMessage<'d>>,
    pub enums: HashMap<String, KnownEnum>,
}

impl<'d> Types<'d> {
    pub fn of(set: &'d FileSet) -> Self {
        let mut types = Self::default();
        for file in &set.files {
            types.add_enums(&file.enums, &file.scope(), file.features());
            types.add_messages(&file.messages, &file.scope(), &[], file.features());
        }
        types
    }

    fn add_messages(&mut self, messages: &'d [MessageType], scope: &str, around: &[i64], features: Features) {
        for (position, descriptor) in (0..).zip(messages) {
            let name = format!("{scope}.{}", descriptor.name);
            let place = [around, &[position]].concat();
            self.add_enums(&descriptor.enums, &name, features);
            self.add_messages(&descriptor.messages, &name, &place, features);
            self.messages.insert(name, KnownMessage { descriptor, features, place });
        }
    }

    fn add_enums(&mut self, enums: &[EnumType], scope: &str, of_file: Features) {
        for own in enums {
            let features = of_file.overridden_by(own.options.as_ref().and_then(|options| options.features));
            // Of several names for one number, the first stands.
            let names = own.values.iter().rev().map(|value| (value.number(), value.name().into())).collect();
            let is_closed = features.enum_type == Some(ENUM_CLOSED);
            self.enums.insert(format!("{scope}.{}", own.name), KnownEnum { names, is_closed });
        }
    }

    /// Whether another message has a field of this type.
    pub fn is_used(&self, name: &str) -> bool {
        let has_it = |message: &KnownMessage| message.descriptor.fields.iter().any(|field| field.type_name == name);
        self.messages.iter().any(|(other, message)| other != name && has_it(message))
    }
}
