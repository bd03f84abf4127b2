//! Turning the lines of a connector's log into a batch: columns of the old and the new rows, and their events.
//!
//! This runs on any worker, and on the chunks of a file in any order. So it decides nothing that depends on earlier
//! events; the ledger does that.

use std::sync::Arc;

use super::envelopes::{Envelopes, Message, Schema, word};
use super::positions::{digest_of, digest_of_json};
use super::refusals::{lacks_old_values, several_tables};
use super::types::Coding;
use super::values::{OldRowWriter, filled_members, forms_of, is_blank, is_placeholder};
use crate::column::{Batch, ColumnSet, ColumnType, Event, Events, Forms, Operation, Presence, Request, columns_in_use};
use crate::error::{Error, quoted};
use crate::simd::Backend;
use crate::source::encoding::Connector;
use crate::source::reader::{Decoded, Decoder, Demand, Fault};
use crate::source::text::{LONGEST_LINE, NOT_UTF8, Objects, Span, UTF8_MARK, too_long};

/// So many of a column's values in each batch are looked at, to see which forms they fit.
const LOOKS_FOR_FORMS: usize = 32;

/// Whether `wanted` is the table's name, with or without those of its database and its namespace.
pub(super) fn is_table(table: &str, wanted: &str) -> bool {
    table.strip_suffix(wanted).is_some_and(|outer| outer.is_empty() || outer.ends_with('.'))
}

/// What is known of a log before its events are decoded.
#[derive(Clone)]
pub(crate) struct EventLog {
    pub connector: Connector,
    /// The events of any other table are passed over.
    pub table: Option<String>,
    /// The columns, as the rows spell them.
    pub names: Vec<String>,
    /// Whether a row may have further members.
    pub may_have_more: bool,
}

/// The table of the last message. Mostly the next has the same.
#[derive(Clone, Default)]
struct LastTable {
    /// As the message spelt its three names.
    spelling: [Vec<u8>; 3],
    name: Option<String>,
    is_passed_over: bool,
}

/// A value that is set once its column has been filled with the plain ones.
#[derive(Clone, Copy)]
struct Coded {
    row: u32,
    span: Span,
    coding: Coding,
}

/// One column in use, in the batch in hand.
#[derive(Clone, Default)]
struct Member {
    name: String,
    coding: Coding,
    is_read_as_text: bool,
    spans: Vec<Span>,
    coded: Vec<Coded>,
    /// In the event in hand.
    old: Span,
    new: Span,
}

#[derive(Clone)]
pub(crate) struct EventDecoder {
    connector: Connector,
    wanted_table: Option<String>,
    requests: Vec<Request>,
    /// The member of each request.
    member_of: Vec<usize>,
    members: Vec<Member>,
    backend: Backend,
    is_for_evaluator: bool,
    envelopes: Envelopes,
    /// The readers of an old and of a new row.
    rows: [Objects; 2],
    last_table: LastTable,
    /// The schema from which the members have their codings.
    schema: Option<Arc<Schema>>,
    events: Box<Events>,
    lines: Vec<u32>,
    /// Canal's old and new rows.
    items: [Vec<Span>; 2],
    old_rows: OldRowWriter,
    room: Vec<u8>,
}

impl EventDecoder {
    pub fn new(log: &EventLog, demand: &Demand) -> Self {
        let in_use = columns_in_use(demand.requests);
        let mut members = Vec::new();
        let mut member_of = Vec::new();
        for (request, &column) in demand.requests.iter().zip(demand.columns) {
            let member = in_use.iter().take_while(|name| *name != request.name()).count();
            if member == members.len() {
                let name = log.names.get(column).map_or(request.name(), String::as_str);
                members.push(Member { name: name.into(), ..Member::default() });
            }
            members[member].is_read_as_text |= request.kind == ColumnType::Text;
            member_of.push(member);
        }
        let mut rows = Objects::new(members.iter().map(|member| member.name.clone()).collect());
        if !log.may_have_more {
            rows.expect_only(&log.names);
        }
        Self {
            connector: log.connector,
            wanted_table: log.table.clone(),
            requests: demand.requests.into(),
            member_of,
            members,
            backend: demand.backend,
            is_for_evaluator: demand.is_for_evaluator,
            envelopes: Envelopes::new(log.connector),
            rows: [rows.clone(), rows],
            last_table: LastTable::default(),
            schema: None,
            events: Box::default(),
            lines: Vec::new(),
            items: Default::default(),
            old_rows: OldRowWriter::default(),
            room: Vec::new(),
        }
    }

    /// Finds the events in whole lines, and gives how many lines there are.
    fn scan(&mut self, bytes: &[u8]) -> Result<u64, Fault> {
        let not_text = simdutf8::compat::from_utf8(bytes).err().map_or(usize::MAX, |cause| cause.valid_up_to());
        let mut at = 0;
        let mut line = 0;
        let mut has_value = false;
        while let Some(byte) = bytes.get(at) {
            match byte {
                b'\n' => {
                    at += 1;
                    line += 1;
                    has_value = false;
                }
                b' ' | b'\t' | b'\r' => at += 1,
                0xef if bytes[at..].starts_with(UTF8_MARK) => at += UTF8_MARK.len(),
                _ if has_value => {
                    return Err(Fault::OnLine(line, ": more follows the event; give one on each line".into()));
                }
                _ => {
                    let (end, message) = match self.envelopes.read_usual(bytes, at, &mut self.rows) {
                        Some((end, message)) => (end, Some(message)),
                        None => self.envelopes.read(bytes, at).map_err(|cause| Fault::OnLine(line, cause))?,
                    };
                    if end > not_text {
                        return Err(Fault::OnLine(line, NOT_UTF8.into()));
                    }
                    if let Some(message) = message {
                        self.add_message(bytes, message, line as u32).map_err(|cause| Fault::OnLine(line, cause))?;
                    }
                    at = end;
                    has_value = true;
                }
            }
        }
        Ok(line)
    }

    /// Whether the message is of the table that is followed. Here and below, an error goes on from "line N".
    fn is_followed(&mut self, bytes: &[u8], message: &Message) -> Result<bool, String> {
        let spelling = message.table.map(|span| &bytes[span.range()]);
        if spelling != self.last_table.spelling {
            let name = message.table_name(bytes);
            let is_passed_over =
                name.as_ref().zip(self.wanted_table.as_ref()).is_some_and(|(own, wanted)| !is_table(own, wanted));
            self.last_table = LastTable { spelling: spelling.map(Vec::from), name, is_passed_over };
        }
        match (&self.events.table, &self.last_table.name) {
            _ if self.last_table.is_passed_over => return Ok(false),
            (Some(first), Some(own)) if first != own => {
                return Err(format!(": {}", several_tables(self.connector, [first, own])));
            }
            (None, own) => self.events.table.clone_from(own),
            _ => {}
        }
        Ok(true)
    }

    /// Gives the members the codings of the last line's schema.
    fn follow_schema(&mut self) {
        let schema = self.envelopes.schema();
        let is_another = schema.map(Arc::as_ptr) != self.schema.as_ref().map(Arc::as_ptr);
        let is_first_in_batch = schema.is_some() && self.events.schemas.is_empty();
        if !is_another && !is_first_in_batch {
            return;
        }
        self.schema = schema.cloned();
        let columns = schema.map_or(&[][..], |schema| schema.columns());
        if schema.is_some() {
            self.events.schemas.push(columns.iter().map(|column| column.name.clone()).collect());
        }
        for (at, member) in self.members.iter_mut().enumerate() {
            let column = columns.iter().find(|column| column.name == member.name);
            member.coding = column.map_or(Coding::Plain, |column| column.coding);
            if column.is_some_and(|column| !column.may_have_default) {
                self.events.without_default.insert(at);
            }
        }
    }

    fn add_message(&mut self, bytes: &[u8], message: Message, line: u32) -> Result<(), String> {
        if !self.is_followed(bytes, &message)? {
            return Ok(());
        }
        self.follow_schema();
        let operation = message.operation.clone()?;
        if self.connector != Connector::Canal || operation == Operation::Truncate {
            return self.add_event(bytes, &message, operation, [message.old, message.new], line);
        }

        let mut items = std::mem::take(&mut self.items);
        for (array, items) in [message.old, message.new].into_iter().zip(&mut items) {
            items.clear();
            if array != Span::ABSENT {
                self.rows[0].items(bytes, array, items).ok_or(": its data and old must be arrays of objects")?;
            }
        }
        let [old, new] = &items;
        // Canal leaves the first rows of an update out of `old` if nothing has changed in them.
        let count = old.len().max(new.len());
        let nth =
            |items: &[Span], at: usize| (at + items.len()).checked_sub(count).map_or(Span::ABSENT, |at| items[at]);
        for at in 0..count {
            self.add_event(bytes, &message, operation, [nth(old, at), nth(new, at)], line)?;
        }
        self.items = items;
        Ok(())
    }

    fn add_event(
        &mut self,
        bytes: &[u8],
        message: &Message,
        operation: Operation,
        [old, new]: [Span; 2],
        line: u32,
    ) -> Result<(), String> {
        let has_old = matches!(operation, Operation::Update | Operation::Delete);
        let has_new = matches!(operation, Operation::Update | Operation::Insert | Operation::Snapshot { .. });
        if operation == Operation::Delete && old == Span::ABSENT {
            let column = self.requests.first().map_or("any column", Request::name);
            return Err(format!(": {}", lacks_old_values(column)));
        }
        if has_new && new == Span::ABSENT {
            return Err(": the event lacks its row; check the log".into());
        }
        let rows = [if has_old { old } else { Span::ABSENT }, if has_new { new } else { Span::ABSENT }];
        if !message.are_rows_read {
            self.read_rows(bytes, rows)?;
        }
        for (at, member) in self.members.iter_mut().enumerate() {
            let found = |nth: usize| if rows[nth] == Span::ABSENT { Span::ABSENT } else { self.rows[nth].found(at) };
            member.old = found(0);
            member.new = found(1);
        }
        self.complete_rows(bytes, operation)?;

        let is_snapshot = matches!(operation, Operation::Snapshot { .. });
        let serial = if is_snapshot { Span::ABSENT } else { message.serial };
        let kind = u64::from(has_old) | u64::from(has_new) << 1 | u64::from(is_snapshot) << 2;
        // Only where there are no positions are an update's old and new rows held against those of other events.
        let has_partial_old = self.connector != Connector::Debezium && operation == Operation::Update;
        let old_digest = if has_partial_old && message.position.is_none() {
            digest_of_json(self.old_rows.write(&mut self.rows[0], bytes, old, new))
        } else {
            digest_of_row(bytes, old)
        };
        let new_digest = digest_of_row(bytes, new);
        let event = Event {
            operation,
            row: self.lines.len() as u32,
            position: message.position,
            millis: message.millis,
            digest: digest_of(kind ^ old_digest.rotate_left(32) ^ new_digest, [&bytes[serial.range()]]),
            old_digest,
            new_digest,
        };
        if has_old {
            self.add_row(bytes, line, |member| member.old);
        }
        if has_new || !has_old {
            self.add_row(bytes, line, |member| member.new);
        }
        match (operation, self.connector) {
            (Operation::Delete, _) => self.note_delete(bytes, old),
            (Operation::Update, Connector::Maxwell) => {
                self.events.bare_updates += if old == Span::ABSENT { 1 } else { -1 };
            }
            _ => {}
        }
        self.events.list.push(event);
        Ok(())
    }

    /// Keeps what shows whether deletes have whole rows, or only keys.
    fn note_delete(&mut self, bytes: &[u8], row: Span) {
        let events = &mut self.events;
        if events.filled_by_delete.is_empty() {
            events.filled_by_delete = filled_members(&bytes[row.range()]);
        }
        events.deleted.add_row(self.members.iter().map(|member| digest_of_json(&bytes[member.old.range()])));
    }

    fn read_rows(&mut self, bytes: &[u8], rows: [Span; 2]) -> Result<(), String> {
        for (reader, row) in self.rows.iter_mut().zip(rows).filter(|&(_, row)| row != Span::ABSENT) {
            if bytes[row.start as usize] != b'{' {
                return Err(": its row is no object, as MongoDB's are not; give the log of a table".into());
            }
            reader.read(bytes, row.start as usize)?;
        }
        Ok(())
    }

    /// Where one row of an update leaves an unchanged value out, takes that from the other.
    #[inline]
    fn complete_rows(&mut self, bytes: &[u8], operation: Operation) -> Result<(), String> {
        let is_update = operation == Operation::Update;
        for member in &mut self.members {
            if self.connector != Connector::Debezium {
                if is_update && member.old == Span::ABSENT {
                    member.old = member.new;
                }
                continue;
            }
            let is_new_unknown = is_placeholder(&bytes[member.new.range()]);
            let has_old_value = is_update && !matches!(&bytes[member.old.range()], b"" | b"null");
            if is_placeholder(&bytes[member.old.range()]) || (is_new_unknown && !has_old_value) {
                return Err(format!(
                    ": {} has the placeholder for an unchanged TOAST value, and no old value to take instead; set \
                     REPLICA IDENTITY FULL and take a new snapshot, or leave the column out of the query",
                    quoted(&member.name)
                ));
            }
            if is_new_unknown {
                member.new = member.old;
            }
        }
        Ok(())
    }

    #[inline]
    fn add_row(&mut self, bytes: &[u8], line: u32, span_of: impl Fn(&Member) -> Span) {
        for block in self.members.chunks_mut(ColumnSet::BLOCK) {
            let mut presence = Presence::default();
            for (nth, member) in block.iter_mut().enumerate() {
                let mut span = span_of(member);
                let json = &bytes[span.range()];
                match json {
                    b"" => presence.absent |= 1 << nth,
                    b"null" => presence.null |= 1 << nth,
                    _ if !is_blank(json) => presence.filled |= 1 << nth,
                    _ => {}
                }
                if member.coding.applies_to(json) {
                    member.coded.push(Coded { row: self.lines.len() as u32, span, coding: member.coding });
                    span = Span::ABSENT;
                }
                member.spans.push(span);
            }
            let whole_block = u64::MAX >> (ColumnSet::BLOCK - block.len());
            presence.present = whole_block & !presence.absent;
            self.events.presence.push(presence);
        }
        self.lines.push(line);
    }

    /// The forms that the log's connector and its schema leave open for a column.
    fn open_forms(&self, member: &Member) -> Forms {
        let as_strings = Forms::DECIMAL.or(Forms::SPELLINGS).or(Forms::ISO_INTERVAL).or(Forms::ZONED_TIME);
        match (self.connector, &self.schema) {
            (Connector::Debezium, None) => as_strings.or(Forms::BASE_64).or(Forms::COUNT).or(Forms::SMALL_COUNT),
            (Connector::Debezium, Some(_)) if member.coding == Coding::Duration => Forms::COUNT,
            (Connector::Debezium, Some(_)) => as_strings,
            (Connector::Maxwell, _) => Forms::BASE_64,
            (Connector::Canal, _) => Forms::NONE,
        }
    }

    /// One value that lacks a form clears its column, so a few are enough. But one decimal may be spelt unlike all
    /// others, so those that are taken for text are all looked at.
    fn look_for_forms(&mut self, bytes: &[u8]) {
        for (at, member) in self.members.iter().enumerate() {
            if member.coding == Coding::Interval {
                self.events.forms.narrow(at, Forms::DECLARED_INTERVAL);
                continue;
            }
            let mut forms = self.open_forms(member);
            let values = member.spans.iter().map(|span| &bytes[span.range()]).filter(|json| !is_blank(json));
            let mut looks = 0;
            for json in values {
                forms = forms_of(json, forms);
                looks += 1;
                let needs_all = member.is_read_as_text && forms.has_any(Forms::SPELLINGS);
                if forms == Forms::NONE || (looks >= LOOKS_FOR_FORMS && !needs_all) {
                    break;
                }
            }
            if looks > 0 {
                self.events.forms.narrow(at, forms);
            }
        }
    }

    fn fill(&mut self, bytes: &[u8], batch: &mut Batch) {
        batch.reset(self.lines.len());
        for ((request, &member), column) in self.requests.iter().zip(&self.member_of).zip(&mut batch.columns) {
            let Member { spans, coded, .. } = &self.members[member];
            Objects::fill(request, bytes, spans, self.backend, column);
            if coded.is_empty() {
                continue;
            }
            column.spread();
            for &Coded { row, span, coding } in coded {
                let json = &bytes[span.range()];
                column.clear_row(row as usize);
                match coding.decode(json, &mut self.room) {
                    Some(datum) => request.set(column, row as usize, datum),
                    None => {
                        let message =
                            format!("{} is out of range, or not what the schema declares", quoted(word(json)));
                        column.fail(row as usize, Error::input(message));
                    }
                }
            }
            column.failures.sort_by_key(|&(row, _)| row);
            column.bounds = None;
            column.drop_zero_planes();
        }
    }
}

#[inline]
fn digest_of_row(bytes: &[u8], row: Span) -> u64 {
    if row == Span::ABSENT { 0 } else { digest_of_json(&bytes[row.range()]) }
}

impl Decoder for EventDecoder {
    type State = ();

    fn guess(&self, bytes: &[u8], _: &()) -> Option<usize> {
        memchr::memchr(b'\n', bytes).map(|at| at + 1)
    }

    fn decode(&mut self, bytes: &[u8], at_end: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        let consumed = if at_end { bytes.len() } else { memchr::memrchr(b'\n', bytes).map_or(0, |at| at + 1) };
        self.lines.clear();
        let Events { mut list, mut presence, .. } = std::mem::take(&mut *self.events);
        list.clear();
        presence.clear();
        *self.events = Events { list, presence, ..Events::default() };
        for member in &mut self.members {
            member.spans.clear();
            member.coded.clear();
        }

        let lines = self.scan(&bytes[..consumed])?;
        self.look_for_forms(bytes);
        self.fill(bytes, batch);
        std::mem::swap(&mut batch.lines, &mut self.lines);
        std::mem::swap(batch.events.get_or_insert_default(), &mut self.events);
        match batch.settle(&self.requests, self.is_for_evaluator) {
            Some((row, index, cause)) => {
                let column = quoted(self.requests[index].name());
                Err(Fault::OnLine(batch.lines[row].into(), format!(", column {column}: {cause}")))
            }
            None if bytes.len() - consumed > LONGEST_LINE => Err(Fault::OnLine(lines, too_long())),
            None => Ok(Decoded { consumed, lines, ..Decoded::default() }),
        }
    }
}
