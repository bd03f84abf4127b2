//! A connection to a NATS server, behind plain blocking calls.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, ConnectOptions, Event, ServerAddr};
use futures_util::StreamExt;
use tokio::runtime::Runtime;

use crate::error::{Error, ErrorKind, Result, quoted};
use crate::source::net::{Deadline, Location, is_loopback};
use crate::store::require_private;

const PATIENCE: Duration = Duration::from_secs(5);
/// The client's own limit covers each address of a server, but not the looking up of its name.
const LONGEST_CONNECTING: Duration = Duration::from_secs(15);
const USUAL_REMEDY: &str = "check the address, the credentials and --tls-ca";

/// What a process tells beside its results.
pub enum Notice {
    Ready,
    Warning(String),
    /// The messages dropped so far, and why the latest was.
    Dropped(u64, String),
}

/// Where the server is, and how to be let in.
#[derive(Clone)]
pub struct Broker {
    pub urls: Vec<String>,
    /// The first token of every subject.
    pub prefix: String,
    pub credentials: Option<PathBuf>,
    pub user_and_password: Option<(String, String)>,
    pub token: Option<String>,
    pub authority: Option<PathBuf>,
    pub certificate_and_key: Option<(PathBuf, PathBuf)>,
    pub stop: Arc<AtomicBool>,
    pub tell: Arc<dyn Fn(Notice) + Send + Sync>,
}

pub(super) enum Arrival<T> {
    /// The position of its subject among those that were subscribed to.
    Message(usize, Vec<u8>),
    Local(T),
}

/// What the server has said of missing permissions.
type Refusals = Arc<std::sync::Mutex<std::collections::BTreeSet<String>>>;

pub(super) struct Connection<T = ()> {
    pub broker: Broker,
    client: Client,
    refusals: Refusals,
    pub sender: SyncSender<Arrival<T>>,
    inbox: Receiver<Arrival<T>>,
    dropped: u64,
    /// The count that was last told, and when.
    told: (u64, Option<Instant>),
    runtime: Runtime,
}

/// One token of a subject.
pub(super) fn checked_name(name: &str) -> Result<&str> {
    let is_plain = (1..=64).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    is_plain.then_some(name).ok_or_else(|| {
        Error::usage(format!("{} cannot be a name; use up to 64 letters, digits, - and _", quoted(name)))
    })
}

/// How a password or a token is kept from crossing the network in clear.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Protection {
    /// There is no such secret, TLS is asked for already, or the URLs turn it off.
    NotNeeded,
    /// Every server is on this machine. Others that they name must not be tried.
    OnlyNamedServers,
    Tls,
}

impl Protection {
    fn for_secret_sent_to(servers: &[ServerAddr]) -> Self {
        let turns_tls_off =
            |server: &ServerAddr| Location::parse(server.as_url_str()).is_some_and(|url| url.turns_tls_off());
        // With one tls:// URL, the client asks every server for TLS.
        if servers.iter().any(ServerAddr::tls_required) || servers.iter().all(turns_tls_off) {
            Self::NotNeeded
        } else if servers.iter().all(|server| is_loopback(server.host()) || turns_tls_off(server)) {
            Self::OnlyNamedServers
        } else {
            Self::Tls
        }
    }
}

impl Broker {
    fn protection(&self, servers: &[ServerAddr]) -> Protection {
        let has_password = self.user_and_password.as_ref().is_some_and(|(_, password)| !password.is_empty());
        let asks_for_tls = self.authority.is_some() || self.certificate_and_key.is_some();
        if (has_password || self.token.is_some()) && !asks_for_tls {
            Protection::for_secret_sent_to(servers)
        } else {
            Protection::NotNeeded
        }
    }

    fn require_private_secrets(&self) -> Result<()> {
        if self.urls.iter().any(|url| url.contains('@')) {
            return Err(Error::usage(
                "a password in --nats would show in the list of processes; set NATS_USER and NATS_PASSWORD",
            ));
        }
        if let Some(path) = &self.credentials {
            require_private(path, "the credentials in")?;
        }
        if let Some((_, path)) = &self.certificate_and_key {
            require_private(path, "the key")?;
        }
        Ok(())
    }

    fn failure(&self, cause: impl std::fmt::Display, remedy: &str) -> Error {
        let urls = quoted(self.urls.join(","));
        Error::new(ErrorKind::Io, format!("cannot use the NATS server {urls}: {cause}; {remedy}"))
    }

    /// Gives the runtime that serves the client too.
    fn log_in(&self, refusals: Refusals) -> Result<(Runtime, Client)> {
        let servers = self.urls.iter().map(|url| url.parse()).collect::<Result<Vec<ServerAddr>, _>>();
        let servers = servers.map_err(|cause| self.failure(cause, USUAL_REMEDY))?;
        let remedy = match self.protection(&servers) {
            Protection::Tls => {
                "check the address and --tls-ca; a password or a token needs TLS, unless you add ?secure=false to the URL to send it in clear"
            }
            _ => USUAL_REMEDY,
        };
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(|cause| self.failure(cause, remedy))?;
        let stop = self.stop.clone();
        let limit = LONGEST_CONNECTING * servers.len() as u32;
        let deadline = Deadline::new(Some(limit), Some(Arc::new(move || stop.load(Relaxed))), remedy);
        let failure = match deadline.block_on(&runtime, self.client(servers, refusals)) {
            Ok(Ok(client)) => return Ok((runtime, client)),
            Ok(Err(cause)) => self.failure(cause, remedy),
            Err(cause) => Error::io(format_args!("use the NATS server {}", quoted(self.urls.join(","))), cause),
        };
        // Dropping the runtime would wait for a name that is still being looked up.
        runtime.shutdown_background();
        Err(failure)
    }

    async fn client(&self, servers: Vec<ServerAddr>, refusals: Refusals) -> Result<Client, Box<dyn std::error::Error>> {
        let tell = self.tell.clone();
        let mut options = ConnectOptions::new().name("flowseal").ping_interval(PATIENCE).event_callback(move |event| {
            if matches!(event, Event::Disconnected | Event::SlowConsumer(_) | Event::ServerError(_)) {
                tell(Notice::Warning(format!("NATS: {event}")));
            }
            if let (Event::ServerError(error), Ok(mut refusals)) = (&event, refusals.lock()) {
                let error = error.to_string();
                if error.to_ascii_lowercase().contains("permissions violation") && refusals.len() < 64 {
                    refusals.insert(error);
                }
            }
            std::future::ready(())
        });
        if let Some(path) = &self.credentials {
            options = options.credentials_file(path).await.map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
        if let Some((user, password)) = self.user_and_password.clone() {
            options = options.user_and_password(user, password);
        }
        if let Some(token) = self.token.clone() {
            options = options.token(token);
        }
        if let Some(path) = self.authority.clone() {
            options = options.add_root_certificates(path).require_tls(true);
        }
        if let Some((certificate, key)) = self.certificate_and_key.clone() {
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        match self.protection(&servers) {
            Protection::NotNeeded => {}
            Protection::OnlyNamedServers => options = options.ignore_discovered_servers(),
            Protection::Tls => options = options.require_tls(true),
        }
        Ok(options.subscription_capacity(1 << 14).connect(servers).await?)
    }

    /// Once connected, it reconnects for ever.
    pub(super) fn connect<T: Send + 'static>(&self, subjects: &[String]) -> Result<Connection<T>> {
        self.prefix.split('.').try_for_each(|token| checked_name(token).map(drop))?;
        self.require_private_secrets()?;
        let failed = |cause: &dyn std::fmt::Display| self.failure(cause, USUAL_REMEDY);
        let refusals = Refusals::default();
        let (runtime, client) = self.log_in(refusals.clone())?;
        let (sender, inbox) = sync_channel(256);
        for (index, subject) in subjects.iter().enumerate() {
            let subscribed = runtime.block_on(client.subscribe(format!("{}.{subject}", self.prefix)));
            let (mut messages, sender) = (subscribed.map_err(|cause| failed(&cause))?, sender.clone());
            // A thread of its own may wait for room, while the runtime goes on reading.
            let handle = runtime.handle().clone();
            let forward = move || {
                while handle
                    .block_on(messages.next())
                    .is_some_and(|message| sender.send(Arrival::Message(index, message.payload.into())).is_ok())
                {
                }
                let _context = handle.enter();
                drop(messages);
            };
            std::thread::Builder::new().spawn(forward).map_err(|cause| failed(&cause))?;
        }
        let connection =
            Connection { broker: self.clone(), client, refusals, sender, inbox, dropped: 0, told: (0, None), runtime };
        connection.flush();
        Ok(connection)
    }
}

impl<T> Connection<T> {
    /// Delivery is at most once: a message is lost while the server is away.
    pub fn publish(&self, subject: &str, bytes: Vec<u8>) {
        let (subject, room) = (format!("{}.{subject}", self.broker.prefix), self.client.max_payload());
        if bytes.len() > room {
            let size = bytes.len();
            (self.broker.tell)(Notice::Warning(format!(
                "a message of {size} bytes is too long; raise the server's max_payload from {room}"
            )));
        } else if self.client.connection_state() == State::Connected {
            let _ = self
                .runtime
                .block_on(async { tokio::time::timeout(PATIENCE, self.client.publish(subject, bytes.into())).await });
        }
    }

    pub fn flush(&self) {
        let _ = self.runtime.block_on(async { tokio::time::timeout(PATIENCE, self.client.flush()).await });
    }

    /// An error if the server has refused to carry any of these subjects.
    pub fn require_permitted(&self, subjects: &[&str]) -> Result<()> {
        let is_refused = |subject: &String| {
            self.refusals.lock().is_ok_and(|all| all.iter().any(|refusal| refusal.contains(subject)))
        };
        match subjects.iter().map(|subject| format!("{}.{subject}", self.broker.prefix)).find(is_refused) {
            Some(subject) => Err(Error::new(
                ErrorKind::Io,
                format!("the NATS server does not let this user use {subject}; grant the permission"),
            )),
            None => Ok(()),
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.broker.stop.load(Relaxed)
    }

    pub fn receive(&self, longest: Duration) -> Option<Arrival<T>> {
        self.inbox.recv_timeout(longest).ok()
    }

    /// Counts a message that could not be used. A flood is told once a second, and its total at the end.
    pub fn drop_if<U>(&mut self, outcome: Result<U>) -> Option<U> {
        let error = match outcome {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        self.dropped += 1;
        let count = self.dropped;
        if self.told.1.is_none_or(|then| then.elapsed().as_secs() >= 1) {
            self.told = (count, Some(Instant::now()));
            (self.broker.tell)(Notice::Dropped(count, error.to_string()));
        }
        None
    }
}

impl<T> Drop for Connection<T> {
    fn drop(&mut self) {
        let count = self.dropped;
        if count > self.told.0 {
            (self.broker.tell)(Notice::Dropped(count, "that is all".into()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Protection;

    #[test]
    fn a_secret_needs_tls_wherever_it_could_leave_the_machine() {
        for (urls, due) in [
            ("nats://192.0.2.1", Protection::Tls),
            ("127.0.0.1:4222,broker:4222", Protection::Tls),
            ("nats://a?secure=false,nats://b", Protection::Tls),
            ("nats://a?secure=true", Protection::Tls),
            ("localhost,nats://[::1]:4223", Protection::OnlyNamedServers),
            ("nats://a:4222?secure=false", Protection::NotNeeded),
            ("tls://a,nats://b", Protection::NotNeeded),
        ] {
            let servers = Vec::from_iter(urls.split(',').map(|url| url.parse().unwrap()));
            assert_eq!(Protection::for_secret_sent_to(&servers), due, "{urls}");
        }
    }
}
