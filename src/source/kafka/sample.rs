//! A topic's format and columns, from its first records.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use rdkafka::error::KafkaError;
use rdkafka::{Message, Offset};

use super::client::{Client, PATIENCE, is_passing};
use super::payloads::{append_lines, framed};
use super::protobuf::{Messages, each_message};
use super::registry::Registry;
use crate::column::{ColumnType, Field, Habits, Offer, Quirk, Typing, same_name};
use crate::error::{Error, ErrorKind, Result};
use crate::source::columns::{Purpose, SAMPLE_ROWS, Sample};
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

    /// The payload's own column goes first.
    pub fn named(name: &str, layout: &Layout) -> Option<Self> {
        let is_own = layout.columns.iter().any(|column| same_name(&column.0, name));
        Self::ALL
            .iter()
            .find(|own| !is_own && same_name(own.0, name.strip_prefix('_').unwrap_or(name)))
            .map(|own| own.1)
    }
}

/// `words` are names that the columns in use may have.
pub(crate) fn fields(layout: &Layout, words: &[String]) -> Vec<Field> {
    let own = layout.columns.iter().cloned().map(|(name, offer, quirk, typing, reach)| Field {
        quirk,
        typing,
        reach,
        ..Field::new(name, offer)
    });
    let mut fields = Vec::from_iter(own);
    for (bare, _, kind) in Envelope::ALL {
        let is_free = Envelope::named(bare, layout).is_some();
        let names = [(bare.to_owned(), is_free && bare != "ts"), (format!("_{bare}"), !is_free && bare != "ts")];
        let wanted = names.into_iter().filter(|(name, is_usual)| {
            Envelope::named(name, layout).is_some() && (*is_usual || words.iter().any(|word| same_name(word, name)))
        });
        fields.extend(wanted.map(|(name, _)| Field::new(name, Offer::Convertible(kind))));
    }
    fields
}

/// Of all partitions, so that machines which share a topic see much the same. It waits for a first record.
fn first_payloads(watch: &Watch, at: &Location) -> Result<Vec<Vec<u8>>> {
    let (client, started) = (Client::connect(watch, at)?, Instant::now());
    let mut unfinished = BTreeSet::from_iter(client.first_partitions()?);
    client.assign(unfinished.iter().map(|&partition| (partition, Offset::Beginning)))?;
    let (mut payloads, mut bytes, mut empty_at) = (Vec::new(), 0, None);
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
                payloads.extend(record.payload().inspect(|payload| bytes += payload.len()).map(Vec::from))
            }
            Some(Err(KafkaError::PartitionEOF(partition))) => _ = unfinished.remove(&partition),
            Some(Err(error)) if !is_passing(&error) => return Err(client.failure(error)),
            _ => {}
        }
        match (unfinished.is_empty(), payloads.is_empty() && !watch.subscription.stops_at_end) {
            (true, true) if empty_at.replace(Instant::now()).is_none() => watch.tell(CaptureEvent::Waiting),
            (true, false) if empty_at.is_none_or(|instant| instant.elapsed() >= GATHERING) => break,
            _ => {}
        }
    }
    Ok(payloads)
}

fn of_protobuf(
    mut messages: Messages,
    payloads: &[Vec<u8>],
    given: Option<bool>,
) -> Result<(PayloadFormat, Vec<Field>)> {
    let all = Vec::from_iter(0..messages.fields.len());
    let [bare, prefixed] = [false, true].map(|is_prefixed| {
        let mut sample = Sample::new(all.len());
        let read = payloads
            .iter()
            .filter_map(|payload| {
                each_message(payload, is_prefixed, |message| messages.record(message, &all, &mut sample))
            })
            .count();
        (read, sample)
    });
    let in_doubt = || {
        Error::usage(
            "its first records do not show whether a length comes before each message; check --message, or give --framing bare or --framing length-prefixed",
        )
    };
    let is_prefixed = given.or((bare.0 != prefixed.0).then_some(prefixed.0 > bare.0)).ok_or_else(in_doubt)?;
    Ok((
        PayloadFormat::Protobuf { is_prefixed },
        if is_prefixed { prefixed.1 } else { bare.1 }.refine(&messages.fields, &Habits::default()),
    ))
}

/// The columns of every schema in the sample, as the newest has them.
fn of_avro(registry: &Registry, payloads: &[Vec<u8>]) -> Result<Vec<Field>> {
    let (mut by_schema, mut fields) = (BTreeMap::<_, Vec<_>>::new(), Vec::<Field>::new());
    payloads
        .iter()
        .filter_map(|payload| framed(payload))
        .for_each(|(id, record)| by_schema.entry(id).or_default().push(record));
    for (id, records) in by_schema.into_iter().rev().take(100) {
        // A bad record is told when it is read.
        let walk = match registry.walk(id) {
            Err(error) if error.kind() == ErrorKind::Input => continue,
            walk => walk?,
        };
        let mut sample = Sample::new(walk.fields.len());
        records.into_iter().for_each(|mut record| _ = walk.record(&mut record, &mut sample));
        let new = sample
            .refine(&walk.fields, &Habits::default())
            .into_iter()
            .filter(|field| fields.iter().all(|known| known.name != field.name));
        fields.extend(Vec::from_iter(new));
    }
    Ok(fields)
}

pub(crate) fn layout_of(watch: &Watch, at: &Location) -> Result<Layout> {
    let subscription = &watch.subscription;
    let (messages, registry, payloads) =
        (Messages::of(subscription)?, Registry::of(watch)?, first_payloads(watch, at)?);
    let is_json = |payload: &Vec<u8>| {
        framed(payload).is_some_and(|(_, record)| {
            record.starts_with(b"{") && serde_json::from_slice::<serde::de::IgnoredAny>(record).is_ok()
        })
    };
    let (format, mut fields) = match (messages, registry.filter(|_| !payloads.iter().all(is_json))) {
        (Some(messages), _) => {
            of_protobuf(messages, &payloads, subscription.is_prefixed).map_err(|error| error.at(at.shown()))?
        }
        (None, Some(registry)) => (PayloadFormat::Avro, of_avro(&registry, &payloads)?),
        (None, None) => {
            let mut lines = b"{}\n".to_vec();
            let objects = payloads.iter().filter(|payload| {
                serde_json::Deserializer::from_slice(framed(payload).map_or(payload, |own| own.1))
                    .into_iter::<serde::de::IgnoredAny>()
                    .all(|value| value.is_ok())
            });
            objects.for_each(|payload| _ = append_lines(Some(payload), &mut lines));
            (
                PayloadFormat::Json,
                JsonLines::fields_of(
                    &at.shown(),
                    &lines,
                    Purpose::Stream { words: &crate::source::NO_WORDS, every_column: true },
                )?,
            )
        }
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
        if !layout.columns.iter().any(|column| same_name(&column.0, name)) {
            layout.columns.push((name.clone(), Offer::Unknown, None, Typing::Guessed, 0.0));
        }
    }
}
