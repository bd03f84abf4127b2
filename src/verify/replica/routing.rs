//! Which checks are those of a replica, and how each is made.

use super::inquiry::{Inquiry, Judged};
use super::running::Watch;
use super::subject::{Reading, Subject};
use crate::error::{Error, Result};
use crate::query::Composition;
use crate::sink::Output;
use crate::source::Replay;
use crate::verify::asking::Offered;
use crate::verify::verdict::Verdict;
use crate::verify::verifier::Verifier;

impl Verifier<'_> {
    /// Whether the tables may be of another state than the seal's. Files are held to a stopped seal as it stands.
    pub(in crate::verify) fn checks_replica(&self, has_server: bool) -> Result<bool> {
        let is_asked_for = self.lag.is_some() || self.as_of.is_some();
        match &self.seal.body.provenance.recent {
            Some(recent) => Ok(is_asked_for || recent.is_running || has_server),
            None if is_asked_for => Err(Error::usage(
                "--lag and --as-of need a seal that follows a log, from PostgreSQL or a topic, with --changes and \
                 without --every",
            )),
            None => Ok(false),
        }
    }

    /// The usual check of tables that have been read.
    pub(super) fn check_read(&self, reading: &Reading, has_users_sql: bool, answer: Option<Output>) -> Result<Verdict> {
        fn again<'a>(table: &Replay<'a>) -> Offered<'a> {
            Offered::File(table.with(|same| same))
        }
        let witnesses = reading.witnesses.iter().map(again).collect();
        self.check_offered(reading.result.as_ref().map(again), witnesses, has_users_sql, answer)
    }

    pub(in crate::verify) fn check_replica<'a>(
        &self,
        result: Option<Offered<'a>>,
        witnesses: Vec<Offered<'a>>,
        has_users_sql: bool,
        answer: Option<Output>,
    ) -> Result<Verdict> {
        let mut subject = Subject { result, witnesses, has_users_sql, leading: None };
        let first = subject.result.as_ref().or(subject.witnesses.first());
        if let Some(composition) = first.map(|first| self.composition_for(first)).transpose()?.flatten() {
            if subject.server().is_some() && subject.is_lone() && answer.is_none() && !has_users_sql {
                return self.check_each_base(&composition, &subject);
            }
            let bases = self.seal.bases_in(&composition)?;
            let has_server =
                subject.result.iter().chain(&subject.witnesses).any(|own| matches!(own, Offered::Server(_)));
            if has_server || subject.witnesses.len() != bases.len() {
                return Err(Error::usage(
                    "while its table changes, this query needs a server's URL alone, or a file for each witness, all \
                     from one snapshot; `inspect --server-query` prints their SQL",
                ));
            }
            let leading = bases.iter().position(|base| base.table.is_none()).unwrap_or(0);
            subject.leading = Some((leading, bases[leading].base));
        }

        let Judged { mut verdict, seal, reading } = self.inquire(&subject)?;
        if verdict.ok && answer.is_some() {
            let written = self.on(&seal).check_read(&reading, has_users_sql, answer)?;
            verdict = Verdict { as_of: verdict.as_of, bound: verdict.bound, caveats: verdict.caveats, ..written };
        }
        Ok(verdict)
    }

    fn inquire<'a>(&self, subject: &Subject<'a>) -> Result<Judged<'a>> {
        let inquiry = Inquiry::new(self, subject);
        match &self.as_of {
            Some(position) => inquiry.run_as_of(position),
            None if inquiry.following.recent.is_running => Watch::new(inquiry).run(),
            None => inquiry.run_stopped(),
        }
    }

    /// A server is asked for each base in turn, so each is right as of its own position.
    fn check_each_base(&self, composition: &Composition, subject: &Subject) -> Result<Verdict> {
        let mut sum: Option<Verdict> = None;
        for base in &self.seal.bases_in(composition)? {
            let server = subject.server().and_then(|server| server.server_again());
            let verdict = self.for_base(base).check(server, Vec::new(), None)?;
            let verdict = Verdict { sql: composition.sql.clone(), is_of_witness: true, ..verdict };
            match &mut sum {
                _ if !verdict.ok => return Ok(verdict),
                Some(sum) => {
                    let positions = Vec::from_iter(sum.as_of.iter().chain(&verdict.as_of).cloned());
                    sum.as_of = positions
                        .into_iter()
                        .reduce(|all, next| if all == next { all } else { format!("{all} and {next}") });
                    sum.add(verdict, base.table.is_none());
                }
                None => sum = Some(verdict),
            }
        }
        sum.ok_or_else(|| Error::usage("the query has no base to check"))
    }
}
