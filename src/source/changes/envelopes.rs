//! Finding what one line of a connector's log says: its operation, its table, its position, and where its rows lie.
//!
//! Kafka Connect may put the whole schema in front of each event, which is most of the line. It hardly ever changes, so
//! a line that begins as an earlier one did is read only from its payload on.

use std::sync::{Arc, OnceLock};

use serde_json::{Map, Value as Json};

use super::endings::Endings;
use super::positions::{number_in, of_binlog, of_maxwell, of_sequence};
use super::types::{ColumnSchema, of_canal, of_connect};
use crate::column::Operation;
use crate::error::quoted;
use crate::source::encoding::Connector;
use crate::source::text::{Objects, Span};

const MOST_SCHEMAS: usize = 64;
const MOVES_ROWS: &str = ": this DDL drops or swaps rows without an event for each; seal a new snapshot, and give that \
                          with --base to the log that follows it";
const PARTS: usize = 15;
/// What Debezium writes in front of the old row, and of the new one.
const ROW_OPENINGS: [&[u8]; 2] = [br#"{"before":"#, br#","after":"#];

/// The members of an envelope. Not every connector has each.
#[derive(Clone, Copy)]
enum Part {
    Operation,
    Old,
    New,
    Database,
    Table,
    Time,
    Position,
    /// The event's number among those at its position.
    Serial,
    Types,
    Sql,
    Namespace,
    File,
    Offset,
    Snapshot,
    Payload,
}

/// Each connector's names for the parts, in their order.
fn member_names(connector: Connector) -> [&'static str; PARTS] {
    match connector {
        Connector::Debezium => [
            "op",
            "before",
            "after",
            "source.db",
            "source.table",
            "source.ts_ms",
            "source.sequence",
            "source.row",
            "schema",
            "ddl",
            "source.schema",
            "source.file",
            "source.pos",
            "source.snapshot",
            "payload",
        ],
        Connector::Maxwell => {
            ["type", "old", "data", "database", "table", "ts", "position", "xoffset", "", "sql", "", "", "", "", ""]
        }
        Connector::Canal => {
            ["type", "old", "data", "database", "table", "es", "", "", "mysqlType", "sql", "", "", "", "", ""]
        }
    }
}

/// Kafka Connect's schema of the events of one table.
pub(super) struct Schema {
    /// A line that has it, up to the payload.
    prefix: Box<[u8]>,
    json: Box<[u8]>,
    columns: OnceLock<Vec<ColumnSchema>>,
}

impl Schema {
    pub fn columns(&self) -> &[ColumnSchema] {
        self.columns.get_or_init(|| of_connect(&self.json))
    }
}

/// An event, or for Canal several of one kind. A part that is null is `Span::ABSENT`.
pub(super) struct Message {
    /// Or else why the table cannot be followed past it, which goes on from "line N".
    pub operation: Result<Operation, String>,
    /// The database, the namespace in that, and the name.
    pub table: [Span; 3],
    /// For Maxwell and Canal, an update's has only the columns that changed.
    pub old: Span,
    pub new: Span,
    /// Whether the readers of rows have just read those two.
    pub are_rows_read: bool,
    pub position: Option<u128>,
    /// What sets it apart from an equal event whose position has the same low 64 bits.
    pub serial: Span,
    pub millis: Option<i64>,
}

impl Message {
    /// Its table's names with dots between, if it says which that is.
    pub fn table_name(&self, bytes: &[u8]) -> Option<String> {
        let text = |span: &Span| serde_json::from_slice::<String>(&bytes[span.range()]).ok();
        text(&self.table[2])?;
        Some(Vec::from_iter(self.table.iter().filter_map(text).filter(|name| !name.is_empty())).join("."))
    }
}

#[derive(Clone)]
pub(super) struct Envelopes {
    connector: Connector,
    objects: Objects,
    /// Each part's number among the members that are looked for.
    members: [Option<usize>; PARTS],
    /// Those of the last line. One that is null is absent.
    parts: [Span; PARTS],
    endings: Endings<PARTS>,
    schemas: Vec<Arc<Schema>>,
    /// Which of those the last line had.
    schema: Option<usize>,
}

/// The text of a string that has no escapes, or else the value as it stands.
pub(super) fn word(json: &[u8]) -> &[u8] {
    if let [b'"', text @ .., b'"'] = json { text } else { json }
}

/// Whether some DDL drops or swaps rows, of which the log then says nothing.
fn moves_rows(json: &[u8]) -> bool {
    let sql = serde_json::from_slice::<String>(json).unwrap_or_default().to_ascii_lowercase();
    let words =
        Vec::from_iter(sql.split(|c: char| c.is_whitespace() || ",`/".contains(c)).filter(|own| !own.is_empty()));
    let moves = |pair: &[&str]| match pair {
        ["rename", what] => !matches!(*what, "column" | "index" | "key" | "user"),
        _ => matches!(pair, ["drop" | "truncate" | "exchange", "partition"] | ["import", "tablespace"]),
    };
    words.windows(2).any(moves)
}

/// Whether an object is one of those that Debezium writes beside a table's changes: a heartbeat, the start or the end
/// of a transaction, or a change of a schema.
fn is_beside_changes(json: &[u8]) -> bool {
    let Ok(members) = serde_json::from_slice::<Map<String, Json>>(json) else { return false };
    let is_transaction = members.contains_key("event_count") || members.contains_key("data_collections");
    let is_boundary = members.get("status").is_some_and(|status| status == "BEGIN" || status == "END");
    (is_boundary && (is_transaction || members.contains_key("id")))
        || members.contains_key("ddl")
        || members.keys().all(|name| name.starts_with("ts_"))
}

impl Envelopes {
    pub fn new(connector: Connector) -> Self {
        let mut names = Vec::new();
        let members = member_names(connector).map(|name| {
            if name.is_empty() {
                return None;
            }
            names.push(name.to_owned());
            Some(names.len() - 1)
        });
        Self {
            connector,
            objects: Objects::new(names),
            members,
            parts: [Span::ABSENT; PARTS],
            endings: Endings::default(),
            schemas: Vec::new(),
            schema: None,
        }
    }

    /// The schema of the last line, if it had one.
    pub fn schema(&self) -> Option<&Arc<Schema>> {
        self.schemas.get(self.schema?)
    }

    /// What the last line declares of its table's columns.
    pub fn declared(&self, bytes: &[u8]) -> Vec<ColumnSchema> {
        match self.connector {
            Connector::Canal => of_canal(self.text(bytes, Part::Types)),
            _ => self.schema().map(|schema| schema.columns().to_vec()).unwrap_or_default(),
        }
    }

    #[inline]
    fn span(&self, part: Part) -> Span {
        self.parts[part as usize]
    }

    #[inline]
    fn text<'b>(&self, bytes: &'b [u8], part: Part) -> &'b [u8] {
        &bytes[self.span(part).range()]
    }

    /// Finds the parts of the object that begins at `at`, and gives where it ends.
    fn parse(&mut self, bytes: &[u8], at: usize) -> Result<usize, String> {
        let end = self.objects.read(bytes, at)?;
        for (part, member) in self.parts.iter_mut().zip(self.members) {
            let span = member.map_or(Span::ABSENT, |member| self.objects.found(member));
            *part = if bytes[span.range()].starts_with(b"n") { Span::ABSENT } else { span };
        }
        Ok(end)
    }

    /// Where the payload begins, if the line begins as one with a known schema did.
    #[inline]
    fn step_over_schema(&mut self, bytes: &[u8], at: usize) -> Option<usize> {
        let is_known = |schema: &Schema| !schema.prefix.is_empty() && bytes[at..].starts_with(&schema.prefix);
        if !self.schema().is_some_and(|last| is_known(last)) {
            self.schema = self.schemas.iter().position(|schema| is_known(schema));
        }
        self.schema().map(|schema| at + schema.prefix.len())
    }

    /// As `read`, in one pass, for a line that ends as an earlier one did. `rows` read its old and its new row.
    #[inline]
    pub fn read_usual(&mut self, bytes: &[u8], at: usize, rows: &mut [Objects; 2]) -> Option<(usize, Message)> {
        if !self.endings.are_promising() {
            return None;
        }
        let start = self.step_over_schema(bytes, at).unwrap_or(at);
        let mut end = start;
        let mut spans = [Span::ABSENT; 2];
        for ((opening, reader), span) in ROW_OPENINGS.into_iter().zip(rows).zip(&mut spans) {
            if bytes[end..].strip_prefix(opening)?.starts_with(b"null") {
                end += opening.len() + "null".len();
                continue;
            }
            let row = end + opening.len();
            end = reader.try_read(bytes, row)?;
            *span = Span { start: row as u32, end: end as u32 };
        }

        let ending = self.endings.find(&bytes[end..])?;
        for (part, &own) in self.parts.iter_mut().zip(&ending.parts) {
            let shift = if own == Span::ABSENT { 0 } else { end as u32 };
            *part = Span { start: own.start + shift, end: own.end + shift };
        }
        [self.parts[Part::Old as usize], self.parts[Part::New as usize]] = spans;
        end += ending.length;
        let mut message = self.of_debezium(bytes, Span { start: start as u32, end: end as u32 }).ok()??;
        message.are_rows_read = true;
        match self.schema {
            Some(_) if bytes.get(end) == Some(&b'}') => Some((end + 1, message)),
            Some(_) => None,
            None => Some((end, message)),
        }
    }

    /// Keeps what follows the rows of the event that was parsed last, if it begins as Debezium's own do.
    fn learn_ending(&mut self, bytes: &[u8], event: Span) -> Option<()> {
        let mut rest = &bytes[event.range()];
        for (opening, part) in ROW_OPENINGS.into_iter().zip([Part::Old, Part::New]) {
            let row = if self.span(part) == Span::ABSENT { b"null" } else { self.text(bytes, part) };
            rest = rest.strip_prefix(opening)?.strip_prefix(row)?;
        }
        // It has a member of that name, if only a null one, and so is no event when it stands alone.
        if self.is_wrapped() {
            return None;
        }
        let start = event.end - rest.len() as u32;
        let within = |span: Span| match span.start.checked_sub(start) {
            Some(at) => Span { start: at, end: span.end - start },
            None => Span::ABSENT,
        };
        let parts = self.parts.map(within);
        self.endings.learn(rest, parts[Part::Operation as usize].start as usize + 1, parts);
        Some(())
    }

    fn is_wrapped(&self) -> bool {
        self.members[Part::Payload as usize].is_some_and(|own| self.objects.found(own) != Span::ABSENT)
    }

    /// Reads the JSON that begins at `at`. Gives where it ends, and its message unless it changes no table. The error
    /// goes on from "line N".
    pub fn read(&mut self, bytes: &[u8], at: usize) -> Result<(usize, Option<Message>), String> {
        // A tombstone follows a delete, and says nothing more.
        if bytes[at..].starts_with(b"null") {
            return Ok((at + "null".len(), None));
        }
        if bytes[at] != b'{' {
            return Err(self.not_an_event());
        }
        let (end, payload) = self.read_payload(bytes, at)?;
        if payload == Span::ABSENT {
            return Ok((end, None));
        }
        let message = match self.connector {
            Connector::Debezium => self.of_debezium(bytes, payload)?,
            Connector::Maxwell | Connector::Canal => self.of_mysql_tool(bytes, payload)?,
        };
        if self.connector == Connector::Debezium && message.is_some() {
            self.learn_ending(bytes, payload);
        }
        Ok((end, message))
    }

    /// Finds the parts of the event itself. Gives where the line's JSON ends, and where that event lies.
    #[inline]
    fn read_payload(&mut self, bytes: &[u8], at: usize) -> Result<(usize, Span), String> {
        if let Some(start) = self.step_over_schema(bytes, at)
            && bytes.get(start) == Some(&b'{')
        {
            let end = self.parse(bytes, start)?;
            if bytes.get(end) == Some(&b'}') {
                return Ok((end + 1, Span { start: start as u32, end: end as u32 }));
            }
        }

        let end = self.parse(bytes, at)?;
        self.schema = None;
        if !self.is_wrapped() {
            return Ok((end, Span { start: at as u32, end: end as u32 }));
        }
        let payload = self.span(Part::Payload);
        if payload != Span::ABSENT {
            self.learn_schema(bytes, at, payload);
            self.parse(bytes, payload.start as usize).map_err(|_| self.not_an_event())?;
        }
        Ok((end, payload))
    }

    #[cold]
    fn learn_schema(&mut self, bytes: &[u8], at: usize, payload: Span) {
        let span = self.span(Part::Types);
        let json = &bytes[span.range()];
        self.schema = self.schemas.iter().position(|schema| *schema.json == *json);
        if self.schema.is_some() {
            return;
        }
        if self.schemas.len() == MOST_SCHEMAS {
            self.schemas.clear();
        }
        let is_in_front = span != Span::ABSENT && span.start < payload.start;
        let prefix = if is_in_front { &bytes[at..payload.start as usize] } else { &[] };
        self.schema = Some(self.schemas.len());
        self.schemas.push(Schema { prefix: prefix.into(), json: json.into(), columns: OnceLock::new() }.into());
    }

    #[cold]
    fn not_an_event(&self) -> String {
        let name = self.connector.name();
        let remedy = match self.connector {
            Connector::Debezium => "with op, before and after, and not unwrapped by ExtractNewRecordState",
            Connector::Maxwell | Connector::Canal => "with type, data and old",
        };
        format!(": not an event of --changes {name}; give one on each line, {remedy}")
    }

    #[inline(always)]
    fn message(&self, bytes: &[u8], operation: Result<Operation, String>) -> Message {
        Message {
            operation,
            table: [Part::Database, Part::Namespace, Part::Table].map(|part| self.span(part)),
            old: self.span(Part::Old),
            new: self.span(Part::New),
            are_rows_read: false,
            position: None,
            serial: self.span(Part::Serial),
            millis: number_in(self.text(bytes, Part::Time))
                .and_then(|time| time.try_into().ok())
                .filter(|&time| time > 0),
        }
    }

    #[inline(always)]
    fn of_debezium(&self, bytes: &[u8], payload: Span) -> Result<Option<Message>, String> {
        let text = |part| self.text(bytes, part);
        let operation = match word(text(Part::Operation)) {
            b"c" => Ok(Operation::Insert),
            b"u" if text(Part::Old).is_empty() => Ok(Operation::UpdateOfUnknownRow),
            b"u" => Ok(Operation::Update),
            b"d" => Ok(Operation::Delete),
            b"t" => Ok(Operation::Truncate),
            b"r" => match word(text(Part::Snapshot)) {
                b"incremental" => {
                    Err(": an incremental snapshot sends rows that the log may have had already; seal a \
                                       log that has only its first snapshot, or none and a --base"
                        .into())
                }
                mark => Ok(Operation::Snapshot { is_first: mark.starts_with(b"first") }),
            },
            b"m" => return Ok(None),
            b"" if moves_rows(text(Part::Sql)) => Err(MOVES_ROWS.into()),
            b"" if is_beside_changes(&bytes[payload.range()]) => return Ok(None),
            b"" => return Err(self.not_an_event()),
            other => return Err(format!(": Debezium has no operation {}; check the log", quoted(other))),
        };
        let mut message = self.message(bytes, operation);
        message.position = of_sequence(text(Part::Position));
        if message.position.is_none() {
            message.position = of_binlog(text(Part::File), text(Part::Offset), text(Part::Serial));
            message.serial = self.span(Part::File);
        }
        Ok(Some(message))
    }

    /// For Maxwell and Canal, which write a deleted row where they write a new one.
    fn of_mysql_tool(&self, bytes: &[u8], payload: Span) -> Result<Option<Message>, String> {
        let is_maxwell = self.connector == Connector::Maxwell;
        let operation = match (word(self.text(bytes, Part::Operation)), is_maxwell) {
            (b"insert", true) | (b"INSERT", false) => Ok(Operation::Insert),
            (b"update", true) | (b"UPDATE", false) => Ok(Operation::Update),
            (b"delete", true) | (b"DELETE", false) => Ok(Operation::Delete),
            (b"table-drop", true) | (b"TRUNCATE" | b"ERASE", false) if !moves_rows(self.text(bytes, Part::Sql)) => {
                Ok(Operation::Truncate)
            }
            (b"bootstrap-start", true) => Ok(Operation::SnapshotStart),
            (b"bootstrap-insert", true) | (b"INIT", false) => Ok(Operation::Snapshot { is_first: false }),
            (b"table-alter", true) | (b"ALTER" | b"RENAME" | b"TRUNCATE", false)
                if moves_rows(self.text(bytes, Part::Sql)) =>
            {
                Err(MOVES_ROWS.into())
            }
            (b"bootstrap-complete" | b"table-create" | b"table-alter", true)
            | (b"database-create" | b"database-alter" | b"database-drop", true)
            | (b"CREATE" | b"ALTER" | b"RENAME" | b"QUERY" | b"CINDEX" | b"DINDEX" | b"MHEARTBEAT", false)
            | (b"GTID" | b"XACOMMIT", false) => return Ok(None),
            // A topic's empty record is read as an empty object.
            (b"", _) if payload.range().len() == "{}".len() => return Ok(None),
            _ => return Err(self.not_an_event()),
        };
        let mut message = self.message(bytes, operation);
        if message.operation == Ok(Operation::Delete) {
            message.old = std::mem::replace(&mut message.new, Span::ABSENT);
        }
        if is_maxwell {
            message.position = of_maxwell(self.text(bytes, Part::Position));
            // Its times are seconds, but for those of DDL.
            let is_ddl = message.operation == Ok(Operation::Truncate);
            message.millis = message.millis.and_then(|time| time.checked_mul(if is_ddl { 1 } else { 1000 }));
        }
        Ok(Some(message))
    }
}
