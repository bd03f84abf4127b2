//! Verifying a result that lies on many machines.
//!
//! Claims add up as seals do. Repeated keys do not, so the caller brings equal digests together, and
//! later fetches the rows of the few keys that the verdict must look at exactly.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::claim::{Claim, EXAMPLES, Reading};
use super::collect::collect;
use super::digests::digest;
use super::header::refuse_derived;
use super::hidden::ZeroTally;
use super::judge::{SealedQuery, judge};
use super::verifier::on_cpu;
use super::{Verdict, Verifier};
use crate::column::{Form, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::Shard;
use crate::query::{Dialect, Ordering, Shape, Statement};
use crate::seal::{Seal, Sealed};
use crate::source::{Account, Input, Replay};
use crate::store::{self, FileKind};
use crate::synopsis::{Hidden, HiddenId, Record, Secrets};

/// What some rows of a result claim.
#[derive(Serialize, Deserialize)]
pub struct Partial {
    query: usize,
    record: Record,
    rows: u64,
    flagged: u64,
    examples: Vec<(u64, String)>,
    /// The hidden sums that the rows have as columns.
    columns: Vec<HiddenId>,
    hidden: Hidden,
    tally: ZeroTally,
    suspects: Vec<u64>,
    notes: Vec<String>,
}

impl Partial {
    /// Its fingerprints are as secret as the seal's.
    pub fn to_bytes(&self, seal: &Seal) -> Result<Vec<u8>> {
        store::wrap(&seal.key, FileKind::Claim, store::Version::Positions, &(self, &self.record.base.wide))
    }

    /// `suspects` are digests that were seen more than once.
    pub fn sum(seal: &Seal, claims: &[Vec<u8>], suspects: Vec<u64>) -> Result<Self> {
        let misfit = || Error::new(ErrorKind::Incompatible, "the claims are not all for one query of this seal");
        let mut claims = claims.iter().map(|bytes| {
            store::open::<(Self, _)>(&seal.key, FileKind::Claim, bytes).map(|(mut claim, wide)| {
                claim.record.base.wide = wide;
                claim
            })
        });
        let mut sum = claims.next().ok_or_else(misfit)??;
        let layout = seal.layouts.get(sum.query).filter(|layout| sum.record.fits(layout)).ok_or_else(misfit)?;
        sum.suspects.extend(suspects);
        for claim in claims {
            let claim = Some(claim?)
                .filter(|claim| claim.query == sum.query && claim.record.fits(layout))
                .ok_or_else(misfit)?;
            sum.record.add(&claim.record, layout);
            sum.hidden.add(&claim.hidden, layout);
            sum.tally.add(&claim.tally);
            sum.rows += claim.rows;
            sum.flagged += claim.flagged;
            sum.examples.extend(claim.examples);
            sum.suspects.extend(claim.suspects);
        }
        sum.examples.truncate(EXAMPLES);
        sum.suspects.truncate(layout.extras.most_suspects());
        Ok(sum)
    }
}

struct Digester<'r, 'a> {
    reading: &'r Reading<'a>,
    placing: Form,
    places: Vec<u64>,
    digests: Vec<u64>,
}

impl Shard for Digester<'_, '_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.reading.places(&mut self.placing, &self.reading.tuples(rows), &mut self.places);
        self.digests.extend(self.places.iter().map(|&place| digest(place)));
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Err(Error::new(ErrorKind::Internal, "digests were read on several threads; please report this"))
    }
}

fn digests(reading: &Reading, rows: &Replay) -> Result<Vec<u64>> {
    let digester =
        || Digester { reading, placing: Secrets::placing(reading.layout), places: Vec::new(), digests: Vec::new() };
    Ok(reading.pass(rows, digester)?.0.digests)
}

#[doc(hidden)]
impl<'s> Verifier<'s> {
    fn in_order(&self, query: usize, columns: &[HiddenId]) -> Result<(Sealed, Reading<'s>)> {
        let sealed = self.seal.window(self.span()?)?;
        let mut reading = self.reading(query, &sealed.stretch, columns, Dialect::Spark)?;
        reading.workers = reading.workers.in_order_if(true);
        Ok((sealed, reading))
    }

    /// The digest of each row's key, in order. Keys that are spelled differently but are equal have the same.
    pub fn digests(&self, rows: Input) -> Result<Vec<u64>> {
        let rows = rows.replayable()?;
        digests(&self.in_order(self.choose_query(&rows)?, &[])?.1, &rows)
    }

    /// Also gives the digests, unless keys may repeat.
    pub fn claim(&self, rows: Input) -> Result<(Partial, Vec<u64>)> {
        let rows = rows.replayable()?;
        let query = self.choose_query(&rows)?;
        let columns = self.hidden_columns_of(query, &rows)?;
        let (_, mut reading) = self.in_order(query, &columns)?;
        refuse_derived(&rows, reading.shape)?;
        let digests = if reading.additive { Vec::new() } else { digests(&reading, &rows)? };
        // The screen is made already, so this only skips the search for repeats.
        reading.additive = true;
        let Claim { record, flagged, examples, hidden, tally, account, .. } = on_cpu(&reading, &rows)?;
        Ok((
            Partial {
                query,
                record,
                rows: account.rows,
                flagged,
                examples,
                columns,
                hidden,
                tally,
                suspects: Vec::new(),
                notes: account.notes,
            },
            digests,
        ))
    }

    /// `fetch` is given rising digests, and must give every row that has one of them.
    pub fn conclude<'a>(&self, sum: Partial, fetch: impl Fn(Vec<u64>) -> Option<Input<'a>>) -> Result<Verdict> {
        let Partial { query, record, rows, flagged, examples, columns, hidden, tally, suspects, notes } = sum;
        let (sealed, reading) = self.in_order(query, &columns)?;
        let stream = SealedQuery { record: &sealed.stretch.records[query], hidden: &sealed.stretch.hidden[query] };
        let mut verdict = Verdict { tuples: stream.record.base.tuples, rows, notes, ..self.blank(query, &sealed) };
        let find = |wanted: &HashSet<u64>| {
            let fetched = fetch(Vec::from_iter(BTreeSet::from_iter(wanted.iter().copied())));
            let fetched = fetched.ok_or_else(|| Error::input("the result's rows could not be fetched"))?;
            collect(&reading, &fetched.replayable()?, wanted)
        };
        let claim = Claim {
            record,
            flagged,
            examples,
            hidden,
            tally,
            has_coarse_floats: false,
            suspects: suspects.iter().copied().collect(),
            account: Account::default(),
            deriver: None,
        };
        // A result that is computed anew could come out without its repeats, and so pass for what it was not.
        let checked = |wanted: &HashSet<u64>| {
            let found = find(wanted)?;
            let mut unseen =
                HashMap::<_, u64>::from_iter(suspects.iter().filter(|one| wanted.contains(one)).map(|&one| (one, 2)));
            found.values().for_each(|rows| {
                _ = unseen.entry(rows.digest).and_modify(|left| *left = left.saturating_sub(rows.rows))
            });
            match unseen.values().all(|&left| left == 0) {
                true => Ok(found),
                false => {
                    Err(Error::input("the result changed between two readings; write it to a table, and verify that"))
                }
            }
        };
        let judgement = judge(&reading, &checked, stream, claim, &mut verdict)?;
        self.conclude_over(&sealed, &mut verdict)?;
        if verdict.ok && judgement.needs_witness {
            return Err(self.undecided_without_witness(query, "the result"));
        }
        verdict.is_of_witness = reading.shape.beyond.derivation.is_some() || !columns.is_empty();
        if verdict.ok && !verdict.is_of_witness {
            self.waive_order(reading.shape, &mut verdict)?;
        }
        Ok(verdict)
    }

    /// Rows on many machines have no order.
    fn waive_order(&self, shape: &Shape, verdict: &mut Verdict) -> Result<()> {
        if shape.rewritten.is_some() || Ordering::of(shape, &Statement::derivation(shape)?)?.is_empty() {
            return Ok(());
        }
        if !self.any_order {
            let message =
                "undecided: the rows are right, but their order cannot be checked on a cluster; pass any_order";
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        verdict.caveats.push("its order was not checked (--any-order)".into());
        Ok(())
    }
}
