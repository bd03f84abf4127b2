//! flowseal's decoders, with the totals in place of a batch of columns.

use super::avro::decoder::RecordDecoder;
use super::avro::schema::Schema;
use super::columns::Row;
use super::kafka::protobuf::Messages;
use crate::column::Datum;
use crate::records::{Records, Totals};

impl Row for Totals {
    #[inline(always)]
    fn put(&mut self, column: usize, datum: Datum) {
        match datum {
            Datum::Text(text) => self.add_text(column, text),
            Datum::Number(number, _) => self.add_number(column, number as u64),
            _ => panic!("a flow has only text and numbers"),
        }
    }
}

pub fn avro(records: &Records, totals: &mut Totals) {
    let mut schema = Schema::default();
    schema.add(records.avro_schema.as_bytes()).unwrap();
    let decoder = RecordDecoder::new(schema).unwrap();
    for record in &records.avro {
        decoder.record(&mut &record[..], totals).unwrap();
    }
}

pub fn protobuf(records: &Records, totals: &mut Totals) {
    let mut decoder = Messages::parse(&records.descriptor_set, None).unwrap();
    let wanted = totals.wanted.clone();
    for record in &records.protobuf {
        decoder.record(record, &wanted, totals).unwrap();
    }
}
