//! The tables that are checked, and one reading of them.

use std::rc::Rc;

use super::applied::Applied;
use crate::column::now;
use crate::error::{Error, Result};
use crate::query::Dialect;
use crate::source::{Input, Replay};
use crate::synopsis::Record;
use crate::verify::asking::Offered;
use crate::verify::base::{BaseCheck, SealedQuery, read_on_cpu};
use crate::verify::verifier::Verifier;

/// One reading of the replica.
pub(super) struct Reading<'a> {
    pub result: Option<Replay<'a>>,
    pub witnesses: Vec<Replay<'a>>,
    pub applied: Option<Applied>,
    pub started: i128,
    pub ended: i128,
}

/// What a reading has of one base.
pub(super) struct Claimed {
    pub query: usize,
    pub record: Record,
}

/// The tables that are checked. A server can be asked again.
pub(super) struct Subject<'a> {
    pub result: Option<Offered<'a>>,
    pub witnesses: Vec<Offered<'a>>,
    pub has_users_sql: bool,
    /// For a composed query: the place among the witnesses of the one that tells the state, and its base.
    pub leading: Option<(usize, usize)>,
}

impl<'a> Subject<'a> {
    pub fn server(&self) -> Option<&Input<'a>> {
        let checked = self.witnesses.first().or(self.result.as_ref());
        if let Some(Offered::Server(server)) = checked { Some(server) } else { None }
    }

    /// Whether the verdict hangs on one table. Two may have been read in different states.
    pub fn is_lone(&self) -> bool {
        self.result.iter().chain(&self.witnesses).count() == 1
    }

    pub fn read(&self, verifier: &Verifier) -> Result<Rc<Reading<'a>>> {
        let started = now();
        let ask = || Applied::ask(self.server()?, verifier.seal, verifier.shape(verifier.named_query().ok()??));
        let before = ask();
        let table = |offered: &Offered<'a>| match offered {
            Offered::File(table) => Ok(table.with(|same| same)),
            Offered::Server(server) => {
                verifier.fetched(server.server_again().ok_or_else(|| Error::usage("no server"))?)
            }
        };
        let witnesses = self.witnesses.iter().map(table).collect::<Result<_>>()?;
        let result = self.result.as_ref().map(table).transpose()?;
        let ended = now();
        let applied = before.map(|before| before.followed_by(ask()));
        Ok(Rc::new(Reading { result, witnesses, applied, started, ended }))
    }

    /// The sums of the table that the seal checks, whatever values it has.
    pub fn claim(&self, verifier: &Verifier, reading: &Reading) -> Result<Claimed> {
        let lenient = verifier.clone().additive(true);
        let sealed = verifier.sealed()?;
        let read = |query, mapping, table: &Replay| {
            let mut check = BaseCheck::new(&lenient, query);
            check.mapping = mapping;
            let reader = check.reader(SealedQuery::of(&sealed, query), &[], Dialect::Neutral)?;
            Ok(Claimed { query, record: read_on_cpu(&reader, table)?.record })
        };
        if let Some((witness, base)) = self.leading {
            return read(base, None, &reading.witnesses[witness]);
        }
        let planned = verifier.plan(reading.result.as_ref(), reading.witnesses.first(), self.has_users_sql, false)?;
        read(planned.query, planned.mapping(), planned.checked)
    }
}
