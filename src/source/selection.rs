//! Where one file has each column that is asked for: in its rows, in its path, or nowhere.

use super::matching::{Purpose, find_column, lacks_column, match_columns};
use super::opened::Opened;
use super::text::OtherMember;
use crate::column::{Column, ColumnType, Field, Marking, NameIndex, Offer, Request, Rows, Typing};
use crate::error::{Error, Result, quoted};

pub(super) struct Selection {
    /// What the file's reader is asked for, and the file's column for each.
    pub requests: Vec<Request>,
    pub columns: Vec<usize>,
    /// The others, each a column of one row.
    constants: Vec<Column>,
    /// For each of the pass's requests, its position among those two lists together.
    positions: Vec<std::result::Result<usize, usize>>,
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
    let (own, name) = (if field.typing == Typing::DeclaredText { ColumnType::Text } else { own }, request.name());
    Err(Error::input(format!(
        "{file} declares the column {} as {own}, but the first input has it as {}; say which is meant with a CAST, as in CAST({name} AS TEXT)",
        quoted(name),
        request.kind
    )))
}

impl Selection {
    pub fn new(opened: &mut Opened, requests: &[Request], purpose: Purpose) -> Result<Self> {
        let (file, names) = (&opened.name, opened.names());
        let columns = NameIndex::of(&names);
        let partitions = NameIndex::of(opened.partitions.iter().map(|partition| &partition.name));
        let partition = |request: &Request| {
            let is_own = request.names.iter().any(|name| !columns.find(name).is_empty());
            let found = request.names.iter().find_map(|name| partitions.find(name).first().copied());
            found.filter(|_| !is_own).map(|at| &opened.partitions[at])
        };
        let mut matched = match purpose {
            Purpose::Result(_) => match_columns(
                file,
                &names,
                &Vec::from_iter(requests.iter().filter(|request| partition(request).is_none()).cloned()),
                &mut opened.notes,
            )?,
            Purpose::Stream { .. } => Vec::new(),
        }
        .into_iter();
        let mut selection =
            Self { requests: Vec::new(), columns: Vec::new(), constants: Vec::new(), positions: Vec::new() };
        for request in requests {
            if OtherMember::is_asked_by(request) {
                if opened.has_objects() {
                    selection.add_column(request.clone(), usize::MAX);
                } else {
                    selection.add_constant(file, request, None)?;
                }
                continue;
            }
            if let Some(partition) = partition(request) {
                if partition.is_in_doubt && request.kind == ColumnType::Text {
                    return Err(Error::input(format!(
                        r"{file}, folder of the column {}: NULL may be NULL or text; give --null NULL if it is NULL, or --null '\N' if it is text",
                        quoted(request.name())
                    )));
                }
                selection.add_constant(file, request, partition.value.as_deref())?;
                continue;
            }
            let column =
                matched.next().map_or_else(|| find_column(file, &columns, request), |column| Ok(Some(column)))?;
            let habits = match column.map(|column| &opened.fields[column]) {
                Some(field) => require_agreement(file, request, field).map(|()| field.habits.clone())?,
                None if opened.has_more_columns => {
                    opened.fields.first().map(|field| field.habits.clone()).unwrap_or_default()
                }
                None if opened.may_lack_columns => {
                    opened.notes.push(format!(
                        "some inputs have no column {}, so it is NULL in their rows",
                        quoted(request.name())
                    ));
                    selection.add_constant(file, request, None)?;
                    continue;
                }
                None => return Err(lacks_column(file, &names, request)),
            };
            selection.add_column(Request { habits, ..request.clone() }, column.unwrap_or(usize::MAX));
        }
        Ok(selection)
    }

    fn add_column(&mut self, request: Request, column: usize) {
        self.positions.push(Ok(self.requests.len()));
        self.requests.push(request);
        self.columns.push(column);
    }

    fn add_constant(&mut self, file: &str, request: &Request, value: Option<&[u8]>) -> Result<()> {
        let mut column = Column::new(request.kind);
        column.reset(1);
        match value {
            Some(text) => request.set_from_text(&mut column, 0, text, Marking::Quoted),
            None => column.set_null(0),
        }
        if let Some((_, reason)) = column.failures.first() {
            return Err(Error::input(format!("{file}, folder of the column {}: {reason}", quoted(request.name()))));
        }
        self.positions.push(Err(self.constants.len()));
        self.constants.push(column);
        Ok(())
    }

    /// The file's column for each of the pass's requests.
    pub fn file_columns(&self) -> Vec<usize> {
        self.positions.iter().map(|position| position.map_or(usize::MAX, |at| self.columns[at])).collect()
    }

    pub fn has_constants(&self) -> bool {
        !self.constants.is_empty()
    }

    /// The reader's rows, with the constant columns beside them.
    pub fn widen<'r>(&self, rows: Rows<'r>, memory: &'r mut Widening) -> Rows<'r> {
        if !self.has_constants() {
            return rows;
        }
        let zeros = vec![0; rows.len()];
        memory.columns.clone_from(&self.constants);
        memory.columns.iter_mut().zip(&self.constants).for_each(|(column, constant)| column.gather(constant, &zeros));
        memory.projection.clear();
        memory.projection.extend(
            self.positions
                .iter()
                .map(|position| position.map_or_else(|constant| rows.width() + constant, |own| rows.position(own))),
        );
        rows.beside(&memory.columns, &memory.projection)
    }
}
