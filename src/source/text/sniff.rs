//! A delimited file's columns, from its start: their names, their types, and how they are spelt.

use memchr::memmem::Finder;

use super::declared::{Zeek, are_clickhouse_types, is_clickhouse_type, is_text_type, may_be_of_type, require_instant};
use super::delimited::Delimited;
use super::furniture::{Furniture, is_nfdump};
use super::sample::{Sample, UTF8_MARK};
use super::trial::{Record, Trial, choose_dialect};
use crate::column::{
    ColumnType, Field, Habits, Notation, NullMark, Offer, Reading, Request, TextKind, Typing, is_null_word, parse_cell,
    same_name,
};
use crate::error::{Error, Result, counted, quoted};
use crate::source::columns::{Purpose, match_names};
use crate::source::encoding::Dialect;
use crate::source::settings::Settings;

/// The rows of a sample that have a field for each column.
struct Body<'t> {
    trial: &'t Trial<'t>,
    rows: Vec<&'t Record>,
}

impl<'t> Body<'t> {
    fn raw(&self, column: usize) -> impl Iterator<Item = &'t [u8]> + Clone {
        self.rows.iter().map(move |row| self.trial.raw(&row.fields[column]))
    }

    fn has(&self, column: usize, field: &[u8]) -> bool {
        self.raw(column).any(|raw| raw.trim_ascii() == field)
    }

    /// Without quotes, and without NULLs.
    fn words(&self, column: usize) -> impl Iterator<Item = &'t [u8]> + Clone {
        let bare = |raw: &'t [u8]| match raw.trim_ascii() {
            [b'"', inner @ .., b'"'] => inner.trim_ascii(),
            word => word,
        };
        self.raw(column).map(bare).filter(|word| !is_null_word(word) && *word != b"-")
    }

    /// Whether its values are numbers, times or addresses.
    fn is_typed(&self, column: usize) -> bool {
        let mut words = self.words(column).filter(|word| !word.is_empty()).take(1000).peekable();
        let is_value = |word: &[u8]| {
            word.iter().any(u8::is_ascii_digit)
                && word.iter().all(|byte| byte.is_ascii_digit() || b"+-.,:/ TZ".contains(byte))
        };
        words.peek().is_some() && words.all(is_value)
    }

    /// DuckDB and PostgreSQL write NULL as an empty field, and leave the text `\N` as it is. ClickHouse and MySQL write
    /// NULL as `\N`, and ClickHouse puts all text in quotes.
    fn null_mark(&self, width: usize, header: Option<&Record>) -> NullMark {
        let is_needlessly_quoted = |raw: &[u8]| matches!(raw, [b'"', inner @ .., b'"'] if !inner.is_empty() && inner.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_'));
        let first_fields =
            header.into_iter().chain(self.rows.iter().copied().take(100)).flat_map(|record| &record.fields);
        match () {
            () if self.trial.dialect.escaped => NullMark::None,
            () if self.trial.dialect.delimiter == b' ' => NullMark::Word(b"-"[..].into()),
            () if (0..width).any(|column| self.is_typed(column) && self.has(column, br"\N")) => NullMark::EmptyOrEscape,
            () if (0..width).any(|column| self.has(column, b"")) => NullMark::Empty,
            () if first_fields.map(|field| self.trial.raw(field)).any(is_needlessly_quoted) => NullMark::EmptyOrEscape,
            () => NullMark::InDoubt,
        }
    }

    /// A column that proves nothing follows the others, if they agree.
    fn notations(&self, width: usize, given: Notation) -> Vec<Notation> {
        let own = Vec::from_iter((0..width).map(|column| Notation::shown_by(self.words(column))));
        let agreed = |way: fn(&Notation) -> Option<bool>| {
            let mut ways = own.iter().filter_map(way);
            ways.next().filter(|&first| ways.all(|other| other == first))
        };
        // Between commas, `"1,2"` is as likely a list as a number.
        let has_decimal_comma =
            agreed(|own| own.has_decimal_comma).filter(|&has| !has || self.trial.dialect.delimiter != b',');
        own.iter()
            .map(|&own_way| {
                given.or(own_way).or(Notation { has_decimal_comma, is_day_first: agreed(|own| own.is_day_first) })
            })
            .collect()
    }
}

fn words_in(name: &str) -> impl Iterator<Item = &str> {
    name.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// Whether an engine may have made the name up for a column, as `max` and `?column?` are.
fn may_be_made_up(name: &str, request: &Request) -> bool {
    let mut own_words = request.names.iter().flat_map(|own| words_in(own));
    let is_numbered = name.strip_prefix("_c").is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
    name == "?column?" || is_numbered || own_words.any(|own| words_in(name).any(|word| same_name(own, word)))
}

/// Whether a result's first line, which looks like a header, is a row. Where it may be either, that is an error.
fn is_first_row(file: &str, trial: &Trial, line: &Record, requests: &[Request]) -> Result<bool> {
    let names = trial.names(line);
    let fields = || names.iter().zip(requests);
    let fits = |(name, request): (&String, &Request)| parse_cell(name.as_bytes(), request.kind, Reading::Key).is_ok();
    let is_named = match_names(&names, requests).iter().any(Option::is_some)
        || fields().any(|(name, request)| may_be_made_up(name, request));
    if is_named || names.len() != requests.len() || !fields().all(fits) {
        return Ok(false);
    }
    if requests.iter().any(|request| request.kind != ColumnType::Text) {
        return Ok(true);
    }
    Err(Error::input(format!(
        "{file} line {}: {} names none of the query's columns, so it may be a header or a row; give --columns with \
         those names if it is a header, or with {} if it is a row",
        line.lines.start + 1,
        quoted(names.join(",")),
        quoted(Vec::from_iter(requests.iter().map(Request::name)).join(","))
    )))
}

/// Whether the record at `at`, all of whose fields name types, declares them. The rows below may show that it is a row.
fn declares_types(trial: &Trial, at: usize, settings: &Settings) -> Result<bool> {
    let types = trial.names(&trial.records[at]);
    let is_repeated =
        |record: &&Record| [at - 1, at].iter().any(|&own| trial.names(record) == trial.names(&trial.records[own]));
    let rows =
        trial.records[at + 1..].iter().take(1000).filter(|row| row.fields.len() == types.len() && !is_repeated(row));
    let rows = Vec::from_iter(rows.map(|row| trial.names(row)));
    let fits = |row: &Vec<String>| row.iter().zip(&types).all(|(value, kind)| may_be_of_type(value, kind));
    if !rows.is_empty() && !rows.iter().any(fits) {
        return Ok(false);
    }
    if !rows.iter().any(|row| row.iter().all(|value| is_clickhouse_type(value))) {
        return Ok(true);
    }
    settings.keeps_repeated_header.map(|keeps| !keeps).ok_or_else(|| {
        Error::input(format!(
            "{} line {}: ClickHouse's row of types, or a row like those below; give --repeated-header skip or \
             --repeated-header keep",
            settings.name,
            trial.records[at].lines.start + 1
        ))
    })
}

/// `printed` is the mark of NULL in a printed table, which has been rewritten.
pub(super) fn sniff(
    sample: Sample,
    settings: &Settings,
    printed: Option<NullMark>,
    purpose: Purpose,
) -> Result<(Vec<Field>, Delimited, Vec<String>)> {
    let (file, zeek) = (&settings.name, Zeek::recognise(&sample.bytes[sample.start..]));
    let given = zeek.as_ref().map(|zeek| &zeek.names).or(settings.columns.as_ref());
    let trial = match (&zeek, &printed) {
        (Some(zeek), _) => Trial::new(zeek.dialect, sample, usize::MAX),
        (_, Some(_)) => Trial::new(Dialect { comments: true, ..Dialect::CSV }, sample, usize::MAX),
        _ => choose_dialect(sample, settings.tsv, given.map(Vec::len), purpose),
    };
    let is_given = |record: &Record, given: &[String]| {
        record.fields.len() == given.len()
            && trial.names(record).iter().zip(given).all(|(own, given)| same_name(own, given))
    };
    let (header, mut first_row) = match given {
        _ if printed.is_some() => (Some(0), 1),
        Some(given) if trial.records.first().is_some_and(|first| is_given(first, given)) => (Some(0), 1),
        Some(_) => (None, 0),
        None => match (trial.find_header(purpose), purpose) {
            ((Some(at), _), Purpose::Result(requests)) if is_first_row(file, &trial, &trial.records[at], requests)? => {
                (None, at)
            }
            (found, _) => found,
        },
    };
    let title = |record: &Record| {
        format!(
            "{file} line {} is taken for a title: {}",
            record.lines.start + 1,
            quoted(trial.bytes[record.bytes.clone()].trim_ascii())
        )
    };
    let mut notes = Vec::from_iter(trial.records.iter().take(header.unwrap_or(first_row)).map(title));
    let header = header.and_then(|header| trial.records.get(header));
    let (names, mut start) = match (header, given, trial.records.get(first_row)) {
        (Some(header), ..) => (trial.names(header), (header.bytes.end, header.lines.end)),
        (_, Some(given), Some(first)) if first.fields.len() != given.len() && zeek.is_none() => {
            return Err(Error::input(format!(
                "{file} has {}, but --columns names {}; name each of them",
                counted(first.fields.len() as u64, "column"),
                given.len()
            )));
        }
        (_, Some(given), _) => (given.clone(), (sample.start, 0)),
        (_, _, Some(first)) => (vec![String::new(); trial.width()], (first.bytes.start, first.lines.start)),
        _ => {
            let (line, cause) = trial
                .stop
                .map_or((0, ": no table follows; export it as CSV".into()), |(line, stop)| (line, stop.explain()));
            return Err(Error::input(format!("{file} line {}{cause}", line + 1)));
        }
    };
    let mut types = zeek.as_ref().map(|zeek| zeek.types.clone()).unwrap_or_default();
    if let Some(row) = trial.records.get(first_row).filter(|row| {
        header.is_some()
            && printed.is_none()
            && row.fields.len() == names.len()
            && (names.len() > 1 || matches!(purpose, Purpose::Result(_)))
            && are_clickhouse_types(&trial.names(row))
    }) && declares_types(&trial, first_row, settings)?
    {
        notes.push(format!("{file} line {} is taken for ClickHouse's row of types", row.lines.start + 1));
        (types, start, first_row) = (trial.names(row), (row.bytes.end, row.lines.end), first_row + 1);
    }

    let line = |record: &Record| {
        let line = trial.bytes[record.bytes.clone()].trim_ascii_end();
        line.strip_prefix(UTF8_MARK).unwrap_or(line)
    };
    let repeated = header.map(line).filter(|_| settings.keeps_repeated_header != Some(true) && printed.is_none());
    let (width, rows) = (names.len(), trial.records.iter().skip(first_row));
    let body = Body {
        trial: &trial,
        rows: rows.filter(|row| row.fields.len() == width && Some(line(row)) != repeated).collect(),
    };
    let is_reordered = |row: &&&Record| {
        trial.raw(&row.fields[0]).first().is_some_and(|byte| !byte.is_ascii_digit())
            && names.iter().all(|name| row.fields.iter().any(|field| trial.raw(field) == name.as_bytes()))
    };
    if let Some(row) = body
        .rows
        .iter()
        .filter(|_| repeated.is_some() && width > 1 && width < 256 && settings.keeps_repeated_header.is_none())
        .find(is_reordered)
    {
        return Err(Error::input(format!(
            "{file} line {}: a header with the columns in another order; give each file as an input of its own, or --repeated-header keep if it is a row",
            row.lines.start + 1
        )));
    }

    let are_times = purpose.may_read_times(&names);
    for (column, (name, kind)) in names.iter().zip(&types).enumerate().filter(|own| are_times[own.0]) {
        let first = body.words(column).next().unwrap_or_default();
        require_instant(name, kind, first).map_err(|cause| Error::input(format!("{file} {cause}")))?;
    }
    if trial.dialect.padded && header.is_none() {
        notes.push(format!("{file} has a space after each separator, which is taken for padding"));
    }
    let is_guessed_tsv =
        trial.dialect.delimiter == b'\t' && settings.tsv.is_none() && zeek.is_none() && types.is_empty();
    let has_no_sign = is_guessed_tsv
        && trial.tsv_dialect().is_none()
        && !(0..width).any(|column| body.is_typed(column) && body.has(column, b""));
    let is_stream = matches!(purpose, Purpose::Stream { .. });
    if has_no_sign && (0..width).any(|column| body.has(column, b"")) {
        notes.push(format!(
            "{file} has empty fields, which are read as NULL; if ClickHouse or PostgreSQL wrote it, give --tsv escaped"
        ));
    } else if is_guessed_tsv && trial.dialect.escaped && !(0..width).any(|column| body.has(column, br"\N")) {
        notes.push(format!("{file} has backslashes, which are read as escapes; if they are text, give --tsv quoted"));
    }

    let null = match &settings.habits.null {
        NullMark::None => zeek
            .as_ref()
            .map(|zeek| NullMark::Word(zeek.null[..].into()))
            .or(printed)
            .unwrap_or_else(|| body.null_mark(width, header)),
        given => given.clone(),
    };
    let field = |((column, name), notation): ((usize, String), Notation)| {
        let is_string = types.get(column).is_some_and(|name| is_text_type(name));
        let habits = Habits {
            null: null.clone(),
            notation,
            is_string,
            doubts_escapes: has_no_sign && is_stream,
            ..settings.habits.clone()
        };
        let rows = body.rows.iter().take(if purpose.needs_type_of(&name) { usize::MAX } else { 0 });
        let values = Vec::from_iter(rows.filter_map(|row| trial.text(&row.fields[column])));
        let is_enum = types.get(column).is_some_and(|name| name.contains("Enum"));
        let typing = if is_string { Typing::DeclaredText } else { Typing::Guessed };
        let text_kind = if is_enum { TextKind::Ranked } else { TextKind::Plain };
        Field { text_kind, ..Field::infer(name, &values, typing, habits) }
    };
    let fields = Vec::from_iter(
        names.iter().cloned().enumerate().zip(body.notations(width, settings.habits.notation)).map(field),
    );
    let is_typed = |column: usize| {
        body.is_typed(column) || matches!(fields[column].offer, Offer::Convertible(kind) if kind != ColumnType::Text)
    };
    let is_all_text = match purpose {
        Purpose::Stream { .. } => !(0..width).any(is_typed),
        Purpose::Result(requests) => requests.iter().all(|request| request.kind == ColumnType::Text),
    };
    let furniture = Furniture {
        header: repeated.filter(|line| !line.is_empty()).map(|line| Finder::new(line).into_owned()),
        is_header_in_doubt: settings.keeps_repeated_header.is_none() && is_all_text,
        is_nfdump: header.is_some_and(|header| is_nfdump(line(header))),
        zeek_fields: zeek.as_ref().map(|zeek| zeek.fields_line.clone()),
        is_beside_partitions: settings.partitions.iter().any(|partition| partition.is_inside),
        ..Furniture::default()
    };
    Ok((fields, Delimited { furniture, dialect: trial.dialect, width, start: start.0, lines_before: start.1 }, notes))
}
