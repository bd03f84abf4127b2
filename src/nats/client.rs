//! The asynchronous NATS client and its runtime. A password or a token never leaves this machine in clear, unless the
//! URL asks for that.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{ConnectOptions, Event, ServerAddr};
use futures_util::StreamExt;
use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::broker::Broker;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::source::net::{Deadline, Location, is_loopback};

const PATIENCE: Duration = Duration::from_secs(5);
/// The client's own limit covers each address of a server, but not the looking up of its name.
const LONGEST_CONNECTING: Duration = Duration::from_secs(15);
const MOST_REFUSALS: usize = 64;
const USUAL_REMEDY: &str = "check the address, the credentials and --tls-ca";
const TLS_REMEDY: &str = "check the address and --tls-ca; a password or a token needs TLS, unless you add \
                          ?secure=false to the URL to send it in clear";

/// What the server has said of missing permissions.
type Refusals = Arc<Mutex<BTreeSet<String>>>;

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

    fn of(broker: &Broker, servers: &[ServerAddr]) -> Self {
        let has_password = broker.user_and_password.as_ref().is_some_and(|(_, password)| !password.is_empty());
        let asks_for_tls = broker.authority.is_some() || broker.certificate_and_key.is_some();
        if (has_password || broker.token.is_some()) && !asks_for_tls {
            Self::for_secret_sent_to(servers)
        } else {
            Self::NotNeeded
        }
    }
}

fn failure(broker: &Broker, cause: impl Display, remedy: &str) -> Error {
    let urls = quoted(broker.urls.join(","));
    Error::new(ErrorKind::Io, format!("cannot use the NATS server {urls}: {cause}; {remedy}"))
}

/// Warns of trouble with the server, and remembers the permissions that it has refused.
fn note_event(broker: &Broker, refusals: &Refusals, event: &Event) {
    if matches!(event, Event::Disconnected | Event::SlowConsumer(_) | Event::ServerError(_)) {
        broker.warn(format!("NATS: {event}"));
    }
    if let Event::ServerError(error) = event
        && let Ok(mut refusals) = refusals.lock()
    {
        let error = error.to_string();
        if error.to_ascii_lowercase().contains("permissions violation") && refusals.len() < MOST_REFUSALS {
            refusals.insert(error);
        }
    }
}

async fn connect(
    broker: &Broker,
    servers: Vec<ServerAddr>,
    refusals: Refusals,
) -> Result<async_nats::Client, Box<dyn std::error::Error>> {
    // The object store brings a second provider of cryptography, and this client would then refuse to choose.
    // A provider that the program has chosen stays.
    #[cfg(feature = "lakes")]
    #[expect(deprecated, reason = "it is the provider that every other build uses")]
    let _ = async_nats::rustls::crypto::ring::default_provider().install_default();
    let listener = broker.clone();
    let mut options = ConnectOptions::new().name("flowseal").ping_interval(PATIENCE).event_callback(move |event| {
        note_event(&listener, &refusals, &event);
        std::future::ready(())
    });
    if let Some(path) = &broker.credentials {
        options = options.credentials_file(path).await.map_err(|cause| format!("{}: {cause}", path.display()))?;
    }
    if let Some((user, password)) = broker.user_and_password.clone() {
        options = options.user_and_password(user, password);
    }
    if let Some(token) = broker.token.clone() {
        options = options.token(token);
    }
    if let Some(path) = broker.authority.clone() {
        options = options.add_root_certificates(path).require_tls(true);
    }
    if let Some((certificate, key)) = broker.certificate_and_key.clone() {
        options = options.add_client_certificate(certificate, key).require_tls(true);
    }
    match Protection::of(broker, &servers) {
        Protection::NotNeeded => {}
        Protection::OnlyNamedServers => options = options.ignore_discovered_servers(),
        Protection::Tls => options = options.require_tls(true),
    }
    Ok(options.subscription_capacity(1 << 14).connect(servers).await?)
}

pub(super) struct Client {
    inner: async_nats::Client,
    refusals: Refusals,
    runtime: Runtime,
}

impl Client {
    pub fn log_in(broker: &Broker) -> Result<Self> {
        let servers = broker.urls.iter().map(|url| url.parse()).collect::<Result<Vec<ServerAddr>, _>>();
        let servers = servers.map_err(|cause| failure(broker, cause, USUAL_REMEDY))?;
        let remedy = if Protection::of(broker, &servers) == Protection::Tls { TLS_REMEDY } else { USUAL_REMEDY };
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(|cause| failure(broker, cause, remedy))?;

        let stop = broker.stop.clone();
        let limit = LONGEST_CONNECTING * servers.len() as u32;
        let deadline = Deadline::new(Some(limit), Some(Arc::new(move || stop.load(Relaxed))), remedy);
        let refusals = Refusals::default();
        let error = match deadline.block_on(&runtime, connect(broker, servers, refusals.clone())) {
            Ok(Ok(inner)) => return Ok(Self { inner, refusals, runtime }),
            Ok(Err(cause)) => failure(broker, cause, remedy),
            Err(cause) => Error::io(format_args!("use the NATS server {}", quoted(broker.urls.join(","))), cause),
        };
        // Dropping the runtime would wait for a name that is still being looked up.
        runtime.shutdown_background();
        Err(error)
    }

    /// Hands each message of the subject to `deliver`, until that returns false.
    pub fn subscribe(
        &self,
        broker: &Broker,
        subject: String,
        deliver: impl Fn(Vec<u8>) -> bool + Send + 'static,
    ) -> Result<()> {
        let subscribed = self.runtime.block_on(self.inner.subscribe(subject));
        let mut messages = subscribed.map_err(|cause| failure(broker, cause, USUAL_REMEDY))?;
        let runtime = self.runtime.handle().clone();
        // A thread of its own may wait for room, while the runtime goes on reading.
        let forward = move || {
            while let Some(message) = runtime.block_on(messages.next()) {
                if !deliver(message.payload.into()) {
                    break;
                }
            }
            // Dropping a subscription starts a task, which needs the runtime.
            let _context = runtime.enter();
            drop(messages);
        };
        std::thread::Builder::new().spawn(forward).map_err(|cause| failure(broker, cause, USUAL_REMEDY))?;
        Ok(())
    }

    pub fn max_payload(&self) -> usize {
        self.inner.max_payload()
    }

    /// The message is lost if the server is away or too slow.
    pub fn publish(&self, subject: String, bytes: Vec<u8>) {
        if self.inner.connection_state() == State::Connected {
            let _ = self.runtime.block_on(async { timeout(PATIENCE, self.inner.publish(subject, bytes.into())).await });
        }
    }

    pub fn flush(&self) {
        let _ = self.runtime.block_on(async { timeout(PATIENCE, self.inner.flush()).await });
    }

    pub fn was_refused(&self, subject: &str) -> bool {
        self.refusals.lock().is_ok_and(|refusals| refusals.iter().any(|refusal| refusal.contains(subject)))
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
