//! Opening inputs that have an end, as few of them as it takes to learn the stream's columns.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::state::Stream;
use crate::column::{Conventions, Field, Marking, NameIndex, Offer, Quirk, Typing, find_name};
use crate::error::{Error, Result, quoted};
use crate::packet;
use crate::pipeline::survey::survey;
use crate::pipeline::workers::Workers;
use crate::sink::Output;
use crate::source::{Content, Encoding, Input, Opened, Partition, Purpose, packet_fields};
use crate::store::destination;

/// Inputs that may be opened ahead, to learn of a column that the first lacks or leaves empty.
const LOOKAHEAD: usize = 64;

fn canonical_path(input: &Input) -> Option<PathBuf> {
    fs::canonicalize(input.read_path()?).ok()
}

/// Writing replaces a file, so an output must not be one of the inputs.
pub(crate) fn refuse_overwriting(output: &Path, inputs: &[Input]) -> Result<()> {
    let output = destination(output);
    for input in inputs {
        let name = input.name();
        if canonical_path(input).is_some_and(|path| path == output && path.is_file()) {
            return Err(Error::usage(format!("{name} is both an input and the output; choose another output")));
        }
        if input.would_take(&output) {
            return Err(Error::usage(format!(
                "the output would become a part of the input {name}; write it elsewhere"
            )));
        }
    }
    Ok(())
}

/// A warning about the first file that is among the inputs twice.
fn given_twice(inputs: &[Input]) -> Option<String> {
    let mut seen = HashSet::new();
    for input in inputs {
        let Some(path) = canonical_path(input) else { continue };
        if path.is_file() && !seen.insert(path) {
            return Some(format!("{} was given more than once, and counts each time", input.name()));
        }
    }
    None
}

fn field_named<'f>(fields: &'f [Field], name: &str) -> Option<&'f Field> {
    find_name(fields.iter().map(|field| &field.name[..]), name).first().map(|&at| &fields[at])
}

impl<'a> Stream<'a> {
    /// `words` are names that the columns in use may have. All columns are copied to `forward`.
    pub fn open(
        inputs: Vec<Input<'a>>,
        words: Vec<String>,
        every_column: bool,
        forward: Option<Output<'a>>,
    ) -> Result<Self> {
        let mut parts = Vec::new();
        for input in inputs {
            parts.extend(input.parts()?);
        }
        if let Some(path) = forward.as_ref().and_then(Output::file_path) {
            refuse_overwriting(path, &parts)?;
        }
        let partitions = Vec::from_iter(parts.iter().flat_map(Input::partitions));
        let is_copied = forward.is_some();
        let has_several = parts.len() > 1;
        let named = parts.first().and_then(|part| part.settings.columns.clone()).unwrap_or_default();
        let log = parts.first().map(|part| part.settings.log.clone()).unwrap_or_default();
        let words = Self::with_marking_columns(words, &log);
        let mut stream = Self {
            log,
            rereadable: if is_copied { parts.iter().filter_map(Input::again).collect() } else { Vec::new() },
            pipes: parts.iter().filter_map(|part| part.settings.pipe.clone()).collect(),
            listener: parts.iter().find_map(|part| part.settings.listener.clone()),
            warning: given_twice(&parts),
            size: parts.iter().map(Input::size).sum(),
            unopened: parts.into_iter(),
            ..Self::new(words, forward)
        };

        stream.learn_fields(every_column || is_copied)?;
        if stream.has_frames {
            stream.fields = packet_fields(stream.words.in_order(), &named);
            if is_copied {
                packet::require_columns(&named)?;
            }
        }
        stream.add_partition_fields(&partitions);
        stream.hide_marking_columns()?;
        if let Some(forward) = &mut stream.forward {
            stream.fields.retain(|field| field.quirk != Some(Quirk::Parent));
            let may_have_json = has_several || stream.opened.iter().any(Opened::has_objects);
            forward.has_other_members = may_have_json && !stream.has_frames;
        }
        Ok(stream)
    }

    /// The columns are those of the first input that has any. Later inputs give a type to those that it leaves empty.
    fn learn_fields(&mut self, every_column: bool) -> Result<()> {
        let purpose = Purpose::Stream { words: &self.words, every_column };
        let is_untyped = |field: &Field| field.offer == Offer::Unknown && purpose.needs_type_of(&field.name);
        while self.fields.is_empty() || (self.fields.iter().any(is_untyped) && self.opened.len() < LOOKAHEAD) {
            let Some(input) = self.unopened.next() else { break };
            let opened = input.open(purpose)?;
            if self.fields.is_empty() {
                self.fields.clone_from(&opened.fields);
            }
            let names = NameIndex::of(opened.fields.iter().map(|field| &field.name));
            for field in self.fields.iter_mut().filter(|field| field.offer == Offer::Unknown) {
                if let Some(&other) = names.spelled(&field.name).first() {
                    field.clone_from(&opened.fields[other]);
                }
            }
            if !matches!(opened.content, Content::Empty) {
                self.opened.push(opened);
            }
        }
        if self.fields.is_empty() && self.has_changes() {
            let message = "the log has no row of the table, so its columns are unknown; check the table's name, or give \
                           --columns";
            return Err(Error::input(message));
        }
        if self.fields.is_empty() {
            return Err(Error::input("there is no input with any columns; give a capture, or a table with a header"));
        }

        self.has_frames = self.opened.first().is_some_and(|opened| opened.has_frames);
        Ok(())
    }

    /// Adds the columns whose values are in the names of folders. `partitions` are those of all inputs.
    fn add_partition_fields(&mut self, partitions: &[Partition]) {
        let named = Purpose::Stream { words: &self.words, every_column: false };
        let mut names = NameIndex::of(self.fields.iter().map(|field| &field.name));
        for Partition { name, is_inside, .. } in partitions {
            let is_wanted = *is_inside || named.needs_type_of(name);
            if !is_wanted || !names.find(name).is_empty() {
                continue;
            }
            names.push(name);
            let alike = partitions.iter().filter(|other| other.name == *name);
            let values = Vec::from_iter(alike.filter_map(|other| Some((other.value.as_ref()?, Marking::Quoted))));
            self.fields.push(Field::infer(name.clone(), &values, Typing::Guessed, Conventions::default()));
        }
    }

    /// Gives the copy the columns that only later parts have, and later lines of JSON if the copy could not carry them.
    pub fn complete_columns(&mut self, workers: &Workers) -> Result<()> {
        let Some(forward) = self.forward.as_ref().filter(|forward| forward.has_other_members) else { return Ok(()) };
        let reads_json = forward.output.encoding(None) != Encoding::JsonLines;
        survey(&self.rereadable, &mut self.fields, reads_json, workers)
    }

    /// Gives what `compile` makes of the columns. While it wants one that is not there, looks further for it.
    pub fn fit<T>(&mut self, compile: impl Fn(&Self) -> Result<T>) -> Result<T> {
        loop {
            let error = match compile(self) {
                Ok(compiled) => return Ok(compiled),
                Err(error) => error,
            };
            let Some(name) = &error.missing else { return Err(error) };
            if self.is_marking_column(name) {
                let message =
                    format!("{} says what a row of the log does; write the query for the table", quoted(&**name));
                return Err(Error::query(message));
            }
            if let Some(hint) = self.hint_of_log() {
                return Err(Error::new(error.kind(), format!("{error}. Or else {hint}")));
            }
            let found = if self.has_frames { packet::further_field(name) } else { self.look_for(name)? };
            let Some(field) = found else { return Err(error) };
            if self.fields.iter().any(|known| known.name == field.name) {
                return Err(error);
            }
            self.fields.push(field);
        }
    }

    /// A column that a later input has, or that rows which are still unread may have.
    fn look_for(&mut self, name: &str) -> Result<Option<Field>> {
        if let Some(field) = self.opened.iter().find_map(|opened| field_named(&opened.fields, name)) {
            return Ok(Some(field.clone()));
        }
        while self.opened.len() < LOOKAHEAD && self.opened.iter().all(|opened| opened.may_lack_columns) {
            let Some(input) = self.unopened.next() else { break };
            let opened = input.open(Purpose::Stream { words: &self.words, every_column: false })?;
            let found = field_named(&opened.fields, name).cloned();
            if !matches!(opened.content, Content::Empty) {
                self.opened.push(opened);
            }
            if found.is_some() {
                return Ok(found);
            }
        }

        let has_unopened = self.unopened.len() > 0;
        if !self.opened.iter().any(|opened| opened.has_more_columns || (opened.may_lack_columns && has_unopened)) {
            return Ok(None);
        }
        self.presumed.push(name.into());
        Ok(Some(Field { typing: Typing::Guessed, ..Field::new(name, Offer::Unknown) }))
    }
}
