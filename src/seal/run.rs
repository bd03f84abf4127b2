//! The pass that makes a seal.

mod arrivals;
mod saving;

use std::sync::Arc;

use self::arrivals::{ArrivalShard, Arrivals, SharedArrivals};
use self::saving::{Circumstances, InputSeal, SealFiles, SealSaver, Shards};
use super::contents::bound::Outlook;
use super::shard::Blueprint;
use super::shard::net::NetShard;
use super::{Seal, Sealer};
use crate::column::Request;
use crate::error::{Error, Result};
use crate::pipeline::{OnFailure, Pairing, Stream, Workers, refuse_overwriting};
use crate::query::{Catalog, Plan, Statement, Trusted};
use crate::sink::Output;
use crate::sketch::{self, Sketch, SketchShard, Sketcher};
use crate::source::changes::UniqueOptions;
use crate::source::{Account, Input, LateMembers};
use crate::store::{AtomicFile, destination};

/// A seal and its sketches, compiled for one stream.
pub(crate) struct Job {
    pub blueprint: Arc<Blueprint>,
    pub sketched: Vec<Arc<sketch::Blueprint>>,
    pub requests: Vec<Request>,
    pub workers: Workers,
    pub unique: Option<UniqueOptions>,
}

impl<'a> Sealer<'a> {
    /// Refuses what can be refused before any input is read. Gives the names that the columns in use
    /// may have, and whether every column is read.
    pub(crate) fn check(&self, inputs: &[Input], sketchers: &[Sketcher]) -> Result<(Vec<String>, bool)> {
        self.workers.count()?;
        self.extras()?;
        if self.log.changes.is_some() && !sketchers.is_empty() {
            return Err(Error::usage("--sketch cannot go with --changes, since a sketch cannot take a row out again"));
        }
        let mut words: Vec<_> = self.statements()?.iter().flat_map(Statement::words).collect();
        if let Some(time) = &self.time {
            words.extend(Statement::words_of(time));
            words.push(time.clone());
        }
        words.extend_from_slice(&self.unique);
        words.extend(self.unique.iter().flat_map(|part| Statement::words_of(part)));
        if self.every.is_some() || self.unique_within.is_some() {
            words.push("ts".into());
        }
        let (more_words, every_column): (Vec<_>, Vec<_>) = sketchers.iter().map(Sketcher::words).unzip();
        words.extend(more_words.concat());

        for sketcher in sketchers {
            sketcher.check_output(inputs)?;
        }
        if let Some(path) = &self.output {
            refuse_overwriting(path, inputs)?;
            for table in &self.tables {
                refuse_overwriting(path, &table.inputs())?;
            }
            AtomicFile::check(path)?;
        }
        let outputs = sketchers.iter().filter_map(|sketcher| sketcher.output.as_deref()).chain(self.output.as_deref());
        let outputs: Vec<_> =
            outputs.chain(self.forward.as_ref().and_then(Output::file_path)).map(destination).collect();
        if (1..outputs.len()).any(|later| outputs[..later].contains(&outputs[later])) {
            return Err(Error::usage("the seal, each sketch and the forwarded rows need different files"));
        }
        Ok((words, every_column.contains(&true) || self.statements()?.iter().any(Statement::reads_every_column)))
    }

    pub(crate) fn job(&self, stream: &Stream, sketchers: &[Sketcher]) -> Result<Job> {
        let outlook = Outlook {
            has_frames: stream.has_frames,
            is_live: stream.is_live,
            has_known_end: stream.has_known_end(),
            likely_rows: stream.likely_rows(),
        };
        let (blueprint, used) = self.blueprint(&stream.fields, Vec::new(), outlook)?;
        let (blueprint, requests) = match stream.forwarded(&used) {
            forwarded if forwarded.is_empty() => (blueprint, used),
            forwarded => self.blueprint(&stream.fields, forwarded, outlook)?,
        };
        let mut catalog = Catalog::new(&stream.fields, requests);
        let sketched = sketchers.iter().map(|sketcher| sketcher.blueprint(&mut catalog)).collect::<Result<Vec<_>>>()?;
        let workers = Workers { threads: Some(blueprint.allowance.workers), ..self.workers.clone() };
        let workers = workers.in_order_if(sketched.iter().any(|sketch| sketch.is_windowed()));
        let unique = self.unique_options(&stream.fields, &mut catalog.requests)?;
        Ok(Job { blueprint, sketched, requests: catalog.requests, workers, unique })
    }

    /// Reads the inputs in one pass.
    pub fn seal<I: Into<Input<'a>>>(self, inputs: impl IntoIterator<Item = I>) -> Result<Seal> {
        self.seal_and_sketch(inputs, &[]).map(|(seal, _)| seal)
    }

    /// Fills sketches in the same pass, on the sealer's threads.
    pub fn seal_and_sketch<I: Into<Input<'a>>>(
        self,
        inputs: impl IntoIterator<Item = I>,
        sketchers: &[Sketcher],
    ) -> Result<(Seal, Vec<Sketch>)> {
        self.run(inputs.into_iter().map(Into::into).collect(), sketchers)
    }

    /// Tells an input how it is to be read.
    fn prepare(&self, mut input: Input<'a>, words: &[String], every_column: bool) -> Result<Input<'a>> {
        if input.settings.server_query.is_none()
            && let Some(server) = input.as_server()
        {
            let trusted = Vec::from_iter(self.tables.iter().map(Trusted::name));
            // A hidden column must not become part of what `SELECT *` stands for.
            let words = if every_column { &[] } else { words };
            input.settings.server_query = server.sql_for_stream(&self.queries[0], &trusted, words)?;
        }
        input.settings.log = self.log_options();
        if every_column {
            input = input.late_members(LateMembers::Refuse);
        }
        Ok(if self.every.is_some() { input.saved_early() } else { input })
    }

    fn run(mut self, inputs: Vec<Input<'a>>, sketchers: &[Sketcher]) -> Result<(Seal, Vec<Sketch>)> {
        self.refuse_taking_over()?;
        let (words, every_column) = self.check(&inputs, sketchers)?;
        let base = self.load_base()?.inspect(|base| self.adopt_sums(base));
        let is_one_input = inputs.len() == 1;
        let is_piped = inputs.iter().any(Input::is_watched_pipe);
        let files = SealFiles::reserve(&self, sketchers, is_piped)?;
        // Only its end tells whether a piped change log is sound.
        let saves_periods = self.every.is_some() && files.is_locked() && self.log.changes.is_none();

        let inputs =
            inputs.into_iter().map(|input| self.prepare(input, &words, every_column)).collect::<Result<_>>()?;
        let mut stream = Stream::open(inputs, words, every_column, self.forward.take())?;
        // The copy must not change what `SELECT *` stands for.
        if !every_column {
            stream.complete_columns(&self.workers)?;
        }
        let grows_beside = if saves_periods { self.output.clone() } else { None };
        stream.pair_forwarded(Pairing { on_failure: self.on_forward_failure(), grows_beside, earlier: None });
        stream.period = self.every.map(|every| every.as_nanos() as i128);
        let Job { blueprint, sketched, mut requests, workers, unique } =
            stream.fit(|stream| self.job(stream, sketchers))?;
        let needs_every_row = stream.is_forwarding() || stream.has_changes() || unique.is_some();
        stream.unique = unique;
        stream.repeats = base.as_ref().and_then(|base| base.body.provenance.repeats.clone());
        let hint = stream.hint_of_log();
        if sketched.is_empty() && blueprint.fallback.is_none() && !needs_every_row {
            Plan::narrow(&blueprint.plans, blueprint.clock.as_ref(), &mut requests);
        }

        let arrivals = SharedArrivals::default();
        let has_frames = stream.has_frames;
        let mut circumstances = Circumstances { has_frames, is_one_input, arrivals: Arrivals::default() };
        let mut input = InputSeal::new(&self.key, &blueprint)?;
        let seal_shard = NetShard::maker(&blueprint);
        let shards = || -> Shards {
            let sketches = sketched.iter().map(SketchShard::new).collect();
            let times = if is_piped { ArrivalShard::new(&blueprint, has_frames, &arrivals) } else { None };
            (seal_shard(), (sketches, times))
        };
        let (shards, mut account, forwarded) = if saves_periods {
            let saver = SealSaver {
                files: &files,
                input: &mut input,
                arrivals: arrivals.clone(),
                stream: circumstances,
                listener: stream.listener(),
            };
            stream.run_saving(&workers, &requests, shards, saver)?
        } else {
            stream.run(&workers, &requests, shards)?
        };
        account.cautions.extend(hint);
        circumstances.arrivals = *arrivals.lock();
        let (mut seal, sketches) = self.conclude(&files, input, shards, account, circumstances)?;
        if let Some(base) = base {
            seal.put_on(base)?;
        }
        seal.notes.extend(seal.note_on_log());

        // The seal is saved even if the copy has failed, which has then given its room back.
        let copied = forwarded.commit();
        files.save(&seal, &sketches)?;
        copied?;
        Ok((seal, sketches))
    }

    /// A failure of the forwarded rows is returned in place of the seal, so only a seal with a file can outlast it.
    pub(super) fn on_forward_failure(&self) -> OnFailure {
        if self.output.is_some() { OnFailure::GoOn } else { OnFailure::Stop }
    }

    fn conclude(
        &self,
        files: &SealFiles,
        input: InputSeal,
        (shard, (sketches, _)): Shards,
        account: Account,
        circumstances: Circumstances,
    ) -> Result<(Seal, Vec<Sketch>)> {
        let sketches = files.sketches.iter().zip(sketches).map(|(file, shard)| file.finish(shard, &account));
        let sketches = sketches.collect::<Result<Vec<_>>>()?;
        let mut seal = input.finish(shard, &account, circumstances)?;
        seal.notes.extend_from_slice(&account.cautions);
        for shape in &mut seal.body.shapes {
            shape.cautions.extend_from_slice(&account.cautions);
        }
        seal.notes.splice(..0, account.notes);
        if self.keep.is_none() && seal.body.timeline.has_expired() {
            seal.notes.push(
                "not every period fits in memory, so the oldest are only part of the whole; use a longer --every"
                    .into(),
            );
        }
        Ok((seal, sketches))
    }
}
