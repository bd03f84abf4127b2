//! Three crates that decode Avro, each used as for a schema that is known only at run time.

use std::fmt;

use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_avro::reader::{DecoderMode, ReaderBuilder};
use arrow_avro::schema::{AvroSchema, SchemaStore};
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_avro_fast::de::DeserializerState;

use crate::records::{NAMES, Records, TEXT_COLUMNS, Totals};

const BATCH_ROWS: usize = 4096;

pub fn apache_avro(records: &Records, totals: &mut Totals) {
    let schema = apache_avro::Schema::parse_str(&records.avro_schema).unwrap();
    let reader = GenericDatumReader::builder(&schema).build().unwrap();
    for record in &records.avro {
        let Value::Record(fields) = reader.read_value(&mut &record[..]).unwrap() else { panic!("it is no record") };
        for (column, (_, value)) in fields.iter().enumerate() {
            match value {
                Value::String(text) => totals.add_text(column, text.as_bytes()),
                Value::Long(number) => totals.add_number(column, *number as u64),
                other => panic!("{other:?}"),
            }
        }
    }
}

pub fn arrow_avro(records: &Records, totals: &mut Totals) {
    let wanted = totals.wanted.clone();
    let mut store = SchemaStore::new();
    let fingerprint = store.register(AvroSchema::new(records.avro_schema.clone())).unwrap();
    let mut decoder = ReaderBuilder::new()
        .with_writer_schema_store(store)
        .with_active_fingerprint(fingerprint)
        .with_decoder_mode(DecoderMode::UnframedDatum)
        .with_projection(wanted.clone())
        .with_batch_size(BATCH_ROWS)
        .build_decoder()
        .unwrap();
    for batch in records.avro.chunks(BATCH_ROWS) {
        for record in batch {
            decoder.decode(record).unwrap();
        }
        let batch = decoder.flush().unwrap().unwrap();
        for (&column, array) in wanted.iter().zip(batch.columns()) {
            if column < TEXT_COLUMNS {
                let texts = array.as_string::<i32>();
                let bytes = texts.value_data();
                for ends in texts.value_offsets().windows(2) {
                    totals.add_text(column, &bytes[ends[0] as usize..ends[1] as usize]);
                }
            } else {
                for &number in array.as_primitive::<Int64Type>().values() {
                    totals.add_number(column, number as u64);
                }
            }
        }
    }
}

/// Takes a record or one of its values from serde, without allocating.
struct Sink<'t> {
    totals: &'t mut Totals,
    column: usize,
}

impl<'de> DeserializeSeed<'de> for Sink<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Sink<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a flow")
    }

    fn visit_i64<E>(self, number: i64) -> Result<(), E> {
        self.totals.add_number(self.column, number as u64);
        Ok(())
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.totals.add_text(self.column, text.as_bytes());
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        for column in 0..NAMES.len() {
            fields.next_key::<IgnoredAny>()?;
            if self.totals.wants(column) {
                fields.next_value_seed(Sink { totals: self.totals, column })?;
            } else {
                fields.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }
}

pub fn serde_avro_fast(records: &Records, totals: &mut Totals) {
    let schema: serde_avro_fast::Schema = records.avro_schema.parse().unwrap();
    for record in &records.avro {
        let mut state = DeserializerState::from_slice(record, &schema);
        Sink { totals, column: 0 }.deserialize(state.deserializer()).unwrap();
    }
}
