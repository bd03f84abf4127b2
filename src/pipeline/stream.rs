//! The inputs of a sealing pass, opened far enough to know their columns.

use crate::query::Plan;
use crate::source::Watched;
use crate::store::Position;
use std::collections::HashSet;
use std::fs;
use std::path::Path;

use super::presence::Absent;
use super::{Checkpoint, Pass, Reporting, Shard, Workers};
use crate::column::{ColumnType, Field, Habits, Marking, Offer, Quirk, Reading, Request, Typing, find_name};
use crate::error::{Error, Result, quoted};
use crate::packet;
use crate::sink::{Output, Sink, TableWriter};
use crate::source::{
    Account, CaptureEvent, Content, Input, Interface, LateMembers, Opened, Partition, Purpose, Sequence, is_part_name,
};
use crate::store::AtomicFile;

/// Inputs that may be opened ahead, to learn of a column that the first lacks or leaves empty.
const LOOKAHEAD: usize = 64;

pub(crate) struct Stream<'a> {
    words: Vec<String>,
    forward: Option<Output<'a>>,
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
    let output = AtomicFile::destination(output);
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
            let is_copied = forward.is_some() && input.settings.late_members == LateMembers::Ignore;
            parts.extend(if is_copied { input.late_members(LateMembers::Note) } else { input }.parts()?);
        }
        forward.iter().filter_map(Output::file_path).try_for_each(|path| refuse_overwriting(path, &parts))?;
        let size = parts.iter().map(Input::size).sum();
        let partitions = Vec::from_iter(parts.iter().flat_map(Input::partitions));
        let mut stream = Self {
            words,
            forward,
            opened: Vec::new(),
            warning: given_twice(&parts),
            watched: None,
            presumed: Vec::new(),
            unopened: parts.into_iter(),
            size,
            fields: Vec::new(),
            is_capture: false,
            only: None,
            period: None,
        };
        let purpose = Purpose::Stream { words: &stream.words, every_column: every_column || stream.forward.is_some() };
        let untyped = |field: &Field| field.offer == Offer::Unknown && purpose.needs_type_of(&field.name);
        while stream.fields.is_empty() || (stream.fields.iter().any(untyped) && stream.opened.len() < LOOKAHEAD) {
            let Some(input) = stream.unopened.next() else { break };
            let opened = input.open(purpose)?;
            if stream.fields.is_empty() {
                stream.fields.clone_from(&opened.fields);
            }
            for field in stream.fields.iter_mut().filter(|field| field.offer == Offer::Unknown) {
                if let Some(other) = opened.fields.iter().find(|other| other.name == field.name) {
                    field.clone_from(other);
                }
            }
            stream.opened.extend(Some(opened).filter(|opened| !matches!(opened.content, Content::Empty)));
        }
        if stream.fields.is_empty() {
            return Err(Error::input("there is no input with any columns; give a capture, or a table with a header"));
        }
        if stream.opened.first().is_some_and(|opened| opened.is_capture) {
            (stream.is_capture, stream.fields) = (true, packet_fields(&stream.words));
        }
        let is_named = |name: &str| Purpose::Stream { words: &stream.words, every_column: false }.needs_type_of(name);
        for Partition { name, .. } in
            partitions.iter().filter(|partition| partition.is_inside || is_named(&partition.name))
        {
            if find_name(stream.fields.iter().map(|field| &field.name[..]), name).is_empty() {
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
        if stream.forward.is_some() {
            stream.fields.retain(|field| field.quirk != Some(Quirk::Parent));
        }
        Ok(stream)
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
        let mut own = watched.fields(interface, &words);
        // A topic cannot be written again without them, as a file can.
        let is_uncopied = |field: &mut Field| forward.is_some() && matches!(field.offer, Offer::Unsupported(_));
        let left_out = Vec::from_iter(
            own.iter_mut().flat_map(|all| all.extract_if(.., is_uncopied)).map(|field| quoted(&field.name)),
        );
        if !left_out.is_empty() {
            interface.tell(CaptureEvent::Note(format!(
                "lists, maps and the like cannot be copied, and are left out: {}",
                left_out.join(", ")
            )));
        }
        let (is_capture, fields) = (own.is_none(), own.unwrap_or_else(|| packet_fields(&words)));
        Ok(Self {
            words,
            forward,
            opened: Vec::new(),
            unopened: Vec::new().into_iter(),
            size: None,
            warning: None,
            presumed: Vec::new(),
            watched: Some(watched),
            fields,
            is_capture,
            only: None,
            period: None,
        })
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
        let request = |field: &Field| {
            let own = used.iter().find(|request| request.name() == field.name && request.reading == Reading::Exact);
            let is_used = used.iter().any(|request| request.name() == field.name);
            let is_doubtful = matches!(field.quirk, Some(Quirk::Respelt | Quirk::Merged(..)));
            let (kind, reading) = match &field.offer {
                _ if matches!(field.quirk, Some(Quirk::Binary { .. })) => (ColumnType::Text, Reading::Float),
                // These are forwarded as they came. The server casts a column that is under CAST.
                Offer::Convertible(_) | Offer::Unknown if own.is_none() && (is_used || is_doubtful) => {
                    (ColumnType::Text, Reading::Exact)
                }
                &Offer::Fixed(kind) | &Offer::Convertible(kind) => (own.map_or(kind, |own| own.kind), Reading::Exact),
                Offer::Unknown | Offer::Float => (own.map_or(ColumnType::Text, |own| own.kind), Reading::Exact),
                Offer::Unsupported(kind) => {
                    return Err(Error::input(format!(
                        "the column {} is {kind}, which cannot be copied; leave it out of the input",
                        quoted(&field.name)
                    )));
                }
            };
            Ok(Request::new(vec![field.name.clone()], kind, reading))
        };
        self.fields.iter().filter(|_| self.forward.is_some()).map(request).collect()
    }

    fn tapped<S: Shard>(&mut self, mut pass: Pass<'a, S>, requests: &[Request]) -> Result<Pass<'a, S>> {
        (pass.is_for_evaluator, pass.only, pass.period) = (true, self.only.take(), self.period);
        if let Some(output) = self.forward.take() {
            pass.tap(TableWriter::create(output, None, &requests[..self.fields.len()])?);
        }
        Ok(pass)
    }

    /// `requests` begin with the [`forwarded`](Self::forwarded) ones.
    pub fn run<S: Shard>(
        mut self,
        workers: &Workers,
        requests: &[Request],
        mut shard: impl FnMut() -> S,
    ) -> Result<(S, Account, Option<Sink<'a>>)> {
        let absent = Absent(
            (0..requests.len()).filter(|&at| self.presumed.iter().any(|name| name == requests[at].name())).collect(),
        );
        let pass = self.tapped(Pass::new(workers, requests, self.size, || (shard(), absent.clone()))?, requests)?;
        let purpose = Purpose::Stream { words: &self.words, every_column: false };
        let inputs = self.opened.into_iter().map(Ok).chain(self.unopened.map(|input| input.open(purpose)));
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
