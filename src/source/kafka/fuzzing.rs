//! Payloads without a broker.

use super::framing::Payload;
use super::lines::append_lines;
use super::protobuf::Messages;
use crate::column::Datum;
use crate::source::columns::Row;

struct Puts(Vec<usize>);

impl Row for Puts {
    fn put(&mut self, column: usize, datum: Datum) {
        self.0.push(column);
        if let Datum::Json(text) = datum {
            assert!(serde_json::from_slice::<serde::de::IgnoredAny>(text).is_ok());
        }
    }

    fn wants_nested(&self, _: usize) -> bool {
        true
    }
}

/// A JSON payload gives a line for each object, and a Protobuf message one value for each column.
pub fn payload(descriptors: &[u8], bytes: &[u8]) {
    let payload = Payload { header: None, bytes };
    let mut lines = Vec::new();
    if let Ok(objects) = append_lines(Some(payload), &mut lines) {
        assert_eq!(objects, memchr::memchr_iter(b'\n', &lines).count());
    }
    let Ok(mut messages) = Messages::parse(descriptors, None) else { return };
    let columns = Vec::from_iter(0..messages.fields.len());
    for is_prefixed in [false, true] {
        payload.each_message(is_prefixed, |message| {
            let mut puts = Puts(Vec::new());
            messages.record(message, &columns, &mut puts).map(|()| assert_eq!(puts.0, columns))
        });
    }
}
