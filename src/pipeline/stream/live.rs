//! Opening and reading a source that goes on until it is stopped.

use super::state::{Live, Stream};
use crate::column::Request;
use crate::error::{Error, ErrorKind, Result};
use crate::packet;
use crate::pipeline::pass::{Checkpoint, Pass};
use crate::pipeline::shard::Reporting;
use crate::pipeline::workers::Workers;
use crate::query::Plan;
use crate::sink::Output;
use crate::source::{CaptureEvent, Interface};
use crate::store::Position;

impl<'a> Stream<'a> {
    /// Opens a stream for [`watch`](Self::watch). A resumable source goes on from `saved`.
    pub fn live(
        interface: &Interface,
        saved: Option<&Position>,
        words: Vec<String>,
        forward: Option<Output<'a>>,
    ) -> Result<Self> {
        let source = interface.open(saved)?;
        let traits = interface.traits();
        let log = interface.watch.log.clone();
        let words = Self::with_marking_columns(words, &log);
        let mut stream = Self { log, is_live: true, ..Self::new(words, forward) };
        stream.has_frames = traits.has_frames;
        stream.fields = source.fields(&interface.watch, stream.words.in_order());
        stream.hide_marking_columns()?;
        stream.listener = Some(interface.watch.listener.clone());

        if let Some(forward) = &mut stream.forward {
            forward.has_other_members = traits.may_gain_columns;
            if traits.has_frames {
                packet::require_columns(&interface.watch.columns)?;
            }
        }
        stream.live = Some(Live { interface: interface.clone(), source });
        Ok(stream)
    }

    /// Tells the source of the run that it goes on from, whose rows are complete up to `ended`. `memory` is what the
    /// source gave at that run's last mark.
    pub fn resume(&mut self, ended: i128, memory: Option<Vec<u8>>) {
        if let Some(live) = &mut self.live {
            live.interface.watch.resume(ended, memory);
        }
    }

    /// Reads the source with a worker for each shard. `keep` is called as each period of `every` nanoseconds ends, and
    /// when the source does. `clock` gives the rows' times.
    pub fn watch<S: Reporting>(
        mut self,
        every: Option<i128>,
        clock: Option<&Plan>,
        workers: &Workers,
        requests: &[Request],
        shards: Vec<S>,
        mut keep: impl FnMut(Checkpoint<S::Report>) -> Result<()>,
    ) -> Result<()> {
        let Some(Live { interface, source }) = self.live.take() else {
            return Err(Error::new(ErrorKind::Internal, "a stream of files was watched; please report this"));
        };
        let mut pass = Pass::with_shards(workers, requests, shards);
        self.prepare(&mut pass, requests)?;
        let source = self.sifter(requests)?.around(source.into_source(&interface.watch, clock));
        pass.watch(source, every, |checkpoint| {
            let account = &checkpoint.mark.account;
            for warning in &account.warnings {
                interface.tell(CaptureEvent::Warning(warning.clone()));
            }
            if account.lost() > 0 {
                interface.tell(CaptureEvent::Dropped(account.lost()));
            }
            keep(checkpoint)
        })
    }
}
