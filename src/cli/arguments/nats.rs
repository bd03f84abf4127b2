//! The options that reach a NATS server.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use flowseal::nats::{Broker, Notice};

use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{counted, tell};
use crate::signals::stop_on_signals;

#[derive(Args)]
#[command(
    next_help_heading = "NATS",
    after_help = "NATS_USER and NATS_PASSWORD, or NATS_TOKEN, are read from the environment."
)]
pub struct Nats {
    /// The server, such as nats://host:4222 or tls://host:4222; several between commas
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    pub nats: Vec<String>,
    /// What every subject begins with
    #[arg(long, value_name = "PREFIX", default_value = "flowseal")]
    subject: String,
    /// A NATS credentials file
    #[arg(long, value_name = "FILE")]
    creds: Option<PathBuf>,
    /// Require TLS, and trust this authority's PEM certificate
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// A client certificate in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl Nats {
    /// `role` is told once the process is ready.
    pub fn broker(&self, role: String) -> Outcome<Broker> {
        if self.nats.is_empty() {
            return Err(Failure::other("name the NATS server with --nats URL"));
        }
        let [user, password, token] = ["NATS_USER", "NATS_PASSWORD", "NATS_TOKEN"].map(|name| std::env::var(name).ok());
        Ok(Broker {
            urls: self.nats.clone(),
            prefix: self.subject.clone(),
            credentials: self.creds.clone(),
            user_and_password: user.map(|user| (user, password.unwrap_or_default())),
            token,
            authority: self.tls_ca.clone(),
            certificate_and_key: self.tls_cert.clone().zip(self.tls_key.clone()),
            stop: stop_on_signals()?,
            tell: Arc::new(move |notice| match notice {
                Notice::Ready => tell("ready", &role),
                Notice::Warning(warning) => tell("warning", &warning),
                Notice::Dropped(count, why) => {
                    tell("warning", &format!("dropped {} so far; {why}", counted(count, "message")))
                }
            }),
        })
    }
}
