//! Turning the datagrams of any number of exporters into rows, with an account of what is missing.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use foldhash::HashMap;

use super::datagram::{Format, Header};
use super::intake::Intake;
use super::records::Filler;
use super::session::Session;
use crate::column::{ColumnType, NANOS_PER_SECOND, Origin};
use crate::error::{Error, Result, quoted};
use crate::source::reader::{Account, Demand, Loss, Take};

const BATCH_ROWS: usize = 2048;
const MOST_SESSIONS: usize = 4096;

/// How far back a loss casts doubt at most, where rows go by their flows' own times.
const LONGEST_FLOW: i128 = 3600 * NANOS_PER_SECOND;

/// An observation domain of one exporter.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Domain {
    format: Format,
    exporter: Option<IpAddr>,
    number: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SessionKey {
    sender: Option<SocketAddr>,
    domain: Domain,
}

#[derive(Default)]
pub(crate) struct Collector {
    sessions: HashMap<SessionKey, Session>,
    intake: Intake,
    /// When senders that are not yet known for exporters first sent what may be a damaged export.
    suspects: HashMap<Option<SocketAddr>, i128>,
    datagrams: u64,
    /// The longest that a row's time has been before its export.
    lag: i128,
    /// The rows handed on.
    pub(super) rows: u64,
}

impl Collector {
    pub fn new() -> Self {
        Self::default()
    }

    /// Prepares for a file or a port. Templates carry over from the files before it.
    pub(super) fn begin(&mut self, demand: &Demand) -> Result<()> {
        self.intake.filler = Filler::new(demand.requests)?;
        self.intake.period = demand.period;
        self.rows = 0;
        for known in self.sessions.values_mut().flat_map(|session| session.templates.values_mut()) {
            known.picks.clear();
        }
        Ok(())
    }

    /// Gives false if the datagram is no export, and its sender no exporter.
    pub(super) fn receive(&mut self, datagram: &[u8], sender: Option<SocketAddr>, arrival: i128) -> bool {
        let Some((header, body)) = Header::parse(datagram, sender.map(|own| own.ip()), arrival) else {
            let has_known_version = matches!(datagram, [0, 5 | 9 | 10, ..] | [0, 0, 0, 5, ..]);
            return has_known_version && self.receive_damaged(sender, arrival);
        };
        if let Some(since) = self.suspects.remove(&sender) {
            self.intake.note_damage(header.time - (arrival - since).max(0)..header.time);
        }

        let domain = Domain { format: header.format, exporter: header.exporter, number: header.domain };
        let key = SessionKey { sender, domain };
        // Only IPFIX binds a session to the sender's port. The others may go on from another.
        if header.format != Format::Ipfix && !self.sessions.contains_key(&key) {
            self.move_session(key, &header);
        }
        if self.sessions.len() >= MOST_SESSIONS && !self.sessions.contains_key(&key) {
            self.close_quietest();
        }

        self.datagrams += 1;
        let session = self.sessions.entry(key).or_default();
        session.time = header.time;
        session.arrival = arrival;
        session.last_datagram = self.datagrams;
        self.intake.read_datagram(session, &header, body);
        true
    }

    /// Gives `key` the session that this datagram continues, if there is one.
    fn move_session(&mut self, key: SessionKey, header: &Header) {
        let is_continued =
            |other: &SessionKey, session: &mut Session| other.domain == key.domain && session.numbering.is_next(header);
        let moved = self.sessions.extract_if(is_continued).next();
        if let Some((_, session)) = moved {
            self.sessions.insert(key, session);
        }
    }

    /// Closes the eighth of the sessions that have been silent for longest.
    fn close_quietest(&mut self) {
        let mut heard = Vec::from_iter(self.sessions.values().map(|session| session.last_datagram));
        let (_, &mut threshold, _) = heard.select_nth_unstable(MOST_SESSIONS / 8);
        for (_, session) in self.sessions.extract_if(|_, session| session.last_datagram <= threshold) {
            self.intake.close(session);
        }
    }

    /// Gives false if the sender is no exporter so far.
    fn receive_damaged(&mut self, sender: Option<SocketAddr>, arrival: i128) -> bool {
        if let Some((_, session)) = self.sessions.iter().find(|(key, _)| key.sender == sender) {
            let time = session.time_at(arrival);
            self.intake.note_damage(time..time);
            return true;
        }
        if self.suspects.len() < MOST_SESSIONS {
            self.suspects.entry(sender).or_insert(arrival);
        }
        false
    }

    pub(super) fn is_full(&self) -> bool {
        self.intake.filler.batch.len >= BATCH_ROWS
    }

    /// Gives the rows so far to `take`.
    pub(super) fn hand_on(&mut self, demand: &Demand, name: &str, take: &mut Take) -> Result<()> {
        let Intake { filler: Filler { batch, requests, .. }, account, .. } = &mut self.intake;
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

        for (column, request) in batch.columns.iter().zip(&*requests) {
            let is_flow_time = request.kind == ColumnType::Timestamp && !request.name().eq_ignore_ascii_case("ts");
            if is_flow_time
                && let Some((_, last_export)) = account.tally.span
                && let Some((earliest, _)) = column.span()
            {
                self.lag = self.lag.max(last_export - earliest).min(LONGEST_FLOW);
            }
        }

        self.rows += batch.len as u64;
        take(batch.view(demand.in_order, origin))?;
        batch.reset(0);
        Ok(())
    }

    /// What has been found missing since this was last asked, and what may yet be. `now` is `None` at the end, when
    /// nothing is waited for any longer.
    pub fn account(&mut self, now: Option<i128>) -> Account {
        let intake = &mut self.intake;
        for session in self.sessions.values_mut() {
            intake.settle(session, now.map_or(i128::MAX, |now| session.time_at(now)));
            intake.account.doubts.extend(doubts_of(session, self.lag));
        }
        // Only now is the lag known for all rows around each loss.
        for Loss { packets, time } in std::mem::take(&mut intake.account.losses) {
            intake.account.lose(packets, time.start - self.lag..time.end, intake.period);
        }
        intake.warn_of_losses();
        std::mem::take(&mut intake.account)
    }

    /// The losses and doubts that [`account`](Self::account) has yet to tell. Nothing is settled, so late datagrams may
    /// still fill a hole.
    pub fn missing_so_far(&self) -> Account {
        let account = &self.intake.account;
        let widened = |loss: &Loss| Loss { packets: loss.packets, time: loss.time.start - self.lag..loss.time.end };
        Account {
            losses: account.losses.iter().map(widened).collect(),
            gaps: account.gaps.clone(),
            edges: account.edges.clone(),
            doubts: self.sessions.values().flat_map(|session| doubts_of(session, self.lag)).collect(),
            ..Account::default()
        }
    }
}

/// The times of the records that may yet come, or that wait for their template.
fn doubts_of(session: &Session, lag: i128) -> impl Iterator<Item = Range<i128>> {
    let ends = session.waiting.front().zip(session.waiting.back());
    let waiting = ends.map(|(first, last)| first.header.time..last.header.time);
    let holes = session.numbering.open_holes().map(|loss| loss.time.clone());
    holes.chain(waiting).map(move |time| time.start - lag..time.end + 1)
}
