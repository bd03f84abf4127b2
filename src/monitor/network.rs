//! A site and the coordinator over NATS.

use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use super::clock::Clock;
use super::coordinator::Coordinator;
use super::feed::{Fed, Row, feed};
use super::site::Site;
use super::{Event, Source, Status, Terms};
use crate::column::{Cell, Column};
use crate::error::{Error, ErrorKind, Result};
use crate::field::Seed;
use crate::nats::{Arrival, Broker, Connection, Notice, checked_name};
use crate::sketch::Sketcher;
use crate::store::{Key, random_bytes};

/// The longest that expiry goes unnoticed, and the least time between two rounds.
const TICK: Duration = Duration::from_millis(10);

/// The subject on which `receiver` listens.
fn subject(monitor: &str, receiver: &str) -> Result<String> {
    Ok(format!("monitor.{}.{receiver}", checked_name(monitor)?))
}

fn nanos_since(start: Instant) -> u64 {
    start.elapsed().as_nanos() as u64
}

/// Runs the coordinator until it is stopped, or `report` fails.
pub fn coordinate(
    broker: &Broker,
    key: &Key,
    monitor: &str,
    terms: Terms,
    sites: &[String],
    mut report: impl FnMut(&Event, &Status) -> Result<()>,
) -> Result<()> {
    let to_sites = subject(monitor, "sites")?;
    let started = Instant::now();
    let mut coordinator = Coordinator::new(&key.seed("monitor", monitor), terms, sites, random_bytes()?)?;
    let mut connection = Connection::<()>::open(broker, &[subject(monitor, "coordinator")?])?;
    (broker.tell)(Notice::Ready);

    let mut ticked = Duration::ZERO;
    while !connection.is_stopped() {
        if let Some(Arrival::Message { bytes, .. }) = connection.receive(TICK)
            && let Err(why) = coordinator.receive(nanos_since(started), &bytes)
        {
            connection.count_dropped(&why);
        }
        if started.elapsed() - ticked >= TICK {
            ticked = started.elapsed();
            coordinator.tick(ticked.as_nanos() as u64);
        }
        for message in coordinator.channel.outbox.drain(..) {
            connection.publish(&to_sites, message);
        }
        for (event, status) in coordinator.events.drain(..) {
            report(&event, &status)?;
        }
    }
    Ok(())
}

/// A long text is cut short for the event, so that an alarm stays small.
fn abridged(cell: Cell) -> Cell<'static> {
    match cell {
        Cell::Text(text) if text.len() > 256 => {
            let start = format!("{}…", String::from_utf8_lossy(&text[..256]));
            Cell::Text(start.into_bytes().into())
        }
        cell => cell.into_owned(),
    }
}

/// Counts rows at a site. Returns whether any was too old to count.
fn count_rows(site: &mut Site, clock: &mut Clock, elapsed: u64, rows: Vec<Row>, keys: &[Column]) -> bool {
    let window = site.counting.as_ref().map_or(0, |counting| counting.terms.window.as_nanos() as u64);
    let mut is_any_late = false;
    for (number, row) in rows.into_iter().enumerate() {
        let key = || keys.iter().map(|column| abridged(column.cell(number))).collect();
        match clock.place(elapsed, row.time, window) {
            Some(instant) => site.arrive(instant, row.form, row.amount, key),
            None => is_any_late = true,
        }
    }
    is_any_late
}

/// Runs a site until it is stopped. It goes on after a file or a pipe has ended, since its rows still expire.
pub fn watch(broker: &Broker, key: &Key, monitor: &str, name: &str, keys: Sketcher, source: Source) -> Result<()> {
    let to_coordinator = subject(monitor, "coordinator")?;
    let started = Instant::now();
    let seed = key.seed("monitor", monitor);
    let is_live = matches!(source, Source::Interface(_));
    let mut connection = Connection::open(broker, &[subject(monitor, "sites")?])?;
    start_reader(source, keys, seed.clone(), connection.sender.clone())?;

    // The site exists once the reader knows the keys' types. The reader then waits for the site's first welcome.
    let mut site = None::<Site>;
    let mut waiting_reader = None;
    let mut clock = Clock::new();
    let mut has_warned = false;
    while !connection.is_stopped() {
        let arrival = connection.receive(TICK);
        let elapsed = nanos_since(started);
        match (arrival, &mut site) {
            (Some(Arrival::Local(Fed::Opened { keying, start })), _) => {
                site = Some(Site::new(&seed, name, keying, random_bytes()?));
                waiting_reader = Some(start);
            }
            (Some(Arrival::Local(Fed::Ended(ended))), _) if is_live => return ended.map(drop),
            (Some(Arrival::Local(Fed::Ended(ended))), _) => {
                for warning in ended? {
                    broker.warn(warning);
                }
            }
            (Some(Arrival::Local(Fed::Rows { rows, keys })), Some(site)) => {
                let is_any_late = count_rows(site, &mut clock, elapsed, rows, &keys);
                if is_any_late && !has_warned {
                    broker.warn("rows that are over a window behind the newest are not counted; check their times");
                    has_warned = true;
                }
            }
            (Some(Arrival::Message { bytes, .. }), Some(site)) => match site.receive(clock.now(elapsed), &bytes) {
                Ok(()) => {}
                Err(refusal) if refusal.kind() == ErrorKind::Usage => return Err(refusal),
                Err(why) => connection.count_dropped(&why),
            },
            _ => {}
        }

        let Some(site) = &mut site else { continue };
        if site.counting.is_some()
            && let Some(start) = waiting_reader.take()
            && start.send(()).is_ok()
        {
            (broker.tell)(Notice::Ready);
        }
        site.check(clock.now(elapsed));
        for message in site.channel.outbox.drain(..) {
            connection.publish(&to_coordinator, message);
        }
    }
    Ok(())
}

/// The reader's thread is never joined, since it may be waiting for a pipe.
fn start_reader(source: Source, keys: Sketcher, seed: Seed, site: SyncSender<Arrival<Fed>>) -> Result<()> {
    let read = move || {
        let ended = feed(source, keys, &seed, &site);
        // The site may have stopped already.
        let _ = site.send(Arrival::Local(Fed::Ended(ended)));
    };
    std::thread::Builder::new().spawn(read).map_err(|cause| Error::io("start a thread", cause))?;
    Ok(())
}
