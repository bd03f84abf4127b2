//! A topic's format and columns, from its first records.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use rdkafka::error::KafkaError;
use rdkafka::{Message, Offset};
use serde::de::IgnoredAny;

use super::client::{Client, PATIENCE, is_passing};
use super::payloads::{append_lines, framed, given_messages, unframed};
use super::protobuf::{Messages, each_message};
use super::registry::Registry;
use crate::column::{ColumnType, Conventions, Field, Offer, Quirk, Typing, same_name};
use crate::error::{Error, ErrorKind, Result};
use crate::source::columns::{NO_WORDS, Purpose, SAMPLE_ROWS, Sample};
use crate::source::live::{CaptureEvent, Watch};
use crate::source::net::Location;
use crate::source::text::JsonLines;
use crate::store::{Layout, PayloadFormat};

const SAMPLE_BYTES: usize = 16 << 20;
/// How long the sample of a topic that was empty goes on, since one record is little to guess from.
const GATHERING: Duration = Duration::from_secs(1);

/// What every record has beside its payload.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Envelope {
    Key,
    Partition,
    Offset,
    Timestamp,
}

impl Envelope {
    const ALL: [(&str, Self, ColumnType); 5] = [
        ("key", Self::Key, ColumnType::Text),
        ("partition", Self::Partition, ColumnType::Integer),
        ("offset", Self::Offset, ColumnType::Integer),
        ("timestamp", Self::Timestamp, ColumnType::Timestamp),
        ("ts", Self::Timestamp, ColumnType::Timestamp),
    ];

    /// The part that a name stands for, with or without a `_` before it, unless the payload has a column of that name.
    pub fn named(name: &str, layout: &Layout) -> Option<Self> {
        if has_column(layout, name) {
            return None;
        }
        let bare = name.strip_prefix('_').unwrap_or(name);
        let (_, part, _) = Self::ALL.into_iter().find(|(own, ..)| same_name(own, bare))?;
        Some(part)
    }
}

fn has_column(layout: &Layout, name: &str) -> bool {
    layout.columns.iter().any(|(own, ..)| same_name(own, name))
}

/// The payload's columns, and then the envelope's. `words` are names that the columns in use may have.
pub(crate) fn fields(layout: &Layout, words: &[String]) -> Vec<Field> {
    let own = layout.columns.iter().cloned().map(|(name, offer, quirk, typing, reach)| Field {
        quirk,
        typing,
        reach,
        ..Field::new(name, offer)
    });
    let mut fields = Vec::from_iter(own);
    for (bare, _, kind) in Envelope::ALL {
        // A part has a `_` before its name if the payload has that name. Any other spelling must be asked for.
        let usual = if has_column(layout, bare) { format!("_{bare}") } else { bare.to_owned() };
        for name in [bare.to_owned(), format!("_{bare}")] {
            let is_wanted = (name == usual && bare != "ts") || words.iter().any(|word| same_name(word, &name));
            if is_wanted && !has_column(layout, &name) {
                fields.push(Field::new(name, Offer::Convertible(kind)));
            }
        }
    }
    fields
}

/// Waits for a first record, and reads all partitions, so that machines which share a topic see much the same.
fn first_payloads(watch: &Watch, at: &Location) -> Result<Vec<Vec<u8>>> {
    let client = Client::connect(watch, at)?;
    let started = Instant::now();
    let mut unfinished = BTreeSet::from_iter(client.first_partitions()?);
    client.assign(unfinished.iter().map(|&partition| (partition, Offset::Beginning)))?;

    let mut payloads = Vec::new();
    let mut bytes = 0;
    // When the topic was last seen to be empty.
    let mut empty_at: Option<Instant> = None;
    let mut heard = Instant::now();
    while payloads.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES && !watch.is_over(started) {
        let event = client.consumer.poll(Duration::from_millis(100));
        if matches!(event, Some(Ok(_) | Err(KafkaError::PartitionEOF(_)))) {
            heard = Instant::now();
        } else if let Err(silence) = client.require_heard(heard, watch.subscription.stops_at_end) {
            // An empty topic is silent too, but its brokers answer.
            if !unfinished.is_empty() || client.partitions(PATIENCE / 4).is_err() {
                return Err(silence);
            }
            heard = Instant::now();
        }
        match event {
            Some(Ok(record)) => {
                if let Some(payload) = record.payload() {
                    bytes += payload.len();
                    payloads.push(payload.to_vec());
                }
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => _ = unfinished.remove(&partition),
            Some(Err(error)) if !is_passing(&error) => return Err(client.failure(error)),
            _ => {}
        }
        if !unfinished.is_empty() {
            continue;
        }
        if payloads.is_empty() && !watch.subscription.stops_at_end {
            if empty_at.is_none() {
                watch.tell(CaptureEvent::Waiting);
            }
            empty_at = Some(Instant::now());
        } else if empty_at.is_none_or(|instant| instant.elapsed() >= GATHERING) {
            break;
        }
    }
    Ok(payloads)
}

/// Whether a length comes before each message, unless that is `given`, and the columns.
fn of_protobuf(
    mut messages: Messages,
    payloads: &[Vec<u8>],
    given: Option<bool>,
) -> Result<(PayloadFormat, Vec<Field>)> {
    let all = Vec::from_iter(0..messages.fields.len());
    let mut read_as = |is_prefixed| {
        let mut sample = Sample::new(all.len());
        let mut readable = 0;
        for payload in payloads {
            if each_message(payload, is_prefixed, |message| messages.record(message, &all, &mut sample)).is_some() {
                readable += 1;
            }
        }
        (readable, sample)
    };
    let (readable_bare, bare) = read_as(false);
    let (readable_prefixed, prefixed) = read_as(true);

    if given.is_none() && readable_bare == readable_prefixed {
        return Err(Error::usage(
            "its first records do not show whether a length comes before each message; check --message, or give \
             --framing bare or --framing length-prefixed",
        ));
    }
    let is_prefixed = given.unwrap_or(readable_prefixed > readable_bare);
    let sample = if is_prefixed { prefixed } else { bare };
    Ok((PayloadFormat::Protobuf { is_prefixed }, sample.refine(&messages.fields, &Conventions::default())))
}

/// The columns of every schema in the sample, as the newest has them.
fn of_avro(registry: &Registry, payloads: &[Vec<u8>]) -> Result<Vec<Field>> {
    let mut by_schema = BTreeMap::<_, Vec<_>>::new();
    for (id, record) in payloads.iter().filter_map(|payload| framed(payload)) {
        by_schema.entry(id).or_default().push(record);
    }

    let mut fields: Vec<Field> = Vec::new();
    for (id, records) in by_schema.into_iter().rev().take(100) {
        // A bad record is told when it is read.
        let decoder = match registry.decoder(id) {
            Err(error) if error.kind() == ErrorKind::Input => continue,
            decoder => decoder?,
        };
        let mut sample = Sample::new(decoder.fields.len());
        for mut record in records {
            decoder.record(&mut record, &mut sample);
        }
        let mut new = sample.refine(&decoder.fields, &Conventions::default());
        new.retain(|field| fields.iter().all(|known| known.name != field.name));
        fields.extend(new);
    }
    Ok(fields)
}

fn of_json(topic: &str, payloads: &[Vec<u8>]) -> Result<Vec<Field>> {
    let mut lines = b"{}\n".to_vec();
    for payload in payloads {
        let mut values = serde_json::Deserializer::from_slice(unframed(payload)).into_iter::<IgnoredAny>();
        if values.all(|value| value.is_ok()) {
            // A bad record is told when it is read.
            let _ = append_lines(Some(payload), &mut lines);
        }
    }
    JsonLines::fields_of(topic, &lines, Purpose::Stream { words: &NO_WORDS, every_column: true })
}

/// Whether a JSON object follows the registry's header.
fn is_framed_json(payload: &[u8]) -> bool {
    framed(payload)
        .is_some_and(|(_, record)| record.starts_with(b"{") && serde_json::from_slice::<IgnoredAny>(record).is_ok())
}

pub(crate) fn layout_of(watch: &Watch, at: &Location) -> Result<Layout> {
    let subscription = &watch.subscription;
    let messages = given_messages(subscription)?;
    let registry = Registry::of(watch)?;
    let payloads = first_payloads(watch, at)?;

    let (format, mut fields) = if let Some(messages) = messages {
        of_protobuf(messages, &payloads, subscription.is_prefixed).map_err(|error| error.at(at.shown()))?
    } else if let Some(registry) = registry
        && !payloads.iter().all(|payload| is_framed_json(payload))
    {
        (PayloadFormat::Avro, of_avro(&registry, &payloads)?)
    } else {
        (PayloadFormat::Json, of_json(&at.shown(), &payloads)?)
    };
    if fields.is_empty() {
        let cause = if payloads.is_empty() {
            "has no records yet, so its columns are unknown; start again once it has"
        } else {
            "has no record that can be read; for Avro give --registry, and for Protobuf --descriptors"
        };
        return Err(Error::input(format!("{} {cause}", at.shown())));
    }
    fields.retain(|field| field.quirk != Some(Quirk::Parent));
    Ok(Layout {
        format,
        columns: fields
            .into_iter()
            .map(|field| (field.name, field.offer, field.quirk, field.typing, field.reach))
            .collect(),
    })
}

/// Adds the columns that the user has named, and the first records lack.
pub(crate) fn add_columns(layout: &mut Layout, names: &[String]) {
    for name in names {
        if !has_column(layout, name) {
            layout.columns.push((name.clone(), Offer::Unknown, None, Typing::Guessed, 0.0));
        }
    }
}
