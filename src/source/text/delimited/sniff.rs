//! A delimited file's columns, from its start: their names, their types, and how they are spelt.
//!
//! Whatever is guessed in a way that could change a row gets a note, and what stays in doubt is an error.

use memchr::memmem::Finder;

use super::body::Body;
use super::decoder::Delimited;
use super::dialect_choice::{choose_dialect, shown_tsv_dialect};
use super::header::{TableStart, find_table, start_of_result};
use super::non_rows::{NonRows, is_nfdump};
use super::split_sample::{Record, SplitSample};
use super::totals::Totals;
use super::zeek::Zeek;
use crate::column::{ColumnType, Conventions, Field, NullMark, Offer, TextKind, Typing, same_name};
use crate::error::{Error, Result, counted, quoted};
use crate::source::bytes::Ending;
use crate::source::columns::Purpose;
use crate::source::encoding::Dialect;
use crate::source::settings::Settings;
use crate::source::text::declared::{
    are_clickhouse_types, is_clickhouse_type, is_row_of_types, is_text_type, may_be_of_type, may_be_row,
    require_instant,
};
use crate::source::text::sample::Sample;

pub(crate) struct Sniffed {
    pub fields: Vec<Field>,
    pub file: Delimited,
    pub notes: Vec<String>,
}

/// All that comes before the rows.
struct Head<'s> {
    header: Option<&'s Record>,
    names: Vec<String>,
    /// This is empty unless the file declares its types.
    types: Vec<String>,
    /// The records, the bytes and the lines before the first row.
    records: usize,
    bytes: usize,
    lines: u64,
}

impl Head<'_> {
    /// Takes in the next record.
    fn pass(&mut self, record: &Record) {
        self.records += 1;
        self.bytes = record.bytes.end;
        self.lines = record.lines.end;
    }
}

/// Whether the record at `at`, all of whose fields name types, declares them. The rows below may show that it is a row.
fn declares_types(split: &SplitSample, at: usize, settings: &Settings, purpose: Purpose) -> Result<bool> {
    let types = split.names(&split.records[at]);
    let is_repeated =
        |record: &&Record| [at - 1, at].iter().any(|&own| split.names(record) == split.names(&split.records[own]));
    let rows =
        split.records[at + 1..].iter().take(1000).filter(|row| row.fields.len() == types.len() && !is_repeated(row));
    let rows = Vec::from_iter(rows.map(|row| split.names(row)));
    let fits = |row: &Vec<String>| row.iter().zip(&types).all(|(value, kind)| may_be_of_type(value, kind));
    if !rows.is_empty() && !rows.iter().any(fits) {
        return Ok(false);
    }
    let has_more_types = rows.iter().any(|row| row.iter().all(|value| is_clickhouse_type(value)));
    let is_in_doubt = has_more_types || may_be_row(&types, purpose);
    is_row_of_types(&settings.name, split.records[at].line_number(), is_in_doubt, settings.keeps_repeated_header)
}

struct Sniffer<'s> {
    split: &'s SplitSample<'s>,
    settings: &'s Settings,
    purpose: Purpose<'s>,
    zeek: Option<&'s Zeek>,
    /// The names from Zeek's header or from `--columns`.
    given: Option<&'s [String]>,
    /// The mark of NULL, if the file is a printed table that has been rewritten.
    printed: Option<NullMark>,
    notes: Vec<String>,
}

impl<'s> Sniffer<'s> {
    fn table_start(&self) -> Result<TableStart> {
        let split = self.split;
        if self.printed.is_some() {
            return Ok(TableStart { record: 0, is_header: true });
        }
        if let Some(given) = self.given {
            let has_given_names = |first: &Record| {
                first.fields.len() == given.len()
                    && split.names(first).iter().zip(given).all(|(own, given)| same_name(own, given))
            };
            return Ok(TableStart { record: 0, is_header: split.records.first().is_some_and(has_given_names) });
        }
        let start = find_table(split, self.purpose);
        match self.purpose {
            Purpose::Result(requests) => start_of_result(&self.settings.name, split, start, requests),
            Purpose::Stream { .. } => Ok(start),
        }
    }

    /// Reads the titles and the header. The file's text begins at `text_start`.
    fn read_head(&mut self, text_start: usize) -> Result<Head<'s>> {
        let file = &self.settings.name;
        let split = self.split;
        let start = self.table_start()?;
        for title in split.records.iter().take(start.record) {
            let text = quoted(split.bytes[title.bytes.clone()].trim_ascii());
            self.notes.push(format!("{file} line {} is taken for a title: {text}", title.line_number()));
        }

        let types = self.zeek.map(|zeek| zeek.types.clone()).unwrap_or_default();
        let mut head =
            Head { header: None, names: Vec::new(), types, records: start.record, bytes: text_start, lines: 0 };
        match (split.records.get(start.record), self.given) {
            (Some(header), _) if start.is_header => {
                head.header = Some(header);
                head.names = split.names(header);
                head.pass(header);
                self.read_types(&mut head)?;
            }
            (Some(first), Some(given)) if first.fields.len() != given.len() && self.zeek.is_none() => {
                let found = counted(first.fields.len() as u64, "column");
                let named = given.len();
                return Err(Error::input(format!(
                    "{file} has {found}, but --columns names {named}; name each of them"
                )));
            }
            (_, Some(given)) => head.names = given.into(),
            (Some(first), None) => {
                head.names = vec![String::new(); split.width()];
                // With one column, the empty lines before the first value may be rows.
                if split.width() > 1 || start.record > 0 {
                    head.bytes = first.bytes.start;
                    head.lines = first.lines.start;
                }
            }
            (None, None) => {
                return Err(Error::input(match split.stop {
                    Some((line, stop)) => format!("{file} line {}{}", line + 1, stop.explain()),
                    None => format!("{file} line 1: no table follows; export it as CSV"),
                }));
            }
        }
        Ok(head)
    }

    /// Reads ClickHouse's row of types, if one follows the header.
    fn read_types(&mut self, head: &mut Head) -> Result<()> {
        let Some(row) = self.split.records.get(head.records) else { return Ok(()) };
        let types = self.split.names(row);
        let may_be_types = self.printed.is_none()
            && types.len() == head.names.len()
            && (types.len() > 1 || matches!(self.purpose, Purpose::Result(_)))
            && are_clickhouse_types(&types);
        if may_be_types && declares_types(self.split, head.records, self.settings, self.purpose)? {
            let file = &self.settings.name;
            self.notes.push(format!("{file} line {} is taken for ClickHouse's row of types", row.line_number()));
            head.types = types;
            head.pass(row);
        }
        Ok(())
    }

    /// The header's line, if any later line that equals it is no row.
    fn repeatable_header(&self, head: &Head) -> Option<&'s [u8]> {
        if self.settings.keeps_repeated_header == Some(true) || self.printed.is_some() {
            return None;
        }
        head.header.map(|header| self.split.line(header))
    }

    fn body(&self, head: &Head) -> Body<'s> {
        let split = self.split;
        let width = head.names.len();
        let header = self.repeatable_header(head);
        let is_row = |record: &&Record| record.fields.len() == width && Some(split.line(record)) != header;
        Body { split, rows: split.records.iter().skip(head.records).filter(is_row).collect(), width }
    }

    /// Files that were joined must have their columns in one order.
    fn refuse_reordered_header(&self, head: &Head, body: &Body) -> Result<()> {
        let is_decided = self.settings.keeps_repeated_header.is_some();
        if is_decided || self.repeatable_header(head).is_none() || !(2..256).contains(&body.width) {
            return Ok(());
        }
        for row in &body.rows {
            let has_name = |name: &String| row.fields.iter().any(|field| self.split.raw(field) == name.as_bytes());
            let may_be_name = self.split.raw(&row.fields[0]).first().is_some_and(|byte| !byte.is_ascii_digit());
            if may_be_name && head.names.iter().all(has_name) {
                return Err(Error::input(format!(
                    "{} line {}: a header with the columns in another order; give each file as an input of its own, \
                     or --repeated-header keep if it is a row",
                    self.settings.name,
                    row.line_number()
                )));
            }
        }
        Ok(())
    }

    fn refuse_local_times(&self, head: &Head, body: &Body) -> Result<()> {
        let may_be_times = self.purpose.may_read_times(&head.names);
        for (column, (name, kind)) in head.names.iter().zip(&head.types).enumerate() {
            if may_be_times[column] {
                let first = body.words(column).next().unwrap_or_default();
                require_instant(name, kind, first)
                    .map_err(|cause| Error::input(format!("{} {cause}", self.settings.name)))?;
            }
        }
        Ok(())
    }

    /// Notes what has been assumed of a tab-separated file. Gives whether it shows no sign of having escapes or not.
    fn note_tsv_guess(&mut self, head: &Head, body: &Body) -> bool {
        let dialect = self.split.dialect;
        let is_declared = self.settings.tsv.is_some() || self.zeek.is_some() || !head.types.is_empty();
        if dialect.delimiter != b'\t' || is_declared {
            return false;
        }
        let file = &self.settings.name;
        let has_no_sign = shown_tsv_dialect(self.split).is_none() && !body.has_among_typed(b"");
        if has_no_sign && body.has(b"") {
            self.notes.push(format!(
                "{file} has empty fields, which are read as NULL; if ClickHouse or PostgreSQL wrote it, give --tsv \
                 escaped"
            ));
        } else if dialect.escaped && !body.has(br"\N") {
            let note =
                format!("{file} has backslashes, which are read as escapes; if they are text, give --tsv quoted");
            self.notes.push(note);
        }
        has_no_sign
    }

    fn null_mark(&self, head: &Head, body: &Body) -> NullMark {
        match (&self.settings.conventions.null, self.zeek, &self.printed) {
            (NullMark::None, Some(zeek), _) => NullMark::Word(zeek.null[..].into()),
            (NullMark::None, None, Some(printed)) => printed.clone(),
            (NullMark::None, None, None) => body.null_mark(head.header),
            (given, ..) => given.clone(),
        }
    }

    fn fields(&self, head: &Head, body: &Body, doubts_escapes: bool) -> Vec<Field> {
        let given = &self.settings.conventions;
        let null = self.null_mark(head, body);
        let mut fields = Vec::new();
        for (column, (name, notation)) in head.names.iter().zip(body.notations(given.notation)).enumerate() {
            let declared = head.types.get(column).map_or("", String::as_str);
            let is_string = is_text_type(declared);
            let typing = if is_string { Typing::DeclaredText } else { Typing::Guessed };
            let text_kind = if declared.contains("Enum") { TextKind::Ranked } else { TextKind::Plain };
            let conventions = Conventions { null: null.clone(), notation, is_string, doubts_escapes, ..given.clone() };
            let rows = if self.purpose.needs_type_of(name) { &body.rows[..] } else { &[] };
            let values = Vec::from_iter(rows.iter().filter_map(|row| self.split.value(&row.fields[column])));
            fields.push(Field { text_kind, ..Field::infer(name.clone(), &values, typing, conventions) });
        }
        fields
    }

    fn non_rows(&self, head: &Head, body: &Body, fields: &[Field]) -> NonRows {
        let is_typed = |(column, field): (usize, &Field)| {
            body.is_typed(column) || matches!(field.offer, Offer::Convertible(kind) if kind != ColumnType::Text)
        };
        let is_all_text = match self.purpose {
            Purpose::Stream { .. } => !fields.iter().enumerate().any(is_typed),
            Purpose::Result(requests) => requests.iter().all(|request| request.kind == ColumnType::Text),
        };
        let header = self.repeatable_header(head).filter(|line| !line.is_empty());
        NonRows {
            header: header.map(|line| Finder::new(line).into_owned()),
            is_header_in_doubt: self.settings.keeps_repeated_header.is_none() && is_all_text,
            is_nfdump: head.header.is_some_and(|header| is_nfdump(self.split.line(header))),
            zeek_fields: self.zeek.map(|zeek| zeek.fields_line.clone()),
            is_beside_partitions: self.settings.partitions.iter().any(|partition| partition.is_inside),
            ..NonRows::default()
        }
    }
}

/// `printed` is the mark of NULL in a printed table, which has been rewritten.
pub(crate) fn sniff(
    sample: Sample,
    ending: Ending,
    settings: &Settings,
    printed: Option<NullMark>,
    purpose: Purpose,
) -> Result<Sniffed> {
    let zeek = Zeek::recognise(sample.text());
    let given = zeek.as_ref().map(|zeek| &zeek.names[..]).or(settings.columns.as_deref());
    let split = &match (&zeek, &printed) {
        (Some(zeek), _) => SplitSample::whole(zeek.dialect, sample),
        (None, Some(_)) => SplitSample::whole(Dialect { comments: true, ..Dialect::CSV }, sample),
        (None, None) => choose_dialect(sample, settings.tsv, given.map(<[String]>::len), purpose),
    };
    let mut sniffer = Sniffer { split, settings, purpose, zeek: zeek.as_ref(), given, printed, notes: Vec::new() };

    let head = sniffer.read_head(sample.start)?;
    let body = sniffer.body(&head);
    sniffer.refuse_reordered_header(&head, &body)?;
    sniffer.refuse_local_times(&head, &body)?;
    if split.dialect.padded && head.header.is_none() {
        sniffer.notes.push(format!("{} has a space after each separator, which is taken for padding", settings.name));
    }
    let has_no_sign = sniffer.note_tsv_guess(&head, &body);

    let fields = sniffer.fields(&head, &body, has_no_sign && matches!(purpose, Purpose::Stream { .. }));
    let totals =
        if sample.is_whole { Totals::in_whole(&body, &fields) } else { Totals::at_end(&body, &fields, ending.clone()) };
    let file = Delimited {
        non_rows: NonRows { ending, ..sniffer.non_rows(&head, &body, &fields) },
        totals,
        dialect: split.dialect,
        width: body.width,
        header_bytes: head.bytes,
        header_lines: head.lines,
    };
    Ok(Sniffed { fields, file, notes: sniffer.notes })
}
