//! Where one file has each column that is asked for: in its rows, in its path, or nowhere.

use crate::column::{Column, ColumnType, Datum, Field, Marking, NameIndex, Offer, Reading, Request, Rows, Typing};
use crate::error::{Error, Result, quoted};
use crate::source::columns::{Purpose, find_column, lacks_column, match_columns};
use crate::source::folder::Partition;
use crate::source::opened::Opened;
use crate::source::reader::Demand;
use crate::source::text::OtherMember;

pub(super) struct Selection {
    /// What the file's reader is asked for, and the file's column for each.
    requests: Vec<Request>,
    columns: Vec<usize>,
    /// The values of the other requests, each a column of one row.
    constants: Vec<Column>,
    /// Where each of the pass's requests is.
    positions: Vec<Position>,
}

#[derive(Clone, Copy)]
enum Position {
    /// An index into `requests` and `columns`.
    Read(usize),
    /// An index into `constants`.
    Constant(usize),
}

/// One reader's memory for the constant columns.
#[derive(Default)]
pub(super) struct Widening {
    columns: Vec<Column>,
    projection: Vec<usize>,
}

/// A type that one file declares is not bent to fit another file's.
fn require_agreement(file: &str, request: &Request, field: &Field) -> Result<()> {
    let (Some(typing), &(Offer::Fixed(own) | Offer::Convertible(own))) = (request.typing, &field.offer) else {
        return Ok(());
    };
    let is_time = |kind| matches!(kind, ColumnType::Date | ColumnType::Timestamp);
    let agrees = match (field.typing, request.kind) {
        (Typing::Guessed | Typing::Strings, _) | (Typing::DeclaredText, ColumnType::Address) => true,
        (Typing::DeclaredText, kind) => kind == ColumnType::Text,
        (_, ColumnType::Text) => {
            own == ColumnType::Text || !matches!(typing, Typing::Declared | Typing::DeclaredText) || own.holds_bits()
        }
        (_, kind) => {
            own.holds_bits() && kind.holds_bits()
                || own.stored_like(kind)
                || own.scale().and(kind.scale()).is_some()
                || (is_time(own) && is_time(kind))
                || own == ColumnType::Integer
                || (own.scale().is_some() && kind.is_float())
        }
    };
    if agrees {
        return Ok(());
    }
    let own = if field.typing == Typing::DeclaredText { ColumnType::Text } else { own };
    let name = request.name();
    Err(Error::input(format!(
        "{file} declares the column {} as {own}, but the first input has it as {}; say which is meant with a CAST, as \
         in CAST({name} AS TEXT)",
        quoted(name),
        request.kind
    )))
}

/// A column of lists or maps is copied as JSON text, which not every format can give.
fn require_copyable(opened: &Opened, request: &Request, field: &Field) -> Result<()> {
    let cause = match &field.offer {
        _ if opened.gives_json || request.reading == Reading::Nested || request.reading.is_of_copy() => return Ok(()),
        Offer::Unsupported(kind) if request.reading.takes_nested() => format!("is {kind}, which cannot be copied"),
        _ if request.reading == Reading::Json => "holds plain values, and earlier inputs hold lists or maps".into(),
        _ => return Ok(()),
    };
    Err(Error::input(format!(
        "the column {} of {} {cause}; leave it out, or write that input as JSON Lines",
        quoted(&field.name),
        opened.name
    )))
}

impl Selection {
    /// Adds to the notes of `opened`.
    pub fn new(opened: &mut Opened, requests: &[Request], purpose: Purpose) -> Result<Self> {
        let names = opened.names();
        let columns = NameIndex::of(&names);
        let partitions = NameIndex::of(opened.partitions.iter().map(|partition| &partition.name));
        // A column of the file's own goes before a partition of the same name.
        let partition_for = |request: &Request| {
            if request.names.iter().any(|name| !columns.find(name).is_empty()) {
                return None;
            }
            request.names.iter().find_map(|name| partitions.find(name).first().copied())
        };

        // A result's columns are matched all together, since they may go by position. A stream's go by name alone.
        let mut matched = Vec::new().into_iter();
        if let Purpose::Result(_) = purpose {
            let is_in_file = |request: &&Request| partition_for(request).is_none();
            let in_file = Vec::from_iter(requests.iter().filter(is_in_file).cloned());
            matched = match_columns(&opened.name, &names, &in_file, &mut opened.notes)?.into_iter();
        }

        let mut selection =
            Self { requests: Vec::new(), columns: Vec::new(), constants: Vec::new(), positions: Vec::new() };
        for request in requests {
            if OtherMember::is_asked_by(request) {
                if opened.has_objects() {
                    selection.add_column(request.clone(), usize::MAX);
                } else {
                    selection.add_constant(&opened.name, request, None)?;
                }
            } else if let Some(partition) = partition_for(request) {
                selection.add_partition(&opened.name, request, &opened.partitions[partition])?;
            } else if let Some(column) = matched.next() {
                selection.add_found(opened, request, column)?;
            } else if let Some(column) = find_column(&opened.name, &columns, request)? {
                selection.add_found(opened, request, column)?;
            } else {
                selection.add_missing(opened, request, &names)?;
            }
        }
        Ok(selection)
    }

    fn add_partition(&mut self, file: &str, request: &Request, partition: &Partition) -> Result<()> {
        if partition.is_in_doubt && request.kind == ColumnType::Text {
            return Err(Error::input(format!(
                "{file}, folder of the column {}: NULL may be NULL or text; give --null NULL if it is NULL, or --null \
                 '\\N' if it is text",
                quoted(request.name())
            )));
        }
        self.add_constant(file, request, partition.value.as_deref())
    }

    fn add_found(&mut self, opened: &Opened, request: &Request, column: usize) -> Result<()> {
        let field = &opened.fields[column];
        require_agreement(&opened.name, request, field)?;
        require_copyable(opened, request, field)?;
        self.add_column(Request { conventions: field.conventions.clone(), ..request.clone() }, column);
        Ok(())
    }

    /// A column that the first rows lack may come later, or be NULL, or be an error, as the format has it.
    fn add_missing(&mut self, opened: &mut Opened, request: &Request, names: &[String]) -> Result<()> {
        if opened.has_more_columns {
            let conventions = opened.fields.first().map(|field| field.conventions.clone()).unwrap_or_default();
            self.add_column(Request { conventions, ..request.clone() }, usize::MAX);
            return Ok(());
        }
        if !opened.may_lack_columns {
            return Err(lacks_column(&opened.name, names, request));
        }
        let name = quoted(request.name());
        opened.notes.push(format!("some inputs have no column {name}, so it is NULL in their rows"));
        self.add_constant(&opened.name, request, None)
    }

    fn add_column(&mut self, request: Request, column: usize) {
        self.positions.push(Position::Read(self.requests.len()));
        self.requests.push(request);
        self.columns.push(column);
    }

    fn add_constant(&mut self, file: &str, request: &Request, value: Option<&[u8]>) -> Result<()> {
        let mut column = Column::new(request.kind);
        column.reset(1);
        match value {
            Some(text) if request.reading == Reading::Json => request.set(&mut column, 0, Datum::Text(text)),
            Some(text) => request.set_from_text(&mut column, 0, text, Marking::Quoted),
            None => column.set_null(0),
        }
        if let Some((_, reason)) = column.failures.first() {
            return Err(Error::input(format!("{file}, folder of the column {}: {reason}", quoted(request.name()))));
        }
        self.positions.push(Position::Constant(self.constants.len()));
        self.constants.push(column);
        Ok(())
    }

    /// The file's column for each of the pass's requests.
    pub fn file_columns(&self) -> Vec<usize> {
        let column = |position: &Position| match *position {
            Position::Read(at) => self.columns[at],
            Position::Constant(_) => usize::MAX,
        };
        self.positions.iter().map(column).collect()
    }

    /// What the file's reader is asked for.
    pub fn narrow<'n>(&'n self, demand: &'n Demand) -> Demand<'n> {
        demand.narrowed(&self.requests, &self.columns)
    }

    /// The reader's rows, with the constant columns beside them.
    pub fn widen<'r>(&self, rows: Rows<'r>, memory: &'r mut Widening) -> Rows<'r> {
        if self.constants.is_empty() {
            return rows;
        }
        let zeros = vec![0; rows.len()];
        memory.columns.clone_from(&self.constants);
        for (column, constant) in memory.columns.iter_mut().zip(&self.constants) {
            column.gather(constant, &zeros);
        }
        memory.projection.clear();
        memory.projection.extend(self.positions.iter().map(|position| match *position {
            Position::Read(at) => rows.position(at),
            Position::Constant(at) => rows.width() + at,
        }));
        rows.beside(&memory.columns, &memory.projection)
    }
}
