//! Following a connector's events in their order: which of them count, and where the table was emptied.
//!
//! `replays` knows an event that comes again by its position, and `unplaced` notices one that has none. `old_values`
//! and `added_columns` watch for rows that say too little about the columns in use.

mod added_columns;
mod old_values;
mod replays;
mod unplaced;

use added_columns::AddedColumns;
use old_values::OldValues;
use replays::{CLOCK_SLACK_MILLIS, Partition, Replays, require_no_failover};
use unplaced::Unplaced;

use super::refusals::several_tables;
use super::sifting::{Order, Sieve, Sifted};
use crate::column::{ColumnForms, ColumnSet, Event, Events, Operation, Request, Rows, columns_in_use};
use crate::error::{Error, Result};
use crate::source::encoding::Connector;
use crate::source::reader::{Account, LogAccount};
use crate::store::{ColumnMemory, LogMemory, NO_PARTITION, Repeats, Truncation, made_otherwise};

const SECOND_SNAPSHOT: &str = "a second snapshot begins here, whose rows the log may have had already; seal the log \
                               from the start of its last snapshot on";
const UNORDERED_TRUNCATION: &str = "the table is truncated, and the log's partitions do not show which rows came \
                                    before that; seal a new snapshot, and give that with --base to the log that \
                                    follows it";
const OUT_OF_ORDER: &str = "the times show that events from before a truncation and from after it come in the wrong \
                            order; give the files in the order in which they were written";

const CHANGE_WITHIN_BOOTSTRAP: &str = "the table changed during the log's bootstrap, whose rows may have had those \
                                       changes already; seal a consistent snapshot, and give that with --base to the \
                                       log that follows it";
const EQUAL_SNAPSHOT_ROWS: &str = "the snapshot has equal rows, which were all counted; if the table has a key, that \
                                   is a second snapshot, so seal the log from its start on";
const UNNAMED_OVERLAP: &str = "a partition overlaps files that do not name theirs, so an event may be in both; name \
                               the files of each partition TOPIC+PARTITION+OFFSET";

pub(crate) struct Ledger {
    connector: Connector,
    format: String,
    is_topic: bool,
    table: Option<String>,
    replays: Replays,
    unplaced: Unplaced,
    /// The columns in use.
    names: Vec<String>,
    old_values: OldValues,
    added_columns: AddedColumns,
    forms: ColumnForms,
    truncation: Option<Truncation>,
    has_base: bool,
    /// Those of this run.
    truncations: u32,
    has_equal_snapshot_rows: bool,
    /// The latest times of any event without a position, and of such a truncation.
    latest_millis: Option<i64>,
    truncation_millis: Option<i64>,
    /// The time of the last row of Maxwell's bootstrap, which reads the table while that is written.
    bootstrap_millis: Option<i64>,
    has_change_within_bootstrap: bool,
}

/// Kafka Connect's sinks name a file `TOPIC+PARTITION+OFFSET`, or put it in a folder `partition=N`.
fn partition_in(path: &str) -> Option<i32> {
    let in_folder = path.split('/').find_map(|name| name.strip_prefix("partition=")?.parse().ok());
    match Vec::from_iter(path.rsplit('/').next()?.split('+'))[..] {
        [_topic, number, offset] if offset.starts_with(|c: char| c.is_ascii_digit()) => number.parse().ok(),
        _ => in_folder,
    }
}

impl Ledger {
    /// What a run begins with. `earlier` is what the run before has left in the seal, and `format` is `--changes`.
    pub fn memory_to_go_on(earlier: Option<Repeats>, format: String, has_base: bool) -> Result<LogMemory> {
        match earlier {
            Some(Repeats::Log(memory)) if memory.format == format => Ok(*memory),
            Some(Repeats::UniqueWithoutIds) | None => Ok(LogMemory { format, has_base, ..LogMemory::default() }),
            Some(_) => Err(made_otherwise()),
        }
    }

    /// `key` is that of the table, if the user has named it.
    pub fn new(
        connector: Connector,
        memory: LogMemory,
        requests: &[Request],
        key: Vec<String>,
        is_topic: bool,
    ) -> Self {
        let names = columns_in_use(requests);
        let columns = if memory.columns.names == names { memory.columns } else { ColumnMemory::default() };
        Self {
            connector,
            format: memory.format,
            is_topic,
            table: memory.table,
            replays: Replays::new(memory.partitions, is_topic),
            unplaced: Unplaced::new(memory.trails),
            old_values: OldValues::new(names.clone(), key, columns.old_rows),
            added_columns: AddedColumns::new(names.clone(), columns.new_rows),
            forms: columns.forms,
            names,
            truncation: memory.truncation,
            has_base: memory.has_base,
            truncations: 0,
            has_equal_snapshot_rows: false,
            latest_millis: None,
            truncation_millis: None,
            bootstrap_millis: None,
            has_change_within_bootstrap: false,
        }
    }

    fn require_one_table(&mut self, events: &Events) -> Result<()> {
        let Some(own) = &events.table else { return Ok(()) };
        match self.table.get_or_insert_with(|| own.clone()) {
            first if first != own => Err(Error::input(several_tables(self.connector, [first, own]))),
            _ => Ok(()),
        }
    }

    /// A snapshot's rows have no order, so none is dropped by its position. Gives whether the row counts.
    fn take_snapshot(&mut self, number: i32, event: &Event) -> Result<bool, &'static str> {
        // A topic may go on from a seal of files, whose rows were in no partition.
        let has_other_rows = number != NO_PARTITION && self.replays.partitions.contains_key(&NO_PARTITION);
        if self.has_base || has_other_rows {
            return Err("the log has a snapshot of its own, whose rows the base has too; leave --base out");
        }
        let stored = &mut self.replays.partitions.entry(number).or_default().stored;
        let is_start = matches!(event.operation, Operation::SnapshotStart | Operation::Snapshot { is_first: true });
        if stored.has_changes || (is_start && stored.first_row.is_some()) {
            return Err(SECOND_SNAPSHOT);
        }
        if event.operation == Operation::SnapshotStart {
            return Ok(false);
        }
        let is_first_again = stored.first_row.is_some_and(|(digest, _)| digest == event.digest);
        let (_, position) = *stored.first_row.get_or_insert((event.digest, event.position));
        if self.connector == Connector::Maxwell {
            self.bootstrap_millis = event.millis;
        }
        if self.replays.has_had_row(event.new_digest) || is_first_again {
            if position != event.position || self.old_values.knows_key() {
                return Err(SECOND_SNAPSHOT);
            }
            self.has_equal_snapshot_rows = true;
        }
        // The snapshot came before any truncation that another partition has.
        Ok(self.truncation.is_none())
    }

    /// Without positions, only the times can show that an event is on the wrong side of a truncation.
    fn require_order_of_times(&mut self, event: &Event) -> Result<(), &'static str> {
        let (None, Some(millis)) = (event.position, event.millis) else { return Ok(()) };
        let is_truncation = event.operation == Operation::Truncate;
        let earlier = if is_truncation { self.latest_millis } else { self.truncation_millis };
        if earlier.is_some_and(|earlier| earlier - millis > CLOCK_SLACK_MILLIS) {
            return Err(OUT_OF_ORDER);
        }
        self.latest_millis = self.latest_millis.max(Some(millis));
        if is_truncation {
            self.truncation_millis = Some(millis);
        }
        Ok(())
    }

    /// Gives whether the event counts.
    #[inline]
    fn take_change(&mut self, number: i32, event: &Event) -> Result<bool, &'static str> {
        match event.position {
            Some(position) if self.replays.has_had(number, position, event)? => return Ok(false),
            Some(_) => {}
            None => self.unplaced.take(number, event),
        }
        self.require_order_of_times(event)?;
        if let Some((own, end)) = event.millis.zip(self.bootstrap_millis) {
            // The times are whole seconds, so in the last of those only the row itself can tell.
            let is_insert_at_end = own == end && event.operation == Operation::Insert;
            self.has_change_within_bootstrap |=
                own < end || (is_insert_at_end && self.replays.has_had_row(event.new_digest));
        }
        let stored = &mut self.replays.partitions.entry(number).or_default().stored;
        stored.has_changes = true;
        let Some(truncation) = self.truncation else { return Ok(true) };
        match (event.position, truncation.position) {
            (Some(own), Some(theirs)) if own >= theirs => Ok(true),
            (Some(_), Some(_)) => require_no_failover(event, stored).map(|()| false),
            _ if number == truncation.partition => Ok(true),
            _ => Err(UNORDERED_TRUNCATION),
        }
    }

    /// Rows cannot be put back, so none that came after the truncation may have been counted yet.
    fn truncate(&mut self, number: i32, event: &Event) -> Result<(), &'static str> {
        let is_behind = |(&own, partition): (&i32, &Partition)| match event.position {
            Some(_) => partition.stored.highest <= event.position,
            None => own == number,
        };
        if !self.replays.partitions.iter().all(is_behind) {
            return Err(UNORDERED_TRUNCATION);
        }
        self.truncation = Some(Truncation { partition: number, position: event.position });
        self.truncations += 1;
        self.has_equal_snapshot_rows = false;
        self.has_change_within_bootstrap = false;
        self.unplaced.truncate();
        self.old_values.truncate();
        self.added_columns.truncate();
        Ok(())
    }

    /// Chooses the rows of an insert, an update, a delete or a snapshot.
    #[inline]
    fn count(&mut self, number: i32, event: &Event, events: &Events, sifted: &mut Sifted) {
        let blocks = self.names.len().div_ceil(ColumnSet::BLOCK);
        let presence = |row: u32| &events.presence[row as usize * blocks..][..blocks];
        let mut row = event.row;
        if matches!(event.operation, Operation::Update | Operation::Delete) {
            sifted.removed.push(row);
            self.old_values.take_old_row(event, presence(row));
            self.added_columns.take_old_row(presence(row));
            row += 1;
        } else {
            self.old_values.take_insert(event);
        }
        if event.operation != Operation::Delete {
            sifted.added.push(row);
            self.added_columns.take_new_row(number, event, presence(row));
        }
    }

    /// Refuses a log that has only old keys where more is needed, and tells what was assumed of the columns.
    fn report_columns(&self, log: &mut LogAccount) -> Result<()> {
        self.old_values.require_key_for_unknown_rows()?;
        if self.connector == Connector::Debezium && !self.is_topic {
            self.old_values.require_more_than_keys()?;
        }
        let absent = &self.added_columns.seen.absent;
        log.unfilled_column = self.old_values.unfilled_column(absent).cloned();
        log.doubts.extend(self.added_columns.doubt());
        match self.connector {
            Connector::Debezium => log.open_doubts.extend(self.old_values.doubt_of_defaults()),
            Connector::Maxwell | Connector::Canal => log.doubts.extend(self.old_values.doubt_of_minimal_rows(absent)),
        }
        log.forms = self.names.iter().enumerate().map(|(at, name)| (name.clone(), self.forms.of(at))).collect();
        Ok(())
    }

    fn memory(&self) -> LogMemory {
        let partitions = self.replays.partitions.iter().map(|(&number, own)| (number, own.stored.clone()));
        LogMemory {
            format: self.format.clone(),
            table: self.table.clone(),
            partitions: partitions.collect(),
            trails: self.unplaced.trails(),
            truncation: self.truncation,
            has_base: self.has_base,
            columns: ColumnMemory {
                names: self.names.clone(),
                old_rows: self.old_values.seen.clone(),
                new_rows: self.added_columns.seen.clone(),
                forms: self.forms.clone(),
            },
        }
    }
}

impl Sieve for Ledger {
    fn order(&self) -> Order {
        if self.is_topic { Order::OneReader } else { Order::InTurn }
    }

    fn sift(&mut self, rows: Rows, sifted: &mut Sifted) -> Result<()> {
        let Some(events) = rows.events() else {
            return Err(Error::usage(format!("--changes {} needs a file or a topic of events", self.format)));
        };
        self.require_one_table(events).map_err(|error| error.at(rows.place(0)))?;
        self.old_values.take_batch(events);
        self.added_columns.take_batch(events);
        self.forms.add(&events.forms);
        let number = events.partition.or_else(|| partition_in(rows.origin.file)).unwrap_or(NO_PARTITION);

        for event in &events.list {
            let place = || rows.place(event.row as usize);
            let refusal = |cause: &str| Error::input(cause).at(place());
            let counts = match event.operation {
                Operation::SnapshotStart | Operation::Snapshot { .. } => self.take_snapshot(number, event),
                _ => self.take_change(number, event),
            };
            if !counts.map_err(refusal)? {
                continue;
            }
            match event.operation {
                Operation::Truncate => {
                    self.truncate(number, event).map_err(refusal)?;
                    sifted.clear();
                }
                Operation::UpdateOfUnknownRow => self.old_values.take_unknown_row(!self.is_topic, place)?,
                _ => self.count(number, event, events, sifted),
            }
        }
        sifted.truncations = self.truncations;
        Ok(())
    }

    fn report(&mut self, account: &mut Account) -> Result<()> {
        let log = &mut account.log;
        log.truncations = self.truncations;
        self.report_columns(log)?;
        if self.has_change_within_bootstrap {
            log.doubts.push(CHANGE_WITHIN_BOOTSTRAP.into());
        }
        log.doubts.extend(self.replays.doubts(self.old_values.knows_key()));
        log.doubts.extend(self.unplaced.doubt());
        log.open_doubts.extend(self.unplaced.open_doubt());
        if self.has_equal_snapshot_rows {
            log.doubts.push(EQUAL_SNAPSHOT_ROWS.into());
        }
        let memory = self.memory();
        if memory.overlaps_itself() {
            log.doubts.push(UNNAMED_OVERLAP.into());
        }
        log.repeats = Some(Repeats::Log(memory.into()));
        Ok(())
    }
}
