//! Flow records like those of benches/streams.py, as the crates write them.

use apache_avro::types::Value as AvroValue;
use apache_avro::writer::datum::GenericDatumWriter;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, Value as ProtobufValue};
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorProto, FileDescriptorSet};
use serde_json::json;

pub const NAMES: [&str; 12] = [
    "src_ip",
    "dst_ip",
    "src_port",
    "dst_port",
    "proto",
    "tcp_flags",
    "packets",
    "bytes",
    "in_if",
    "out_if",
    "start_ms",
    "end_ms",
];
/// The first columns are text, and the others are numbers.
pub const TEXT_COLUMNS: usize = 2;
/// Those of a sum of bytes by source and destination.
pub const USUAL_COLUMNS: [usize; 3] = [0, 1, 7];

/// A checksum for each wanted column.
#[derive(Debug, PartialEq)]
pub struct Totals {
    pub wanted: Vec<usize>,
    sums: [Option<u64>; NAMES.len()],
}

impl Totals {
    pub fn of(wanted: &[usize]) -> Self {
        let mut sums = [None; NAMES.len()];
        for &column in wanted {
            sums[column] = Some(0);
        }
        Self { wanted: wanted.into(), sums }
    }

    #[inline]
    pub fn wants(&self, column: usize) -> bool {
        self.sums[column].is_some()
    }

    #[inline]
    pub fn add_number(&mut self, column: usize, number: u64) {
        if let Some(sum) = &mut self.sums[column] {
            *sum = sum.rotate_left(1).wrapping_add(number);
        }
    }

    #[inline]
    pub fn add_text(&mut self, column: usize, text: &[u8]) {
        if self.wants(column) {
            let end = text.last_chunk().map_or(0, |&end| u64::from_le_bytes(end));
            self.add_number(column, end ^ text.len() as u64);
        }
    }
}

struct Flow {
    addresses: [String; TEXT_COLUMNS],
    numbers: [u64; NAMES.len() - TEXT_COLUMNS],
}

impl Flow {
    /// `draw` gives a number below its argument.
    fn random(mut draw: impl FnMut(u64) -> u64) -> Self {
        let addresses = ["10.0", "192.168"].map(|network| format!("{network}.{}.{}", draw(256), draw(256)));
        let packets = 1 + draw(1000);
        let bytes = packets * (40 + draw(1460));
        let start = 1_700_000_000_000 + draw(60_000);
        let numbers = [draw(65536), 443, 6, draw(64), packets, bytes, draw(8), draw(8), start, start + draw(60_000)];
        Self { addresses, numbers }
    }

    fn as_avro(&self) -> AvroValue {
        let texts = self.addresses.iter().cloned().map(AvroValue::String);
        let numbers = self.numbers.map(|number| AvroValue::Long(number as i64));
        AvroValue::Record(NAMES.map(String::from).into_iter().zip(texts.chain(numbers)).collect())
    }

    fn as_protobuf(&self, descriptor: &MessageDescriptor) -> DynamicMessage {
        let texts = self.addresses.iter().cloned().map(ProtobufValue::String);
        let mut message = DynamicMessage::new(descriptor.clone());
        for (number, value) in (1..).zip(texts.chain(self.numbers.map(ProtobufValue::U64))) {
            message.set_field_by_number(number, value);
        }
        message
    }
}

fn avro_schema() -> String {
    let field = |(column, name)| json!({"name": name, "type": if column < TEXT_COLUMNS { "string" } else { "long" }});
    let fields = Vec::from_iter(NAMES.into_iter().enumerate().map(field));
    json!({"type": "record", "name": "Flow", "fields": fields}).to_string()
}

fn descriptor_set() -> Vec<u8> {
    let field = |(column, name): (usize, &str)| FieldDescriptorProto {
        name: Some(name.into()),
        number: Some(column as i32 + 1),
        label: Some(Label::Optional.into()),
        r#type: Some(if column < TEXT_COLUMNS { Type::String } else { Type::Uint64 }.into()),
        ..Default::default()
    };
    let message = DescriptorProto {
        name: Some("Flow".into()),
        field: NAMES.into_iter().enumerate().map(field).collect(),
        ..Default::default()
    };
    let file = FileDescriptorProto {
        name: Some("flow.proto".into()),
        syntax: Some("proto3".into()),
        message_type: vec![message],
        ..Default::default()
    };
    FileDescriptorSet { file: vec![file] }.encode_to_vec()
}

pub struct Records {
    flows: Vec<Flow>,
    pub avro_schema: String,
    pub avro: Vec<Vec<u8>>,
    pub descriptor_set: Vec<u8>,
    pub descriptor: MessageDescriptor,
    pub protobuf: Vec<Vec<u8>>,
}

impl Records {
    pub fn new(count: usize) -> Self {
        let mut state = 1_u64;
        let mut draw = |bound| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 32) % bound
        };
        let flows = Vec::from_iter((0..count).map(|_| Flow::random(&mut draw)));

        let avro_schema = avro_schema();
        let schema = apache_avro::Schema::parse_str(&avro_schema).unwrap();
        let writer = GenericDatumWriter::builder(&schema).build().unwrap();
        let avro = flows.iter().map(|flow| writer.write_value_to_vec(flow.as_avro()).unwrap()).collect();

        let descriptor_set = descriptor_set();
        let descriptor = DescriptorPool::decode(&descriptor_set[..]).unwrap().get_message_by_name("Flow").unwrap();
        let protobuf = flows.iter().map(|flow| flow.as_protobuf(&descriptor).encode_to_vec()).collect();
        Self { flows, avro_schema, avro, descriptor_set, descriptor, protobuf }
    }

    /// The right answer, from the values before they were encoded.
    pub fn totals(&self, wanted: &[usize]) -> Totals {
        let mut totals = Totals::of(wanted);
        for flow in &self.flows {
            for (column, address) in flow.addresses.iter().enumerate() {
                totals.add_text(column, address.as_bytes());
            }
            for (column, number) in (TEXT_COLUMNS..).zip(flow.numbers) {
                totals.add_number(column, number);
            }
        }
        totals
    }
}
