//! A record for each period of time (PIRS §4.4), and the rule for which periods are kept.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::column::{NANOS_PER_DAY, Value, now, spell_duration};
use crate::error::{Error, Result};
use crate::source::{Account, Loss};
use crate::synopsis::{Hidden, Layout, Record, Recovery};

/// The stray periods that are kept beside the others, the nearest first.
pub(crate) const MOST_STRAYS: usize = 16;
/// What the hidden sums of all periods may keep beside their fingerprints.
pub(in crate::seal) const MOST_SPARE_BYTES: f64 = (64 << 20) as f64;

/// A stray this soon after the others may as well follow a holiday as come from a wrong clock.
const PAUSE: i128 = 31 * NANOS_PER_DAY;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Periods {
    /// In nanoseconds. Periods are counted from 1970-01-01T00:00:00Z.
    pub every: i128,
    /// How many that hold rows are kept.
    pub keep: u64,
}

/// Some of a stream, sealed for every query.
#[derive(Clone, PartialEq)]
pub(crate) struct Stretch {
    pub rows: u64,
    /// Packets that the capture dropped.
    pub lost: u64,
    pub records: Vec<Record>,
    /// For each query too.
    pub hidden: Vec<Hidden>,
}

impl Stretch {
    pub fn empty(layouts: &[Layout]) -> Self {
        let records = layouts.iter().map(Record::empty).collect();
        Self { rows: 0, lost: 0, records, hidden: vec![Hidden::default(); layouts.len()] }
    }

    pub fn queries_mut(&mut self) -> impl Iterator<Item = (&mut Record, &mut Hidden)> {
        self.records.iter_mut().zip(&mut self.hidden)
    }

    /// Keeps its memory.
    pub fn clear(&mut self, layouts: &[Layout]) {
        self.rows = 0;
        self.lost = 0;
        for ((record, hidden), layout) in self.queries_mut().zip(layouts) {
            record.clear(layout);
            hidden.clear(layout);
        }
    }

    pub fn add(&mut self, other: &Self, layouts: &[Layout]) {
        self.rows = self.rows.saturating_add(other.rows);
        self.lost = self.lost.saturating_add(other.lost);
        for (query, layout) in layouts.iter().enumerate() {
            self.records[query].add(&other.records[query], layout);
            self.hidden[query].add(&other.hidden[query], layout);
        }
    }

    /// Makes it the stretch whose addition takes its rows out. They still count among the `rows` that were read.
    pub fn negate(&mut self, layouts: &[Layout]) {
        for ((record, hidden), layout) in self.queries_mut().zip(layouts) {
            record.negate(layout);
            hidden.negate(layout);
        }
    }

    /// Whether its sums show that rows were taken out which were never put in.
    pub fn is_overdrawn(&self, layouts: &[Layout]) -> bool {
        let mut records = self.records.iter().zip(layouts);
        records.any(|(record, layout)| record.base.is_overdrawn(layout.scheme))
            || self.hidden.iter().any(Hidden::is_overdrawn)
    }

    pub fn fits(&self, layouts: &[Layout]) -> bool {
        self.records.len() == layouts.len()
            && self.hidden.len() == layouts.len()
            && self.records.iter().zip(layouts).all(|(record, layout)| record.fits(layout))
            && self.hidden.iter().zip(layouts).all(|(hidden, layout)| hidden.fits(layout))
    }
}

/// Time in which a live capture may have missed packets that it could not count.
#[derive(Clone, PartialEq)]
pub(crate) struct Gap {
    pub time: Range<i128>,
    /// False for the rest of the periods in which a capture began and ended, which is not part of its stream.
    pub is_inside: bool,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Timeline {
    pub periods: BTreeMap<i128, Stretch>,
    /// Rows without a time and those of expired periods; without `--every`, all rows.
    pub rest: Stretch,
    /// Rows of any period outside this go to `rest`.
    pub open: Range<i128>,
    /// In the order of their ends.
    pub gaps: Vec<Gap>,
    /// Whether its rows came as they happened, so that only a time far ahead of the clock is stray.
    pub is_live: bool,
}

impl Timeline {
    pub fn empty(layouts: &[Layout]) -> Self {
        Self {
            periods: BTreeMap::new(),
            rest: Stretch::empty(layouts),
            open: i128::MIN..i128::MAX,
            gaps: Vec::new(),
            is_live: false,
        }
    }

    pub fn stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.periods.values().chain([&self.rest])
    }

    pub fn stretches_mut(&mut self) -> impl Iterator<Item = &mut Stretch> {
        self.periods.values_mut().chain([&mut self.rest])
    }

    pub fn stretch(&mut self, period: Option<i128>, layouts: &[Layout]) -> &mut Stretch {
        match period.filter(|period| self.open.contains(period)) {
            Some(period) => self.periods.entry(period).or_insert_with(|| Stretch::empty(layouts)),
            None => &mut self.rest,
        }
    }

    /// Adds a stretch to a period, without a copy if that has none yet.
    pub fn take_stretch(&mut self, period: i128, stretch: Stretch, layouts: &[Layout]) {
        if self.open.contains(&period) && !self.periods.contains_key(&period) {
            self.periods.insert(period, stretch);
        } else {
            self.stretch(Some(period), layouts).add(&stretch, layouts);
        }
    }

    /// Adds another part of the stream.
    pub fn take_all(&mut self, other: Self, layouts: &[Layout]) {
        self.narrow(other.open, layouts);
        self.rest.add(&other.rest, layouts);
        for (period, stretch) in other.periods {
            self.take_stretch(period, stretch, layouts);
        }
        for gap in other.gaps {
            self.add_gap(gap);
        }
        self.is_live |= other.is_live;
    }

    /// Adds the losses and the gaps of a timeline that has no records.
    pub fn add_missing(&mut self, missing: &Self, layouts: &[Layout]) {
        let periods = missing.periods.iter().map(|(&period, theirs)| (Some(period), theirs));
        for (period, theirs) in periods.chain([(None, &missing.rest)]) {
            let ours = self.stretch(period, layouts);
            ours.lost = ours.lost.saturating_add(theirs.lost);
        }
        self.gaps = self.gaps_with(&missing.gaps);
    }

    pub fn keep_repetitions(&mut self, count: usize) {
        for (record, hidden) in self.stretches_mut().flat_map(Stretch::queries_mut) {
            record.base.keep_repetitions(count);
            for sum in hidden.sums.values_mut() {
                sum.record.base.keep_repetitions(count);
            }
        }
    }

    pub fn shorten_texts(&mut self, recovery: Recovery) {
        for (record, hidden) in self.stretches_mut().flat_map(Stretch::queries_mut) {
            record.shorten_texts(recovery);
            for sum in hidden.sums.values_mut() {
                sum.record.shorten_texts(recovery);
            }
        }
    }

    /// Takes the queries from `first` on away, as a timeline of their own.
    pub fn split_off_queries(&mut self, first: usize) -> Self {
        let split = |own: &mut Stretch| Stretch {
            records: own.records.split_off(first),
            hidden: own.hidden.split_off(first),
            ..*own
        };
        Self {
            periods: self.periods.iter_mut().map(|(&period, stretch)| (period, split(stretch))).collect(),
            rest: split(&mut self.rest),
            open: self.open.clone(),
            gaps: self.gaps.clone(),
            is_live: self.is_live,
        }
    }

    /// Marks one query's hidden sums as lacking wherever it has rows.
    pub fn forget_hidden(&mut self, query: usize) {
        for stretch in self.stretches_mut().filter(|stretch| stretch.records[query].base.tuples > 0) {
            stretch.hidden[query] = Hidden::lacking();
        }
    }

    /// Bounds the memory of hidden sums, which depends on the data. The oldest periods keep only their fingerprints.
    pub fn trim_hidden(&mut self, layouts: &[Layout], most_bytes: f64) {
        let mut bytes = 0.0;
        for stretch in self.periods.values_mut().rev() {
            let is_over = bytes > most_bytes;
            for (hidden, layout) in stretch.hidden.iter_mut().zip(layouts) {
                if is_over {
                    hidden.keep_only_fingerprints();
                }
                bytes += hidden.spare_bytes(layout);
            }
        }
    }

    pub fn add_gap(&mut self, gap: Gap) {
        insert_gap(&mut self.gaps, gap);
    }

    /// The gaps that it would have with some more.
    pub fn gaps_with(&self, more: &[Gap]) -> Vec<Gap> {
        let mut gaps = self.gaps.clone();
        for gap in more {
            insert_gap(&mut gaps, gap.clone());
        }
        gaps
    }

    /// The time up to which a capture by the wall clock is complete.
    pub fn watched_until(&self) -> Option<i128> {
        if self.is_live { self.gaps.last().map(|gap| gap.time.start) } else { None }
    }

    /// Marks the time since an earlier capture ended, or else since the period began.
    pub fn start_watching(&mut self, instant: i128, Periods { every, .. }: Periods) {
        let ended = if self.is_live { self.gaps.pop().map(|gap| gap.time.start) } else { None };
        let from = ended.unwrap_or(instant - instant.rem_euclid(every));
        self.add_gap(Gap { time: from.min(instant)..from.max(instant), is_inside: ended.is_some() });
        self.is_live = true;
    }

    /// A loss that spans periods is counted in the last, and casts doubt on all.
    pub fn lose(&mut self, loss: &Loss, periods: Option<Periods>, layouts: &[Layout]) {
        let [first, last] = [loss.time.start, loss.time.end].map(|end| Some(end.div_euclid(periods?.every)));
        if loss.packets > 0 {
            let stretch = self.stretch(last, layouts);
            stretch.lost = stretch.lost.saturating_add(loss.packets);
            if first != last {
                self.add_gap(Gap { time: loss.time.clone(), is_inside: true });
            }
        }
    }

    /// All that a source knows to be missing.
    pub fn account_for(&mut self, account: &Account, periods: Option<Periods>, layouts: &[Layout]) {
        for loss in &account.losses {
            self.lose(loss, periods, layouts);
        }
        for time in &account.gaps {
            self.add_gap(Gap { time: time.clone(), is_inside: true });
        }
        for time in &account.edges {
            self.add_gap(Gap { time: time.clone(), is_inside: false });
        }
    }

    /// Whether packets may be missing from a range of time, or from the stream as a whole.
    pub fn is_interrupted(&self, time: Option<Range<i128>>) -> bool {
        self.gaps.iter().any(|gap| {
            time.as_ref().map_or(gap.is_inside, |time| gap.time.start.max(time.start) < gap.time.end.min(time.end))
        })
    }

    /// Folds the periods outside a range into the rest, now and from now on.
    pub fn narrow(&mut self, to: Range<i128>, layouts: &[Layout]) {
        self.open = self.open.start.max(to.start)..self.open.end.min(to.end);
        drop_outside(&mut self.periods, &self.open, |stretch| self.rest.add(&stretch, layouts));
    }

    pub fn has_expired(&self) -> bool {
        self.open != (i128::MIN..i128::MAX)
    }

    /// The periods from the first to the last that are not strays. A run of periods at either end is
    /// stray if a gap sets it apart and it holds far fewer rows than the fullest run: a wrong clock.
    pub fn credible(&self, Periods { every, keep }: Periods) -> Option<Range<i128>> {
        let gap = if self.is_live { i128::MAX } else { i128::from(keep).min((NANOS_PER_DAY / every).max(12)) };
        let mut runs: Vec<(Range<i128>, u128)> = Vec::new();
        // However far ahead an exporter's clock is, its rows leave half of the room to the present.
        let horizon = if self.is_live { now().div_euclid(every) + i128::from(keep / 2).max(1) } else { i128::MAX };
        for (&period, stretch) in &self.periods {
            if period > horizon && !runs.is_empty() {
                break;
            }
            match runs.last_mut() {
                Some((run, rows)) if period - run.end <= gap => {
                    run.end = period + 1;
                    *rows += u128::from(stretch.rows);
                }
                _ => runs.push((period..period + 1, stretch.rows.into())),
            }
        }
        let (fullest, most) = runs.iter().max_by_key(|(_, rows)| *rows)?;
        let years_off =
            |run: &Range<i128>| (run.start - fullest.end).max(fullest.start - run.end) > 366 * NANOS_PER_DAY / every;
        let mut credible = runs
            .iter()
            .filter(|(run, rows)| rows * if years_off(run) { 2 } else { 8 } > *most || rows == most)
            .map(|(run, _)| run);
        let first = credible.next()?;
        Some(first.start..credible.next_back().unwrap_or(first).end)
    }

    /// Folds all but the newest periods into the rest. Strays in the future do not count as newer, unless they go on.
    pub fn expire(&mut self, periods: Periods, layouts: &[Layout]) {
        self.trim_hidden(layouts, MOST_SPARE_BYTES);
        let Some(credible) = self.credible(periods) else { return };
        let mut end = credible.end;
        // Rows that outlast the room for strays, soon after the others and not ahead of the clock, follow a pause.
        let resumed_until = (end + PAUSE / periods.every).min(now().div_euclid(periods.every)) + 1;
        if self.first_stray_too_many(end, periods).is_some_and(|period| period < resumed_until) {
            end = resumed_until;
        }
        let newest_expired = self.periods.range(..end).nth_back(periods.keep as usize).map(|(&period, _)| period + 1);
        let nearest_dropped = self.first_stray_too_many(end, periods);
        self.narrow(newest_expired.unwrap_or(i128::MIN)..nearest_dropped.unwrap_or(i128::MAX), layouts);
    }

    /// The first period for which there is no room, if those from `end` on are strays.
    fn first_stray_too_many(&self, end: i128, periods: Periods) -> Option<i128> {
        let room = (periods.keep as usize).saturating_sub(self.periods.range(..end).count());
        let soon = self.periods.range(end..=end + PAUSE / periods.every).take(room).count();
        self.periods.range(end..).nth(soon + MOST_STRAYS).map(|(&period, _)| period)
    }

    /// The periods from `from` to `to`, or else the nearest range that the seal can vouch for.
    pub fn resolve(&self, periods: Periods, asked: Span) -> Result<Range<i128>> {
        let every = periods.every;
        let Some(credible) = self.credible(periods) else {
            return Err(Error::usage("the seal has no periods, since no row had a time; verify without a range"));
        };
        // An open end takes in the strays, as the server's WHERE would.
        let oldest = self.periods.first_key_value().map_or(credible.start, |(&period, _)| period);
        let newest = self.periods.last_key_value().map_or(credible.end, |(&period, _)| period + 1);
        let (from, to) = match asked {
            Span::Last(length) => (credible.end * every - length, credible.end * every),
            Span::Between(from, to) => (from.unwrap_or(oldest * every), to.unwrap_or(newest * every)),
        };
        let resumes = self.periods.range(credible.end..=credible.end + PAUSE / every).next().is_some();
        let is_doubtful_last = resumes && matches!(asked, Span::Last(_));
        let first = from.div_euclid(every);
        let end = (to + every - 1).div_euclid(every);
        let starts_open = matches!(asked, Span::Between(None, _));
        let ends_open = matches!(asked, Span::Between(_, None));
        let covers = |period| credible.contains(&period) || self.periods.contains_key(&period);
        let cause = if from >= to {
            "is empty".into()
        } else if first < self.open.start || (starts_open && self.open.start != i128::MIN) {
            "begins in a period that has expired".into()
        } else if end > self.open.end || (ends_open && self.open.end != i128::MAX) {
            "reaches outside the periods that were kept".into()
        } else if is_doubtful_last {
            format!("may not be the last, since a few rows follow it, up to {}", Value::Timestamp(newest * every))
        } else if !covers(first) || !covers(end - 1) {
            "reaches outside the time that was sealed".into()
        } else if first * every != from || end * every != to {
            format!("is off the boundaries of the seal's {} periods", spell_duration(every))
        } else {
            return Ok(first..end);
        };

        let nearest_start = (from + every / 2).div_euclid(every).clamp(credible.start, credible.end - 1);
        let nearest_end = (to + every / 2).div_euclid(every).clamp(nearest_start + 1, credible.end);
        let remedy = if is_doubtful_last { "to check it all the same, give" } else { "the nearest valid range is" };
        Err(Error::usage(format!(
            "the range {} to {} {cause}; {remedy} --from {} --to {}",
            Value::Timestamp(from),
            Value::Timestamp(to),
            Value::Timestamp(nearest_start * every),
            Value::Timestamp(nearest_end * every)
        )))
    }
}

/// The oldest gaps are joined, so that there are never many.
fn insert_gap(gaps: &mut Vec<Gap>, gap: Gap) {
    const MOST: usize = 1000;
    gaps.insert(gaps.partition_point(|other| other.time.end <= gap.time.end), gap);
    if gaps.len() > MOST {
        let oldest = gaps.remove(0);
        let next = &mut gaps[0];
        next.time.start = next.time.start.min(oldest.time.start);
        next.is_inside = true;
    }
}

/// Hands the periods outside `open` to `take`, without a look at the others.
pub(in crate::seal) fn drop_outside(
    periods: &mut BTreeMap<i128, Stretch>,
    open: &Range<i128>,
    mut take: impl FnMut(Stretch),
) {
    while let Some(first) = periods.first_entry().filter(|first| *first.key() < open.start) {
        take(first.remove());
    }
    while let Some(last) = periods.last_entry().filter(|last| *last.key() >= open.end) {
        take(last.remove());
    }
}

/// A range of time as it was asked for, in nanoseconds.
#[derive(Clone, Copy)]
pub(crate) enum Span {
    Between(Option<i128>, Option<i128>),
    Last(i128),
}
