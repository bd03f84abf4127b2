//! An exporter's sequence numbers, in which a hole is a loss.

use std::collections::VecDeque;
use std::ops::Range;

use super::datagram::{Format, Header};
use crate::column::NANOS_PER_SECOND;
use crate::source::reader::Loss;

/// A hole may be filled by a datagram that was overtaken, until it is this old or so many have followed it.
const PATIENCE: i128 = 2 * NANOS_PER_SECOND;
const MOST_HOLES: usize = 64;
const MOST_LATECOMERS: usize = 1024;
/// A longer step to a small number is a restart of a counter that had passed its middle.
const LONGEST_HOLE: u32 = 1 << 24;

/// What a datagram held.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub flows: u32,
    pub options: u32,
}

impl Counts {
    fn records(self) -> u32 {
        self.flows + self.options
    }
}

/// What the number may rise by from one datagram to the next. IPFIX asks for the first, but exporters differ.
fn steps(format: Format, before: Counts, now: Counts) -> [u32; 5] {
    match format {
        Format::Five => [before.flows; 5],
        Format::Nine | Format::Sflow => [1; 5],
        Format::Ipfix => [before.records(), before.flows, now.flows, now.records(), 1],
    }
}

/// A step that is too long for a way may be a hole, so it counts as one miss. One that is too short counts as all.
const MOST_MISSES: u8 = 2;

struct Hole {
    first: u32,
    length: u32,
    /// By which of the [`steps`] it would be none.
    is_due: [bool; 5],
    /// The numbers in it that have come, so that a datagram which comes twice fills no second place.
    filled: Vec<u32>,
    loss: Loss,
}

impl Hole {
    fn covers(&self, sequence: u32) -> bool {
        sequence.wrapping_sub(self.first) <= self.length
    }

    /// False if the number has come before, or may have.
    fn admit(&mut self, sequence: u32) -> bool {
        let is_new = self.filled.len() < MOST_LATECOMERS && !self.filled.contains(&sequence);
        self.filled.extend(is_new.then_some(sequence));
        is_new
    }
}

#[derive(Default)]
pub(super) struct Numbering {
    /// The furthest datagram, and whether all its records could be counted.
    last: Option<(Header, Counts, bool)>,
    /// How often this exporter has taken another of the [`steps`] than each.
    misses: [u8; 5],
    holes: VecDeque<Hole>,
    /// The records that numbers have vouched for but that wait for a template, less those that have since been read.
    unread: i64,
    /// Some records will never be read, or are read twice.
    is_unread_unknown: bool,
    /// The steps that could not be checked, as one hole whose size is not yet known.
    unchecked: Option<Hole>,
}

impl Numbering {
    fn hole_of(&self, sequence: u32) -> Option<usize> {
        self.holes.iter().position(|hole| hole.covers(sequence))
    }

    /// Whether it is the very datagram that is due, and not the first of some other exporter.
    pub fn is_next(&self, header: &Header) -> bool {
        header.sequence > 1
            && self.last.is_some_and(|(last, before, _)| {
                header.sequence.wrapping_sub(last.sequence) == steps(header.format, before, before)[0]
            })
    }

    /// A datagram that is behind the others and yet later than they are has come from a new run of the exporter.
    pub fn is_restart(&self, header: &Header) -> bool {
        self.last.is_some_and(|(last, ..)| {
            let (step, is_young) = (
                header.sequence.wrapping_sub(last.sequence),
                header.uptime.zip(last.uptime).is_some_and(|(now, before)| before.saturating_sub(now) > 10_000),
            );
            // sFlow's time is only that of its arrival.
            let is_later = is_young
                || if header.format == Format::Sflow { header.uptime > last.uptime } else { header.time > last.time };
            let is_first = header.sequence <= 1 && !(last.time - PATIENCE..=last.time).contains(&header.time);
            let is_behind = step > 1 << 31 && self.hole_of(header.sequence).is_none() && (is_later || is_first);
            is_behind || ((LONGEST_HOLE..1 << 31).contains(&step) && header.sequence < 1 << 16)
        })
    }

    pub fn is_overtaken(&self, header: &Header) -> bool {
        self.last.is_some_and(|(last, ..)| header.sequence.wrapping_sub(last.sequence) > 1 << 31)
            && !self.is_restart(header)
    }

    /// The first of the [`steps`] that this exporter may be taking.
    fn way(&self) -> usize {
        self.misses.iter().position(|&misses| misses < MOST_MISSES).unwrap_or(0)
    }

    fn learn(&mut self, step: u32, due: [u32; 5]) {
        if self.misses.iter().zip(due).any(|(&misses, due)| misses < MOST_MISSES && due == step) {
            for (misses, due) in self.misses.iter_mut().zip(due).filter(|&(_, due)| due != step) {
                *misses = if step < due { MOST_MISSES } else { MOST_MISSES.min(*misses + 1) };
            }
            let way = self.way();
            self.holes.retain(|hole| !hole.is_due[way]);
        }
    }

    /// `is_counted` is false if some records wait for their template.
    pub fn follow(&mut self, header: &Header, counts: Counts, is_counted: bool) {
        let is_restart = self.is_restart(header);
        let Some((last, before, was_counted)) = self.last else {
            return self.last = Some((*header, counts, is_counted));
        };
        let (step, due) = (header.sequence.wrapping_sub(last.sequence), steps(header.format, before, counts));
        let (own, time) =
            (steps(header.format, counts, counts), last.time.min(header.time)..last.time.max(header.time));
        let has_records = !is_counted || own[0] > 0;
        // Records that wait and come twice are counted off twice.
        let repeats_last = step == 0 && !was_counted;
        let repeats_other = self.unchecked.as_ref().is_some_and(|stretch| stretch.filled.contains(&header.sequence));
        self.is_unread_unknown |= has_records && !is_restart && (repeats_last || (repeats_other && !is_counted));
        if self.is_overtaken(header) {
            if has_records {
                self.fill(header.sequence, own[self.way()]);
            }
            return;
        }
        if step == 0 && is_counted && own[0] == 0 && before.records() > 0 {
            // It has no records, and was sent just before or after the one whose number it shares.
            return self.last = Some((*header, before, was_counted));
        }
        let missing = match () {
            // Some exporters count from 0, and some from 1.
            () if is_restart && header.sequence <= 1 => 0,
            () if is_restart => {
                header.sequence.saturating_sub(steps(header.format, Counts::default(), counts)[self.way()])
            }
            () if header.format == Format::Ipfix && self.way() < 4 && !(was_counted && is_counted) => {
                self.unread += i64::from(step) - i64::from(due[self.way()]);
                let had_records = !was_counted || before.records() > 0;
                self.leave_unchecked(last.sequence..header.sequence, had_records, time.clone());
                0
            }
            () => {
                self.learn(step, due);
                step.saturating_sub(due[self.way()])
            }
        };
        if missing > 0 {
            let loss = Loss { packets: missing.into(), time };
            // A datagram without records shares its number with the next.
            let taken = due[self.way()].min(1);
            let (first, length) =
                if is_restart { (0, header.sequence) } else { (last.sequence.wrapping_add(taken), step - taken) };
            let filled = Vec::from_iter((own[self.way()] > 0).then_some(header.sequence));
            self.holes.push_back(Hole { first, length, is_due: due.map(|due| due == step), filled, loss });
        }
        if let Some(stretch) = &mut self.unchecked {
            if is_restart {
                (stretch.first, stretch.length) = (header.sequence, 0);
            }
            if has_records {
                stretch.admit(header.sequence);
            }
        }
        self.last = Some((*header, counts, is_counted));
    }

    /// `is_start_taken` is false if the datagram at the step's start had no records.
    fn leave_unchecked(&mut self, step: Range<u32>, is_start_taken: bool, time: Range<i128>) {
        let stretch = self.unchecked.get_or_insert_with(|| Hole {
            first: step.start,
            length: 0,
            is_due: [false; 5],
            filled: Vec::from_iter(is_start_taken.then_some(step.start)),
            loss: Loss { packets: 0, time: time.clone() },
        });
        stretch.length = step.end.wrapping_sub(stretch.first);
        stretch.loss.time = stretch.loss.time.start.min(time.start)..stretch.loss.time.end.max(time.end);
    }

    /// For a datagram that was overtaken, and that takes up so many numbers.
    fn fill(&mut self, sequence: u32, numbers: u32) {
        let stretch = self.unchecked.as_mut().filter(|stretch| stretch.covers(sequence));
        let is_new_to_stretch = stretch.is_some_and(|stretch| stretch.admit(sequence));
        if let Some(hole) = self.hole_of(sequence).map(|at| &mut self.holes[at]) {
            if numbers > 0 && hole.admit(sequence) {
                hole.loss.packets = hole.loss.packets.saturating_sub(numbers.into());
            }
        } else if is_new_to_stretch {
            self.unread -= i64::from(numbers);
        }
    }

    /// For records that have had their template at last.
    pub fn recover(&mut self, counts: Counts) {
        self.unread -= i64::from(counts.records());
    }

    /// For records that never will. Gives the time in which a hole may have gone unseen.
    pub fn forget_unread(&mut self) -> Option<Range<i128>> {
        self.is_unread_unknown = true;
        self.unchecked.take().map(|stretch| stretch.loss.time)
    }

    /// Once nothing waits, the records that the numbers vouch for beyond those that came are a hole. If their count is
    /// unknown, nothing can fill it, and it is given as a loss.
    pub fn check_unread(&mut self) -> Option<Loss> {
        self.last.filter(|last| last.2)?;
        let (unread, is_unknown) = (std::mem::take(&mut self.unread), std::mem::take(&mut self.is_unread_unknown));
        let mut stretch = self.unchecked.take()?;
        if is_unknown {
            return Some(Loss { packets: 1, ..stretch.loss });
        }
        stretch.loss.packets = unread.max(0) as u64;
        self.holes.extend((unread > 0).then_some(stretch));
        None
    }

    /// Gives the holes that will not be filled any more.
    pub fn settle(&mut self, now: i128) -> impl Iterator<Item = Loss> {
        let old = self.holes.iter().take_while(|hole| hole.loss.time.end.saturating_add(PATIENCE) < now).count();
        self.holes.drain(..old.max(self.holes.len().saturating_sub(MOST_HOLES))).map(|hole| hole.loss)
    }

    pub fn open_holes(&self) -> impl Iterator<Item = &Loss> {
        self.holes.iter().map(|hole| &hole.loss).filter(|loss| loss.packets > 0)
    }
}
