//! Verifying a result that lies on many machines.
//!
//! Claims add up as seals do. Repeated keys do not, so the caller brings equal digests together, and
//! later fetches the rows of the few keys that the verdict must look at exactly.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::base::{
    BaseCheck, Claim, EXAMPLES, Example, Found, KeyPlaces, ResultReader, SealedQuery, collect, judge, read_on_cpu,
    refuse_derived, require_no_decoded_key,
};
use super::hidden::ZeroTally;
use super::order_by::UNCHECKED_ORDER;
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::column::{Key, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::Shard;
use crate::query::{Dialect, Ordering, Shape, Statement};
use crate::seal::{Seal, Sealed};
use crate::source::{Account, Engine, Input, Replay};
use crate::store::{self, FileKind, Sections};
use crate::stored::form::Form;
use crate::stored::synopsis as stored;
use crate::synopsis::{Hidden, HiddenId, Record};

/// What some rows of a result claim. It is only sent between the tasks of one job, and never stored.
pub struct Partial {
    record: Record,
    /// The hidden sums that the rows have as columns.
    columns: Vec<HiddenId>,
    hidden: Hidden,
    findings: Findings,
}

/// All of a claim but its synopses.
#[derive(Serialize, Deserialize)]
struct Findings {
    query: usize,
    rows: u64,
    flagged: u64,
    examples: Vec<Example>,
    tally: ZeroTally,
    suspects: Vec<u64>,
    notes: Vec<String>,
}

fn mismatched() -> Error {
    Error::new(ErrorKind::Incompatible, "the claims are not all for one query of this seal")
}

impl Partial {
    /// It is encrypted, since its fingerprints are as secret as the seal's.
    pub fn to_bytes(&self, seal: &Seal) -> Result<Vec<u8>> {
        let mut sections = Sections::default();
        stored::Record::put(&mut sections, "record", &self.record)?;
        Vec::<stored::HiddenId>::put(&mut sections, "columns", &self.columns)?;
        stored::Hidden::put(&mut sections, "hidden", &self.hidden)?;
        sections.put("findings", Some(&self.findings))?;
        store::wrap(&seal.key, FileKind::Claim, store::Version::Proofs, &sections)
    }

    fn from_bytes(seal: &Seal, bytes: &[u8]) -> Result<Self> {
        let mut sections: Sections = store::open(&seal.key, FileKind::Claim, bytes)?;
        let claim = Self {
            record: stored::Record::require(&mut sections, "record")?,
            columns: Vec::<stored::HiddenId>::require(&mut sections, "columns")?,
            hidden: stored::Hidden::require(&mut sections, "hidden")?,
            findings: sections.require("findings")?,
        };
        let fits = seal.layouts.get(claim.findings.query).is_some_and(|layout| claim.record.fits(layout));
        if fits { Ok(claim) } else { Err(mismatched()) }
    }

    /// Adds claims up. `suspects` are digests that were seen more than once.
    pub fn sum(seal: &Seal, claims: &[Vec<u8>], suspects: Vec<u64>) -> Result<Self> {
        let (first, others) = claims.split_first().ok_or_else(mismatched)?;
        let mut sum = Self::from_bytes(seal, first)?;
        let all = &mut sum.findings;
        let layout = &seal.layouts[all.query];
        all.suspects.extend(suspects);
        for bytes in others {
            let Self { record, hidden, findings, .. } = Self::from_bytes(seal, bytes)?;
            if findings.query != all.query {
                return Err(mismatched());
            }
            sum.record.add(&record, layout);
            sum.hidden.add(&hidden, layout);
            all.tally.add(&findings.tally);
            all.rows += findings.rows;
            all.flagged += findings.flagged;
            all.examples.extend(findings.examples);
            all.suspects.extend(findings.suspects);
        }
        all.examples.truncate(EXAMPLES);
        all.suspects.truncate(layout.extras.most_suspects());
        Ok(sum)
    }
}

/// Keeps the digests in the order of the rows, so there is only one of these.
struct Digester<'r> {
    reader: &'r ResultReader<'r>,
    places: KeyPlaces,
    digests: Vec<u64>,
}

impl Shard for Digester<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.digests.extend(self.places.digests(&self.reader.tuples(rows)));
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Err(Error::new(ErrorKind::Internal, "digests were read on several threads; please report this"))
    }
}

fn digests(reader: &ResultReader, rows: &Replay) -> Result<Vec<u64>> {
    let (digester, _) =
        reader.pass(rows, || Digester { reader, places: KeyPlaces::new(reader), digests: Vec::new() })?;
    Ok(digester.digests)
}

/// A result that is computed anew could come out without its repeats, and so pass for what it was not.
fn require_repeats(suspects: impl Iterator<Item = u64>, found: &BTreeMap<Key, Found>) -> Result<()> {
    let mut rows_by_digest = HashMap::<u64, u64>::new();
    for rows in found.values() {
        *rows_by_digest.entry(rows.digest).or_default() += rows.rows;
    }
    for suspect in suspects {
        if rows_by_digest.get(&suspect).is_none_or(|&rows| rows < 2) {
            return Err(Error::input("the result changed between two readings; write it to a table, and verify that"));
        }
    }
    Ok(())
}

#[doc(hidden)]
impl<'s> Verifier<'s> {
    fn reader_in_order(&self, sealed: &Sealed, query: usize, columns: &[HiddenId]) -> Result<ResultReader<'s>> {
        let mut reader = BaseCheck::new(self, query).reader(SealedQuery::of(sealed, query), columns, Dialect::Spark)?;
        reader.workers = reader.workers.in_order_if(true);
        Ok(reader)
    }

    /// The digest of each row's key, in order. Keys that are spelled differently but are equal have the same.
    pub fn digests(&self, rows: Input) -> Result<Vec<u64>> {
        let rows = rows.replayable()?;
        let query = self.choose_query(&rows)?;
        digests(&self.reader_in_order(&self.sealed()?, query, &[])?, &rows)
    }

    /// What some rows claim, and their digests unless keys may repeat.
    pub fn claim(&self, rows: Input) -> Result<(Partial, Vec<u64>)> {
        let rows = rows.replayable()?;
        let query = self.choose_query(&rows)?;
        let columns = self.hidden_columns_of(query, &rows)?;
        let mut reader = self.reader_in_order(&self.sealed()?, query, &columns)?;
        refuse_derived(&rows, reader.shape)?;
        let digests = if reader.additive { Vec::new() } else { digests(&reader, &rows)? };

        // The screen is made already, so this only skips the search for repeats.
        reader.additive = true;
        let Claim { record, flagged, examples, hidden, tally, account, .. } = read_on_cpu(&reader, &rows)?;
        let Account { rows, notes, .. } = account;
        let findings = Findings { query, rows, flagged, examples, tally, suspects: Vec::new(), notes };
        Ok((Partial { record, columns, hidden, findings }, digests))
    }

    /// Judges the sum of all claims. `fetch` is given rising digests, and must give every row that has one of them.
    pub fn conclude<'a>(&self, sum: Partial, fetch: impl Fn(Vec<u64>) -> Option<Input<'a>>) -> Result<Verdict> {
        let Partial { record, columns, hidden, findings } = sum;
        let Findings { query, rows, flagged, examples, tally, suspects, notes } = findings;
        let check = BaseCheck::new(self, query);
        let sealed = self.sealed()?;
        let reader = self.reader_in_order(&sealed, query, &columns)?;
        let find = |wanted: &HashSet<u64>| {
            let mut rising = Vec::from_iter(wanted.iter().copied());
            rising.sort_unstable();
            let fetched = fetch(rising).ok_or_else(|| Error::input("the result's rows could not be fetched"))?;
            let found = collect(&reader, &fetched.replayable()?, wanted)?;
            require_repeats(suspects.iter().copied().filter(|suspect| wanted.contains(suspect)), &found)?;
            Ok(found)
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

        let mut verdict = Verdict { rows, notes, ..check.blank_verdict(&sealed) };
        let judgement = judge(&reader, &find, SealedQuery::of(&sealed, query), claim, &mut verdict)?;
        if !verdict.ok {
            require_no_decoded_key(self.seal, query, &reader, None)?;
        }
        let served = Engine { dialect: Dialect::Spark, ..Engine::default() };
        check.conclude(&sealed, served, &judgement.unequal, &mut verdict)?;
        if verdict.ok && judgement.needs_witness {
            return Err(check.undecided_without_witness("the result"));
        }
        verdict.is_of_witness = reader.shape.derivation.is_some() || !columns.is_empty();
        if verdict.ok && !verdict.is_of_witness {
            self.waive_order(reader.shape, &mut verdict)?;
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
        verdict.caveats.push(UNCHECKED_ORDER.into());
        Ok(())
    }
}
