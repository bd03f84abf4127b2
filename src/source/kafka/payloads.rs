//! The payloads of records to rows, in any of the three formats.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use serde_json::value::RawValue;

use super::protobuf::{Messages, each_message, is_other_message};
use super::registry::Registry;
use crate::column::{Batch, Field, Offer, Request, find_name, same_name};
use crate::error::{Error, Result, quoted};
use crate::source::avro::Walk;
use crate::source::columns::Wanted;
use crate::source::live::Watch;
use crate::source::reader::{Decoder, Demand, Fault};
use crate::source::text::{JsonDecoder, JsonLines, OtherMember};
use crate::store::PayloadFormat;

const MOST_SCHEMAS: usize = 1000;

enum Format {
    Json(Box<JsonDecoder>, Vec<u8>),
    Avro(Registry, HashMap<u32, (Walk, Wanted)>),
    Protobuf { messages: Messages, wanted: Wanted, columns: Vec<usize>, is_prefixed: bool },
}

pub(super) struct Payloads {
    format: Format,
    requests: Vec<Request>,
    /// For a record without a payload, which is a row of NULLs.
    nothing: Wanted,
    is_for_evaluator: bool,
    pub batch: Batch,
    /// For each row, the position of its payload.
    pub owners: Vec<u32>,
}

/// The number of the schema, and the record.
pub(super) fn framed(payload: &[u8]) -> Option<(u32, &[u8])> {
    if let [0, a, b, c, d, ref record @ ..] = *payload {
        Some((u32::from_be_bytes([a, b, c, d]), record))
    } else {
        None
    }
}

/// Appends a line for each object of a payload, which may be several, spread over lines or in an array. Gives how many.
pub(super) fn append_lines(payload: Option<&[u8]>, lines: &mut Vec<u8>) -> Result<usize> {
    let text = payload.map_or(&[][..], |payload| framed(payload).map_or(payload, |own| own.1).trim_ascii());
    if text.is_empty() || (text[0] == b'{' && memchr::memchr(b'\n', text).is_none()) {
        lines.extend_from_slice(if text.is_empty() { b"{}" } else { text });
        lines.push(b'\n');
        return Ok(1);
    }
    let objects: serde_json::Result<Vec<&RawValue>> = if text[0] == b'[' {
        serde_json::from_slice(text)
    } else {
        serde_json::Deserializer::from_slice(text).into_iter().collect()
    };
    let objects = objects.ok().filter(|all| all.iter().all(|own| own.get().starts_with('{')));
    let objects = objects.ok_or_else(|| {
        Error::input("it is no JSON object; for Avro give --registry, and for Protobuf --descriptors")
    })?;
    objects.iter().for_each(|own| {
        lines.extend(own.get().bytes().map(|byte| if byte == b'\n' { b' ' } else { byte }).chain([b'\n']))
    });
    Ok(objects.len())
}

/// A column that a schema lacks is NULL, but one that it has in a form that is not read must not pass for that.
fn require_readable(schema: u32, fields: &[Field], requests: &[Request]) -> Result<()> {
    for field in fields {
        let holds = |name: &str| {
            name.match_indices('.')
                .map(|(dot, _)| &name[..dot])
                .chain([name])
                .any(|outer| same_name(outer, &field.name))
        };
        if let Offer::Unsupported(form) = &field.offer
            && requests.iter().any(|request| holds(request.name()))
        {
            return Err(Error::input(format!(
                "in its Avro schema {schema}, {} is {form}, which is not read",
                quoted(&field.name)
            )));
        }
    }
    Ok(())
}

/// Where rows are copied, a schema must not have a field that the copy has no column for.
fn require_copied(schema: &str, fields: &[Field], requests: &[Request]) -> Result<()> {
    if !requests.iter().any(OtherMember::is_asked_by) {
        return Ok(());
    }
    let mut is_copied = Vec::from_iter(fields.iter().map(|field| matches!(field.offer, Offer::Unsupported(_))));
    for request in requests {
        let names = fields.iter().map(|field| &field.name[..]);
        find_name(names, request.name()).into_iter().for_each(|at| is_copied[at] = true);
    }
    let Some(at) = is_copied.iter().position(|is_copied| !is_copied) else { return Ok(()) };
    let name = quoted(&fields[at].name);
    Err(Error::usage(format!(
        "{schema} has the field {name}, which the topic's first records lack; give --columns {name}"
    )))
}

impl Payloads {
    /// `demand` has only the payloads' own columns, and `names` what each is called in them.
    pub fn new(format: PayloadFormat, watch: &Watch, demand: &Demand, names: Vec<String>) -> Result<Self> {
        let format = match (format, Registry::of(watch)?, Messages::of(&watch.subscription)?) {
            (PayloadFormat::Json, ..) => Format::Json(
                Box::new(JsonDecoder::new(
                    &JsonLines { start: (0, 0), names, are_arrays: false, late_members: Default::default() },
                    demand,
                )),
                Vec::new(),
            ),
            (PayloadFormat::Avro, Some(registry), _) => Format::Avro(registry, HashMap::new()),
            (PayloadFormat::Protobuf { is_prefixed }, _, Some(messages)) => {
                require_copied("the Protobuf message", &messages.fields, demand.requests)?;
                let wanted = Wanted::new(&messages.fields, demand.requests);
                Format::Protobuf {
                    columns: (0..messages.fields.len())
                        .filter(|&column| !wanted.by_column[column].is_empty())
                        .collect(),
                    messages,
                    wanted,
                    is_prefixed,
                }
            }
            _ => return Err(Error::usage("the topic was read with --registry or --descriptors; give the same again")),
        };
        Ok(Self {
            format,
            requests: demand.requests.into(),
            nothing: Wanted::new(&[], demand.requests),
            is_for_evaluator: demand.is_for_evaluator,
            batch: demand.batch(),
            owners: Vec::new(),
        })
    }

    /// An error of the kind `Input` is some payload's fault, and does not say whose.
    pub fn decode<'p>(&mut self, payloads: impl Iterator<Item = Option<&'p [u8]>>) -> Result<()> {
        let Self { format, requests, nothing, batch, owners, .. } = self;
        batch.reset(0);
        owners.clear();
        for (owner, payload) in (0..).zip(payloads) {
            match (&mut *format, payload) {
                (Format::Json(_, lines), _) => {
                    lines.truncate(if owner == 0 { 0 } else { usize::MAX });
                    batch.len += append_lines(payload, lines)?;
                }
                (_, None) => _ = nothing.row(requests, batch),
                (Format::Avro(registry, known), Some(payload)) => {
                    let (id, mut record) = framed(payload)
                        .ok_or_else(|| Error::input("it does not begin with the number of its Avro schema"))?;
                    (known.len() > MOST_SCHEMAS).then(|| known.clear());
                    let (walk, wanted) = match known.entry(id) {
                        Entry::Occupied(found) => found.into_mut(),
                        Entry::Vacant(room) => {
                            let walk = registry.walk(id)?;
                            require_readable(id, &walk.fields, requests)?;
                            require_copied(&format!("the Avro schema {id}"), &walk.fields, requests)?;
                            let wanted = Wanted::new(&walk.fields, requests);
                            room.insert((walk, wanted))
                        }
                    };
                    walk.record(&mut record, &mut wanted.row(requests, batch))
                        .filter(|()| record.is_empty())
                        .ok_or_else(|| Error::input(format!("it does not follow the Avro schema {id}")))?;
                }
                (Format::Protobuf { messages, is_prefixed: false, .. }, Some(payload))
                    if is_other_message(payload, &messages.place) =>
                {
                    return Err(Error::input("its header names another message of the schema than --message"));
                }
                (Format::Protobuf { messages, wanted, columns, is_prefixed }, Some(payload)) => {
                    each_message(payload, *is_prefixed, |message| {
                        messages.record(message, columns, &mut wanted.row(requests, batch))
                    })
                    .ok_or_else(|| Error::input("it does not follow the Protobuf descriptor"))?
                }
            }
            owners.resize(batch.len, owner);
        }
        if let Format::Json(decoder, lines) = format {
            return decoder.decode(lines, true, &mut (), batch).map(drop).map_err(
                |(Fault::OnLine(_, cause) | Fault::AtOffset(_, cause))| {
                    Error::input(cause.trim_start_matches([':', ',', ' ']))
                },
            );
        }
        Wanted::finish(batch);
        batch.settle(requests, self.is_for_evaluator).map_or(Ok(()), |(_, index, cause)| {
            Err(Error::input(format!("column {}: {cause}", quoted(requests[index].name()))))
        })
    }
}
