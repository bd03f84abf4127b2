//! The caller's part: consuming, keeping the offsets, and marking the points at which they can be saved.

use std::collections::{BTreeMap, VecDeque};
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_queue::ArrayQueue;
use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset};

use super::client::{Client, PATIENCE, is_passing};
use super::reader::{Bundle, Missed, Record, Shared, Worker};
use super::sample::Envelope;
use crate::column::now;
use crate::error::{Error, ErrorKind, Result};
use crate::query::Plan;
use crate::source::live::{CaptureEvent, Watch};
use crate::source::net::Location;
use crate::source::reader::{Account, Demand, Feeder, Mark, Reader, Runner, Source, Step};
use crate::store::{Position, Stand};

const BUNDLE_RECORDS: usize = 2048;
const BUNDLE_BYTES: usize = 512 << 10;
/// How often the brokers are asked for new partitions, which also shows that they are there.
const SURVEY: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(20);

pub(crate) struct Topic<'a> {
    pub watch: &'a Watch,
    pub at: Location,
    pub from: Position,
    pub clock: Option<&'a Plan>,
}

struct Partition {
    stand: Stand,
    /// The offset at which to stop.
    end: i64,
    /// Since when it has had no more records.
    quiet: Option<Instant>,
    /// What was gone before its next record, and that record's least offset.
    missed: Option<(Missed, i64)>,
    gathering: Bundle,
}

impl Partition {
    fn next_offset(&self) -> i64 {
        self.missed.map_or(self.stand.offsets.end, |missed| missed.1)
    }

    fn is_done(&self) -> bool {
        self.next_offset() >= self.end || (self.end < i64::MAX && self.quiet.is_some())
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
    wants_keys: bool,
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
    /// Whether a mark comes as soon as all that is ready has been handed on, and whether that is the last.
    ending: Option<bool>,
}

fn made_again(topic: &str) -> Error {
    let message = format!(
        "{topic} was deleted and made again, or is another cluster's, so the offsets read so far do not apply to it; name a new file, and `merge` the two if their rows differ"
    );
    Error::new(ErrorKind::Incompatible, message)
}

impl Consumer<'_> {
    /// Starts each partition at its next offset, or accounts for the offsets that the topic no longer has.
    fn place(&mut self, all: &[i32], is_first: bool) -> Result<()> {
        // Records from before a gap must not share a bundle with those after it. A try that fails is made again.
        self.gather_all();
        self.needs_placing = true;
        let (subscription, name) = (&self.shared.watch.subscription, &self.client.name);
        for &number in
            all.iter().filter(|number| subscription.partitions.as_ref().is_none_or(|own| own.contains(number)))
        {
            let offsets = self.client.offsets(number)?;
            let topic = self.position.topics.get(&self.key);
            let saved = topic.and_then(|topic| topic.get(&number));
            // All of a partition that has come since the first run began was due to be read.
            let start = if is_first && topic.is_none_or(BTreeMap::is_empty) { offsets.start } else { 0 };
            if saved.is_none() && is_first && start > 0 && offsets.is_empty() {
                // No row may ever say until when its records were gone.
                self.account.edges.push(0..now() + 1);
            }
            let until = subscription.stops_at.as_ref().map(|stops| {
                let stand = stops.find_topic(&self.key).and_then(|key| stops.topics[key].get(&number));
                stand.map_or(0, |stand| stand.offsets.end)
            });
            let own = self.partitions.entry(number).or_insert_with(|| Partition {
                stand: saved.cloned().unwrap_or(Stand { offsets: start..start, time: None }),
                end: until.unwrap_or(if !subscription.stops_at_end {
                    i64::MAX
                } else if is_first {
                    offsets.end
                } else {
                    0
                }),
                quiet: None,
                missed: Some(saved.map_or(start..start, |saved| saved.offsets.clone()))
                    .filter(|read| read.is_empty() && read.start > 0)
                    .map(|read| (Missed::AtStart, read.start)),
                gathering: Bundle::default(),
            });
            let (next, since) = (own.next_offset(), own.stand.time.unwrap_or(0));
            if !(offsets.start..=offsets.end).contains(&next) {
                (self.is_out_of_range, self.has_stale_resets) = (false, true);
            }
            if next < offsets.start {
                self.account.warnings.push(format!(
                    "the offsets {next} to {} of partition {number} of {name} were deleted before they were read",
                    offsets.start - 1
                ));
                own.missed = Some((Missed::Since(since), offsets.start));
            } else if next > offsets.end {
                self.account.warnings.push(format!("partition {number} of {name} was cut back from offset {next} to {}, so rows were counted that it no longer has", offsets.end));
                // Nothing tells the times of those rows.
                self.account.gaps.push(0..since.max(now()) + 1);
                (own.stand.offsets, own.missed, own.quiet) =
                    (own.stand.offsets.start.min(offsets.end)..offsets.end, None, None);
            }
        }
        if self.client.take_truncation() | std::mem::take(&mut self.is_out_of_range) {
            // The partition may have grown again since, so that its offsets show nothing.
            self.account.warnings.push(format!(
                "a partition of {name} was cut back or made again, so rows were counted that it no longer has"
            ));
            self.account.gaps.push(0..now() + 1);
        }
        self.client.assign(
            self.partitions
                .iter()
                .filter(|own| !own.1.is_done())
                .map(|(&number, own)| (number, Offset::Offset(own.next_offset()))),
        )?;
        self.needs_placing = false;
        Ok(())
    }

    /// Fails if the name now stands for another topic, whose records must not be saved. Brokers that are away cannot tell.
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

    fn survey(&mut self) {
        let wanted = &self.shared.watch.subscription.partitions;
        let outcome = self.client.partitions(SURVEY).and_then(|all| {
            let has_grown = wanted.is_none() && all.len() > self.partitions.len();
            if has_grown || self.needs_placing { self.place(&all, false) } else { Ok(()) }
        });
        if let (Err(error), Some(_)) = (&outcome, self.connected) {
            self.shared.watch.tell(CaptureEvent::Warning(format!("{error}; trying again")));
        }
        self.surveyed = Instant::now();
        self.connected = outcome.ok().map(|()| self.connected.unwrap_or(self.surveyed));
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
                    self.partitions.entry(number).and_modify(|own| own.quiet = own.quiet.or(Some(Instant::now())));
                    continue;
                }
                Some(Err(error)) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::AutoOffsetReset) => {
                    (self.needs_placing, self.is_out_of_range) = (true, !self.has_stale_resets);
                    continue;
                }
                Some(Err(error)) if !is_passing(&error) => return Err(self.client.failure(error)),
                Some(Err(_)) => continue,
                None => return Ok(false),
            };
            let (number, offset) = (record.partition(), record.offset());
            let Some(own) = self.partitions.get_mut(&number).filter(|own| offset >= own.next_offset()) else {
                continue;
            };
            if offset >= own.end {
                own.quiet = Some(Instant::now());
                continue;
            }
            let bundle = &mut own.gathering;
            let mut keep = |part: &[u8]| {
                bundle.bytes.extend_from_slice(part);
                (bundle.bytes.len() - part.len()) as u32..bundle.bytes.len() as u32
            };
            let (key, payload) =
                (record.key().filter(|_| self.wants_keys).map(&mut keep), record.payload().map(&mut keep));
            bundle.records.push(Record { offset, millis: record.timestamp().to_millis(), key, payload });
            (bundle.partition, bundle.missed) = (number, own.missed.take().map(|missed| missed.0).or(bundle.missed));
            (own.stand.offsets.end, own.quiet) = (offset + 1, None);
            if bundle.records.len() >= BUNDLE_RECORDS || bundle.bytes.len() >= BUNDLE_BYTES {
                self.ready.push_back(std::mem::replace(bundle, self.shared.empty.pop().unwrap_or_default()));
                break;
            }
        }
        Ok(true)
    }

    fn gather_all(&mut self) {
        let begun =
            self.partitions.values_mut().map(|own| &mut own.gathering).filter(|bundle| !bundle.records.is_empty());
        self.ready.extend(begun.map(|bundle| std::mem::replace(bundle, self.shared.empty.pop().unwrap_or_default())));
    }

    /// The time that every partition has passed, but for those that are idle.
    fn closed(&self) -> i128 {
        let (idle, times) =
            (self.shared.watch.subscription.idle, self.shared.times.lock().unwrap_or_else(PoisonError::into_inner));
        let is_idle = |own: &Partition| {
            own.is_done()
                || own
                    .quiet
                    .zip(self.connected)
                    .is_some_and(|(quiet, connected)| quiet.max(connected).elapsed() >= idle)
        };
        let busy = self
            .partitions
            .iter()
            .filter(|own| !is_idle(own.1))
            .map(|(number, _)| times.get(number).copied().unwrap_or(i128::MIN));
        busy.min()
            .unwrap_or_else(|| times.values().fold(now() - idle.as_nanos() as i128, |latest, &time| latest.max(time)))
    }

    fn has_closed_a_period(&self) -> bool {
        self.shared
            .demand
            .period
            .is_some_and(|every| self.closed().div_euclid(every) > self.position.closed.div_euclid(every))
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
        if self.ending.is_some() {
            return Ok(Step::Worked);
        }
        if self.surveyed.elapsed() >= SURVEY {
            self.survey();
            self.require_same_topic()?;
        }
        let (has_more, watch) = (self.consume()?, self.shared.watch);
        let is_last = watch.is_over(self.started) || self.partitions.values().all(Partition::is_done);
        if is_last && self.needs_placing {
            self.survey();
        }
        // Brokers that answer may have no records for a read without an end.
        if !is_last && (self.has_end() || self.connected.is_none()) {
            self.client.require_heard(self.heard, self.has_end())?;
        }
        let waited = self.saved.elapsed();
        let saved = self.position.topics.get(&self.key);
        let has_moved = || {
            self.partitions.iter().any(|(number, own)| {
                saved.and_then(|saved| saved.get(number)).is_none_or(|stand| stand.offsets != own.stand.offsets)
            })
        };
        // A backlog closes periods far faster than is worth saving.
        let is_due = (waited >= watch.subscription.save_every && has_moved())
            || (waited.as_secs() >= 1 && self.has_closed_a_period());
        self.ending = (is_last || is_due).then_some(is_last);
        if self.ending.is_some() {
            self.require_same_topic()?;
        }
        if self.ending.is_some() || !has_more {
            self.gather_all();
        }
        Ok(Step::Worked)
    }

    fn mark(&mut self) -> Option<Mark> {
        let is_last = self.ending.take_if(|_| self.ready.is_empty())?;
        // The markers of transactions have offsets too, which retention must not seem to have taken.
        for passed in self.client.consumer.position().iter().flat_map(|list| list.elements()) {
            if let (Offset::Offset(offset), Some(own)) = (
                passed.offset(),
                self.partitions.get_mut(&passed.partition()).filter(|own| own.missed.is_none() && own.quiet.is_some()),
            ) {
                own.stand.offsets.end = own.stand.offsets.end.max(offset.min(own.end));
            }
        }
        for own in self.partitions.values_mut().filter(|own| own.quiet.is_some() || own.is_done()) {
            // No row has come to say until when the records were missing.
            if let Some((Missed::Since(since), next)) =
                own.missed.take_if(|missed| matches!(missed.0, Missed::Since(_)))
            {
                own.stand.offsets.end = next;
                self.account.gaps.push(since..since.max(now()) + 1);
            }
        }
        self.saved = Instant::now();
        Some(Mark { watched: 0..0, account: std::mem::take(&mut self.account), is_last, position: None })
    }

    fn position(&mut self) -> Option<Position> {
        let times = self.shared.times.lock().unwrap_or_else(PoisonError::into_inner).clone();
        self.partitions.iter_mut().for_each(|(number, own)| own.stand.time = times.get(number).copied());
        self.position
            .topics
            .entry(self.key.clone())
            .or_default()
            .extend(self.partitions.iter().map(|(&number, own)| (number, own.stand.clone())));
        (self.position.closed, self.position.is_behind) =
            (self.closed(), !self.partitions.values().all(|own| own.is_done() || own.quiet.is_some()));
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
        let times = BTreeMap::from_iter(
            from.topics.get(&key).into_iter().flatten().filter_map(|(&number, stand)| Some((number, stand.time?))),
        );
        let shared = &Shared {
            watch,
            demand,
            full: ArrayQueue::new(8 * workers),
            empty: ArrayQueue::new(16 * workers),
            rows: 0.into(),
            times: times.into(),
        };
        let readers = (0..workers)
            .map(|_| Worker::new(shared, &from.layout, clock).map(|worker| Box::new(worker) as Box<dyn Reader>))
            .collect::<Result<_>>()?;
        let (wants_keys, started) = (
            demand.requests.iter().any(|request| Envelope::named(request.name(), &from.layout) == Some(Envelope::Key)),
            Instant::now(),
        );
        let (partitions, ready, account) = Default::default();
        let mut consumer = Consumer {
            shared,
            client,
            id,
            key,
            position: from,
            partitions,
            ready,
            account,
            wants_keys,
            started,
            surveyed: started,
            saved: started,
            connected: Some(started),
            heard: started,
            needs_placing: false,
            is_out_of_range: false,
            has_stale_resets: false,
            ending: None,
        };
        consumer.place(&all, true)?;
        watch.tell(CaptureEvent::Listening);
        runner.run(readers, Some(&mut consumer)).map(|()| Account::default())
    }
}
