//! The options of a comparison, and the order of its steps.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::columns::Shared;
use super::hashes::{Hasher, Hashes};
use super::outcome::{TableDiff, classify};
use super::peeling::{Differences, scrambled};
use crate::column::{Column, LOW, Request, Rows, Value, find_name};
use crate::error::{Error, ErrorKind, Result, counted, quoted};
use crate::field::Fp;
use crate::pipeline::{Shard, Stream, Workers};
use crate::simd::{Kernel, P};
use crate::source::{Account, Input, LateMembers, Replay};
use crate::store::Key;
use crate::synopsis::Count;

/// Compares two copies of a table, with no key, seal or query.
///
/// ```
/// # use flowseal::{Change, Comparer, Input};
/// let (first, second) = (Input::bytes(b"id,name\n1,ann\n2,bob\n"), Input::bytes(b"name,id\nrob,2\nann,1\n"));
/// let diff = Comparer::new().identify_by(["id"]).compare(first, second)?;
/// assert_eq!((diff.differences[0].change, &diff.differences[0].changed[..]), (Change::Changed, &[1][..]));
/// # Ok::<(), flowseal::Error>(())
/// ```
#[derive(Clone)]
pub struct Comparer {
    identifiers: Vec<String>,
    ignored: Vec<String>,
    most: usize,
    workers: Workers,
}

impl Default for Comparer {
    fn default() -> Self {
        Self { identifiers: Vec::new(), ignored: Vec::new(), most: 10_000, workers: Workers::default() }
    }
}

impl std::fmt::Debug for Comparer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Comparer").field("identifiers", &self.identifiers).finish_non_exhaustive()
    }
}

/// One copy, once it has been read.
struct Side<'s> {
    input: &'s Replay<'s>,
    requests: Vec<Request>,
    hashes: Hashes,
    product: Fp,
    account: Account,
}

/// Keeps the rows that have these numbers, which rise.
struct Fetcher<'f> {
    wanted: &'f [u64],
    width: usize,
    rows: Vec<(u64, Vec<Value>)>,
}

impl Shard for Fetcher<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let start = rows.origin.ordinal;
        for &number in self.wanted[self.wanted.partition_point(|&own| own < start)..]
            .iter()
            .take_while(|&&own| own < start + rows.len() as u64)
        {
            let value = |column: &Column| {
                let row = (number - start) as usize;
                column.entries.as_ref().map_or_else(
                    || Value::from_cell(&column.cell(row), column.kind()),
                    |entries| Value::from_cell(&entries.cell(column.limb(LOW, row) as usize), entries.kind()),
                )
            };
            self.rows.push((number, (0..self.width).map(|at| value(rows.column(at))).collect()));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.rows.extend(other.rows);
        Ok(())
    }
}

fn open<'s>(input: &Replay<'s>) -> Result<Stream<'s>> {
    Stream::open(input.with(|part| part.late_members(LateMembers::Refuse)).inputs(), Vec::new(), true, None)
}

impl Comparer {
    /// With the default options.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The columns that tell which row is which. Without them, a changed row is a missing one and an extra one.
        identify_by(columns: impl IntoIterator<Item = impl Into<String>>) => identifiers = columns.into_iter().map(Into::into).collect();
        /// Columns to leave out.
        ignore(columns: impl IntoIterator<Item = impl Into<String>>) => ignored = columns.into_iter().map(Into::into).collect();
        /// Past this many differences, they are only estimated; 10,000 by default.
        most(differences: usize) => most = differences.min(1 << 24);
        /// The instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) => workers.progress = Some(Arc::new(report));
    }

    /// Lists the rows that are missing, extra, doubled or changed in the second copy.
    pub fn compare<'a, 'b>(&self, first: impl Into<Input<'a>>, second: impl Into<Input<'b>>) -> Result<TableDiff> {
        let (first, second) = (first.into().replayable()?, second.into().replayable()?);
        let (inputs, fields) = ([&first, &second], [open(&first)?.fields, open(&second)?.fields]);
        let shared =
            |is_wary| Shared::of([&fields[0], &fields[1]], [&first.name, &second.name], &self.ignored, is_wary);
        let Shared { requests, lone, notes } = shared(false)?;
        let columns = Vec::from_iter(requests[0].iter().map(|request| request.name().to_owned()));
        let position = |name: &String| {
            find_name(columns.iter().map(String::as_str), name).first().copied().ok_or_else(|| {
                Error::usage(format!("--id names {}, which is not a column of both tables", quoted(name)))
            })
        };
        let identifiers = self.identifiers.iter().map(position).collect::<Result<Vec<_>>>()?;
        let sides = match self.read(inputs, requests.clone()) {
            // A later row may have overturned a guess.
            Err(error) if error.kind() == ErrorKind::Input => {
                let mut wary = shared(true)?.requests;
                self.read(inputs, wary.clone()).map_err(|_| error)?;
                self.restore_guesses(inputs, &requests, 0..columns.len(), &mut wary);
                self.read(inputs, wary)?
            }
            sides => sides?,
        };
        let rows = sides.each_ref().map(|side| side.account.rows);
        let (hashes, count) = if sides[0].product == sides[1].product && rows[0] == rows[1] {
            (Some(Vec::new()), Count::exactly(0))
        } else {
            self.find(&sides)?
        };
        let differences = hashes
            .map(|hashes| self.fetch(&sides, &hashes))
            .transpose()?
            .map(|rows| classify(rows, &identifiers))
            .filter(|all| all.len() <= self.most);
        let same = count.estimate == 0 && lone.is_empty();
        let mut notes = Vec::from_iter(
            lone.into_iter()
                .chain(notes)
                .chain(sides.into_iter().flat_map(|side| [side.account.notes, side.account.warnings].concat())),
        );
        notes.extend(differences.is_none().then(|| {
            format!(
                "the copies differ in more than {}, so none is listed; raise --most to list them",
                counted(self.most as u64, "row")
            )
        }));
        let bound = ((rows[0] + rows[1]).max(1) as f64 / P as f64).min(1.0);
        Ok(TableDiff {
            same,
            columns,
            identifiers,
            rows,
            is_complete: differences.is_some(),
            differences: differences.unwrap_or_default(),
            count: Some(count),
            bound,
            notes,
        })
    }

    fn read<'s>(&self, inputs: [&'s Replay<'s>; 2], [first, second]: [Vec<Request>; 2]) -> Result<[Side<'s>; 2]> {
        let (seed, backend) = (Key::generate()?.seed("copies", ""), self.workers.backend()?);
        let read = |input: &'s Replay<'s>, requests: Vec<Request>| {
            let hashes = Hashes::new()?;
            let (Hasher { product, .. }, account, _) =
                open(input)?.run(&self.workers, &requests, || Hasher::new(&hashes, &seed, requests.len(), backend))?;
            Ok::<_, Error>(Side { input, requests, hashes, product, account })
        };
        Ok([read(inputs[0], first)?, read(inputs[1], second)?])
    }

    /// Some of these columns have rows that do not fit their first types. Finds those by halving, and gives the others
    /// their first types again.
    fn restore_guesses<'s>(
        &self,
        inputs: [&'s Replay<'s>; 2],
        first: &[Vec<Request>; 2],
        columns: Range<usize>,
        wary: &mut [Vec<Request>; 2],
    ) {
        let middle = columns.start.midpoint(columns.end);
        for half in [columns.start..middle, middle..columns.end].into_iter().filter(|_| columns.len() > 1) {
            let own = first.each_ref().map(|requests| requests[half.clone()].to_vec());
            match self.read(inputs, own.clone()) {
                Ok(_) => wary.iter_mut().zip(own).for_each(|(all, own)| all[half.clone()].clone_from_slice(&own)),
                Err(_) => self.restore_guesses(inputs, first, half, wary),
            }
        }
    }

    /// The hashes that differ and how many they are, or else an estimate from a sample of them.
    fn find(&self, sides: &[Side; 2]) -> Result<(Option<Vec<u64>>, Count)> {
        let attempt = |room: usize, thinning: u32| {
            let mut table = Differences::new(room);
            for (side, is_second) in sides.iter().zip([false, true]) {
                side.hashes.scan(side.account.rows, |_, run| {
                    run.iter()
                        .filter(|&&hash| thinning == 0 || scrambled(!hash).trailing_zeros() >= thinning)
                        .for_each(|&hash| table.insert(hash, is_second))
                })?;
            }
            Ok::<_, Error>(table.peel())
        };
        // A small table stays in the cache. A changed row is two hashes.
        let room = (2 * self.most).max(20_000);
        for (room, thinning) in
            [(1000, 0), (room, 0), (4 * room, 0)].into_iter().chain((1..16).map(|step| (room, 4 * step)))
        {
            match attempt(room, thinning)? {
                Some(hashes) if thinning == 0 && !hashes.is_empty() => {
                    return Ok((
                        Some(hashes.clone()).filter(|all| all.len() <= 2 * self.most),
                        Count::exactly(hashes.len() as u64),
                    ));
                }
                Some(hashes) if thinning > 0 => {
                    let scaled = |sampled: f64| {
                        (sampled.max(0.0) * f64::from(thinning).exp2())
                            .clamp(1.0, (sides[0].account.rows + sides[1].account.rows) as f64)
                            as u64
                    };
                    let (sampled, spread) = (hashes.len() as f64, 2.6 * (hashes.len() as f64 + 2.0).sqrt());
                    return Ok((
                        None,
                        Count {
                            estimate: scaled(sampled),
                            lower: scaled(sampled - spread),
                            upper: Some(scaled(sampled + spread)),
                        },
                    ));
                }
                _ => {}
            }
        }
        Ok((None, Count::at_least(1)))
    }

    /// The row of each hash, and how often each side has it.
    fn fetch(&self, sides: &[Side; 2], hashes: &[u64]) -> Result<Vec<(Vec<Value>, [u64; 2])>> {
        let (mut counts, mut sieve, mut rows) = (
            foldhash::HashMap::from_iter(hashes.iter().map(|&hash| (hash, [0_u64; 2]))),
            vec![false; 1 << 16],
            Vec::new(),
        );
        hashes.iter().for_each(|&hash| sieve[hash as u16 as usize] = true);
        for (index, side) in sides.iter().enumerate().filter(|_| !hashes.is_empty()) {
            let mut wanted = BTreeMap::new();
            side.hashes.scan(side.account.rows, |start, run| {
                for (number, hash) in (start..).zip(run).filter(|&(_, &hash)| sieve[hash as u16 as usize]) {
                    let Some(own) = counts.get_mut(hash) else { continue };
                    wanted.extend((*own == [0; 2]).then_some((number, *hash)));
                    own[index] += 1;
                }
            })?;
            if wanted.is_empty() {
                continue;
            }
            let (numbers, mut stream) = (Vec::from_iter(wanted.keys().copied()), open(side.input)?);
            stream.only = Some(numbers.clone());
            let (fetcher, account, _) = stream.run(&self.workers, &side.requests, || Fetcher {
                wanted: &numbers,
                width: side.requests.len(),
                rows: Vec::new(),
            })?;
            if account.rows != side.account.rows || fetcher.rows.len() != numbers.len() {
                return Err(Error::input(format!(
                    "{} changed between two readings; compare a copy that stays still",
                    side.input.name
                )));
            }
            rows.extend(fetcher.rows.into_iter().map(|(number, values)| (values, wanted[&number])));
        }
        Ok(rows.into_iter().map(|(values, hash)| (values, counts[&hash])).collect())
    }
}
