//! The crate that decodes Protobuf by a descriptor that is known only at run time.

use prost::Message;
use prost_reflect::{DynamicMessage, Value};

use crate::records::{Records, Totals};

pub fn prost_reflect(records: &Records, totals: &mut Totals) {
    let fields = Vec::from_iter(records.descriptor.fields());
    let wanted = totals.wanted.clone();
    let mut message = DynamicMessage::new(records.descriptor.clone());
    for record in &records.protobuf {
        message.clear();
        message.merge(&record[..]).unwrap();
        for &column in &wanted {
            match &*message.get_field(&fields[column]) {
                Value::String(text) => totals.add_text(column, text.as_bytes()),
                Value::U64(number) => totals.add_number(column, *number),
                other => panic!("{other:?}"),
            }
        }
    }
}
