//! The inputs of a sealing pass, opened far enough to know their columns.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::sync::{Arc, mpsc};

use super::forward::{Forwarding, Pairing};
use super::piped::{Saver, SharedShards};
use super::presence::Absent;
use super::survey::{further_fields, survey};
use super::tap::Forwarded;
use super::{Checkpoint, Pass, Reporting, Shard, Workers};
use crate::column::{Field, Habits, Marking, NameIndex, Offer, Quirk, Request, Typing, find_name};
use crate::error::{Error, Result, quoted};
use crate::packet;
use crate::query::Plan;
use crate::sink::Output;
use crate::source::{
    Account, CaptureEvent, Content, Encoding, Input, Interface, LateMembers, Listener, Opened, Partition, Pipe,
    Purpose, Sequence, Watched, Words, is_part_name,
};
use crate::store::{Position, destination};

/// Inputs that may be opened ahead, to learn of a column that the first lacks or leaves empty.
const LOOKAHEAD: usize = 64;

pub(crate) struct Stream<'a> {
    words: Words,
    forward: Option<Forwarding<'a>>,
    /// Second handles on the inputs that can be read twice, where their rows are copied.
    rereadable: Vec<Input<'a>>,
    pipes: Vec<Arc<Pipe>>,
    listener: Option<Listener>,
    opened: Vec<Opened<'a>>,
    unopened: std::vec::IntoIter<Input<'a>>,
    size: Option<u64>,
    warning: Option<String>,
    /// Columns that the first lines of JSON lack, and later ones must have.
    presumed: Vec<String>,
    watched: Option<Watched>,
    pub fields: Vec<Field>,
    pub is_capture: bool,
    /// The numbers of the only rows that are of use.
    pub only: Option<Vec<u64>>,
    /// Losses within so many nanoseconds are joined.
    pub period: Option<i128>,
}

/// Writing replaces a file, so an output must not be one of the inputs.
pub(crate) fn refuse_overwriting(output: &Path, inputs: &[Input]) -> Result<()> {
    let output = destination(output);
    let is_listed = |inside: &Path| inside.iter().all(is_part_name);
    for (name, path) in
        inputs.iter().filter_map(|input| Some((input.name(), fs::canonicalize(input.file_path()?).ok()?)))
    {
        if path == output && path.is_file() {
            return Err(Error::usage(format!("{name} is both an input and the output; choose another output")));
        }
        if path.is_dir() && output.strip_prefix(&path).is_ok_and(is_listed) {
            return Err(Error::usage(format!(
                "the output would become a part of the input {name}; write it elsewhere"
            )));
        }
    }
    Ok(())
}

fn given_twice(inputs: &[Input]) -> Option<String> {
    let mut seen = HashSet::new();
    let path = |input: &Input| fs::canonicalize(input.file_path()?).ok().filter(|path| path.is_file());
    let again = inputs.iter().find(|input| path(input).is_some_and(|path| !seen.insert(path)))?;
    Some(format!("{} was given more than once, and counts each time", again.name()))
}

/// Opening tunnels is slow, so their columns are copied and sampled only where one is named.
fn packet_fields(words: &[String]) -> Vec<Field> {
    let wants_tunnels = words.iter().any(|word| packet::is_inner(word));
    packet::fields().into_iter().filter(|field| wants_tunnels || !packet::is_inner(&field.name)).collect()
}

/// A later input must not have columns that would be lost. The members of JSON are carried or refused row by row.
fn refuse_further_columns(opened: &Opened, fields: &[Field]) -> Result<()> {
    let Some(further) = further_fields(opened, fields).first().map(|field| quoted(&field.name)) else { return Ok(()) };
    let remedy = if opened.has_objects() { format!("give --columns {further}") } else { "read it on its own".into() };
    Err(Error::input(format!("{} has the column {further}, which the inputs before it lack; {remedy}", opened.name)))
}

impl<'a> Stream<'a> {
    fn new(words: Vec<String>, forward: Option<Output<'a>>) -> Self {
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
            watched: None,
            fields: Vec::new(),
            is_capture: false,
            only: None,
            period: None,
        }
    }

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
        forward.iter().filter_map(Output::file_path).try_for_each(|path| refuse_overwriting(path, &parts))?;
        let size = parts.iter().map(Input::size).sum();
        let partitions = Vec::from_iter(parts.iter().flat_map(Input::partitions));
        let is_copied = forward.is_some();
        let has_several = parts.len() > 1;
        let mut stream = Self {
            rereadable: if is_copied { parts.iter().filter_map(Input::again).collect() } else { Vec::new() },
            pipes: parts.iter().filter_map(|part| part.settings.pipe.clone()).collect(),
            listener: parts.iter().find_map(|part| part.settings.listener.clone()),
            warning: given_twice(&parts),
            unopened: parts.into_iter(),
            size,
            ..Self::new(words, forward)
        };
        let purpose = Purpose::Stream { words: &stream.words, every_column: every_column || stream.forward.is_some() };
        let untyped = |field: &Field| field.offer == Offer::Unknown && purpose.needs_type_of(&field.name);
        while stream.fields.is_empty() || (stream.fields.iter().any(untyped) && stream.opened.len() < LOOKAHEAD) {
            let Some(input) = stream.unopened.next() else { break };
            let opened = input.open(purpose)?;
            if stream.fields.is_empty() {
                stream.fields.clone_from(&opened.fields);
            }
            let names = NameIndex::of(opened.fields.iter().map(|field| &field.name));
            for field in stream.fields.iter_mut().filter(|field| field.offer == Offer::Unknown) {
                if let Some(&other) = names.spelled(&field.name).first() {
                    field.clone_from(&opened.fields[other]);
                }
            }
            stream.opened.extend(Some(opened).filter(|opened| !matches!(opened.content, Content::Empty)));
        }
        if stream.fields.is_empty() {
            return Err(Error::input("there is no input with any columns; give a capture, or a table with a header"));
        }
        if stream.opened.first().is_some_and(|opened| opened.is_capture) {
            (stream.is_capture, stream.fields) = (true, packet_fields(stream.words.in_order()));
        }
        let is_named = |name: &str| Purpose::Stream { words: &stream.words, every_column: false }.needs_type_of(name);
        let mut names = NameIndex::of(stream.fields.iter().map(|field| &field.name));
        for Partition { name, .. } in
            partitions.iter().filter(|partition| partition.is_inside || is_named(&partition.name))
        {
            if names.find(name).is_empty() {
                names.push(name);
                let values = partitions
                    .iter()
                    .filter(|other| other.name == *name)
                    .filter_map(|other| Some((other.value.as_ref()?, Marking::Quoted)));
                stream.fields.push(Field::infer(
                    name.clone(),
                    &Vec::from_iter(values),
                    Typing::Guessed,
                    Habits::default(),
                ));
            }
        }
        if let Some(forward) = &mut stream.forward {
            stream.fields.retain(|field| field.quirk != Some(Quirk::Parent));
            let may_have_json = has_several || stream.opened.iter().any(Opened::has_objects);
            forward.has_other_members = may_have_json && !stream.is_capture;
        }
        Ok(stream)
    }

    /// Gives the copy the columns that only later parts have, and later lines of JSON if the copy could not carry them.
    pub fn complete_columns(&mut self, workers: &Workers) -> Result<()> {
        let Some(forward) = self.forward.as_ref().filter(|forward| forward.has_other_members) else { return Ok(()) };
        let reads_json = forward.output.encoding(None) != Encoding::JsonLines;
        survey(&self.rereadable, &mut self.fields, reads_json, workers)
    }

    pub fn pair_forwarded(&mut self, pairing: Pairing) {
        if let Some(forward) = &mut self.forward {
            forward.pairing = pairing;
        }
    }

    pub fn listener(&self) -> Option<Listener> {
        self.listener.clone()
    }

    /// Gives what `compile` makes of the columns. While it wants one that is not there, looks further for it.
    pub fn fit<T>(&mut self, compile: impl Fn(&Self) -> Result<T>) -> Result<T> {
        loop {
            match compile(self) {
                Err(error) if error.missing.as_ref().map_or(Ok(false), |name| self.find(name))? => {}
                outcome => return outcome,
            }
        }
    }

    fn find(&mut self, name: &str) -> Result<bool> {
        let own = |opened: &Opened| {
            find_name(opened.fields.iter().map(|field| &field.name[..]), name)
                .first()
                .map(|&at| opened.fields[at].clone())
        };
        let mut found = self.opened.iter().find_map(own);
        while found.is_none()
            && self.opened.len() < LOOKAHEAD
            && self.opened.iter().all(|opened| opened.may_lack_columns)
        {
            let Some(input) = self.unopened.next() else { break };
            let opened = input.open(Purpose::Stream { words: &self.words, every_column: false })?;
            found = own(&opened);
            self.opened.extend(Some(opened).filter(|opened| !matches!(opened.content, Content::Empty)));
        }
        if found.is_none()
            && self
                .opened
                .iter()
                .any(|opened| opened.has_more_columns || (opened.may_lack_columns && self.unopened.len() > 0))
        {
            self.presumed.push(name.into());
            found = Some(Field { typing: Typing::Guessed, ..Field::new(name, Offer::Unknown) });
        }
        let is_new = |field: &Field| !self.is_capture && self.fields.iter().all(|known| known.name != field.name);
        Ok(found.filter(is_new).map(|field| self.fields.push(field)).is_some())
    }

    /// For [`watch`](Self::watch). A topic goes on from `saved`.
    pub fn live(
        interface: &Interface,
        saved: Option<&Position>,
        words: Vec<String>,
        forward: Option<Output<'a>>,
    ) -> Result<Self> {
        let watched = Watched::open(interface, saved)?;
        let own = watched.fields(interface, &words);
        let mut stream = Self::new(words, forward);
        stream.is_capture = own.is_none();
        stream.fields = own.unwrap_or_else(|| packet_fields(stream.words.in_order()));
        stream.listener = Some(interface.listener());
        if let Some(forward) = &mut stream.forward {
            // A topic cannot be written again without them, as a file can.
            let uncopied = stream.fields.extract_if(.., |field| matches!(field.offer, Offer::Unsupported(_)));
            forward.left_out = uncopied.map(|field| field.name).collect();
            forward.has_other_members = interface.is_topic();
            let carries_them = watched.has_json() && forward.output.encoding(None) == Encoding::JsonLines;
            if !forward.left_out.is_empty() && !carries_them {
                let names = Vec::from_iter(forward.left_out.iter().map(quoted)).join(", ");
                let note = format!("lists, maps and the like cannot be copied, and are left out: {names}");
                interface.tell(CaptureEvent::Note(note));
            }
        }
        stream.watched = Some(watched);
        Ok(stream)
    }

    /// From the first input's count, or from the size. It errs on the large side.
    pub fn likely_rows(&self) -> f64 {
        const WITHOUT_SIZE: f64 = (1 << 24) as f64;
        let (files, counted) =
            ((self.opened.len() + self.unopened.len()) as f64, self.opened.first().and_then(|first| first.rows));
        counted
            .map(|rows| rows as f64 * files)
            .or(self.size.map(|bytes| bytes as f64 / (2 * self.fields.len()) as f64))
            .unwrap_or(WITHOUT_SIZE)
    }

    /// Whether the inputs' size or number of rows is known before they are read.
    pub fn has_known_end(&self) -> bool {
        self.size.is_some() || (self.unopened.len() == 0 && self.opened.iter().any(|opened| opened.rows.is_some()))
    }

    pub fn is_forwarding(&self) -> bool {
        self.forward.is_some()
    }

    /// What the forwarded file needs read, given what the queries read. These come first in the pass.
    pub fn forwarded(&self, used: &[Request]) -> Result<Vec<Request>> {
        self.forward.as_ref().map_or(Ok(Vec::new()), |forward| forward.requests(&self.fields, used))
    }

    fn tapped<S: Shard>(&mut self, mut pass: Pass<'a, S>, requests: &[Request]) -> Result<Pass<'a, S>> {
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
            let (tap, encoder) = forward.open(&requests[..self.fields.len()], &tell)?;
            pass.tap(tap, encoder);
        }
        Ok(pass)
    }

    /// A pass whose shards also watch for the columns that were only presumed.
    fn pass<S: Shard>(
        &mut self,
        workers: &Workers,
        requests: &[Request],
        mut shard: impl FnMut() -> S,
    ) -> Result<Pass<'a, (S, Absent)>> {
        let is_presumed = |&at: &usize| self.presumed.iter().any(|name| name == requests[at].name());
        let absent = Absent((0..requests.len()).filter(is_presumed).collect());
        self.tapped(Pass::new(workers, requests, self.size, || (shard(), absent.clone()))?, requests)
    }

    /// `requests` begin with the [`forwarded`](Self::forwarded) ones.
    pub fn run<S: Shard>(
        mut self,
        workers: &Workers,
        requests: &[Request],
        shard: impl FnMut() -> S,
    ) -> Result<(S, Account, Forwarded<'a>)> {
        let pass = self.pass(workers, requests, shard)?;
        self.read(pass, requests)
    }

    /// The same for a pipe, of which `saver` keeps the rows so far whenever that is due.
    pub fn run_saving<S: Shard>(
        mut self,
        workers: &Workers,
        requests: &[Request],
        shard: impl FnMut() -> S,
        mut saver: impl Saver<S>,
    ) -> Result<(S, Account, Forwarded<'a>)> {
        let shared = SharedShards::new(std::iter::repeat_with(shard).take(workers.count()?));
        let mut lent = shared.lend();
        let mut pass = self.pass(workers, requests, move || lent.next())?;
        pass.gate = Some(shared.gate.clone());
        let pipes = self.pipes.clone();
        let tap = pass.tap.clone();
        let (_, account, forwarded) = std::thread::scope(|scope| {
            // The saver's thread ends when this is dropped.
            let (_is_running, running) = mpsc::channel();
            std::thread::Builder::new()
                .spawn_scoped(scope, || shared.keep_saving(&mut saver, &pipes, tap.as_deref(), running))
                .map_err(|cause| Error::io("start a thread (try fewer with --threads)", cause))?;
            self.read(pass, requests)
        })?;
        Ok((shared.merged()?, account, forwarded))
    }

    fn read<S: Shard>(self, pass: Pass<'a, (S, Absent)>, requests: &[Request]) -> Result<(S, Account, Forwarded<'a>)> {
        let is_copied = pass.tap.is_some();
        let checked = |opened: Opened<'a>| {
            let needs_all = if opened.has_objects() { opened.late_members == LateMembers::Refuse } else { is_copied };
            if needs_all && !opened.is_capture {
                refuse_further_columns(&opened, &self.fields)?;
            }
            Ok(opened)
        };
        let purpose = Purpose::Stream { words: &self.words, every_column: false };
        let inputs = self.opened.into_iter().map(Ok).chain(self.unopened.map(|input| input.open(purpose)));
        let inputs = inputs.map(|opened| opened.and_then(checked));
        let ((shard, absent), mut account, forwarded) = pass.run(Box::new(Sequence { inputs, purpose }))?;
        if let Some(&request) = absent.0.first() {
            let known = Vec::from_iter(
                self.fields
                    .iter()
                    .filter(|field| !self.presumed.contains(&field.name))
                    .take(40)
                    .map(|field| quoted(&field.name)),
            );
            return Err(Error::query(format!(
                "the input has no column {} in any row; it has {}",
                quoted(requests[request].name()),
                known.join(", ")
            )));
        }
        account.warnings.extend(self.warning);
        account.is_cut = self.pipes.iter().any(|pipe| pipe.is_cut());
        if account.is_cut {
            account.warnings.push("the stream was stopped before its end, so later rows are missing".into());
        }
        Ok((shard, account, forwarded))
    }

    /// Captures with a worker for each shard. `keep` is called as each period of `every` nanoseconds
    /// ends, and when the capture does.
    pub fn watch<S: Reporting>(
        mut self,
        (interface, every, clock): (&Interface, Option<i128>, Option<&Plan>),
        workers: &Workers,
        requests: &[Request],
        shards: Vec<S>,
        mut keep: impl FnMut(Checkpoint<S::Report>) -> Result<()>,
    ) -> Result<()> {
        let source = self.watched.take().unwrap_or(Watched::Frames).source(interface, clock);
        self.tapped(Pass::with_shards(workers, requests, shards), requests)?.watch(source, every, |checkpoint| {
            checkpoint
                .mark
                .account
                .warnings
                .iter()
                .for_each(|warning| interface.tell(CaptureEvent::Warning(warning.clone())));
            if let lost @ 1.. = checkpoint.mark.account.lost() {
                interface.tell(CaptureEvent::Dropped(lost));
            }
            keep(checkpoint)
        })
    }
}
