//! The columns of the table behind a connector's log, from its first events.
//!
//! Their rows are written out as plain JSON Lines, and typed as any others are. What the log declares then takes the
//! place of those guesses.

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::value::RawValue;

use super::decoder::is_table;
use super::envelopes::{Envelopes, Message};
use super::refusals::several_tables;
use super::types::{Coding, ColumnSchema};
use super::values::is_placeholder;
use crate::column::{
    Cell, ColumnType, Conventions, Datum, Field, Marking, Offer, Operation, Typing, render, same_name,
};
use crate::error::{Error, Result};
use crate::source::columns::{Purpose, SAMPLE_ROWS};
use crate::source::encoding::Connector;
use crate::source::text::{JsonLines, Objects, Span, UTF8_MARK};

/// The members of one row, in their order.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> serde::Deserialize<'a> for Members<'a> {
    fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> serde::de::Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: serde::de::MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// What the first events show of one table.
#[derive(Default)]
struct Table {
    /// Its rows, with every value in its plain form.
    lines: Vec<u8>,
    rows: usize,
    /// As the last event declares them.
    declared: Vec<ColumnSchema>,
    /// The strings of each column.
    strings: BTreeMap<String, Vec<String>>,
}

impl Table {
    /// A value's plain form. It has none if it says nothing of its column's type.
    fn plain(&self, name: &str, json: &str) -> Option<String> {
        let coding = self.declared.iter().find(|column| column.name == name).map_or(Coding::Plain, |own| own.coding);
        if is_placeholder(json.as_bytes()) {
            return None;
        }
        if !coding.applies_to(json.as_bytes()) {
            return Some(json.into());
        }
        match coding.decode(json.as_bytes(), &mut Vec::new())? {
            Datum::Number(units, kind) if kind.scale().is_some() => Some(render(&Cell::Number(units), kind)),
            _ => None,
        }
    }

    fn add_row(&mut self, object: &[u8]) {
        let Ok(Members(members)) = serde_json::from_slice(object) else { return };
        let mut written = Vec::new();
        for (name, value) in members {
            let json = self.plain(&name, value.get()).unwrap_or("null".into());
            written.push(format!("{}:{json}", serde_json::Value::from(&name[..])));
            if json.starts_with('"') {
                self.strings.entry(name).or_default().extend(serde_json::from_str::<String>(&json));
            }
        }
        self.lines.extend_from_slice(format!("{{{}}}\n", written.join(",")).as_bytes());
        self.rows += 1;
    }

    fn strings(&self, name: &str) -> &[String] {
        self.strings.get(name).map_or(&[], Vec::as_slice)
    }

    /// A declared column, with what its values add to that.
    fn refined(&self, declared: &Field, guessed: &Field) -> Field {
        let conventions = guessed.conventions.clone();
        let strings = self.strings(&guessed.name);
        if declared.typing == Typing::DeclaredText && !strings.is_empty() {
            let values = Vec::from_iter(strings.iter().map(|text| (text, Marking::String)));
            return Field::infer(guessed.name.clone(), &values, Typing::DeclaredText, conventions);
        }
        let numbers = strings.iter().filter_map(|text| text.parse::<f64>().ok()).filter(|value| value.is_finite());
        let reach = numbers.map(f64::abs).fold(guessed.reach, f64::max);
        Field { name: guessed.name.clone(), reach, conventions, ..declared.clone() }
    }

    /// Whether a column holds short values in base 64, as decimals are. Without a schema their scale is unknown.
    fn has_coded_numbers(&self, name: &str) -> bool {
        let strings = self.strings(name);
        let is_coded = |text: &String| text.len() <= 16 && BASE64_STANDARD.decode(text).is_ok();
        let is_padded = strings.iter().any(|text| text.ends_with('='));
        (is_padded || are_like_amounts(strings)) && strings.iter().all(is_coded)
    }
}

/// Three or six bytes need no padding. Such amounts are unlike words in their letters, unlike labels in that few are
/// equal, and unlike random IDs in that the sign bit is never set.
fn are_like_amounts(strings: &[String]) -> bool {
    let is_no_word = |text: &String| {
        let has_late_capital = text.chars().skip_while(|c| !c.is_ascii_lowercase()).any(|c| c.is_ascii_uppercase());
        has_late_capital || text.contains(['+', '/'])
    };
    let is_positive = |text: &String| text.starts_with(|first| matches!(first, 'A'..='Z' | 'a'..='f'));
    let are_varied = BTreeSet::from_iter(strings).len() * 4 > strings.len();
    strings.iter().any(is_no_word) && strings.iter().all(is_positive) && are_varied
}

/// What the first events show.
pub(crate) struct Sampled {
    connector: Connector,
    /// By name, in the order in which they came.
    tables: Vec<(Option<String>, Table)>,
    /// Why the first line that is no event is none. It goes on from "line".
    fault: Option<String>,
}

impl Sampled {
    /// `lines` are whole. A bad one is told when it is decoded.
    pub fn of(connector: Connector, lines: &[u8], wanted: Option<&str>) -> Self {
        let mut sampled = Self { connector, tables: Vec::new(), fault: None };
        let mut envelopes = Envelopes::new(connector);
        for (index, line) in lines.split(|&byte| byte == b'\n').enumerate() {
            let line = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii();
            if line.is_empty() {
                continue;
            }
            match envelopes.read(line, 0) {
                Ok((_, Some(message))) => sampled.add(line, &message, &envelopes, wanted),
                Ok((_, None)) => {}
                Err(cause) => _ = sampled.fault.get_or_insert(format!("{}{cause}", index + 1)),
            }
        }
        sampled
    }

    fn add(&mut self, line: &[u8], message: &Message, envelopes: &Envelopes, wanted: Option<&str>) {
        let name = message.table_name(line);
        let is_other = name.as_ref().zip(wanted).is_some_and(|(own, wanted)| !is_table(own, wanted));
        if is_other || matches!(message.operation, Ok(Operation::Truncate | Operation::SnapshotStart) | Err(_)) {
            return;
        }
        let at = self.tables.iter().position(|(own, _)| *own == name).unwrap_or(self.tables.len());
        if at == self.tables.len() {
            self.tables.push((name, Table::default()));
        }
        let (_, table) = &mut self.tables[at];
        if table.rows >= SAMPLE_ROWS {
            return;
        }
        table.declared = envelopes.declared(line);
        for row in [message.new, message.old].into_iter().filter(|&row| row != Span::ABSENT) {
            let mut objects = vec![row];
            if self.connector == Connector::Canal {
                Objects::new(Vec::new()).items(line, row, &mut objects);
            }
            objects.iter().for_each(|object| table.add_row(&line[object.range()]));
        }
    }

    /// Keeps only the table that a query names after `FROM` or `JOIN`, and gives its name, if there is just one such.
    pub fn choose_table(&mut self, words: &[String]) -> Option<String> {
        let starts = (0..words.len()).filter(|&at| ["from", "join"].iter().any(|word| same_name(word, &words[at])));
        // Its database and its namespace may come first.
        let named = Vec::from_iter(starts.flat_map(|at| {
            let after = &words[at + 1..];
            (1..=after.len().min(3)).map(move |count| after[..count].join("."))
        }));
        let name_of =
            |table: &Option<String>| named.iter().rfind(|own| table.as_ref().is_some_and(|table| is_table(table, own)));
        let mut chosen = self.tables.iter().filter_map(|(table, _)| name_of(table));
        let (Some(name), None) = (chosen.next().cloned(), chosen.next()) else { return None };
        self.tables.retain(|(table, _)| name_of(table).is_some());
        Some(name)
    }

    /// That of the first row.
    pub fn first_table(&self) -> Option<&str> {
        self.tables.first()?.0.as_deref()
    }

    /// Whether it has so many rows, or else shows that more would be of no use.
    pub fn is_enough(&self, rows: usize) -> bool {
        self.fault.is_some() || self.tables.iter().any(|(_, table)| table.rows >= rows)
    }

    /// The first table's columns. `of_avro` are those of whole events, if an Avro schema has declared them.
    pub fn fields(
        &self,
        log: &str,
        of_avro: &[Field],
        conventions: &Conventions,
        purpose: Purpose,
    ) -> Result<Vec<Field>> {
        if let [(Some(first), _), (Some(second), _), ..] = &self.tables[..] {
            return Err(Error::input(several_tables(self.connector, [first, second])).at(log));
        }
        let Some((_, table)) = self.tables.first() else {
            return self
                .fault
                .as_ref()
                .map_or(Ok(Vec::new()), |fault| Err(Error::input(format!("{log} line {fault}"))));
        };
        let mut fields = JsonLines::fields_of(log, &[b"{}\n", &table.lines[..]].concat(), conventions, purpose)?;
        for field in &mut fields {
            let in_avro = of_avro.iter().find(|own| own.name.strip_prefix("after.") == Some(&field.name));
            let in_event = table.declared.iter().find(|own| own.name == field.name);
            let declared = in_avro.or(in_event.and_then(|own| own.field.as_ref()));
            if let Some(declared) = declared.filter(|own| matches!(own.offer, Offer::Convertible(_) | Offer::Float)) {
                *field = table.refined(declared, field);
            } else if let Some(declared) = declared.filter(|_| self.connector == Connector::Canal) {
                field.offer = declared.offer.clone();
            } else if self.connector == Connector::Debezium
                && field.offer == Offer::Convertible(ColumnType::Text)
                && table.has_coded_numbers(&field.name)
            {
                field.offer = Offer::Unsupported(CODED_WITHOUT_SCHEMA.into());
            }
        }
        Ok(fields)
    }
}

const CODED_WITHOUT_SCHEMA: &str =
    "in base 64, without a schema that gives its scale (set schemas.enable=true, or decimal.handling.mode=string)";

/// The `--changes` that an input with these columns seems to need.
pub(crate) fn format_of_log(fields: &[Field]) -> Option<&'static str> {
    let has = |name: &str| {
        let is_within = |own: &str| own.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        fields.iter().any(|field| is_within(field.name.strip_prefix("payload.").unwrap_or(&field.name)))
    };
    let marks: [(&str, &[&str]); 4] = [
        ("debezium", &["op", "before", "after"]),
        ("canal", &["isDdl", "data"]),
        ("maxwell", &["type", "table", "data"]),
        ("delta", &["_change_type"]),
    ];
    marks.into_iter().find(|(_, names)| names.iter().all(|name| has(name))).map(|(format, _)| format)
}
