//! The pass that makes a seal.

use std::sync::Arc;

use super::bound::Outlook;
use super::shard::{Blueprint, SealShard};
use super::twin_shard::TwinShard;
use super::{Seal, Sealer};
use crate::column::Request;
use crate::error::{Error, Result};
use crate::pipeline::{Stream, Workers, refuse_overwriting};
use crate::query::{Catalog, Plan, Statement, Trusted, stream_of};
use crate::sink::{Output, Sink};
use crate::sketch::{self, Sketch, SketchShard, Sketcher};
use crate::source::Input;
use crate::source::LateMembers;
use crate::store::AtomicFile;

/// A seal and its sketches, compiled for one stream.
pub(crate) struct Job {
    pub blueprint: Arc<Blueprint>,
    pub sketched: Vec<Arc<sketch::Blueprint>>,
    pub requests: Vec<Request>,
    pub workers: Workers,
}

impl<'a> Sealer<'a> {
    /// Refuses what can be refused before any input is read. Gives the names that the columns in use
    /// may have, and whether every column is read.
    pub(crate) fn check(&self, inputs: &[Input], sketchers: &[Sketcher]) -> Result<(Vec<String>, bool)> {
        self.workers.count().and(self.extras())?;
        let mut words: Vec<_> = self.statements()?.iter().flat_map(Statement::words).collect();
        words.extend(
            self.time
                .iter()
                .flat_map(|time| Statement::words_of(time).into_iter().chain([time.clone()]))
                .chain(self.every.map(|_| "ts".into())),
        );
        let (more_words, every_column): (Vec<_>, Vec<_>) = sketchers.iter().map(Sketcher::words).unzip();
        words.extend(more_words.concat());
        sketchers.iter().try_for_each(|sketcher| sketcher.check_output(inputs))?;
        self.output.iter().try_for_each(|path| {
            refuse_overwriting(path, inputs)
                .and_then(|()| self.tables.iter().try_for_each(|table| refuse_overwriting(path, &table.inputs())))
                .and_then(|()| AtomicFile::check(path))
        })?;
        let outputs = sketchers.iter().filter_map(|sketcher| sketcher.output.as_deref()).chain(self.output.as_deref());
        let outputs: Vec<_> =
            outputs.chain(self.forward.as_ref().and_then(Output::file_path)).map(AtomicFile::destination).collect();
        if (1..outputs.len()).any(|later| outputs[..later].contains(&outputs[later])) {
            return Err(Error::usage("the seal, each sketch and the forwarded rows need different files"));
        }
        Ok((words, every_column.contains(&true) || self.statements()?.iter().any(Statement::reads_every_column)))
    }

    pub(crate) fn job(&self, stream: &Stream, sketchers: &[Sketcher]) -> Result<Job> {
        let outlook = Outlook {
            is_capture: stream.is_capture,
            has_known_end: stream.has_known_end(),
            likely_rows: stream.likely_rows(),
        };
        let (blueprint, used) = self.blueprint(&stream.fields, Vec::new(), outlook)?;
        let (blueprint, requests) = match stream.forwarded(&used)? {
            forwarded if forwarded.is_empty() => (blueprint, used),
            forwarded => self.blueprint(&stream.fields, forwarded, outlook)?,
        };
        let mut catalog = Catalog::new(&stream.fields, requests);
        let sketched = sketchers.iter().map(|sketcher| sketcher.blueprint(&mut catalog)).collect::<Result<Vec<_>>>()?;
        let workers = self.workers.in_order_if(sketched.iter().any(|sketch| sketch.is_windowed()));
        Ok(Job { blueprint, sketched, requests: catalog.requests, workers })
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

    fn run(mut self, inputs: Vec<Input<'a>>, sketchers: &[Sketcher]) -> Result<(Seal, Vec<Sketch>)> {
        let (words, every_column) = self.check(&inputs, sketchers)?;
        let trusted = Vec::from_iter(self.tables.iter().map(Trusted::name));
        // A server that names no table is asked for the query's own.
        let named = |input: Input<'a>| match input
            .as_server()
            .filter(|server| server.table().is_none() && input.settings.server_query.is_none())
        {
            Some(_) => {
                stream_of(&self.queries[0], &trusted).map(|table| input.server_query(format!("SELECT * FROM {table}")))
            }
            None => Ok(input),
        };
        let late = if every_column { LateMembers::Refuse } else { LateMembers::Ignore };
        let inputs = inputs.into_iter().map(|input| Ok(named(input)?.late_members(late))).collect::<Result<_>>()?;
        let mut stream = Stream::open(inputs, words, every_column, self.forward.take())?;
        let (is_forwarding, is_capture) = (stream.is_forwarding(), stream.is_capture);
        stream.period = self.every.map(|every| every.as_nanos() as i128);
        let Job { blueprint, sketched, mut requests, workers } = stream.fit(|stream| self.job(stream, sketchers))?;
        let twin = self.twin_blueprint(&stream, &blueprint, &requests)?;
        if sketched.is_empty() && twin.is_none() && !is_forwarding {
            Plan::narrow(&blueprint.plans, blueprint.clock.as_ref(), &mut requests);
        }
        let shards = || {
            (
                (SealShard::new(&blueprint), twin.as_ref().map(TwinShard::new)),
                sketched.iter().map(SketchShard::new).collect::<Vec<_>>(),
            )
        };
        let (((mut shard, twin), sketches), account, forwarded) = stream.run(&workers, &requests, shards)?;
        let sketches = sketches
            .into_iter()
            .map(|shard| shard.finish(account.tally, account.warnings.clone()))
            .collect::<Result<Vec<_>>>()?;
        shard.tally.add(&account.tally);
        shard.settled().account_for(&account, blueprint.settings.periods, &blueprint.layouts);
        let mut seal = shard.finish(&self.key, account.warnings)?;
        seal.body.provenance.lost_records = !is_capture && !account.losses.is_empty();
        seal.notes.extend_from_slice(&account.cautions);
        seal.body.shapes.iter_mut().for_each(|shape| shape.cautions.extend_from_slice(&account.cautions));
        seal.twin = twin.filter(|_| account.losses.is_empty()).and_then(TwinShard::finish);
        seal.notes.splice(..0, account.notes);
        if self.keep.is_none() && seal.body.timeline.has_expired() {
            seal.notes.push(
                "not every period fits in memory, so the oldest are only part of the whole; use a longer --every"
                    .into(),
            );
        }
        forwarded.map(Sink::commit).transpose()?;
        self.output.map(|path| seal.save(path)).transpose()?;
        for (sketcher, sketch) in sketchers.iter().zip(&sketches) {
            sketcher.output.iter().try_for_each(|path| sketch.save(path))?;
        }
        Ok((seal, sketches))
    }
}
