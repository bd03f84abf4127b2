//! One inbox for all of a process's subjects, and for what its own threads have to say.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

#[cfg(not(feature = "nats"))]
use super::absent::Client;
use super::broker::{Broker, Notice};
#[cfg(feature = "nats")]
use super::client::Client;
use crate::error::{Error, ErrorKind, Result};

pub(crate) enum Arrival<T> {
    /// `subject` is a position among the subjects that were subscribed to.
    Message { subject: usize, bytes: Vec<u8> },
    /// Another thread of this process sent it.
    Local(T),
}

pub(crate) struct Connection<T = ()> {
    broker: Broker,
    pub sender: SyncSender<Arrival<T>>,
    inbox: Receiver<Arrival<T>>,
    /// It is dropped after the inbox, so that no subscription is still waiting for room.
    client: Client,
    /// The messages that could not be used.
    dropped: u64,
    /// How many of them the user has been told of.
    told: u64,
    told_at: Option<Instant>,
}

impl<T: Send + 'static> Connection<T> {
    /// Logs in and subscribes. From then on it reconnects for ever.
    pub fn open(broker: &Broker, subjects: &[String]) -> Result<Self> {
        broker.check()?;
        let client = Client::log_in(broker)?;
        let (sender, inbox) = sync_channel(256);
        for (subject, name) in subjects.iter().enumerate() {
            let sender = sender.clone();
            let deliver = move |bytes| sender.send(Arrival::Message { subject, bytes }).is_ok();
            client.subscribe(broker, broker.full_subject(name), deliver)?;
        }
        client.flush();
        Ok(Self { broker: broker.clone(), sender, inbox, client, dropped: 0, told: 0, told_at: None })
    }

    /// Delivery is at most once: a message is lost while the server is away.
    pub fn publish(&self, subject: &str, bytes: Vec<u8>) {
        let size = bytes.len();
        let room = self.client.max_payload();
        if size > room {
            let warning = format!("a message of {size} bytes is too long; raise the server's max_payload from {room}");
            return self.broker.warn(warning);
        }
        self.client.publish(self.broker.full_subject(subject), bytes);
    }

    /// Fails if the server has refused to carry any of these subjects.
    pub fn require_permitted(&self, subjects: &[&str]) -> Result<()> {
        for subject in subjects {
            let subject = self.broker.full_subject(subject);
            if self.client.was_refused(&subject) {
                let message = format!("the NATS server does not let this user use {subject}; grant the permission");
                return Err(Error::new(ErrorKind::Io, message));
            }
        }
        Ok(())
    }

    pub fn is_stopped(&self) -> bool {
        self.broker.stop.load(Relaxed)
    }

    pub fn receive(&self, longest: Duration) -> Option<Arrival<T>> {
        self.inbox.recv_timeout(longest).ok()
    }

    /// Counts a message that could not be used. A flood is told once a second, and its total at the end.
    pub fn count_dropped(&mut self, why: &Error) {
        self.dropped += 1;
        if self.told_at.is_none_or(|then| then.elapsed() >= Duration::from_secs(1)) {
            self.told = self.dropped;
            self.told_at = Some(Instant::now());
            (self.broker.tell)(Notice::Dropped(self.dropped, why.to_string()));
        }
    }
}

impl<T> Drop for Connection<T> {
    fn drop(&mut self) {
        if self.dropped > self.told {
            (self.broker.tell)(Notice::Dropped(self.dropped, "that is all".into()));
        }
    }
}
