//! The caller's part: consuming, keeping the offsets, and marking the points at which they can be saved.
//!
//! Records are gathered into a bundle for each partition, and the workers take the bundles from a queue. A mark is set
//! only when every record before the saved offsets has been handed on, so a run that resumes counts each record once.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};

use super::client::{Client, PATIENCE};
use super::framing::SCHEMA_HEADER;
use super::native::last_header;
use super::reader::{BUNDLE_RECORDS, Bundle, Missed, Record, Shared, Worker};
use super::sample::Envelope;
use super::times::{Cause, Times};
use crate::column::{Request, now};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Plan;
use crate::source::encoding::{Connector, LogFormat};
use crate::source::live::{CaptureEvent, Watch};
use crate::source::net::Location;
use crate::source::reader::{Account, Demand, Feeder, Mark, Reader, Runner, Source, Step};
use crate::store::{PayloadFormat, Position, Stand};

/// How often the brokers are asked for new partitions, which also shows that they are there.
const SURVEY: Duration = Duration::from_secs(2);
/// A broker may have taken a record this long before it says that a partition has no more.
const FETCH_TIME: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(20);

pub(crate) struct Topic<'a> {
    pub watch: &'a Watch,
    pub at: Location,
    pub from: Position,
    pub clock: Option<&'a Plan>,
}

/// Records that were gone before they could be read.
#[derive(Clone, Copy)]
struct Gap {
    missed: Missed,
    /// The least offset that the next record can have.
    next: i64,
}

/// What is kept of a record, beside its payload.
#[derive(Clone, Copy)]
struct Wants {
    key: bool,
    schema_header: bool,
}

struct Partition {
    stand: Stand,
    /// The offset at which to stop.
    end: i64,
    /// Since when it has had no more records.
    quiet: Option<Instant>,
    /// When it last had none.
    last_quiet: Option<Instant>,
    /// The time in its last record.
    last_millis: Option<i64>,
    has_leader: bool,
    /// What was gone before its next record.
    gap: Option<Gap>,
    gathering: Bundle,
}

impl Partition {
    fn next_offset(&self) -> i64 {
        self.gap.map_or(self.stand.offsets.end, |gap| gap.next)
    }

    fn is_done(&self) -> bool {
        self.next_offset() >= self.end || (self.end < i64::MAX && self.quiet.is_some())
    }

    /// Adds a record to the bundle that is being gathered, unless it has been read before or lies past the end.
    #[inline]
    fn add(&mut self, record: &BorrowedMessage, wants: Wants) {
        let offset = record.offset();
        if offset < self.next_offset() {
            return;
        }
        if offset >= self.end {
            self.quiet = Some(Instant::now());
            return;
        }

        let bundle = &mut self.gathering;
        let key = if wants.key { record.key().map(|key| bundle.keep(key)) } else { None };
        let payload = record.payload().map(|payload| bundle.keep(payload));
        let header = if wants.schema_header { last_header(record, SCHEMA_HEADER) } else { None };
        let schema_header = header.map(|header| bundle.keep(header));
        self.last_millis = record.timestamp().to_millis();
        bundle.records.push(Record { offset, millis: self.last_millis, key, payload, schema_header });
        bundle.partition = record.partition();
        if let Some(gap) = self.gap.take() {
            bundle.missed = Some(gap.missed);
        }
        self.stand.offsets.end = offset + 1;
        self.quiet = None;
    }
}

struct Consumer<'a> {
    shared: &'a Shared<'a>,
    client: Client,
    /// The topic's ID when the run began, and its key in `position`.
    id: Option<u128>,
    key: String,
    position: Position,
    partitions: BTreeMap<i32, Partition>,
    ready: VecDeque<Bundle>,
    account: Account,
    wants: Wants,
    started: Instant,
    surveyed: Instant,
    saved: Instant,
    /// Since when the brokers have answered.
    connected: Option<Instant>,
    /// When records last came. Without an end to reach, an answer to a survey counts too.
    heard: Instant,
    needs_placing: bool,
    /// Whether the client has found an offset out of range, and nothing has shown why.
    is_out_of_range: bool,
    /// Whether its reports of that may be of offsets that have been mended since. They outlast an assignment.
    has_stale_resets: bool,
    /// The mark that comes as soon as all that is ready has been handed on.
    due_mark: Option<DueMark>,
}

#[derive(Clone, Copy)]
struct DueMark {
    is_last: bool,
}

fn made_again(topic: &str) -> Error {
    let message = format!(
        "{topic} was deleted and made again, or is another cluster's, so the offsets read so far do not apply to it; \
         name a new file, and `merge` the two if their rows differ"
    );
    Error::new(ErrorKind::Incompatible, message)
}

impl<'a> Consumer<'a> {
    fn new(shared: &'a Shared<'a>, client: Client, id: Option<u128>, key: String, position: Position) -> Self {
        let is_key = |request: &Request| Envelope::named(request.name(), &position.layout) == Some(Envelope::Key);
        let has_schemas =
            matches!(position.layout.format, PayloadFormat::Avro | PayloadFormat::Protobuf { is_prefixed: false });
        // The keys of Debezium's records name the columns of the table's key.
        let is_debezium =
            matches!(shared.watch.log.format(), Some(LogFormat::Events { connector: Connector::Debezium, .. }));
        let wants = Wants { key: is_debezium || shared.demand.requests.iter().any(is_key), schema_header: has_schemas };
        let started = Instant::now();
        Self {
            shared,
            client,
            id,
            key,
            position,
            partitions: BTreeMap::new(),
            ready: VecDeque::new(),
            account: Account::default(),
            wants,
            started,
            surveyed: started,
            saved: started,
            connected: Some(started),
            heard: started,
            needs_placing: false,
            is_out_of_range: false,
            has_stale_resets: false,
            due_mark: None,
        }
    }

    /// Begins to follow a partition of which the brokers have these offsets, unless it is followed already.
    fn add_partition(&mut self, number: i32, offsets: &Range<i64>, is_first: bool) {
        let subscription = &self.shared.watch.subscription;
        let topic = self.position.topics.get(&self.key);
        let saved = topic.and_then(|topic| topic.get(&number));
        // All of a partition that has come since the first run began was due to be read.
        let start = if is_first && topic.is_none_or(BTreeMap::is_empty) { offsets.start } else { 0 };

        let end = match &subscription.stops_at {
            Some(stops) => {
                let stand = stops.find_topic(&self.key).and_then(|key| stops.topics[key].get(&number));
                stand.map_or(0, |stand| stand.offsets.end)
            }
            None if !subscription.stops_at_end => i64::MAX,
            None if is_first => offsets.end,
            None => 0,
        };
        let stand = saved.cloned().unwrap_or(Stand { offsets: start..start, time: None });
        let begins_late = stand.offsets.is_empty() && stand.offsets.start > 0 && stand.time.is_none();
        let missed = Missed { cause: Cause::BeforeStart, since: 0 };
        let gap = if begins_late { Some(Gap { missed, next: stand.offsets.start }) } else { None };
        self.partitions.entry(number).or_insert(Partition {
            stand,
            end,
            quiet: None,
            last_quiet: None,
            last_millis: None,
            has_leader: true,
            gap,
            gathering: Bundle::default(),
        });
    }

    /// Moves a partition's next offset into those that the brokers have, and accounts for the difference.
    fn move_into(&mut self, number: i32, offsets: &Range<i64>) {
        let Some(own) = self.partitions.get_mut(&number) else { return };
        let next = own.next_offset();
        if (offsets.start..=offsets.end).contains(&next) {
            return;
        }
        self.is_out_of_range = false;
        self.has_stale_resets = true;

        let name = &self.client.name;
        let since = own.stand.time.unwrap_or(0);
        if next < offsets.start {
            self.account.warnings.push(format!(
                "the offsets {next} to {} of partition {number} of {name} were deleted before they were read",
                offsets.start - 1
            ));
            own.gap = Some(Gap { missed: Missed { cause: Cause::Deleted, since }, next: offsets.start });
        } else {
            self.account.warnings.push(format!(
                "partition {number} of {name} was cut back from offset {next} to {}, so rows were counted that it no \
                 longer has",
                offsets.end
            ));
            // Nothing tells the times of those rows.
            self.account.gaps.push(0..since.max(now()) + 1);
            own.stand.offsets = own.stand.offsets.start.min(offsets.end)..offsets.end;
            own.gap = None;
        }
        own.quiet = None;
    }

    /// Starts each partition at its next offset, or accounts for the offsets that the topic no longer has.
    fn place(&mut self, all: &[i32], is_first: bool) -> Result<()> {
        // Records from before a gap must not share a bundle with those after it. A try that fails is made again.
        self.gather_all();
        self.needs_placing = true;
        let wanted = &self.shared.watch.subscription.partitions;
        for &number in all {
            if wanted.as_ref().is_none_or(|wanted| wanted.contains(&number)) {
                let offsets = self.client.offsets(number)?;
                self.add_partition(number, &offsets, is_first);
                self.move_into(number, &offsets);
            }
        }

        let is_truncated = self.client.take_truncation();
        let is_out_of_range = std::mem::take(&mut self.is_out_of_range);
        if is_truncated || is_out_of_range {
            // The partition may have grown again since, so that its offsets show nothing.
            self.account.warnings.push(format!(
                "a partition of {} was cut back or made again, so rows were counted that it no longer has",
                self.client.name
            ));
            self.account.gaps.push(0..now() + 1);
        }

        let unfinished = self.partitions.iter().filter(|(_, own)| !own.is_done());
        self.client.assign(unfinished.map(|(&number, own)| (number, Offset::Offset(own.next_offset()))))?;
        self.needs_placing = false;
        Ok(())
    }

    /// Fails if the name now stands for another topic, whose records must not be saved. Brokers that are away
    /// cannot tell.
    fn require_same_topic(&self) -> Result<()> {
        if self.id.is_none() || self.connected.is_none() {
            return Ok(());
        }
        match self.client.topic_id(SURVEY) {
            Ok(Some(id)) if Some(id) != self.id => Err(made_again(&self.client.name)),
            _ => Ok(()),
        }
    }

    fn has_end(&self) -> bool {
        let subscription = &self.shared.watch.subscription;
        subscription.stops_at_end || subscription.stops_at.is_some()
    }

    /// A partition that cannot be read is not idle, though the other brokers answer.
    fn note_leaders(&mut self, leaderless: &[i32]) {
        for (number, own) in &mut self.partitions {
            let had_leader = std::mem::replace(&mut own.has_leader, !leaderless.contains(number));
            if had_leader && !own.has_leader {
                let warning = format!("partition {number} of {} has no leader; waiting for one", self.client.name);
                self.shared.watch.tell(CaptureEvent::Warning(warning));
            }
            if !had_leader && own.quiet.is_some() {
                own.quiet = Some(Instant::now());
            }
        }
    }

    /// Asks the brokers for new partitions, and notes whether they answer.
    fn survey(&mut self) {
        let wanted = &self.shared.watch.subscription.partitions;
        let outcome = self.client.partitions(SURVEY).and_then(|listing| {
            self.note_leaders(&listing.leaderless);
            let has_grown = wanted.is_none() && listing.numbers.len() > self.partitions.len();
            if has_grown || self.needs_placing { self.place(&listing.numbers, false) } else { Ok(()) }
        });
        self.surveyed = Instant::now();
        if let Err(error) = outcome {
            if self.connected.take().is_some() {
                self.shared.watch.tell(CaptureEvent::Warning(format!("{error}; trying again")));
            }
        } else {
            self.connected.get_or_insert(self.surveyed);
        }
        if self.connected.is_some() && !self.has_end() {
            self.heard = self.surveyed;
        }
    }

    /// Takes records until a bundle is full. False if they ran out first.
    fn consume(&mut self) -> Result<bool> {
        let mut patience = TICK;
        let polled = Instant::now();
        for _ in 0..4 * BUNDLE_RECORDS {
            let event = self.client.consumer.poll(std::mem::take(&mut patience));
            if matches!(event, Some(Ok(_) | Err(KafkaError::PartitionEOF(_)))) {
                self.heard = polled;
            }
            self.has_stale_resets &= matches!(event, Some(Err(KafkaError::MessageConsumption(_))));
            let record = match event {
                Some(Ok(record)) => record,
                Some(Err(KafkaError::PartitionEOF(number))) => {
                    if let Some(own) = self.partitions.get_mut(&number) {
                        own.last_quiet = Some(*own.quiet.get_or_insert_with(Instant::now));
                    }
                    continue;
                }
                Some(Err(error)) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::AutoOffsetReset) => {
                    self.needs_placing = true;
                    self.is_out_of_range = !self.has_stale_resets;
                    continue;
                }
                Some(Err(error)) if !self.client.is_passing(&error) => return Err(self.client.failure(error)),
                Some(Err(_)) => continue,
                None => return Ok(false),
            };
            let Some(own) = self.partitions.get_mut(&record.partition()) else { continue };
            own.add(&record, self.wants);
            if own.gathering.is_full() {
                self.ready.push_back(self.shared.exchange(&mut own.gathering));
                break;
            }
        }
        Ok(true)
    }

    /// Makes every bundle that has been begun ready, full or not.
    fn gather_all(&mut self) {
        for own in self.partitions.values_mut() {
            if !own.gathering.records.is_empty() {
                self.ready.push_back(self.shared.exchange(&mut own.gathering));
            }
        }
    }

    /// Since when a partition is known to have no more records. An offset out of range stops one without a word.
    fn quiet_since(&self, own: &Partition) -> Option<Instant> {
        if own.has_leader && !self.needs_placing { own.quiet } else { None }
    }

    /// The time that every partition has passed, but for those that are idle.
    fn closed(&self) -> i128 {
        let idle = self.shared.watch.subscription.idle;
        let is_idle = |own: &Partition| match (self.quiet_since(own), self.connected) {
            _ if own.is_done() => true,
            (Some(quiet), Some(connected)) => quiet.max(connected).elapsed() >= idle,
            _ => false,
        };
        let times = &self.shared.times().latest;
        let busy = self.partitions.iter().filter(|(_, own)| !is_idle(own));
        match busy.map(|(number, _)| times.get(number).copied().unwrap_or(i128::MIN)).min() {
            Some(slowest) => slowest,
            None => times.values().copied().fold(now() - idle.as_nanos() as i128, i128::max),
        }
    }

    /// A time before which no partition has a record that is unread.
    fn read_until(&self) -> i128 {
        let time = now();
        let ago = |length: Duration| time - (length + FETCH_TIME).as_nanos() as i128;
        let of_partition = |own: &Partition| {
            if own.is_done() || (self.connected.is_some() && self.quiet_since(own).is_some()) {
                return ago(Duration::ZERO);
            }
            let by_record = own.last_millis.map_or(0, |millis| i128::from(millis) * 1_000_000).min(ago(Duration::ZERO));
            own.last_quiet.map_or(0, |quiet| ago(quiet.elapsed())).max(by_record)
        };
        self.partitions.values().map(of_partition).min().unwrap_or(0)
    }

    fn has_closed_a_period(&self) -> bool {
        let Some(period) = self.shared.demand.period else { return false };
        self.closed().div_euclid(period) > self.position.closed.div_euclid(period)
    }

    /// Whether any offsets differ from those that were last saved.
    fn has_moved(&self) -> bool {
        let saved = self.position.topics.get(&self.key);
        self.partitions.iter().any(|(number, own)| {
            saved.and_then(|saved| saved.get(number)).is_none_or(|stand| stand.offsets != own.stand.offsets)
        })
    }

    fn is_save_due(&self) -> bool {
        let waited = self.saved.elapsed();
        let watch = self.shared.watch;
        // The check of a replica waits to hear that a log has no more, too.
        let has_news = || watch.subscription.cuts_at_commits.is_some() || self.has_moved();
        // A backlog closes periods far faster than is worth saving.
        (waited >= watch.save_interval() && has_news()) || (waited.as_secs() >= 1 && self.has_closed_a_period())
    }
}

impl Feeder for Consumer<'_> {
    fn step(&mut self) -> Result<Step> {
        while !self.shared.full.is_full()
            && let Some(bundle) = self.ready.pop_front()
        {
            self.shared.watch.meters.enqueued.fetch_add(bundle.records.len() as u64, Relaxed);
            self.shared.full.force_push(bundle);
        }
        if !self.ready.is_empty() {
            return Ok(Step::Idle);
        }
        if self.due_mark.is_some() {
            return Ok(Step::Worked);
        }

        if self.surveyed.elapsed() >= SURVEY {
            self.survey();
            self.require_same_topic()?;
        }
        let has_more = self.consume()?;
        let is_last = self.shared.watch.is_over(self.started) || self.partitions.values().all(Partition::is_done);
        if is_last && self.needs_placing {
            self.survey();
        }
        // Brokers that answer may have no records for a read without an end.
        if !is_last && (self.has_end() || self.connected.is_none()) {
            self.client.require_heard(self.heard, self.has_end())?;
        }

        if is_last || self.is_save_due() {
            self.due_mark = Some(DueMark { is_last });
            self.require_same_topic()?;
        }
        if self.due_mark.is_some() || !has_more {
            self.gather_all();
        }
        Ok(Step::Worked)
    }

    fn mark(&mut self) -> Option<Mark> {
        if !self.ready.is_empty() {
            return None;
        }
        let DueMark { is_last } = self.due_mark.take()?;

        // The markers of transactions have offsets too, which retention must not seem to have taken.
        for passed in self.client.consumer.position().iter().flat_map(|list| list.elements()) {
            if let Offset::Offset(offset) = passed.offset()
                && let Some(own) = self.partitions.get_mut(&passed.partition())
                && own.gap.is_none()
                && own.quiet.is_some()
            {
                own.stand.offsets.end = own.stand.offsets.end.max(offset.min(own.end));
            }
        }
        for (&number, own) in self.partitions.iter_mut().filter(|(_, own)| own.quiet.is_some() || own.is_done()) {
            // No row has come to say until when the records were missing.
            if let Some(Gap { missed: Missed { cause, since }, next }) = own.gap.take() {
                own.stand.offsets.end = next;
                let mut times = self.shared.times();
                times.add_hole(number, cause, since, since.max(now()));
                // With a time, a partition that has never had a row is not accounted for again by the next run.
                times.advance(number, since, 0);
            }
        }
        self.saved = Instant::now();
        Some(Mark { watched: 0..0, account: std::mem::take(&mut self.account), is_last, position: None })
    }

    fn position(&mut self) -> Option<Position> {
        let times = self.shared.times().latest.clone();
        let stands = self.position.topics.entry(self.key.clone()).or_default();
        for (&number, own) in &mut self.partitions {
            own.stand.time = times.get(&number).copied();
            stands.insert(number, own.stand.clone());
        }
        self.position.lateness = self.shared.times().lateness;
        self.position.closed = self.closed();
        self.position.read_until = self.read_until();
        self.position.is_behind = !self.partitions.values().all(|own| own.is_done() || self.quiet_since(own).is_some());
        Some(self.position.clone())
    }
}

impl Source for Topic<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let Self { watch, at, mut from, clock } = *self;
        let client = Client::connect(watch, &at)?;
        let all = client.first_partitions()?;
        if let Some(unknown) = watch.subscription.partitions.iter().flatten().find(|number| !all.contains(number)) {
            return Err(Error::usage(format!(
                "{} has no partition {unknown}; give --partitions from 0 to {}",
                client.name,
                all.len() - 1
            )));
        }
        let id = client.topic_id(PATIENCE)?;
        let key = from.key_for(&client.topic, id).ok_or_else(|| made_again(&client.name))?;

        // One worker keeps each partition's order.
        let workers = if demand.is_forwarded { 1 } else { demand.workers };
        let stands = from.topics.get(&key).into_iter().flatten();
        let latest = stands.filter_map(|(&number, stand)| Some((number, stand.time?))).collect();
        let shared = &Shared::new(watch, demand, workers, Times::new(latest, from.lateness, demand.period));
        let mut readers: Vec<Box<dyn Reader>> = Vec::new();
        for _ in 0..workers {
            readers.push(Box::new(Worker::new(shared, &from.layout, clock)?));
        }

        let mut consumer = Consumer::new(shared, client, id, key, from);
        consumer.place(&all, true)?;
        watch.tell(CaptureEvent::Listening);
        runner.run(readers, Some(&mut consumer))?;
        Ok(Account::default())
    }
}
