//! One copy, as the columns that are compared: after its own SQL, the filter, and any respelling.

use std::ops::Range;

use crate::column::{Cell, Column, Datum, Field, NameIndex, Request, Rows, float_of, render};
use crate::error::{Error, Result, quoted};
use crate::pipeline::{Shard, Stream, Workers};
use crate::query::{Catalog, Evaluator, RowSelection, Selected, Statement};
use crate::source::{Account, NO_WORDS, Purpose, Replay};
use crate::verify::copies::columns::pairs::Pair;
use crate::verify::copies::columns::spellings::Respelling;

/// What flowseal itself does to a side's rows, since no server does it.
#[derive(Clone, Default)]
pub(crate) struct View {
    pub sql: Option<String>,
    pub filter: Option<String>,
}

/// Some rows of a copy.
pub(crate) struct Taken<'t> {
    pub columns: Vec<&'t Column>,
    /// For each column that has been respelt, the texts as they came.
    pub originals: Vec<Option<&'t Column>>,
    pub len: usize,
    /// The numbers of the input's rows that they are among.
    pub span: Range<u64>,
    /// Which of those they are, unless they are all.
    chosen: Option<&'t [u32]>,
}

impl Taken<'_> {
    /// A row's number in the input.
    pub fn number(&self, row: usize) -> u64 {
        self.span.start + self.chosen.map_or(row as u64, |chosen| chosen[row].into())
    }
}

/// One worker's share of a reading.
pub(crate) trait Visitor: Send + Sized {
    /// Whether it needs any of the input's rows that have these numbers.
    fn wants(&self, _span: &Range<u64>) -> bool {
        true
    }

    fn visit(&mut self, rows: &Taken) -> Result<()>;
    fn merge(&mut self, other: Self);
}

pub(crate) struct Table<'s> {
    pub input: &'s Replay<'s>,
    /// 0 for the first copy, and 1 for the second.
    pub side: usize,
    view: View,
    pub fields: Vec<Field>,
}

/// The stream has every column of the copy, so that it does not refuse one that only a later file has.
fn open<'s>(input: &Replay<'s>, words: Vec<String>) -> Result<Stream<'s>> {
    let input = input.with(|part| part.read_as_copy());
    let mut stream = Stream::open(input.inputs(), words, true, None)?;
    if stream.has_frames {
        return Ok(stream);
    }
    let mut known = NameIndex::of(stream.fields.iter().map(|field| &field.name));
    // A file is opened for its names alone, and is sampled only if one of them is new.
    for (part, again) in input.inputs().into_iter().zip(input.inputs()).skip(1) {
        let names = part.open(Purpose::Stream { words: &NO_WORDS, every_column: false })?.names();
        if names.iter().any(|name| known.find(name).is_empty()) {
            let mut sampled = again.open(Purpose::Stream { words: &NO_WORDS, every_column: true })?.fields;
            sampled.retain(|field| known.find(&field.name).is_empty());
            for field in &sampled {
                known.push(&field.name);
            }
            stream.fields.extend(sampled);
        }
    }
    Ok(stream)
}

/// A stream, with the selection from it and the columns which that reads.
struct Opened<'s> {
    stream: Stream<'s>,
    selection: Option<RowSelection>,
    requests: Vec<Request>,
}

impl View {
    fn open<'s>(&self, input: &Replay<'s>) -> Result<Opened<'s>> {
        let Self { sql, filter } = self;
        let mut stream = open(input, sql.iter().chain(filter).flat_map(|text| Statement::words_of(text)).collect())?;
        if sql.is_none() && filter.is_none() {
            return Ok(Opened { stream, selection: None, requests: Vec::new() });
        }
        let compile = |catalog: &mut Catalog| RowSelection::compile(sql.as_deref(), filter.as_deref(), catalog);
        let compiled = stream.fit(|stream| Catalog::with(&stream.fields, compile));
        let (selection, requests) = compiled.map_err(|error| error.at(&input.name))?;
        Ok(Opened { stream, selection: Some(selection), requests })
    }
}

impl<'s> Table<'s> {
    pub fn open(input: &'s Replay<'s>, side: usize, view: View) -> Result<Self> {
        let Opened { stream, selection, .. } = view.open(input)?;
        let selected = selection.map(|own| own.columns.into_iter().map(|(field, _)| field).collect());
        Ok(Self { input, side, view, fields: selected.unwrap_or(stream.fields) })
    }

    /// `wanted` are this side's requests, of `pairs`. With `only`, a reader may pass over the rows that it does not number.
    pub fn read<V: Visitor>(
        &self,
        pairs: &[Pair],
        wanted: &[Request],
        only: Option<&[u64]>,
        workers: &Workers,
        visitor: impl Fn() -> V,
    ) -> Result<(V, Account)> {
        let Opened { mut stream, selection, mut requests } = self.view.open(self.input)?;
        stream.only = only.map(Into::into);
        let selected = selection.as_ref().map_or(&[][..], |own| &own.columns);
        let names = NameIndex::of(selected.iter().map(|(field, _)| &field.name));
        let mut makers = Vec::new();
        for (pair, request) in pairs.iter().zip(wanted) {
            let origin = match names.spelled(request.name()).first().map(|&at| &selected[at].1) {
                Some(&Selected::Computed(key)) => Origin::Computed(key),
                Some(Selected::Input(name)) => {
                    // A value that does not fit is a fault only in a row that is selected.
                    requests.push(Request { names: vec![name.clone()], is_lenient: true, ..request.clone() });
                    Origin::Input(requests.len() - 1)
                }
                None => {
                    requests.push(request.clone());
                    Origin::Input(requests.len() - 1)
                }
            };
            let respelling = pair.comparison().respellings.as_ref().map(|both| both[self.side].clone());
            makers.push(Maker::new(origin, request, respelling));
        }

        let backend = workers.backend()?;
        let evaluator = selection.map(|own| Evaluator::new(&own.plan, backend));
        let shard =
            || Reading { evaluator: evaluator.clone(), makers: makers.clone(), chosen: Vec::new(), visitor: visitor() };
        let (reading, account, _) = stream.run(workers, &requests, shard)?;
        Ok((reading.visitor, account))
    }
}

#[derive(Clone, Copy)]
enum Origin {
    Input(usize),
    Computed(usize),
}

/// Makes one of the compared columns.
#[derive(Clone)]
struct Maker {
    origin: Origin,
    request: Request,
    respelling: Option<Respelling>,
    /// The column, unless the input's serves as it is.
    made: Column,
    is_made: bool,
    spare: Column,
}

/// A row among those in hand, and what is wrong with its value.
type Failure = (usize, String);

impl Maker {
    fn new(origin: Origin, request: &Request, respelling: Option<Respelling>) -> Self {
        let made = Column::new(request.kind);
        Self { origin, request: request.clone(), respelling, spare: made.clone(), made, is_made: false }
    }

    fn take_input(&mut self, column: &Column, chosen: Option<&[u32]>) -> Result<(), Failure> {
        let row_in_hand = |row: u32| chosen.map_or(Some(row as usize), |chosen| chosen.binary_search(&row).ok());
        if let Some(failure) =
            column.failures.iter().find_map(|(row, reason)| Some((row_in_hand(*row)?, reason.to_string())))
        {
            return Err(failure);
        }
        self.is_made = chosen.is_some();
        if let Some(chosen) = chosen {
            self.made.gather(column, chosen);
        }
        Ok(())
    }

    /// Gives a computed column the type in which it is compared.
    fn take_computed(&mut self, column: &Column, rows: usize) -> Result<(), Failure> {
        self.is_made = true;
        let kind = column.kind();
        if kind == self.request.kind {
            self.made.flatten(column);
            return Ok(());
        }
        self.made = Column::new(self.request.kind);
        self.made.reset(rows);
        for row in 0..rows {
            let cell = column.cell(row);
            let spelt = if matches!(cell, Cell::Address(_)) { render(&cell, kind) } else { String::new() };
            let datum = match &cell {
                Cell::Null => Datum::Null,
                Cell::Text(text) => Datum::Text(text),
                Cell::Address(_) => Datum::Text(spelt.as_bytes()),
                &Cell::Number(code) if kind.is_float() && self.request.kind.is_float() => {
                    Datum::Double(float_of(code as i64))
                }
                &Cell::Number(number) => Datum::Number(number, kind),
            };
            self.request.set(&mut self.made, row, datum);
        }
        self.made.failures.first().map_or(Ok(()), |(row, reason)| Err((*row as usize, reason.to_string())))
    }

    fn respell(&mut self, rows: &Rows) -> Result<(), Failure> {
        let Some(respelling) = &self.respelling else { return Ok(()) };
        match self.origin {
            Origin::Input(request) if !self.is_made => self.spare.flatten(rows.column(request)),
            _ => self.spare.flatten(&self.made),
        }
        self.is_made = true;
        respelling.apply(&self.spare, &mut self.made).map_err(|(row, bad_value)| {
            let Request { kind, reading, .. } = self.request;
            (row, bad_value.explain(self.spare.text(row), self.request.name(), kind, reading))
        })
    }

    fn column<'c>(&'c self, rows: &Rows<'c>) -> &'c Column {
        match self.origin {
            Origin::Input(request) if !self.is_made => rows.column(request),
            _ => &self.made,
        }
    }
}

struct Reading<V> {
    evaluator: Option<Evaluator>,
    makers: Vec<Maker>,
    chosen: Vec<u32>,
    visitor: V,
}

impl<V: Visitor> Shard for Reading<V> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let span = rows.origin.ordinal..rows.origin.ordinal + rows.len() as u64;
        if !self.visitor.wants(&span) {
            return Ok(());
        }
        let mut chosen = None;
        let mut computed = None;
        if let Some(evaluator) = &mut self.evaluator {
            evaluator.compute(rows)?;
            if let Some(passed) = evaluator.chosen() {
                passed.clone_into(&mut self.chosen);
                chosen = Some(&self.chosen[..]);
            }
            computed = Some(evaluator.select(rows, None));
        }

        let len = chosen.map_or(rows.len(), <[u32]>::len);
        let keys = Vec::from_iter(computed.iter().flat_map(|tuples| tuples.key_columns()));
        for maker in &mut self.makers {
            let taken = match maker.origin {
                Origin::Input(request) => maker.take_input(rows.column(request), chosen),
                Origin::Computed(key) => maker.take_computed(keys[key], len),
            };
            if let Err((row, reason)) = taken.and_then(|()| maker.respell(&rows)) {
                let place = rows.place(chosen.map_or(row, |chosen| chosen[row] as usize));
                let column = format!("column {}: ", quoted(maker.request.name()));
                return Err(Error::input(format!("{place}, {column}{}", reason.trim_start_matches(&column))));
            }
        }
        let columns = self.makers.iter().map(|maker| maker.column(&rows)).collect();
        let originals = self.makers.iter().map(|maker| maker.respelling.as_ref().map(|_| &maker.spare)).collect();
        self.visitor.visit(&Taken { columns, originals, len, span, chosen })
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.visitor.merge(other.visitor);
        Ok(())
    }
}
