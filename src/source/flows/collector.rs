//! Datagrams of any exporters to rows, with an account of what is missing.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use foldhash::HashMap;

use super::datagram::{FIVE, Format, Header, take_set};
use super::numbering::Counts;
use super::records::Filler;
use super::session::{Known, Session, Waiting};
use super::sflow::{SAMPLE, rewrite};
use super::template::Template;
use crate::column::{ColumnType, NANOS_PER_SECOND, Origin};
use crate::error::{Error, Result, counted, quoted};
use crate::source::reader::{Account, Demand, Loss, Take};

const BATCH_ROWS: usize = 2048;
const MOST_SESSIONS: usize = 4096;
/// In all templates together, each of which counts for 16 more.
const MOST_FIELDS: usize = 1 << 21;
const TEMPLATE_LIFE: i128 = 3 * 3600 * NANOS_PER_SECOND;
const MOST_WAITING_BYTES: usize = 16 << 20;
const MOST_WAITING_SETS: usize = 4096;
const LONGEST_WAIT: i128 = 600 * NANOS_PER_SECOND;
/// How far back a loss casts doubt at most, where rows go by their flows' own times.
const LONGEST_FLOW: i128 = 3600 * NANOS_PER_SECOND;

fn weight(template: &Template) -> usize {
    template.fields.len() + 16
}

/// What all sessions share.
struct Intake {
    filler: Filler,
    spans: Vec<Range<usize>>,
    account: Account,
    fields: usize,
    waiting_bytes: usize,
    period: Option<i128>,
    /// How long before its export a row's time has been.
    lag: i128,
    /// Holes, sets without a template, and damaged datagrams or sets.
    faults: [u64; 3],
}

impl Intake {
    fn lose(&mut self, fault: usize, Loss { packets, time }: Loss) {
        self.faults[fault] += u64::from(packets > 0);
        self.account.lose(packets, time, self.period);
    }

    fn damaged(&mut self, time: i128) {
        self.lose(2, Loss { packets: 1, time: time..time });
    }

    fn give_up(&mut self, session: &mut Session, count: usize) {
        for Waiting { header, bytes, .. } in session.waiting.drain(..count) {
            self.waiting_bytes -= bytes.len();
            // A hole beside the set can never be told from its records now.
            let unsure = session.numbering.forget_unread().unwrap_or(header.time..header.time);
            self.lose(1, Loss { packets: 1, time: unsure.start.min(header.time)..unsure.end.max(header.time) });
        }
    }

    /// `now` is by the exporter's clock.
    fn settle(&mut self, session: &mut Session, now: i128) {
        session.numbering.settle(now).for_each(|loss| self.lose(0, loss));
        self.give_up(session, session.waiting.iter().take_while(|set| set.header.time + LONGEST_WAIT < now).count());
    }

    fn forget_templates(&mut self, session: &mut Session, is_gone: impl Fn(u16, &Known) -> bool) {
        self.fields -= session
            .templates
            .extract_if(|&number, known| is_gone(number, known))
            .map(|(_, known)| weight(&known.template))
            .sum::<usize>();
    }

    /// `None` if the template is not known.
    fn records(&mut self, session: &mut Session, header: &Header, number: u16, bytes: &[u8]) -> Option<Counts> {
        // A file's templates stand until they are withdrawn.
        let known = session
            .templates
            .get_mut(&number)
            .filter(|known| header.exporter.is_none() || number < 256 || header.time - known.sent < TEMPLATE_LIFE)?;
        let Some(records) = known.template.records(bytes, &mut self.spans) else {
            self.damaged(header.time);
            return Some(Counts::default());
        };
        if known.template.is_options {
            session.options.learn(&known.hints, &records);
            return Some(Counts { flows: 0, options: records.count as u32 });
        }
        self.filler.add((&known.template, &known.hints, &mut known.picks), &records, header, &session.options);
        (records.count > 0).then(|| self.account.tally.cover(header.time, header.time));
        Some(Counts { flows: records.count as u32, options: 0 })
    }

    fn templates(&mut self, session: &mut Session, header: &Header, set: u16, mut bytes: &[u8]) {
        while bytes.len() >= 4 && bytes[..2] != [0, 0] {
            let Some((number, template)) = Template::parse(&mut bytes, header.format == Format::Ipfix, set % 2 == 1)
            else {
                return self.damaged(header.time);
            };
            if template.fields.is_empty() || number < 256 {
                // RFC 7011 has withdrawals ignored over UDP.
                if header.exporter.is_none() && number == set {
                    self.forget_templates(session, |_, known| known.template.is_options == template.is_options);
                } else if header.exporter.is_none() {
                    self.fields -= session.templates.remove(&number).map_or(0, |old| weight(&old.template));
                }
                continue;
            }
            match session.templates.get_mut(&number) {
                Some(known) if known.template == template => known.sent = header.time,
                Some(known) if header.time < known.sent && session.numbering.is_overtaken(header) => {
                    known.changed = Some(known.sent)
                }
                before => {
                    let changed = before.map(|_| header.time);
                    self.fields -= session.templates.remove(&number).map_or(0, |old| weight(&old.template));
                    if self.fields + weight(&template) > MOST_FIELDS {
                        continue;
                    }
                    self.fields += weight(&template);
                    session.templates.insert(number, Known { changed, ..Known::new(template, header.time) });
                }
            }
        }
    }

    /// Reads the sets that have their templates by now: options first, since they tell how to read the others.
    fn catch_up(&mut self, session: &mut Session) {
        for wants_options in [true, false] {
            for set in std::mem::take(&mut session.waiting) {
                let is_due = session
                    .templates
                    .get(&set.template)
                    .is_some_and(|known| known.template.is_options == wants_options);
                match is_due.then(|| self.records(session, &set.header, set.template, &set.bytes)).flatten() {
                    Some(counts) => {
                        self.waiting_bytes -= set.bytes.len();
                        session.numbering.recover(counts)
                    }
                    None => session.waiting.push_back(set),
                }
            }
        }
    }

    /// Gives whether every record could be counted.
    fn sets(&mut self, session: &mut Session, header: &Header, mut body: &[u8]) -> (Counts, bool) {
        let (mut counts, mut is_counted, mut has_templates) = (Counts::default(), true, false);
        while let Some((number, bytes)) = take_set(&mut body) {
            match (number, header.format) {
                (0 | 1, Format::Nine) | (2 | 3, Format::Ipfix) => {
                    self.templates(session, header, number, bytes);
                    has_templates = true
                }
                (..256, _) => {}
                _ if session.is_outdated(header, number) => {
                    self.lose(1, Loss { packets: 1, time: header.time..header.time })
                }
                _ => match self.records(session, header, number, bytes) {
                    Some(more) => {
                        counts = Counts { flows: counts.flows + more.flows, options: counts.options + more.options }
                    }
                    None => {
                        (self.waiting_bytes, is_counted) = (self.waiting_bytes + bytes.len(), false);
                        session.waiting.push_back(Waiting { header: *header, template: number, bytes: bytes.into() });
                        while !session.waiting.is_empty()
                            && (self.waiting_bytes > MOST_WAITING_BYTES || session.waiting.len() > MOST_WAITING_SETS)
                        {
                            self.give_up(session, 1);
                        }
                    }
                },
            }
        }
        (has_templates && !session.waiting.is_empty()).then(|| self.catch_up(session));
        (counts, is_counted)
    }

    fn close(&mut self, mut session: Session) {
        self.settle(&mut session, i128::MAX);
        self.forget_templates(&mut session, |_, _| true);
    }
}

type Domain = (Format, Option<IpAddr>, u32);

pub(crate) struct Collector {
    sessions: HashMap<(Option<SocketAddr>, Domain), Session>,
    intake: Intake,
    /// When senders that are not yet known for exporters first sent what may be a damaged export.
    suspects: HashMap<Option<SocketAddr>, i128>,
    samples: Vec<u8>,
    datagrams: u64,
    /// The rows handed on.
    pub(super) rows: u64,
}

impl Collector {
    pub fn new() -> Self {
        let intake = Intake {
            filler: Filler::default(),
            spans: Vec::new(),
            account: Account::default(),
            fields: 0,
            waiting_bytes: 0,
            period: None,
            lag: 0,
            faults: [0; 3],
        };
        Self {
            sessions: HashMap::default(),
            intake,
            suspects: HashMap::default(),
            samples: Vec::new(),
            datagrams: 0,
            rows: 0,
        }
    }

    /// For each file. Templates carry over from those before it.
    pub(super) fn begin(&mut self, demand: &Demand) -> Result<()> {
        (self.intake.filler, self.intake.period, self.rows) = (Filler::new(demand.requests)?, demand.period, 0);
        self.sessions
            .values_mut()
            .flat_map(|session| session.templates.values_mut())
            .for_each(|known| known.picks.clear());
        Ok(())
    }

    /// False if it is no export, and its sender no exporter.
    pub(super) fn receive(&mut self, datagram: &[u8], sender: Option<SocketAddr>, arrival: i128) -> bool {
        let Some((header, body)) = Header::parse(datagram, sender.map(|own| own.ip()), arrival) else {
            return matches!(datagram, [0, 5 | 9 | 10, ..] | [0, 0, 0, 5, ..]) && self.receive_damaged(sender, arrival);
        };
        let Self { sessions, intake, suspects, samples, .. } = self;
        if let Some(since) = suspects.remove(&sender) {
            intake.lose(2, Loss { packets: 1, time: header.time - (arrival - since).max(0)..header.time });
        }
        let key = (sender, (header.format, header.exporter, header.domain));
        // Only IPFIX binds a session to the sender's port. The others may go on from another.
        if header.format != Format::Ipfix && !sessions.contains_key(&key) {
            let moved =
                sessions.extract_if(|other, session| other.1 == key.1 && session.numbering.is_next(&header)).next();
            sessions.extend(moved.map(|(_, session)| (key, session)));
        }
        if sessions.len() >= MOST_SESSIONS && !sessions.contains_key(&key) {
            let mut ages = Vec::from_iter(sessions.values().map(|session| session.heard.0));
            let quiet = *ages.select_nth_unstable(MOST_SESSIONS / 8).1;
            sessions.extract_if(|_, session| session.heard.0 <= quiet).for_each(|(_, session)| intake.close(session));
        }
        let session = sessions.entry(key).or_default();
        self.datagrams += 1;
        (session.time, session.heard) = (header.time, (self.datagrams, arrival));
        if session.numbering.is_restart(&header) {
            session.options = Default::default();
            if header.exporter.is_some() {
                intake.give_up(session, session.waiting.len());
                intake.forget_templates(session, |_, _| true);
            }
        }
        let (counts, is_counted) = match header.format {
            Format::Nine | Format::Ipfix => intake.sets(session, &header, body),
            format => {
                samples.clear();
                (format == Format::Sflow && rewrite(body, samples).is_none()).then(|| intake.damaged(header.time));
                let (template, records) =
                    if format == Format::Five { (&*FIVE, body) } else { (&*SAMPLE, &samples[..]) };
                session.templates.entry(0).or_insert_with(|| {
                    intake.fields += weight(template);
                    Known::new(template.clone(), 0)
                });
                (intake.records(session, &header, 0, records).unwrap_or_default(), true)
            }
        };
        session.numbering.follow(&header, counts, is_counted);
        if session.waiting.is_empty()
            && let Some(loss) = session.numbering.check_unread()
        {
            intake.lose(0, loss);
        }
        intake.settle(session, header.time);
        true
    }

    /// False if its sender is no exporter so far.
    fn receive_damaged(&mut self, sender: Option<SocketAddr>, arrival: i128) -> bool {
        let session = self.sessions.iter().find(|(key, _)| key.0 == sender);
        match session {
            Some((_, session)) => self.intake.damaged(session.time_at(arrival)),
            None if self.suspects.len() < MOST_SESSIONS => _ = self.suspects.entry(sender).or_insert(arrival),
            None => {}
        }
        session.is_some()
    }

    pub(super) fn is_full(&self) -> bool {
        self.intake.filler.batch.len >= BATCH_ROWS
    }

    pub(super) fn hand_on(&mut self, demand: &Demand, name: &str, take: &mut Take) -> Result<()> {
        let Intake { filler: Filler { batch, requests, .. }, account, lag, .. } = &mut self.intake;
        if batch.len == 0 {
            return Ok(());
        }
        let origin = Origin::after(demand.origin(name), self.rows);
        if let Some((row, index, cause)) = batch.settle(requests, demand.is_for_evaluator) {
            return Err(Error::input(format!(
                "{name} record {}, column {}: {cause}",
                self.rows + row as u64 + 1,
                quoted(requests[index].name())
            )));
        }
        let times =
            batch.columns.iter().zip(&*requests).filter(|(_, request)| {
                request.kind == ColumnType::Timestamp && !request.name().eq_ignore_ascii_case("ts")
            });
        *lag = times
            .filter_map(|(column, _)| Some(account.tally.span?.1 - column.span()?.0))
            .fold(*lag, i128::max)
            .min(LONGEST_FLOW);
        self.rows += batch.len as u64;
        take(batch.view(demand.in_order, origin)).map(|()| batch.reset(0))
    }

    /// What has been found missing since it was last asked, and unless this is the end, what may yet be.
    pub fn account(&mut self, arrival: Option<i128>) -> Account {
        let intake = &mut self.intake;
        for session in self.sessions.values_mut() {
            intake.settle(session, arrival.map_or(i128::MAX, |arrival| session.time_at(arrival)));
            intake.account.doubts.extend(doubts_of(session, intake.lag));
        }
        // Only now is the lag known for all rows around each loss.
        for Loss { packets, time } in std::mem::take(&mut intake.account.losses) {
            intake.account.lose(packets, time.start - intake.lag..time.end, intake.period);
        }
        let kinds = [
            ("hole", "in the exporters' sequence numbers"),
            ("set", "of records without a template"),
            ("datagram", "damaged, cut short or in fragments"),
        ];
        let found = Vec::from_iter(
            std::mem::take(&mut intake.faults)
                .into_iter()
                .zip(kinds)
                .filter(|own| own.0 > 0)
                .map(|(count, (noun, rest))| format!("{} {rest}", counted(count, noun))),
        );
        intake
            .account
            .warnings
            .extend((!found.is_empty()).then(|| format!("flow records are missing: {}", found.join("; "))));
        std::mem::take(&mut intake.account)
    }

    /// The losses and doubts that [`account`](Self::account) has yet to tell. Nothing is settled, so late datagrams may
    /// still fill a hole.
    pub fn missing_so_far(&self) -> Account {
        let Intake { account, lag, .. } = &self.intake;
        let widened = |loss: &Loss| Loss { packets: loss.packets, time: loss.time.start - lag..loss.time.end };
        Account {
            losses: account.losses.iter().map(widened).collect(),
            gaps: account.gaps.clone(),
            edges: account.edges.clone(),
            doubts: self.sessions.values().flat_map(|session| doubts_of(session, *lag)).collect(),
            ..Account::default()
        }
    }
}

/// The times of the records that may yet come, or that wait for their template.
fn doubts_of(session: &Session, lag: i128) -> impl Iterator<Item = std::ops::Range<i128>> {
    let ends = session.waiting.front().zip(session.waiting.back());
    let waiting = ends.map(|(first, last)| first.header.time..last.header.time);
    let holes = session.numbering.open_holes().map(|loss| loss.time.clone());
    holes.chain(waiting).map(move |time| time.start - lag..time.end + 1)
}
