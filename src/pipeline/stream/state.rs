//! What a stream knows before it is read.

use std::sync::Arc;

use crate::column::{Field, Request};
use crate::error::Result;
use crate::pipeline::forward::{Forwarding, Pairing};
use crate::pipeline::pass::Pass;
use crate::pipeline::shard::Shard;
use crate::sink::Output;
use crate::source::changes::UniqueOptions;
use crate::source::{Input, Interface, Listener, LiveSource, LogOptions, Opened, Pipe, Words};
use crate::store::Repeats;

pub(super) struct Live {
    pub interface: Interface,
    pub source: Box<dyn LiveSource>,
}

pub(crate) struct Stream<'a> {
    /// Names that the columns in use may have.
    pub(super) words: Words,
    pub(super) forward: Option<Forwarding<'a>>,
    /// Second handles on the inputs that can be read twice, where their rows are copied.
    pub(super) rereadable: Vec<Input<'a>>,
    pub(super) pipes: Vec<Arc<Pipe>>,
    pub(super) listener: Option<Listener>,
    /// The first inputs, less those that are empty.
    pub(super) opened: Vec<Opened<'a>>,
    pub(super) unopened: std::vec::IntoIter<Input<'a>>,
    /// The bytes of all inputs, if each tells its own.
    pub(super) size: Option<u64>,
    pub(super) warning: Option<String>,
    /// Columns that the first lines of JSON lack, and later ones must have.
    pub(super) presumed: Vec<String>,
    /// A live stream has this in place of inputs.
    pub(super) live: Option<Live>,
    pub is_live: bool,
    pub(super) log: LogOptions,
    /// The columns of a change log that are no part of its table.
    pub(super) marking_fields: Vec<Field>,
    pub unique: Option<UniqueOptions>,
    /// What the run that this one goes on from has left, to know an event that comes again.
    pub repeats: Option<Repeats>,
    pub fields: Vec<Field>,
    /// Whether the rows are frames, as their source declares.
    pub has_frames: bool,
    /// The numbers of the only rows that are of use.
    pub only: Option<Vec<u64>>,
    /// Losses within so many nanoseconds are joined.
    pub period: Option<i128>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(words: Vec<String>, forward: Option<Output<'a>>) -> Self {
        Self {
            words: Words::new(words),
            forward: forward.map(Forwarding::new),
            rereadable: Vec::new(),
            pipes: Vec::new(),
            listener: None,
            opened: Vec::new(),
            unopened: Vec::new().into_iter(),
            size: None,
            warning: None,
            presumed: Vec::new(),
            live: None,
            is_live: false,
            log: LogOptions::default(),
            marking_fields: Vec::new(),
            unique: None,
            repeats: None,
            fields: Vec::new(),
            has_frames: false,
            only: None,
            period: None,
        }
    }

    pub fn pair_forwarded(&mut self, pairing: Pairing) {
        if let Some(forward) = &mut self.forward {
            forward.pairing = pairing;
        }
    }

    pub fn listener(&self) -> Option<Listener> {
        self.listener.clone()
    }

    /// Guesses the number of rows from the first input's count, or from the size. It errs on the large side.
    pub fn likely_rows(&self) -> f64 {
        const WITHOUT_SIZE: f64 = (1 << 24) as f64;
        if let Some(rows) = self.opened.first().and_then(|first| first.rows) {
            let files = self.opened.len() + self.unopened.len();
            return rows as f64 * files as f64;
        }
        match self.size {
            Some(bytes) => bytes as f64 / (2 * self.fields.len()) as f64,
            None => WITHOUT_SIZE,
        }
    }

    /// Whether the inputs' size or number of rows is known before they are read.
    pub fn has_known_end(&self) -> bool {
        self.size.is_some() || (self.unopened.len() == 0 && self.opened.iter().any(|opened| opened.rows.is_some()))
    }

    pub fn is_forwarding(&self) -> bool {
        self.forward.is_some()
    }

    /// What the forwarded file needs read, given what the queries read. These come first in the pass.
    pub fn forwarded(&self, used: &[Request]) -> Vec<Request> {
        match &self.forward {
            Some(forward) => forward.requests(&self.fields, used),
            None => Vec::new(),
        }
    }

    /// Gives the pass the stream's options, and opens the output for any forwarded rows.
    pub(super) fn prepare<S: Shard>(&mut self, pass: &mut Pass<'a, S>, requests: &[Request]) -> Result<()> {
        pass.is_for_evaluator = true;
        pass.only = self.only.take();
        pass.period = self.period;
        pass.listener = self.listener.clone();
        if let Some(forward) = self.forward.take() {
            let tell = |event| {
                if let Some(listener) = &self.listener {
                    listener(event);
                }
            };
            let (tee, encoder) = forward.open(&requests[..self.fields.len()], &tell)?;
            pass.tee(tee, encoder);
        }
        Ok(())
    }
}
