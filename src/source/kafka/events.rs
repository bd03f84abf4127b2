//! The payloads of a topic that holds a connector's events. Those in Avro are turned into JSON first.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use serde_json::Value as Json;

use super::framing::{Payload, SchemaId};
use super::lines::append_lines;
use super::registry::Registry;
use crate::column::Field;
use crate::error::{Error, Result};
use crate::source::avro::RecordDecoder;

const MOST_SCHEMAS: usize = 1000;

pub(super) struct EventLines {
    /// `None` for JSON.
    registry: Option<Registry>,
    /// The schemas that records have named.
    known: HashMap<SchemaId, RecordDecoder>,
}

impl EventLines {
    pub fn new(registry: Option<Registry>) -> Self {
        Self { registry, known: HashMap::new() }
    }

    /// Appends a line for each event of a payload, and gives how many. A tombstone has none.
    pub fn append(&mut self, payload: Option<Payload>, lines: &mut Vec<u8>) -> Result<usize> {
        let Some(payload) = payload else { return Ok(0) };
        if payload.bytes.is_empty() || payload.json() == b"null" {
            return Ok(0);
        }
        let Some(registry) = &mut self.registry else { return append_lines(Some(payload), lines) };
        let Some((id, mut record)) = payload.framed() else {
            return Err(Error::input("it names no Avro schema, at its start or in a header"));
        };
        if self.known.len() > MOST_SCHEMAS {
            self.known.clear();
        }
        let decoder = match self.known.entry(id) {
            Entry::Occupied(found) => found.into_mut(),
            Entry::Vacant(room) => room.insert(registry.decoder(id)?),
        };
        match decoder.json_line(&mut record, lines) {
            Some(()) if record.is_empty() => Ok(1),
            _ => Err(Error::input(format!("it does not follow the Avro schema {id}"))),
        }
    }

    /// The columns of whole events, as the schemas so far declare them. Those of the newest come first.
    pub fn declared(&self) -> Vec<Field> {
        let mut schemas = Vec::from_iter(&self.known);
        schemas.sort_by_key(|&(id, _)| std::cmp::Reverse(id));
        schemas.into_iter().flat_map(|(_, decoder)| decoder.fields.clone()).collect()
    }

    /// The columns in a record's key, as Debezium writes it. There are none if it cannot be read.
    pub fn names_in_key(&mut self, key: &[u8]) -> Vec<String> {
        let payload = Payload { header: None, bytes: key };
        let mut json = payload.json().to_vec();
        if !json.starts_with(b"{") {
            json.clear();
            let _unreadable = self.append(Some(payload), &mut json);
        }
        let key: Json = serde_json::from_slice(&json).unwrap_or_default();
        let key = if key.get("schema").is_some() { key.get("payload").unwrap_or(&key) } else { &key };
        key.as_object().map(|members| members.keys().cloned().collect()).unwrap_or_default()
    }
}
