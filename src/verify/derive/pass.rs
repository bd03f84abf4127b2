//! One worker's part in deriving an answer.

use std::ops::Range;
use std::sync::Arc;

use super::groups::{Grouper, Seams};
use super::row::{AT_AN_EDGE, AnswerRows};
use super::sorter::{RISING, Sorter, encode};
use super::top::{Claims, Top};
use crate::column::{Batch, Column, MARK, NULL, Origin, Rows, Selection};
use crate::error::{Error, Result};
use crate::query::{Evaluator, Limit, Link, Listing, Outlet, Program};
use crate::simd::Backend;
use crate::verify::hidden::FloatBounds;

/// What is to be derived.
pub(in crate::verify) struct Job {
    pub(super) program: Program,
    /// The rows of the result, if the answer has a limit.
    pub(super) claims: Option<Claims>,
    /// Whether the whole answer is needed by its exact values, and in its order.
    pub(super) is_compared: bool,
    pub(super) is_written: bool,
    /// Each worker's bytes.
    pub(super) budget: usize,
    pub(super) backend: Backend,
    /// How sums of floats get their bounds, if the witness has hidden bands.
    pub floats: Option<FloatBounds>,
}

/// One attempt at it.
pub(in crate::verify) struct Run {
    job: Arc<Job>,
    is_sorted: bool,
    /// By link, then by grouping.
    seams: Vec<Vec<Seams>>,
}

impl Run {
    pub fn new(job: &Arc<Job>, is_sorted: bool) -> Arc<Self> {
        let seams = |link: &Link| {
            if let Outlet::Groups(spec) = &link.outlet {
                spec.sets.iter().map(|_| Seams::default()).collect()
            } else {
                Vec::new()
            }
        };
        Arc::new(Self { job: job.clone(), is_sorted, seams: job.program.links.iter().map(seams).collect() })
    }
}

/// What the last link has been given.
pub(super) struct Harvest {
    pub top: Top,
    pub by_values: Sorter,
    pub in_order: Sorter,
    /// Why a result that differs may still be right.
    pub doubt: Option<&'static str>,
    /// Whether a key of `ORDER BY` was NULL in some row, where that could matter.
    pub has_sorted_null: bool,
}

struct Station {
    evaluator: Evaluator,
    groupers: Vec<Grouper>,
    top: Top,
    copy: Batch,
}

pub(in crate::verify) struct Deriver {
    run: Arc<Run>,
    stations: Vec<Station>,
    harvest: Harvest,
    /// It counts only if the witness is right.
    failure: Option<Error>,
}

fn view<'b>(batch: &'b Batch, in_order: &'b [usize]) -> Rows<'b> {
    batch.view(in_order, Origin { file: "the answer", ..Origin::default() })
}

fn hand_on(
    run: &Run,
    stations: &mut [Station],
    harvest: &mut Harvest,
    batch: &Batch,
    span: Option<Range<u64>>,
) -> Result<()> {
    if batch.len == 0 && span.is_none() {
        return Ok(());
    }
    push(run, stations, harvest, view(batch, &Vec::from_iter(0..batch.columns.len())), span)
}

/// `stations` are the last links' own. `span` is the rows of a sorted witness that these came from, in its order.
fn push(
    run: &Run,
    stations: &mut [Station],
    harvest: &mut Harvest,
    rows: Rows,
    span: Option<Range<u64>>,
) -> Result<()> {
    let (job, number) = (&run.job, run.job.program.links.len() - stations.len());
    let ([station, rest @ ..], link) = (stations, &job.program.links[number]) else { return Ok(()) };
    let projection = Vec::from_iter(link.reads.iter().map(|&column| rows.position(column)));
    let (all, mut selection) = (station.evaluator.run(rows.projected(&projection))?, Selection::default());
    let is_whole_answer = rest.is_empty() && matches!(link.outlet, Outlet::Rows(Listing { limit: None, .. }));
    if let Some(flags) = link.unsettled.filter(|_| !rest.is_empty()).map(|at| all.column(all.keys[at]))
        && (0..all.len).any(|row| flags.number(row) != 0)
    {
        harvest.doubt = Some(AT_AN_EDGE);
    }
    let tuples = match link.doubt.filter(|_| !is_whole_answer).map(|doubt| doubt.map(|at| all.column(all.keys[at]))) {
        Some([is_passed, is_sure])
            if (0..all.len).any(|row| is_sure.number(row) == 0 || is_passed.number(row) == 0) =>
        {
            harvest.doubt = Some(AT_AN_EDGE);
            selection
                .gather(&all, &Vec::from_iter((0..all.len as u32).filter(|&row| is_passed.number(row as usize) != 0)))
        }
        _ => all,
    };
    let columns = Vec::from_iter(tuples.key_columns());
    let listing = match &link.outlet {
        Outlet::Rows(listing) => listing,
        Outlet::Groups(spec) => {
            return station.groupers.iter_mut().zip(&spec.sets).zip(&run.seams[number]).try_for_each(
                |((grouper, set), seams)| {
                    grouper.take(
                        spec,
                        &columns,
                        tuples.len,
                        span.clone().filter(|_| set.1).map(|span| (span, seams)),
                        job.program.manner,
                    )?;
                    hand_on(run, rest, harvest, &grouper.done, None)
                },
            );
        }
    };
    if listing.limit.is_some() || job.program.manner.checks_order {
        let has_null = |column: &Column| column.plane(MARK).contains(&NULL);
        harvest.has_sorted_null |= listing.order.iter().any(|(place, _)| has_null(columns[place.value]));
    }
    let rows = AnswerRows { columns: &columns, len: tuples.len, link, listing };
    match (listing.limit, rest.is_empty()) {
        (Some(limit), true) => {
            if job.claims.as_ref().is_some_and(|claims| claims.may_hang_on_unsettled(&rows, limit)) {
                harvest.doubt = Some(AT_AN_EDGE);
            }
            harvest.top.take(&rows, limit, job.claims.as_ref())
        }
        // One more than the limit shows whether the last row has a tie.
        (Some(limit), false) => station.top.take(&rows, Limit { count: limit.count.saturating_add(1), ..limit }, None),
        (None, false) => {
            station.copy.columns.iter_mut().zip(&columns).for_each(|(copy, column)| copy.flatten(column));
            station.copy.len = tuples.len;
            return hand_on(run, rest, harvest, &station.copy, span);
        }
        (None, true) => {
            for row in (0..tuples.len).map(|row| rows.row(row)) {
                if job.is_compared {
                    harvest.by_values.push(
                        |key| {
                            listing
                                .outputs
                                .iter()
                                .filter(|place| place.is_exact())
                                .for_each(|place| encode(&row.cells[place.value], RISING, key))
                        },
                        &row,
                    )?;
                }
                if job.is_written && row.is_passed {
                    let order =
                        listing.order.iter().copied().chain(listing.outputs.iter().map(|&place| (place, RISING)));
                    harvest.in_order.push(
                        |key| order.for_each(|(place, direction)| encode(&row.cells[place.value], direction, key)),
                        &row,
                    )?;
                }
            }
        }
    }
    Ok(())
}

impl Deriver {
    pub fn new(run: &Arc<Run>) -> Self {
        let Job { program, budget, backend, .. } = &*run.job;
        let station = |link: &Link| Station {
            evaluator: Evaluator::new(&link.plan, *backend),
            groupers: if let Outlet::Groups(spec) = &link.outlet {
                (0..spec.sets.len()).map(|set| Grouper::new(spec, set, budget / spec.sets.len())).collect()
            } else {
                Vec::new()
            },
            top: Top::default(),
            copy: Batch::new(link.kinds.iter().copied()),
        };
        let harvest = Harvest {
            top: Top::default(),
            by_values: Sorter::new(budget / 2),
            in_order: Sorter::new(budget / 2),
            doubt: None,
            has_sorted_null: false,
        };
        Self { run: run.clone(), stations: program.links.iter().map(station).collect(), harvest, failure: None }
    }

    /// `rows` has the base's columns.
    pub fn take(&mut self, rows: Rows) {
        let span = self.run.is_sorted.then(|| rows.origin.ordinal..rows.origin.ordinal + rows.len() as u64);
        if self.failure.is_none() {
            self.failure = push(&self.run, &mut self.stations, &mut self.harvest, rows, span).err();
        }
    }

    pub fn merge(&mut self, other: Self) -> Result<()> {
        for (ours, theirs) in self.stations.iter_mut().zip(other.stations) {
            ours.groupers.iter_mut().zip(theirs.groupers).try_for_each(|(ours, theirs)| ours.merge(theirs))?;
            ours.top.merge(theirs.top);
        }
        self.harvest.top.merge(other.harvest.top);
        self.harvest.has_sorted_null |= other.harvest.has_sorted_null;
        (self.harvest.doubt, self.failure) =
            (self.harvest.doubt.or(other.harvest.doubt), self.failure.take().or(other.failure));
        self.harvest
            .by_values
            .merge(other.harvest.by_values)
            .and_then(|()| self.harvest.in_order.merge(other.harvest.in_order))
    }

    pub(super) fn finish(self) -> Result<Harvest> {
        let Self { run, mut stations, mut harvest, failure } = self;
        failure.map_or(Ok(()), Err)?;
        for (link, seams) in run.job.program.links.iter().zip(&run.seams) {
            let Station { groupers, mut top, mut copy, .. } = stations.remove(0);
            match &link.outlet {
                Outlet::Groups(spec) => groupers.into_iter().zip(seams).try_for_each(|(grouper, seams)| {
                    grouper.finish(spec, seams, run.job.program.manner, |batch| {
                        hand_on(&run, &mut stations, &mut harvest, batch, None)
                    })
                })?,
                Outlet::Rows(listing @ Listing { limit: Some(limit), .. }) if stations.is_empty() => {
                    harvest.top.prune(listing, *limit)
                }
                Outlet::Rows(listing @ Listing { limit: Some(limit), .. }) => {
                    top.prune(listing, Limit { count: limit.count.saturating_add(1), ..*limit });
                    let is_tied = |edge: u64| matches!(&top.window(Limit { offset: edge.wrapping_sub(1), count: 2, has_ties: false })[..], [a, b] if a.sure_order(b, listing).is_eq());
                    let end = limit.offset.saturating_add(limit.count);
                    if is_tied(limit.offset) || (is_tied(end) && !limit.has_ties) {
                        harvest.doubt = Some(
                            "the subquery's LIMIT cuts through a tie, so the server may have chosen other rows; add keys to its ORDER BY",
                        );
                    }
                    top.prune(listing, *limit);
                    copy.reset(0);
                    top.window(*limit).iter().for_each(|row| (0..row.repeats).for_each(|_| copy.push(&row.cells)));
                    hand_on(&run, &mut stations, &mut harvest, &copy, None)?;
                }
                Outlet::Rows(_) => {}
            }
        }
        Ok(harvest)
    }
}
