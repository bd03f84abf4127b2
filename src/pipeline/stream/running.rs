//! Reading a stream of inputs to its end.

use std::sync::mpsc;

use super::state::Stream;
use crate::column::{Field, Request};
use crate::error::{Error, Result, quoted};
use crate::pipeline::pass::Pass;
use crate::pipeline::piped::{Saver, SharedShards};
use crate::pipeline::presence::Absent;
use crate::pipeline::shard::Shard;
use crate::pipeline::survey::further_fields;
use crate::pipeline::tee::Forwarded;
use crate::pipeline::workers::Workers;
use crate::source::{Account, LateMembers, Opened, Purpose, Sequence};

/// A later input must not have columns that would be lost. The members of JSON are carried or refused row by row.
fn refuse_further_columns(opened: &Opened, fields: &[Field]) -> Result<()> {
    let Some(further) = further_fields(opened, fields).first().map(|field| quoted(&field.name)) else { return Ok(()) };
    let remedy = if opened.has_objects() { format!("give --columns {further}") } else { "read it on its own".into() };
    Err(Error::input(format!("{} has the column {further}, which the inputs before it lack; {remedy}", opened.name)))
}

/// The error for a column that was presumed, and that no row had.
fn never_seen(name: &str, fields: &[Field], presumed: &[String]) -> Error {
    let known = fields.iter().filter(|field| !presumed.contains(&field.name));
    let listed = Vec::from_iter(known.take(40).map(|field| quoted(&field.name))).join(", ");
    Error::query(format!("the input has no column {} in any row; it has {listed}", quoted(name)))
}

impl<'a> Stream<'a> {
    /// A pass whose shards also watch for the columns that were only presumed.
    fn pass<S: Shard>(
        &mut self,
        workers: &Workers,
        requests: &[Request],
        mut shard: impl FnMut() -> S,
    ) -> Result<Pass<'a, (S, Absent)>> {
        let is_presumed = |&at: &usize| self.presumed.iter().any(|name| name == requests[at].name());
        let absent = Absent((0..requests.len()).filter(is_presumed).collect());
        let mut pass = Pass::new(workers, requests, self.size, || (shard(), absent.clone()))?;
        self.prepare(&mut pass, requests)?;
        Ok(pass)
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

    /// Runs a pass over a pipe, of which `saver` keeps the rows so far whenever that is due.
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
        let tee = pass.tee.clone();

        let (_, account, forwarded) = std::thread::scope(|scope| {
            // The saver's thread ends when this is dropped.
            let (_is_running, running) = mpsc::channel();
            std::thread::Builder::new()
                .spawn_scoped(scope, || shared.keep_saving(&mut saver, &pipes, tee.as_deref(), running))
                .map_err(|cause| Error::io("start a thread (try fewer with --threads)", cause))?;
            self.read(pass, requests)
        })?;
        Ok((shared.merged()?, account, forwarded))
    }

    fn read<S: Shard>(
        mut self,
        pass: Pass<'a, (S, Absent)>,
        requests: &[Request],
    ) -> Result<(S, Account, Forwarded<'a>)> {
        let is_copied = pass.tee.is_some();
        let sifter = self.sifter(requests)?;
        let known = [&self.fields[..], &self.marking_fields].concat();
        let checked = |opened: Opened<'a>| {
            let needs_all = if opened.has_objects() { opened.late_members == LateMembers::Refuse } else { is_copied };
            if needs_all && !opened.has_frames {
                refuse_further_columns(&opened, &known)?;
            }
            Ok(opened)
        };
        let purpose = Purpose::Stream { words: &self.words, every_column: false };
        let inputs = self.opened.into_iter().map(Ok).chain(self.unopened.map(|input| input.open(purpose)));
        let inputs = inputs.map(|opened| opened.and_then(checked));

        let ((shard, Absent(absent)), mut account, forwarded) =
            pass.run(sifter.around(Box::new(Sequence { inputs, purpose })))?;
        if let Some(&request) = absent.first() {
            return Err(never_seen(requests[request].name(), &self.fields, &self.presumed));
        }

        account.warnings.extend(self.warning);
        account.is_cut = self.pipes.iter().any(|pipe| pipe.is_cut());
        if account.is_cut {
            account.warnings.push("the stream was stopped before its end, so later rows are missing".into());
        }
        Ok((shard, account, forwarded))
    }
}
