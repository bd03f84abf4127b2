//! Turning the payloads of records into rows, in any of the three formats.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::events::EventLines;
use super::framing::{Payload, SchemaId};
use super::lines::append_lines;
use super::protobuf::Messages;
use super::registry::Registry;
use crate::column::{Batch, Field, Offer, Request, find_name, same_name};
use crate::error::{Error, Result, printable, quoted};
use crate::source::avro::RecordDecoder;
use crate::source::changes::{EventDecoder, EventLog};
use crate::source::columns::Wanted;
use crate::source::encoding::LogFormat;
use crate::source::live::{Subscription, Watch};
use crate::source::reader::{Decoder, Demand, Fault};
use crate::source::text::{JsonDecoder, JsonLines, OtherMember};
use crate::store::PayloadFormat;

const MOST_SCHEMAS: usize = 1000;

enum Format {
    /// The payloads of a batch are gathered as lines, and decoded together.
    Json {
        decoder: Box<JsonDecoder>,
        lines: Vec<u8>,
    },
    Avro(AvroPayloads),
    Protobuf(ProtobufPayloads),
    Events(Box<EventPayloads>),
}

/// An error in lines that were made of payloads, where the line's number means nothing.
fn without_place(fault: Fault) -> Error {
    let (Fault::OnLine(_, cause) | Fault::AtOffset(_, cause)) = fault;
    Error::input(cause.trim_start_matches([':', ',', ' ']))
}

struct EventPayloads {
    source: EventLines,
    decoder: EventDecoder,
    lines: Vec<u8>,
    /// For each line, the position of its payload.
    owners: Vec<u32>,
    /// The columns of the table's key, once a record has shown them.
    key: Option<Vec<String>>,
}

impl EventPayloads {
    fn decode<'p>(&mut self, payloads: impl Iterator<Item = Option<Payload<'p>>>, batch: &mut Batch) -> Result<()> {
        self.lines.clear();
        self.owners.clear();
        for (owner, payload) in (0..).zip(payloads) {
            let lines = self.source.append(payload, &mut self.lines)?;
            self.owners.extend(std::iter::repeat_n(owner, lines));
        }
        self.decoder.decode(&self.lines, true, &mut (), batch).map(drop).map_err(without_place)
    }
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

/// The Protobuf message that `--descriptors` and `--message` name, if they are given.
pub(super) fn given_messages(subscription: &Subscription) -> Result<Option<Messages>> {
    let Some(path) = &subscription.descriptors else { return Ok(None) };
    let name = printable(&path.to_string_lossy());
    let bytes = std::fs::read(path).map_err(|cause| Error::of_file("read", path, cause))?;
    Messages::parse(&bytes, subscription.message.as_deref()).map(Some).map_err(|error| error.at(name))
}

/// A column that a schema lacks is NULL, but one that it has in a form that is not read must not pass for that.
fn require_readable(schema: SchemaId, fields: &[Field], requests: &[Request]) -> Result<()> {
    for field in fields {
        let holds = |name: &str| {
            let outer_names = name.match_indices('.').map(|(dot, _)| &name[..dot]);
            outer_names.chain([name]).any(|outer| same_name(outer, &field.name))
        };
        let is_copy = |request: &Request| request.reading.takes_nested() && same_name(request.name(), &field.name);
        if let Offer::Unsupported(form) = &field.offer
            && requests.iter().any(|request| holds(request.name()) && !is_copy(request))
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
    let mut is_copied = vec![false; fields.len()];
    for request in requests {
        let names = fields.iter().map(|field| &field.name[..]);
        for at in find_name(names, request.name()) {
            is_copied[at] = true;
        }
    }
    let Some(at) = is_copied.iter().position(|is_copied| !is_copied) else { return Ok(()) };
    let name = quoted(&fields[at].name);
    Err(Error::usage(format!(
        "{schema} has the field {name}, which the topic's first records lack; give --columns {name}"
    )))
}

struct AvroPayloads {
    registry: Registry,
    /// The schemas that records have named.
    known: HashMap<SchemaId, (RecordDecoder, Wanted)>,
}

impl AvroPayloads {
    #[inline]
    fn add_row(&mut self, payload: Payload, requests: &[Request], batch: &mut Batch) -> Result<()> {
        let Some((id, record)) = payload.framed() else {
            return Err(Error::input("it names no Avro schema, at its start or in a header"));
        };
        if self.known.len() > MOST_SCHEMAS {
            self.known.clear();
        }
        let (decoder, wanted) = match self.known.entry(id) {
            Entry::Occupied(found) => found.into_mut(),
            Entry::Vacant(room) => {
                let decoder = self.registry.decoder(id)?;
                require_readable(id, &decoder.fields, requests)?;
                require_copied(&format!("the Avro schema {id}"), &decoder.fields, requests)?;
                let wanted = Wanted::new(&decoder.fields, requests);
                room.insert((decoder, wanted))
            }
        };
        decoder
            .payload(record, &mut wanted.row(requests, batch))
            .ok_or_else(|| Error::input(format!("it does not follow the Avro schema {id}")))
    }
}

struct ProtobufPayloads {
    messages: Messages,
    wanted: Wanted,
    /// The message's columns that some request wants.
    columns: Vec<usize>,
    is_prefixed: bool,
    is_copied: bool,
}

impl ProtobufPayloads {
    fn new(messages: Messages, is_prefixed: bool, requests: &[Request]) -> Result<Self> {
        require_copied("the Protobuf message", &messages.fields, requests)?;
        let wanted = Wanted::new(&messages.fields, requests);
        let columns = (0..messages.fields.len()).filter(|&column| !wanted.by_column[column].is_empty()).collect();
        let is_copied = requests.iter().any(OtherMember::is_asked_by);
        Ok(Self { messages, wanted, columns, is_prefixed, is_copied })
    }

    #[inline]
    fn add_rows(&mut self, payload: Payload, requests: &[Request], batch: &mut Batch) -> Result<()> {
        if !self.is_prefixed && payload.is_other_message(&self.messages.place) {
            return Err(Error::input("its header names another message of the schema than --message"));
        }
        let add_row =
            |message: &[u8]| self.messages.record(message, &self.columns, &mut self.wanted.row(requests, batch));
        let outcome = payload.each_message(self.is_prefixed, add_row);
        match (outcome, self.messages.take_unknown()) {
            (None, _) => Err(Error::input("it does not follow the Protobuf descriptor")),
            (_, Some(field)) if self.is_copied => Err(Error::usage(format!(
                "a record has {field}, which the descriptors lack, so the copy would too; declare it, and give \
                 --descriptors again"
            ))),
            _ => Ok(()),
        }
    }
}

/// `None` unless the topic holds a connector's events.
fn event_log(watch: &Watch, names: &[String]) -> Option<EventLog> {
    let LogFormat::Events { connector, table } = watch.log.format()? else { return None };
    Some(EventLog {
        connector: *connector,
        table: table.clone(),
        names: names.into(),
        may_have_more: !watch.reads_every_column,
    })
}

fn of_events(log: &EventLog, registry: Option<Registry>, demand: &Demand) -> Format {
    let source = EventLines::new(registry);
    let decoder = EventDecoder::new(log, demand);
    Format::Events(EventPayloads { source, decoder, lines: Vec::new(), owners: Vec::new(), key: None }.into())
}

impl Payloads {
    /// Tells the events that were decoded last where they come from. `key` is that of one of their records.
    pub fn place_events(&mut self, partition: i32, key: Option<&[u8]>) {
        let (Format::Events(payloads), Some(events)) = (&mut self.format, &mut self.batch.events) else { return };
        if let Some(key) = key {
            payloads.key.get_or_insert_with(|| payloads.source.names_in_key(key));
        }
        events.partition = Some(partition);
        events.key = payloads.key.clone().unwrap_or_default();
    }

    /// `demand` has only the payloads' own columns, and `names` what each is called in them.
    pub fn new(format: PayloadFormat, watch: &Watch, demand: &Demand, names: Vec<String>) -> Result<Self> {
        let registry = Registry::of(watch)?;
        let messages = given_messages(&watch.subscription)?;
        let format = match (format, registry, messages) {
            (PayloadFormat::Json, ..) if let Some(log) = event_log(watch, &names) => of_events(&log, None, demand),
            (PayloadFormat::Avro, Some(registry), _) if let Some(log) = event_log(watch, &names) => {
                of_events(&log, Some(registry), demand)
            }
            (PayloadFormat::Json, ..) => {
                let file = JsonLines {
                    header_bytes: 0,
                    header_lines: 0,
                    names,
                    are_arrays: false,
                    late_members: Default::default(),
                };
                Format::Json { decoder: Box::new(JsonDecoder::new(&file, demand)), lines: Vec::new() }
            }
            (PayloadFormat::Avro, Some(registry), _) => Format::Avro(AvroPayloads { registry, known: HashMap::new() }),
            (PayloadFormat::Protobuf { is_prefixed }, _, Some(messages)) => {
                Format::Protobuf(ProtobufPayloads::new(messages, is_prefixed, demand.requests)?)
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
    pub fn decode<'p>(&mut self, payloads: impl Iterator<Item = Option<Payload<'p>>>) -> Result<()> {
        let Self { format, requests, nothing, batch, owners, .. } = self;
        batch.reset(0);
        owners.clear();
        if let Format::Events(events) = format {
            events.decode(payloads, batch)?;
            owners.extend(batch.lines.iter().map(|&line| events.owners[line as usize]));
            return Ok(());
        }
        if let Format::Json { lines, .. } = format {
            lines.clear();
        }

        for (owner, payload) in (0..).zip(payloads) {
            match (&mut *format, payload) {
                (Format::Json { lines, .. }, _) => batch.len += append_lines(payload, lines)?,
                (Format::Events(_), _) => unreachable!("they have been decoded"),
                (_, None) => _ = nothing.row(requests, batch),
                (Format::Avro(avro), Some(payload)) => avro.add_row(payload, requests, batch)?,
                (Format::Protobuf(protobuf), Some(payload)) => protobuf.add_rows(payload, requests, batch)?,
            }
            owners.resize(batch.len, owner);
        }

        if let Format::Json { decoder, lines } = format {
            return decoder.decode(lines, true, &mut (), batch).map(drop).map_err(without_place);
        }
        Wanted::finish(batch);
        if let Some((_, index, cause)) = batch.settle(requests, self.is_for_evaluator) {
            return Err(Error::input(format!("column {}: {cause}", quoted(requests[index].name()))));
        }
        Ok(())
    }
}
