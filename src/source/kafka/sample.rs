//! A topic's format and columns, from its first records.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use rdkafka::error::KafkaError;
use rdkafka::{Message, Offset};
use serde::de::IgnoredAny;

use super::client::{Client, PATIENCE};
use super::events::EventLines;
use super::framing::{Payload, SCHEMA_HEADER, SchemaId};
use super::lines::append_lines;
use super::native::last_header;
use super::payloads::given_messages;
use super::protobuf::Messages;
use super::registry::Registry;
use crate::column::{ColumnType, Conventions, Field, Offer, Quirk, Typing, same_name};
use crate::error::{Error, ErrorKind, Result};
use crate::source::changes::Sampled;
use crate::source::columns::{NO_WORDS, Purpose, SAMPLE_ROWS, Sample};
use crate::source::encoding::{Connector, LogFormat};
use crate::source::live::{CaptureEvent, Watch};
use crate::source::net::Location;
use crate::source::text::JsonLines;
use crate::store::{Layout, PayloadFormat};

const SAMPLE_BYTES: usize = 16 << 20;
/// How long the sample of a topic that was empty goes on, since one record is little to guess from.
const GATHERING: Duration = Duration::from_secs(1);

const EVERY_COLUMN: Purpose = Purpose::Stream { words: &NO_WORDS, every_column: true };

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

/// Adds the items of a list, and of the lists in those, to a layout's.
fn store_items(list: &str, items: &[Field], layout: &mut Layout) {
    for item in items {
        let name = format!("{list}[]{}", item.name);
        layout.items.push((name.clone(), item.offer.clone(), item.quirk.clone(), item.typing, item.reach));
        store_items(&name, &item.items, layout);
    }
}

fn stored_items(layout: &Layout, list: &str) -> Vec<Field> {
    let start = format!("{list}[]");
    let mut items = Vec::new();
    for (name, offer, quirk, typing, reach) in &layout.items {
        if let Some(path) = name.strip_prefix(&start)
            && !path.contains("[]")
        {
            let field =
                Field { quirk: quirk.clone(), typing: *typing, reach: *reach, ..Field::new(path, offer.clone()) };
            items.push(Field { items: stored_items(layout, name), ..field });
        }
    }
    items
}

/// The payload's columns, and then the envelope's. `words` are names that the columns in use may have.
pub(crate) fn fields(layout: &Layout, words: &[String]) -> Vec<Field> {
    let own = layout.columns.iter().cloned().map(|(name, offer, quirk, typing, reach)| Field {
        quirk,
        typing,
        reach,
        items: stored_items(layout, &name),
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

/// A record of the sample.
struct Kept {
    header: Option<Vec<u8>>,
    bytes: Vec<u8>,
    millis: Option<i64>,
}

impl Kept {
    fn payload(&self) -> Payload<'_> {
        Payload { header: self.header.as_deref(), bytes: &self.bytes }
    }
}

/// Waits for a first record, and reads all partitions, so that machines which share a topic see much the same.
fn first_payloads(watch: &Watch, at: &Location) -> Result<Vec<Kept>> {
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
                    let header = last_header(&record, SCHEMA_HEADER).map(Vec::from);
                    payloads.push(Kept { header, bytes: payload.into(), millis: record.timestamp().to_millis() });
                }
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => _ = unfinished.remove(&partition),
            Some(Err(error)) if !client.is_passing(&error) => return Err(client.failure(error)),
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
fn of_protobuf(mut messages: Messages, payloads: &[Kept], given: Option<bool>) -> Result<(PayloadFormat, Vec<Field>)> {
    let all = Vec::from_iter(0..messages.fields.len());
    let mut read_as = |is_prefixed| {
        let mut sample = Sample::new(all.len());
        let mut readable = 0;
        for payload in payloads.iter().map(Kept::payload) {
            if payload.each_message(is_prefixed, |message| messages.record(message, &all, &mut sample)).is_some() {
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
fn of_avro(registry: &mut Registry, payloads: &[Kept]) -> Result<Vec<Field>> {
    let mut by_schema = BTreeMap::<_, Vec<_>>::new();
    for kept in payloads {
        if let Some((id, record)) = kept.payload().framed() {
            by_schema.entry(id).or_default().push((kept.millis, record));
        }
    }
    // Numbers rise as schemas are registered. A GUID tells no age, but its first record does.
    let mut schemas = Vec::from_iter(by_schema);
    schemas.sort_by_cached_key(|(id, records)| match id {
        SchemaId::Number(_) => None,
        SchemaId::Guid(_) => records.iter().map(|&(millis, _)| millis).min(),
    });

    let mut fields: Vec<Field> = Vec::new();
    for (id, records) in schemas.into_iter().rev().take(100) {
        // A bad record is told when it is read.
        let decoder = match registry.decoder(id) {
            Err(error) if error.kind() == ErrorKind::Input => continue,
            decoder => decoder?,
        };
        let mut sample = Sample::new(decoder.fields.len());
        for (_, record) in records {
            decoder.payload(record, &mut sample);
        }
        let mut new = sample.refine(&decoder.fields, &Conventions::default());
        new.retain(|field| fields.iter().all(|known| known.name != field.name));
        fields.extend(new);
    }
    Ok(fields)
}

fn of_json(topic: &str, payloads: &[Kept]) -> Result<Vec<Field>> {
    let mut lines = b"{}\n".to_vec();
    for payload in payloads.iter().map(Kept::payload) {
        let mut values = serde_json::Deserializer::from_slice(payload.json()).into_iter::<IgnoredAny>();
        if values.all(|value| value.is_ok()) {
            // A bad record is told when it is read.
            let _ = append_lines(Some(payload), &mut lines);
        }
    }
    JsonLines::fields_of(topic, &lines, &Conventions::default(), EVERY_COLUMN)
}

/// The columns of the table behind a connector's events. They are Avro if there is a `registry`.
fn of_events(
    topic: &str,
    payloads: &[Kept],
    registry: Option<Registry>,
    connector: Connector,
    table: Option<&str>,
) -> Result<Vec<Field>> {
    let mut source = EventLines::new(registry);
    let mut lines = Vec::new();
    for kept in payloads {
        match source.append(Some(kept.payload()), &mut lines) {
            Err(error) if error.kind() != ErrorKind::Input => return Err(error),
            // A bad record is told when it is read.
            _ => {}
        }
    }
    let sampled = Sampled::of(connector, &lines, table);
    let fields = sampled.fields(topic, &source.declared(), &Conventions::default(), EVERY_COLUMN)?;
    if fields.is_empty() && !lines.is_empty() {
        return Err(Error::input(format!("the first records of {topic} have no row of the table; check its name")));
    }
    Ok(fields)
}

/// Whether it is a JSON object, with the name of a schema or without.
fn is_json(kept: &Kept) -> bool {
    let text = kept.payload().json().trim_ascii_start();
    text.starts_with(b"{") && serde_json::from_slice::<IgnoredAny>(text).is_ok()
}

/// Whether the sample is of Avro, given that there is a registry. A few bad records must not decide that.
fn is_avro(payloads: &[Kept]) -> bool {
    let named = payloads.iter().filter(|kept| kept.payload().framed().is_some() && !is_json(kept));
    named.count() >= payloads.iter().filter(|kept| is_json(kept)).count()
}

pub(crate) fn layout_of(watch: &Watch, at: &Location) -> Result<Layout> {
    let subscription = &watch.subscription;
    let messages = given_messages(subscription)?;
    let registry = Registry::of(watch)?;
    let payloads = first_payloads(watch, at)?;

    let (format, mut fields) = if let Some(LogFormat::Events { connector, table }) = watch.log.format() {
        if messages.is_some() {
            return Err(Error::usage("--changes reads events in JSON or Avro, and not in Protobuf"));
        }
        let registry = if is_avro(&payloads) { registry } else { None };
        let format = if registry.is_some() { PayloadFormat::Avro } else { PayloadFormat::Json };
        (format, of_events(&at.shown(), &payloads, registry, *connector, table.as_deref())?)
    } else if let Some(messages) = messages {
        of_protobuf(messages, &payloads, subscription.is_prefixed).map_err(|error| error.at(at.shown()))?
    } else if let Some(mut registry) = registry
        && is_avro(&payloads)
    {
        (PayloadFormat::Avro, of_avro(&mut registry, &payloads)?)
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
    let mut layout = Layout { format, ..Layout::default() };
    for field in fields {
        store_items(&field.name, &field.items, &mut layout);
        layout.columns.push((field.name, field.offer, field.quirk, field.typing, field.reach));
    }
    Ok(layout)
}

/// Adds the columns that the user has named, and the first records lack.
pub(crate) fn add_columns(layout: &mut Layout, names: &[String]) {
    for name in names {
        if !has_column(layout, name) {
            layout.columns.push((name.clone(), Offer::Unknown, None, Typing::Guessed, 0.0));
        }
    }
}
