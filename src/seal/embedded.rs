//! Shards for a program that owns its threads and its buffers.

mod signed;

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use self::signed::Signed;
use super::contents::bound::Outlook;
use super::contents::timeline::Gap;
use super::shard::{Blueprint, SealShard, finish};
use super::{Seal, Sealer};
use crate::column::{ColumnType, Tally, Values};
use crate::error::{Error, ErrorKind, Result};
use crate::packet::Frame;
use crate::pipeline::{Offered, Pushed};
use crate::source::changes::{Sieve, Signs};
use crate::source::{LogFormat, Loss};
use crate::store::{Key, LogOrigin, random_bytes};

/// One thread's part of a seal.
///
/// Pushing takes no lock, makes no system call and allocates nothing, with three exceptions to the
/// last: text longer than 64 bytes; casts, joins and functions that make text; and a ninth period since the
/// shard was last merged or read. A shard that takes [signs](Sealer::changes) does allocate.
///
/// ```
/// # use flowseal::{ColumnType, Input, Key, Sealer, Values};
/// let sealer = Sealer::new(&Key::generate()?).query("SELECT port, SUM(bytes) FROM t GROUP BY port");
/// let mut shard = sealer.column_shard([("port", ColumnType::Integer), ("bytes", ColumnType::Integer)])?;
/// shard.push_columns(&[Values::U16(&[443, 53, 443]), Values::U32(&[1500, 80, 40])])?;
/// assert!(shard.snapshot()?.verify(Input::bytes(b"53,80\n443,1540\n"))?.ok);
/// # Ok::<(), flowseal::Error>(())
/// ```
pub struct Shard {
    key: Key,
    blueprint: Arc<Blueprint>,
    pub(crate) pushed: Pushed<Signed>,
    /// The names under which snapshots have given out some of its rows, so that `merge` knows them again.
    parts: BTreeSet<[u8; 16]>,
}

impl Sealer<'_> {
    /// The column of signs, if the rows have one. A shard can follow no other log.
    fn sign_column(&self, offered: &Offered) -> Result<Option<&str>> {
        if self.base.is_some() || !self.unique.is_empty() {
            return Err(Error::usage("a shard takes no --base and no --unique; merge its seal, or seal an input"));
        }
        match (self.log.format(), offered) {
            (None, _) => Ok(None),
            (Some(LogFormat::Sign(sign)), Offered::Columns(columns))
                if columns.iter().any(|(name, kind)| name == sign && *kind == ColumnType::Integer) =>
            {
                Ok(Some(sign))
            }
            _ => Err(Error::usage("a shard takes only --changes sign:COLUMN, for one of its columns of integers")),
        }
    }

    pub(crate) fn shard(&self, offered: Offered) -> Result<Shard> {
        if self.forward.is_some() || self.output.is_some() {
            return Err(Error::usage(
                "a shard writes no files; leave out `forward` and `save_to`, and save a snapshot",
            ));
        }
        self.refuse_taking_over()?;
        let sign = self.sign_column(&offered)?;
        let has_frames = matches!(offered, Offered::Frames(_));
        let outlook = Outlook { has_frames, is_live: true, has_known_end: false, likely_rows: 0.0 };
        let (blueprint, mut requests) = offered.fit(|fields| {
            let of_table = Vec::from_iter(fields.iter().filter(|field| Some(&field.name[..]) != sign).cloned());
            self.blueprint(&of_table, Vec::new(), outlook)
        })?;
        let signs = Signs::of(&self.log, requests.len());
        let further = signs.as_ref().map(Signs::requests).unwrap_or_default();
        let shard = Signed::new(&blueprint, &requests, signs);
        requests.extend(further);
        let pushed = Pushed::new(offered, &requests, blueprint.backend, shard)?;
        Ok(Shard { key: self.key.clone(), blueprint, pushed, parts: BTreeSet::new() })
    }

    /// A shard that takes frames of one link type, by its number in pcap files: 1 is Ethernet, 101 raw IP.
    pub fn frame_shard(&self, link_type: u16) -> Result<Shard> {
        self.shard(Offered::frames(link_type)?)
    }

    /// A shard that takes these columns, in this order: integers, protocols, decimals, instants, addresses or text.
    pub fn column_shard<N: Into<String>>(&self, columns: impl IntoIterator<Item = (N, ColumnType)>) -> Result<Shard> {
        self.shard(Offered::Columns(columns.into_iter().map(|(name, kind)| (name.into(), kind)).collect()))
    }
}

fn between(from: u64, to: u64) -> Range<i128> {
    from.min(to).into()..from.max(to).into()
}

impl Shard {
    /// Decodes a burst of any size. The frames' memory is not needed once this returns.
    ///
    /// Rows are sealed a few thousand at a time, so an error in one may come from a later call.
    #[inline]
    pub fn push_frames<'f>(&mut self, frames: impl IntoIterator<Item = Frame<'f>>) -> Result<()> {
        self.pushed.push_frames(frames)
    }

    /// Adds rows, given as one array for each of the shard's columns. If they do not fit, none is added.
    pub fn push_columns(&mut self, values: &[Values]) -> Result<()> {
        self.pushed.push_each(values.len(), |column, with| with(&values[column]))
    }

    /// Notes that so many packets were dropped between two instants, in nanoseconds since 1970. A result
    /// that differs over that time is then undecided, and not wrong.
    pub fn record_loss(&mut self, packets: u64, from: u64, to: u64) {
        let Blueprint { settings, layouts, .. } = &*self.blueprint;
        let Range { start, end } = between(from, to);
        let timeline = self.pushed.parts().0.settle().settled();
        // A loss that ends as a period begins must not open that period, though its last packet may lie in it.
        let is_at_edge = packets > 0 && start < end && settings.periods.is_some_and(|own| end % own.every == 0);
        timeline.lose(&Loss { packets, time: start..end - i128::from(is_at_edge) }, settings.periods, layouts);
        if is_at_edge {
            timeline.add_gap(Gap { time: end..end + 1, is_inside: true });
        }
    }

    /// Notes that an unknown number went by unseen, as while the program was not running. `to` is not included.
    pub fn record_gap(&mut self, from: u64, to: u64) {
        if from != to {
            self.shard().settled().add_gap(Gap { time: between(from, to), is_inside: true });
        }
    }

    fn flush(&mut self) -> Result<()> {
        self.pushed.flush()?;
        let (shard, tally) = self.pushed.parts();
        shard.settle().tally.add(&std::mem::take(tally));
        Ok(())
    }

    fn shard(&mut self) -> &mut SealShard {
        self.pushed.parts().0.settle()
    }

    /// Moves everything from `other`, which is left empty and ready for more. On an error nothing moves.
    pub fn merge(&mut self, other: &mut Self) -> Result<()> {
        let [ours, theirs] =
            [&*self, &*other].map(|shard| (shard.key.id(), &shard.blueprint.settings, &shard.blueprint.shapes));
        if ours != theirs || self.blueprint.has_changes != other.blueprint.has_changes {
            let message = "the shards differ in their keys, queries or options; make all of them alike";
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        self.flush()?;
        other.flush()?;
        let [ours, theirs] = [&mut *self, &mut *other].map(|shard| shard.pushed.parts().0);
        ours.log = LogOrigin::of_sum(ours.log.as_ref(), theirs.log.as_ref())?;
        theirs.forget_log();
        self.pushed.parts().0.settle().settled().take_all(other.shard().drain(), &self.blueprint.layouts);
        self.shard().tally.add(&std::mem::take(&mut other.shard().tally));
        self.parts.append(&mut other.parts);
        Ok(())
    }

    /// The seal of everything so far. Two snapshots overlap, so they cannot be merged.
    pub fn snapshot(&mut self) -> Result<Seal> {
        self.flush()?;
        if self.parts.is_empty() {
            self.parts.insert(random_bytes()?);
        }
        let timeline = self.shard().settled().clone();
        let tally = self.shard().tally;
        let mut seal = finish(&self.key, &self.blueprint, timeline, tally, Vec::new())?;
        seal.body.provenance.log.clone_from(&self.pushed.parts().0.log);
        seal.body.provenance.parts.clone_from(&self.parts);
        Ok(seal)
    }

    /// Takes a snapshot and leaves the shard empty, so that its next seal can be merged with this one.
    pub fn take(&mut self) -> Result<Seal> {
        let seal = self.snapshot()?;
        self.shard().drain();
        self.shard().tally = Tally::default();
        self.pushed.parts().0.forget_log();
        self.parts.clear();
        Ok(seal)
    }
}

impl fmt::Debug for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shard").field("key", &self.key).finish_non_exhaustive()
    }
}
