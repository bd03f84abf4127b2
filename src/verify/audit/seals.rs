//! The seals of an audit, and the questions that they make.
//!
//! A server has one answer to a query, so seals of the same queries are added up, as taps that feed one table. Seals of
//! other queries stand side by side.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::job::AuditJob;
use crate::error::{Error, ErrorKind, Result, counted, printable};
use crate::query::{Shape, Statement, stream_of};
use crate::seal::{FollowedSeal, Seal};
use crate::store::{Chain, Key};

/// Tells whether a file has been written again.
#[derive(PartialEq)]
pub(in crate::verify) struct FileVersion {
    modified: SystemTime,
    length: u64,
}

impl FileVersion {
    /// `None` if any of the files is missing.
    pub fn of_all(paths: &[PathBuf]) -> Option<Vec<Self>> {
        paths.iter().map(|path| Self::of(path)).collect()
    }

    pub fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self { modified: metadata.modified().ok()?, length: metadata.len() })
    }
}

/// The sum of the seals that have the same queries.
pub(super) struct Sum {
    pub seal: Seal,
    /// The length of its periods, or 0 if it follows a log.
    pub every: i128,
    /// The place of its first part among the files.
    file: usize,
    /// How far that has been read, if it grows and is the only part.
    chain: Option<Chain>,
}

/// One query that is audited.
pub(super) struct Question {
    /// Its place among the queries of all the sums.
    pub query: usize,
    pub sum: usize,
    /// Its place in that sum.
    pub query_in_sum: usize,
    /// The user's own SQL for it.
    pub sql: Option<String>,
}

/// The seals as they were last read.
pub(super) struct Seals {
    pub sums: Vec<Sum>,
    pub questions: Vec<Question>,
    /// Names the server, the queries and the periods. State files store it, so its spelling must not change.
    pub subject: String,
    /// Where the user's own SQL stands in that, if each query has some.
    own_sql: Option<Range<usize>>,
}

fn table_of(shape: &Shape) -> Option<String> {
    let trusted = Vec::from_iter(shape.tables.iter().map(|table| &table.name[..]));
    stream_of(&shape.sql, &trusted).ok().map(|table| table.to_lowercase())
}

/// Whether the two have a query that asks the same of the same table.
fn share_a_query(ours: &Seal, theirs: &Seal) -> bool {
    let is_same = |a: &Shape, b: &Shape| a.sql == b.sql || (a.identity == b.identity && table_of(a) == table_of(b));
    ours.body.shapes.iter().any(|a| theirs.body.shapes.iter().any(|b| is_same(a, b)))
}

/// Of a file that has an `earlier` sum to itself, only what it has gained is read.
fn add_up(paths: &[PathBuf], key: &Key, mut earlier: Vec<Sum>) -> Result<Vec<Sum>> {
    // The others go first, since they may be large.
    earlier.retain(|sum| sum.chain.is_some());
    let mut sums: Vec<Sum> = Vec::new();
    for (file, path) in paths.iter().enumerate() {
        let name = printable(&path.to_string_lossy());
        let FollowedSeal { seal, chain } = match earlier.extract_if(.., |sum| sum.file == file).next() {
            Some(Sum { seal, chain, .. }) => FollowedSeal { seal, chain }.reload(path)?,
            None => FollowedSeal::load(path, key)?,
        };
        let every = seal.body.settings.periods.map_or(0, |periods| periods.every);
        if every == 0 && seal.body.provenance.recent.is_none() {
            let message = "the seal has no periods; seal with --every, or check it whole with `verify`";
            return Err(Error::usage(message).at(name));
        }
        if sums.iter().any(|sum| (sum.every == 0) != (every == 0) || (every == 0 && share_a_query(&sum.seal, &seal))) {
            let message =
                "a seal that follows a log is audited only beside those of other tables' logs; audit it apart";
            return Err(Error::usage(message).at(name));
        }
        match sums.iter_mut().find(|sum| share_a_query(&sum.seal, &seal)) {
            Some(sum) => {
                let place = format!("cannot add {name} to the other seals of its query");
                sum.seal.merge(&seal).map_err(|error| error.at(place))?;
                sum.chain = None;
            }
            None => sums.push(Sum { seal, every, file, chain }),
        }
    }
    Ok(sums)
}

/// The queries of all the sums, or only the one that the user named.
fn chosen_questions(sums: &[Sum], named: Option<usize>) -> Result<Vec<Question>> {
    let mut questions = Vec::new();
    for (sum, Sum { seal, .. }) in sums.iter().enumerate() {
        for query_in_sum in 0..seal.body.shapes.len() {
            questions.push(Question { query: questions.len(), sum, query_in_sum, sql: None });
        }
    }
    let count = questions.len();
    match named {
        None => Ok(questions),
        Some(query) if query < count => Ok(vec![questions.swap_remove(query)]),
        Some(query) => {
            let number = query.saturating_add(1);
            Err(Error::usage(format!("there is no query {number} to audit; give --query 1 to {count}")))
        }
    }
}

fn give_own_sql(questions: &mut [Question], own: &[String]) -> Result<()> {
    if !own.is_empty() && own.len() != questions.len() {
        return Err(Error::usage(format!(
            "--server-query is given {}, and the number of queries to audit is {}; give it once for each, in their \
             order and as '' for the usual question, or choose one query with --query",
            counted(own.len() as u64, "time"),
            questions.len()
        )));
    }
    for (question, sql) in questions.iter_mut().zip(own) {
        if !sql.is_empty() {
            question.sql = Some(sql.clone());
        }
    }
    Ok(())
}

impl Seals {
    /// `earlier` is what was last read from the same files.
    pub fn load(job: &AuditJob, key: &Key, earlier: Option<Self>) -> Result<Self> {
        let sums = add_up(job.seals, key, earlier.map(|seals| seals.sums).unwrap_or_default())?;
        let Some(first) = sums.first() else { return Err(Error::usage("there is nothing to audit; give a seal")) };
        let server = (job.server)()?;
        if server.as_server().is_none() {
            return Err(Error::usage(
                "an audit asks a server; give a postgres://, mysql:// or clickhouse:// URL, or --exec",
            ));
        }
        let own_sql = match job.server_queries {
            [] => server.settings.server_query.as_slice(),
            listed => listed,
        };
        let mut questions = chosen_questions(&sums, (job.verifier)(&first.seal)?.query)?;
        give_own_sql(&mut questions, own_sql)?;

        let mut words = vec![server.name().to_owned()];
        words.extend_from_slice(own_sql);
        for sum in &sums {
            words.push(sum.every.to_string());
            words.extend(sum.seal.body.shapes.iter().map(|shape| shape.identity.clone()));
        }
        // Where an empty one stands for the usual question, only a space shows which that is.
        let has_sql_for_each = !own_sql.is_empty() && own_sql.iter().all(|sql| !sql.trim().is_empty());
        let start = server.name().len() + 1;
        let own_sql = if has_sql_for_each { Some(start..start + own_sql.join(" ").len()) } else { None };
        Ok(Self { sums, questions, subject: words.join(" "), own_sql })
    }

    pub fn follow_logs(&self) -> bool {
        self.sums.iter().all(|sum| sum.every == 0)
    }

    /// Whether a subject is this one, with the user's SQL laid out in another way.
    fn is_respaced(&self, subject: &str) -> bool {
        let Some(own) = self.own_sql.clone() else { return false };
        let Some(rest) = subject.strip_prefix(&self.subject[..own.start]) else { return false };
        let Some(sql) = rest.strip_suffix(&self.subject[own.end..]) else { return false };
        Statement::differ_only_in_space(sql, &self.subject[own])
    }

    /// Refuses a state file that is about something else.
    pub fn require_subject(&self, subject: &str) -> Result<()> {
        if subject == self.subject || self.is_respaced(subject) {
            return Ok(());
        }
        let message = "the audit's state is of another seal, server or --server-query; name a new file with --state";
        Err(Error::new(ErrorKind::Incompatible, message))
    }
}
