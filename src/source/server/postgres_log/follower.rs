//! Taking the snapshot, and then following the slot, so that a kill at any point loses and doubles nothing.
//!
//! 1. The snapshot belongs to a temporary slot. A kill now leaves nothing behind, here or on the server.
//! 2. The seal is saved with that slot's position, and says that its own slot is not made yet.
//! 3. Its slot is made, as a copy of the temporary one. A run that finds the seal without it takes a new snapshot.
//! 4. From then on the seal is saved between two transactions, and only a saved position is confirmed.
//!
//! So the slot never stands past the seal, and a run asks for the log from just where the seal stands.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pgwire_replication::Lsn;
use pgwire_replication::protocol::ReplicationCopyData;
use tokio_postgres::CopyOutStream;

use super::address::Address;
use super::catalog::Reading;
use super::link::Link;
use super::parcels::{PARCEL_BYTES, Part, Queue};
use super::pgoutput::{self, Message};
use super::slot::{self, Slots};
use super::sql::Sql;
use super::transactions::Transactions;
use crate::column::{Change, Origin, now};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::Dialect;
use crate::source::live::{CaptureEvent, Watch};
use crate::source::reader::{Account, Feeder, Mark, Step};
use crate::store::{Position, SlotPosition};

const TICK: Duration = Duration::from_millis(20);
/// How often the server is told the saved position, and asked how far it has sent.
const STATUS_INTERVAL: Duration = Duration::from_millis(250);
const LONGEST_SILENCE: Duration = Duration::from_secs(300);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// A run that is to end at the log's end waits only so long for a server that is away.
const LONGEST_OUTAGE: Duration = Duration::from_secs(60);

enum Stage {
    Copying {
        link: Link,
        copy: Pin<Box<CopyOutStream>>,
        temporary: String,
    },
    /// The snapshot is whole, and has yet to be saved.
    Copied {
        link: Link,
        temporary: String,
    },
    Following(Link),
    Away {
        since: Instant,
        last_try: Instant,
    },
}

/// The end of the server's log at some time, by this machine's clock.
#[derive(Clone, Copy)]
struct Probe {
    end: u64,
    nanos: i128,
}

struct Marked {
    position: u64,
    saves_before: u64,
}

pub(super) struct Follower<'f> {
    watch: &'f Watch,
    address: Address,
    reading: Reading,
    queue: &'f Queue,
    stage: Stage,
    /// What has been received, and not looked at yet.
    backlog: VecDeque<ReplicationCopyData>,
    transactions: Transactions,
    /// Every transaction that commits before its position has been passed on, and no other is whole.
    slot: SlotPosition,
    rest: Position,
    /// The position in the file.
    saved: u64,
    /// The last mark, until it is known whether it was saved.
    marked: Option<Marked>,
    /// The oldest end of the log that has not been reached yet.
    probe: Option<Probe>,
    /// The position at which the catalog was last checked.
    checked_at: Option<u64>,
    stops_at: Option<u64>,
    /// A mark that is due, and whether it is the last.
    due: Option<bool>,
    started: Instant,
    next_mark: Instant,
    next_status: Instant,
}

fn select(address: &Address, reading: &Reading) -> String {
    let names = Vec::from_iter(reading.names.iter().map(|name| Dialect::Postgres.quote_name(name)));
    format!("SELECT {} FROM {}", names.join(", "), Dialect::Postgres.quote_table(&address.table))
}

fn away() -> Stage {
    Stage::Away { since: Instant::now(), last_try: Instant::now() }
}

impl<'f> Follower<'f> {
    /// Goes on from the slot in `from`, if it has one.
    pub fn begin(
        watch: &'f Watch,
        address: Address,
        reading: Reading,
        mut from: Position,
        queue: &'f Queue,
    ) -> Result<Self> {
        let sql = Sql::open(&address)?;
        let slots = Slots::read(&sql, &address)?;
        let earlier = from.slot.take();
        let mut transactions = Transactions::default();
        let mut stops_at = None;
        let mut probe = None;
        let mut slot = earlier.clone().unwrap_or_default();
        let stage = if earlier.as_ref().is_some_and(|earlier| earlier.is_made || slots.own.is_some()) {
            slot.is_made = true;
            transactions.earlier_leaves.extend(slot.premises.storage.keys());
            if watch.subscription.stops_at_end {
                stops_at = Some(slot::end_of_log(&sql)?);
            }
            Stage::Following(Link::at_position(sql, &address, &reading, &slot)?)
        } else {
            slots.require_none(&address)?;
            // The rows of an earlier snapshot, which never got its slot, are forgotten.
            transactions.truncations = earlier.is_some().into();
            let nanos = now();
            let (link, start) = Link::at_snapshot(sql, &address, &reading)?;
            slot = SlotPosition { name: address.slot.clone(), lsn: start.position, ..SlotPosition::default() };
            transactions.earlier_leaves.extend(link.catalog.premises.storage.keys());
            probe = Some(Probe { end: start.position, nanos });
            if watch.subscription.stops_at_end {
                stops_at = Some(start.position);
            }
            let copy = link.sql.copy(&select(&address, &reading))?;
            Stage::Copying { link, copy, temporary: start.slot }
        };
        watch.tell(CaptureEvent::Listening);
        let started = Instant::now();
        Ok(Self {
            saved: slot.lsn,
            marked: None,
            checked_at: None,
            backlog: VecDeque::new(),
            due: None,
            rest: from,
            next_mark: started,
            next_status: started,
            watch,
            address,
            reading,
            queue,
            stage,
            transactions,
            slot,
            probe,
            stops_at,
            started,
        })
    }

    /// Confirms the last save, and lets go of the slot.
    pub fn finish(mut self) {
        self.note_save();
        if let Stage::Following(mut link) = self.stage {
            // The next run confirms it, if this fails.
            let _ = link.wire.confirm(self.saved, false);
            link.close();
        }
    }

    /// Gives whether the last mark has just turned out to be in the file.
    fn note_save(&mut self) -> bool {
        let Some(Marked { position, saves_before }) = self.marked.take() else { return false };
        // However slow a save is, reading gets at least half of the time.
        self.next_mark = Instant::now() + self.watch.save_interval().max(self.next_mark.elapsed());
        let is_saved = self.watch.meters.saves.load(Relaxed) > saves_before;
        if is_saved {
            self.saved = position;
            self.next_status = Instant::now();
        }
        is_saved
    }

    fn pass_on(&mut self, parts: Vec<Part>) {
        let bytes: usize = parts.iter().map(|part| part.lines.len()).sum();
        self.watch.meters.bytes.fetch_add(bytes as u64, Relaxed);
        if !parts.is_empty() {
            // A step begins only while the queue has room, and makes one parcel.
            self.queue.force_push(parts);
        }
    }

    fn copy(&mut self, link: Link, mut copy: Pin<Box<CopyOutStream>>, temporary: String) -> Result<Stage> {
        if self.watch.is_over(self.started) {
            return Err(Error::usage("the run ended before the snapshot did, so nothing was saved; run it again"));
        }
        let mut lines = Vec::new();
        let has_more = link.sql.read(&mut copy, &mut lines, PARCEL_BYTES).map_err(|error| error.at("the snapshot"))?;
        let change = Change { truncations: self.transactions.truncations, ..Change::default() };
        self.pass_on(vec![Part { lines, origin: Origin { change, ..Origin::default() } }]);
        if has_more {
            return Ok(Stage::Copying { link, copy, temporary });
        }
        link.sql.rows("COMMIT")?;
        Ok(Stage::Copied { link, temporary })
    }

    fn make_slot(&mut self, mut link: Link, temporary: String, is_saved: bool) -> Result<Stage> {
        if !is_saved {
            std::thread::sleep(TICK);
            let is_retry = self.next_mark > self.started;
            let is_last = is_retry && (self.stops_at.is_some() || self.watch.is_over(self.started));
            if is_last || Instant::now() >= self.next_mark {
                self.prepare_mark(&mut link, is_last)?;
            }
            return Ok(Stage::Copied { link, temporary });
        }
        slot::make(&link.sql, &self.address, &temporary)?;
        self.slot.is_made = true;
        self.next_mark = Instant::now();
        self.watch.tell(CaptureEvent::Note(format!(
            "made the slot {} at {}; the server keeps its log from there on until this seal has read it, so run \
             `flowseal drop-slot` when you are done",
            quoted(&self.slot.name),
            Lsn(self.slot.lsn)
        )));
        // The temporary slot goes with its connection.
        link.wire.close();
        match Link::at_position(link.sql, &self.address, &self.reading, &self.slot) {
            Ok(link) => Ok(Stage::Following(link)),
            Err(error) => self.lose(error),
        }
    }

    /// A connection that has failed is made again. Any other error ends the run.
    fn lose(&mut self, error: Error) -> Result<Stage> {
        if error.kind() != ErrorKind::Io {
            return Err(error);
        }
        self.backlog.clear();
        self.watch.tell(CaptureEvent::Warning(format!("{error}; connecting again")));
        Ok(away())
    }

    /// `sent` is the server's time.
    fn take_message(&mut self, link: &mut Link, bytes: &[u8], sent: i64) -> Result<()> {
        match pgoutput::parse(bytes)? {
            Message::Begin { commit, time, transaction } => {
                let age = 1000 * i128::from(sent.saturating_sub(time).max(0));
                self.transactions.begin(transaction, commit, now() - age)
            }
            Message::Commit { end } => {
                self.transactions.end();
                self.slot.lsn = self.slot.lsn.max(end);
                Ok(())
            }
            Message::Relation { id, columns } => {
                // It may be a new partition.
                if link.catalog.leaves.iter().all(|leaf| leaf.id != id) {
                    link.wait_until_visible(self.transactions.current().unwrap_or_default())?;
                    link.refresh(&self.address, &self.reading)?;
                }
                self.transactions.describe(id, &columns, &link.catalog)
            }
            Message::Other => Ok(()),
            change => self.transactions.change(&change, &link.catalog),
        }
    }

    fn take(&mut self, link: &mut Link, data: &ReplicationCopyData) -> Result<()> {
        match data {
            ReplicationCopyData::XLogData { data, server_time_micros, .. } => {
                self.take_message(link, data, *server_time_micros)
            }
            // The server has sent all that commits before this, so an idle table holds no log back.
            ReplicationCopyData::KeepAlive { wal_end, reply_requested, .. } => {
                if self.transactions.current().is_none() {
                    self.slot.lsn = self.slot.lsn.max(wal_end.0);
                }
                if *reply_requested { link.wire.confirm(self.saved, false) } else { Ok(()) }
            }
        }
    }

    fn follow(&mut self, link: &mut Link) -> Result<()> {
        if self.backlog.is_empty() {
            self.backlog = link.wire.receive(TICK)?.into();
        }
        // A busy log may never pause between two transactions, so the reading stops there when a mark is due.
        let is_over = self.watch.is_over(self.started);
        let is_due = is_over || Instant::now() >= self.next_mark;
        while let Some(data) = self.backlog.pop_front() {
            self.take(link, &data)?;
            if self.transactions.current().is_none() && (is_due || self.is_at_end()) {
                break;
            }
        }
        if Instant::now() >= self.next_status {
            link.wire.confirm(self.saved, true)?;
            self.next_status = Instant::now() + STATUS_INTERVAL;
        }
        if self.backlog.is_empty() && link.wire.last_heard.elapsed() > LONGEST_SILENCE {
            return Err(Error::new(ErrorKind::Io, "the server has been silent for five minutes"));
        }
        if self.transactions.current().is_none() && (is_due || self.is_at_end()) {
            self.prepare_mark(link, is_over || self.is_at_end())?;
        }
        Ok(())
    }

    fn is_at_end(&self) -> bool {
        self.stops_at.is_some_and(|end| self.slot.lsn >= end)
    }

    /// Checks the catalog, which must be done after the last change that the save will have.
    fn prepare_mark(&mut self, link: &mut Link, is_last: bool) -> Result<()> {
        self.next_mark = Instant::now();
        // The catalog cannot change unless the log moves.
        if self.checked_at != Some(self.slot.lsn) {
            link.refresh(&self.address, &self.reading)?;
            self.transactions.require_known_labels(&link.catalog)?;
            self.checked_at = Some(self.slot.lsn);
        }
        self.slot.premises.clone_from(&link.catalog.premises);
        let nanos = now();
        let slots = Slots::read(&link.sql, &self.address)?;
        let held = slots.own.map_or(0, |own| slots.flushed.saturating_sub(own.needs_from));
        self.watch.meters.note_slot(held, slots.flushed.saturating_sub(self.slot.lsn));
        self.slot.other_slots = slots.others;

        let newest = Probe { end: slots.flushed, nanos };
        for probe in [self.probe.unwrap_or(newest), newest] {
            if self.slot.lsn < probe.end {
                self.probe = Some(probe);
                break;
            }
            self.rest.read_until = probe.nanos;
            self.probe = None;
        }
        self.due = Some(is_last);
        Ok(())
    }

    fn follow_or_lose(&mut self, mut link: Link) -> Result<Stage> {
        let outcome = self.follow(&mut link);
        let parts = std::mem::take(&mut self.transactions.parts);
        self.pass_on(parts);
        self.watch.meters.packets.store(self.transactions.changes, Relaxed);
        match outcome {
            Ok(()) => Ok(Stage::Following(link)),
            Err(error) => {
                self.slot.premises = link.catalog.premises;
                self.lose(error)
            }
        }
    }

    fn reconnect(&mut self, since: Instant, last_try: Instant) -> Result<Stage> {
        let is_over = self.watch.is_over(self.started) || (self.stops_at.is_some() && since.elapsed() > LONGEST_OUTAGE);
        if last_try.elapsed() < RETRY_INTERVAL && !is_over {
            std::thread::sleep(TICK);
            return Ok(Stage::Away { since, last_try });
        }
        match Sql::open(&self.address).and_then(|sql| Link::at_position(sql, &self.address, &self.reading, &self.slot))
        {
            Ok(link) => {
                self.watch.tell(CaptureEvent::Note(format!("connected again, at {}", Lsn(self.slot.lsn))));
                Ok(Stage::Following(link))
            }
            Err(error) if error.kind() != ErrorKind::Io => Err(error),
            Err(error) if is_over => {
                Err(error.at(format_args!("the seal stays as it was saved, at {}", Lsn(self.saved))))
            }
            Err(_) => Ok(Stage::Away { since, last_try: Instant::now() }),
        }
    }
}

impl Feeder for Follower<'_> {
    fn step(&mut self) -> Result<Step> {
        if self.queue.is_full() {
            return Ok(Step::Idle);
        }
        let is_saved = self.note_save();
        self.stage = match std::mem::replace(&mut self.stage, away()) {
            Stage::Copying { link, copy, temporary } => self.copy(link, copy, temporary),
            Stage::Copied { link, temporary } => self.make_slot(link, temporary, is_saved),
            Stage::Following(link) => self.follow_or_lose(link),
            Stage::Away { since, last_try } => self.reconnect(since, last_try),
        }
        .map_err(|error| error.at(self.address.server.shown()))?;
        Ok(Step::Worked)
    }

    fn mark(&mut self) -> Option<Mark> {
        let is_last = self.due.take()?;
        self.marked = Some(Marked { position: self.slot.lsn, saves_before: self.watch.meters.saves.load(Relaxed) });
        let mut account = Account::default();
        account.log.truncations = self.transactions.truncations;
        Some(Mark { watched: 0..0, account, is_last, position: None })
    }

    fn position(&mut self) -> Option<Position> {
        Some(Position { slot: Some(self.slot.clone()), ..self.rest.clone() })
    }
}
