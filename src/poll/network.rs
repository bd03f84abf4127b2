//! Sensors, relays and the querier over NATS.
//!
//! A relay forwards whenever it has had news and then a moment's quiet. Later parts hold all that earlier
//! ones did, so no level of the tree needs to know how long to wait for those below it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::{Duration, Instant, SystemTime};

use super::{Blame, Findings, Identity, Number, Part, Registry, Relay, Request, Sensor};
use crate::error::{Error, Result};
use crate::nats::{Arrival, Broker, Connection, Notice, checked_name};

const REQUESTS: &str = "poll.request";
const TRACES: &str = "poll.trace";
const EVIDENCE: &str = "poll.evidence";
const QUERIER: &str = "poll.answer";

const QUIET: Duration = Duration::from_millis(100);
/// A relay that never has a moment's quiet forwards its news after this long.
const LONGEST_DELAY: Duration = Duration::from_millis(500);

/// The subject on which a relay listens.
fn inbox(relay: &str) -> Result<String> {
    Ok(format!("poll.relay.{}", checked_name(relay)?))
}

/// The subjects to send parts to: those of the relays in `via`, or else the querier's.
fn upward(via: &[String]) -> Result<Vec<String>> {
    if via.is_empty() {
        return Ok(vec![QUERIER.into()]);
    }
    via.iter().map(|relay| inbox(relay)).collect()
}

fn send(connection: &Connection, subjects: &[String], part: &Part) {
    for subject in subjects {
        connection.publish(subject, part.to_bytes());
    }
}

/// Answers every request, through each of the relays or else directly.
pub fn serve(broker: &Broker, sensor: &Sensor, via: &[String], value: impl Fn() -> Result<Number>) -> Result<()> {
    let upward = upward(via)?;
    let mut connection = Connection::open(broker, &[REQUESTS.into()])?;
    (broker.tell)(Notice::Ready);
    while !connection.is_stopped() {
        let Some(Arrival::Message { bytes, .. }) = connection.receive(QUIET) else { continue };
        match Request::from_bytes(&bytes).and_then(|request| sensor.answer(&request, &value)) {
            Ok((part, _)) => send(&connection, &upward, &part),
            Err(why) => connection.count_dropped(&why),
        }
    }
    Ok(())
}

/// When the news came that a relay has not yet forwarded.
#[derive(Clone, Copy)]
struct News {
    first: Instant,
    latest: Instant,
}

impl News {
    fn is_due(&self, now: Instant) -> bool {
        now - self.latest >= QUIET || now - self.first >= LONGEST_DELAY
    }
}

/// What a relay keeps of one poll.
struct OpenPoll<'r> {
    relay: Relay<'r>,
    expires: SystemTime,
    news: Option<News>,
    /// What it forwarded, and the inputs behind that, by digest. Whoever is above may hold it to any of them.
    evidence: BTreeMap<[u8; 32], Vec<u8>>,
    /// When it last showed its evidence.
    shown: Option<Instant>,
}

/// A relay's polls, by their requests' IDs.
struct OpenPolls<'r> {
    registry: &'r Registry,
    polls: BTreeMap<String, OpenPoll<'r>>,
}

impl OpenPolls<'_> {
    fn add_part(&mut self, bytes: &[u8], now: Instant) -> Result<()> {
        let part = Part::from_bytes(bytes)?;
        let request = part.request();
        request.require_open(SystemTime::now())?;
        let poll = match self.polls.entry(request.id()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(OpenPoll {
                relay: Relay::checking(request, self.registry)?,
                expires: request.expires(),
                news: None,
                evidence: BTreeMap::new(),
                shown: None,
            }),
        };
        let is_news = poll.relay.add(&part)?;
        if is_news {
            let first = poll.news.map_or(now, |news| news.first);
            poll.news = Some(News { first, latest: now });
        }
        Ok(())
    }

    /// Anyone can ask for a poll's evidence, so it is not shown more than once a second.
    fn show_evidence(&mut self, request: &[u8], now: Instant, connection: &Connection) -> Result<()> {
        let request = Request::from_bytes(request)?;
        if let Some(poll) = self.polls.get_mut(&request.id())
            && poll.shown.is_none_or(|then| now - then >= Duration::from_secs(1))
        {
            for bytes in poll.evidence.values() {
                connection.publish(EVIDENCE, bytes.clone());
            }
            poll.shown = Some(now);
        }
        Ok(())
    }

    /// Signs and forwards each poll whose news is due.
    fn forward_news(&mut self, identity: &Identity, now: Instant, forward: impl Fn(&Part)) -> Result<()> {
        for poll in self.polls.values_mut() {
            if poll.news.is_some_and(|news| news.is_due(now)) {
                poll.news = None;
                let signed = poll.relay.sign(identity)?;
                forward(&signed);
                for part in poll.relay.inputs().chain([&signed]) {
                    poll.evidence.insert(part.digest(), part.to_bytes());
                }
            }
        }
        Ok(())
    }

    /// Forgets the polls that have expired, and the next to expire if it still holds too much.
    fn forget_old(&mut self) {
        const MOST_POLLS: usize = 32;
        const MOST_EVIDENCE_BYTES: usize = 256 << 20;
        self.polls.retain(|_, poll| poll.expires >= SystemTime::now());
        let evidence_bytes: usize = self.polls.values().flat_map(|poll| poll.evidence.values()).map(Vec::len).sum();
        if (self.polls.len() > MOST_POLLS || evidence_bytes > MOST_EVIDENCE_BYTES)
            && let Some((oldest, _)) = self.polls.iter().min_by_key(|(_, poll)| poll.expires)
        {
            let oldest = oldest.clone();
            self.polls.remove(&oldest);
        }
    }
}

/// Combines, signs and forwards what reaches its inbox, and shows its inputs when a poll is traced.
pub fn relay(broker: &Broker, identity: &Identity, registry: &Registry, name: &str, via: &[String]) -> Result<()> {
    const INBOX: usize = 0;
    registry.require_member(identity)?;
    let upward = upward(via)?;
    let mut connection = Connection::open(broker, &[inbox(name)?, TRACES.into()])?;
    let mut polls = OpenPolls { registry, polls: BTreeMap::new() };
    (broker.tell)(Notice::Ready);

    while !connection.is_stopped() {
        let arrival = connection.receive(QUIET / 4);
        let now = Instant::now();
        let outcome = match arrival {
            Some(Arrival::Message { subject: INBOX, bytes }) => polls.add_part(&bytes, now),
            Some(Arrival::Message { bytes, .. }) => polls.show_evidence(&bytes, now, &connection),
            _ => Ok(()),
        };
        if let Err(why) = outcome {
            connection.count_dropped(&why);
        }
        polls.forward_news(identity, now, |part| send(&connection, &upward, part))?;
        polls.forget_old();
    }
    Ok(())
}

/// Hands `take` each part that arrives within `wait`.
fn listen(connection: &mut Connection, wait: Duration, mut take: impl FnMut(Part) -> Result<()>) {
    let started = Instant::now();
    while started.elapsed() < wait && !connection.is_stopped() {
        if let Some(Arrival::Message { bytes, .. }) = connection.receive(QUIET / 4)
            && let Err(why) = Part::from_bytes(&bytes).and_then(&mut take)
        {
            connection.count_dropped(&why);
        }
    }
}

/// Asks the relays for the inputs behind what they forwarded.
fn gather_evidence(connection: &mut Connection, request: &Request, registry: &Registry, wait: Duration) -> Vec<Part> {
    const MOST_PARTS: usize = 4096;
    let mut evidence = BTreeMap::new();
    connection.publish(TRACES, request.to_bytes());
    listen(connection, wait, |part| {
        if !part.is_signed_for(request, registry) || evidence.len() >= MOST_PARTS {
            return Err(Error::input("it is no relay's evidence for this poll"));
        }
        evidence.insert(part.digest(), part);
        Ok(())
    });
    evidence.into_values().collect()
}

/// Sends the request, gathers for `wait`, and closes the poll; if that fails, asks the relays for their
/// inputs and traces it.
pub fn ask(broker: &Broker, request: &Request, registry: &Registry, wait: Duration) -> Result<(Findings, Vec<Blame>)> {
    request.require_open(SystemTime::now())?;
    // Unsigned parts are kept apart, so that a relay's false witness cannot push out a true one there.
    let mut signed = Relay::checking(request, registry)?;
    let mut direct = Relay::checking(request, registry)?;
    let mut connection = Connection::open(broker, &[QUERIER.into(), EVIDENCE.into()])?;
    connection.publish(REQUESTS, request.to_bytes());
    listen(&mut connection, wait, |part| {
        let gatherer = if part.relay().is_some() { &mut signed } else { &mut direct };
        gatherer.add(&part)?;
        Ok(())
    });

    let parts = Vec::from_iter(signed.inputs().cloned().chain([direct.part()]));
    let findings = request.close(registry, &parts)?;
    if findings.ok {
        return Ok((findings, Vec::new()));
    }

    connection.require_permitted(&[REQUESTS, QUERIER])?;
    let evidence = gather_evidence(&mut connection, request, registry, wait);
    // A relay that could not be heard is not to blame for its silence.
    if connection.require_permitted(&[TRACES, EVIDENCE]).is_err() {
        return Ok((findings, Vec::new()));
    }
    Ok((findings, request.trace(registry, &parts, &evidence)))
}
