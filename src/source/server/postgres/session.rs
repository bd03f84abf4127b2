//! A connection that runs on the caller's thread, so that each wait has a deadline and dropping it closes the socket.

use std::io;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config};

use super::login::Login;
use crate::error::{Error, ErrorKind, Result};
use crate::source::net::{Deadline, Location};
use crate::source::server::reply::scrubbed;

/// How long a goodbye or a request to cancel may take. Nothing depends on either.
const FAREWELL: Duration = Duration::from_millis(500);

type Answer<T> = Result<T, tokio_postgres::Error>;

/// The client, and the task that reads and writes its socket.
type Connected = (Client, JoinHandle<Answer<()>>);

pub(crate) struct Session {
    pub client: Client,
    connection: JoinHandle<Answer<()>>,
    runtime: Runtime,
    login: Login,
}

fn explain(cause: &tokio_postgres::Error, password: Option<&str>) -> String {
    let chain = std::iter::successors(Some(cause as &dyn std::error::Error), |cause| cause.source());
    let words = match cause.as_db_error() {
        Some(own) => own.message().into(),
        None => Vec::from_iter(chain.map(ToString::to_string)).join(": "),
    };
    let words = scrubbed(&words, password);
    if words.contains("row-level security") {
        return words
            + " (ask as a role that sees every row, or accept the policy with PGOPTIONS='-c row_security=on')";
    }
    words
}

async fn connect(config: &Config, login: &Login) -> Answer<Connected> {
    let (client, connection) = config.connect(login.tls.clone()).await?;
    Ok((client, tokio::spawn(connection)))
}

/// A password that may not go in clear is offered only over TLS. A server without TLS is tried without the password,
/// since it may want none.
async fn log_in(login: &Login) -> Answer<Connected> {
    let Some(password) = &login.password else { return connect(&login.config, login).await };
    let mut with_password = login.config.clone();
    with_password.password(password);
    let mode = login.config.get_ssl_mode();
    if login.allows_clear || mode == SslMode::Require {
        return connect(&with_password, login).await;
    }
    if mode == SslMode::Prefer {
        match connect(with_password.ssl_mode(SslMode::Require), login).await {
            Err(cause) if explain(&cause, None).contains("server does not support TLS") => {}
            outcome => return outcome,
        }
    }
    connect(login.config.clone().ssl_mode(SslMode::Disable), login).await
}

/// Why the login failed, and what to do about it.
fn explain_login(cause: &tokio_postgres::Error, login: &Login) -> String {
    let words = explain(cause, None);
    if login.password.is_some() && words.contains("password missing") {
        let refusal = "it asks for the password without TLS, so that would cross the network in clear; use TLS, or add \
                       ?sslmode=disable to the URL to send it so";
        return refusal.into();
    }
    let remedy = if words.contains("certificate") {
        "name the certificate of its authority with ?sslrootcert=FILE"
    } else if words.contains("password") {
        "give the password in PGPASSWORD or ~/.pgpass"
    } else {
        "check the URL, and that the server is running"
    };
    format!("{}; {remedy}", explain(cause, login.password.as_deref()))
}

impl Session {
    pub fn open(at: &Location, login: Login, deadline: &Deadline) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|cause| Error::io(format_args!("connect to {}", at.shown()), cause))?;
        let cause = match deadline.block_on(&runtime, log_in(&login)) {
            Ok(Ok((client, connection))) => return Ok(Self { client, connection, runtime, login }),
            Ok(Err(cause)) => explain_login(&cause, &login),
            Err(given_up) => given_up.to_string(),
        };
        // Dropping the runtime would wait for a name that is still being looked up.
        runtime.shutdown_background();
        Err(Error::new(ErrorKind::Io, format!("cannot connect to {}: {cause}", at.shown())))
    }

    /// The outer error is that of a wait that was given up. The server is then told to stop its work.
    pub fn wait<T>(&self, deadline: &Deadline, request: impl Future<Output = Answer<T>>) -> io::Result<Answer<T>> {
        let outcome = deadline.block_on(&self.runtime, request);
        if outcome.is_err() {
            let token = self.client.cancel_token();
            let cancel = token.cancel_query(self.login.tls.clone());
            let _ = self.runtime.block_on(async { tokio::time::timeout(FAREWELL, cancel).await });
        }
        outcome
    }

    /// The server's words, without the password.
    pub fn explain(&self, cause: &tokio_postgres::Error) -> String {
        explain(cause, self.login.password.as_deref())
    }

    /// Says goodbye, so that the server's log has no broken connection.
    pub fn close(self) {
        drop(self.client);
        let _ = self.runtime.block_on(async { tokio::time::timeout(FAREWELL, self.connection).await });
    }
}
