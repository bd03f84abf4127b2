//! Streams that are change logs, or whose events count once.

use super::state::Stream;
use crate::column::{Request, same_name};
use crate::error::{Error, Result, quoted};
use crate::source::changes::{Ledger, Sieve, Sifting, Signs, Unique, format_of_log};
use crate::source::{LogFormat, LogOptions, Source};
use crate::store::made_otherwise;

impl<'a> Stream<'a> {
    /// Whether rows may be taken out again, so that a shard must look at each batch's `change`.
    pub fn has_changes(&self) -> bool {
        self.log.changes.is_some()
    }

    /// The words that a stream is opened with, and the names that its log needs.
    pub(super) fn with_marking_columns(mut words: Vec<String>, log: &LogOptions) -> Vec<String> {
        words.extend(log.marking_columns().into_iter().take(1).map(String::from));
        words
    }

    pub(super) fn is_marking_column(&self, name: &str) -> bool {
        self.log.marking_columns().iter().any(|own| same_name(own, name))
    }

    /// Keeps the columns that say what a row does from the queries, since the table has none of them.
    pub(super) fn hide_marking_columns(&mut self) -> Result<()> {
        let Some(changes) = &self.log.changes else { return Ok(()) };
        if self.has_frames {
            return Err(Error::usage("--changes needs a log of rows, and packets have none; leave it out"));
        }
        if let Some(&sign) = self.log.marking_columns().first()
            && !self.fields.iter().any(|field| same_name(&field.name, sign))
        {
            return Err(Error::input(format!(
                "--changes {changes} needs the column {}, which the input lacks",
                quoted(sign)
            )));
        }
        let (marking, others) =
            std::mem::take(&mut self.fields).into_iter().partition(|field| self.is_marking_column(&field.name));
        self.fields = others;
        self.marking_fields = marking;
        Ok(())
    }

    /// What to say of an input that looks like a change log, and is not read as one.
    pub fn hint_of_log(&self) -> Option<String> {
        let format = if self.has_changes() { None } else { format_of_log(&self.fields) }?;
        Some(format!("the input looks like a change log; to seal the table that it leaves, give --changes {format}"))
    }

    fn sieve(&mut self, requests: &[Request]) -> Result<Option<Box<dyn Sieve>>> {
        let earlier = self.repeats.take();
        if let Some(options) = self.unique.take() {
            return Ok(Some(Box::new(Unique::new(options, self.is_live, earlier)?)));
        }
        if let Some(changes) = &self.log.changes
            && let Some(&LogFormat::Events { connector, .. }) = self.log.format()
        {
            let memory = Ledger::memory_to_go_on(earlier, changes.to_string(), self.log.has_base)?;
            let key = self.log.primary_key.clone();
            return Ok(Some(Box::new(Ledger::new(connector, memory, requests, key, self.is_live))));
        }
        if earlier.is_some() {
            return Err(made_otherwise());
        }
        if let Some(signs) = Signs::of(&self.log, requests.len()) {
            return Ok(Some(Box::new(signs)));
        }
        match self.log.format() {
            None => Ok(None),
            // The server's source signs its rows by itself.
            Some(LogFormat::Postgres) if self.is_live => Ok(None),
            Some(_) => Err(Error::usage("--changes postgres needs a server's URL, with ?slot= and ?publication=")),
        }
    }

    /// Gives what signs the source's rows, or drops some, if the stream needs that.
    pub(super) fn sifter(&mut self, requests: &[Request]) -> Result<Sifter> {
        self.sieve(requests).map(Sifter)
    }
}

pub(super) struct Sifter(Option<Box<dyn Sieve>>);

impl Sifter {
    pub fn around<'s>(self, source: Box<dyn Source + 's>) -> Box<dyn Source + 's> {
        match self.0 {
            Some(sieve) => Box::new(Sifting { source, sieve }),
            None => source,
        }
    }
}
