//! Where and how to log in, from the URL and libpq's variables. Nothing here opens a socket.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::passwords::stored_password;
use crate::error::{Error, Result, choose};
use crate::source::net::{Location, is_loopback, tls_config, variable};

const PARAMETERS: [&str; 11] = [
    "table",
    "host",
    "port",
    "user",
    "dbname",
    "sslmode",
    "sslrootcert",
    "connect_timeout",
    "timeout",
    "options",
    "application_name",
];
/// A certificate is always checked in full.
const MODES: [(&str, SslMode); 6] = [
    ("disable", SslMode::Disable),
    ("allow", SslMode::Prefer),
    ("prefer", SslMode::Prefer),
    ("require", SslMode::Require),
    ("verify-ca", SslMode::Require),
    ("verify-full", SslMode::Require),
];
const BINDINGS: [(&str, ChannelBinding); 3] =
    [("disable", ChannelBinding::Disable), ("prefer", ChannelBinding::Prefer), ("require", ChannelBinding::Require)];
/// Where the libpq of Debian and of Red Hat looks for a server's socket.
const SOCKET_FOLDER: &str = "/var/run/postgresql";

pub(crate) struct Login {
    /// It lacks the password, which is added only for a connection that may carry it.
    pub config: Config,
    pub tls: MakeRustlsConnect,
    pub password: Option<String>,
    /// Whether the password may go without TLS.
    pub allows_clear: bool,
}

/// A parameter goes before the URL's own part, and that before the variable.
fn setting(at: &Location, parameter: &str, part: Option<&str>, name: &str) -> Option<String> {
    let given = at.parameter(parameter).or(part).filter(|value| !value.is_empty());
    given.map(String::from).or_else(|| variable(name))
}

/// The settings that the user has for the server.
pub(super) fn options(at: &Location) -> Option<String> {
    setting(at, "options", None, "PGOPTIONS")
}

fn password(at: &Location, wanted: [&str; 4]) -> Result<Option<String>> {
    if let Some(given) = at.password.clone().or_else(|| variable("PGPASSWORD")) {
        return Ok(Some(given));
    }
    match variable("PGPASSFILE").map(PathBuf::from).or_else(|| Some(dirs::home_dir()?.join(".pgpass"))) {
        Some(path) => stored_password(&path, wanted),
        None => Ok(None),
    }
}

fn authority(at: &Location) -> Option<String> {
    let usual = dirs::home_dir().map(|home| home.join(".postgresql/root.crt")).filter(|path| path.is_file());
    setting(at, "sslrootcert", None, "PGSSLROOTCERT").or(usual.map(|path| path.to_string_lossy().into()))
}

fn ssl_mode(at: &Location, host: &str, authority: Option<&str>) -> Result<SslMode> {
    let given = setting(at, "sslmode", None, "PGSSLMODE").map(|mode| choose("sslmode", &mode, &MODES)).transpose()?;
    if host.starts_with('/') {
        return Ok(SslMode::Disable);
    }
    Ok(given.unwrap_or(match authority {
        _ if variable("PGREQUIRESSL").is_some_and(|given| given == "1") => SslMode::Require,
        Some("system") => SslMode::Require,
        None if is_loopback(host) => SslMode::Disable,
        _ => SslMode::Prefer,
    }))
}

/// The hosts to try in turn if none is named. A stock server wants a password over TCP, and none on its socket. TCP
/// comes first, since the socket may take only the system's own users.
fn local_hosts<'f>(socket_folder: &'f str, port: &str, mode: SslMode) -> Vec<&'f str> {
    let has_socket = Path::new(socket_folder).join(format!(".s.PGSQL.{port}")).exists();
    if has_socket && mode != SslMode::Require { vec!["localhost", socket_folder] } else { vec!["localhost"] }
}

impl Login {
    pub fn of(at: &Location) -> Result<Self> {
        at.require_known(&PARAMETERS)?;
        if variable("PGSERVICE").is_some() {
            return Err(Error::usage(
                "PGSERVICE is set, and flowseal reads no file of services; unset it, and name the server in the URL",
            ));
        }
        let (host, port) = at.host_and_port()?;
        let named_host = setting(at, "host", Some(host), "PGHOST");
        let host = named_host.clone().unwrap_or("localhost".into());
        let port = setting(at, "port", port.map(|port| port.to_string()).as_deref(), "PGPORT").unwrap_or("5432".into());
        let user = setting(at, "user", at.user.as_deref(), "PGUSER").or_else(|| variable("USER"));
        let user = user.unwrap_or("postgres".into());
        let database = setting(at, "dbname", Some(&at.path), "PGDATABASE").unwrap_or(user.clone());
        let authority = authority(at);
        let mode = ssl_mode(at, &host, authority.as_deref())?;
        let binding = variable("PGCHANNELBINDING").unwrap_or("prefer".into());

        let mut config = Config::new();
        for host in if named_host.is_some() { vec![&host[..]] } else { local_hosts(SOCKET_FOLDER, &port, mode) } {
            config.host(host);
        }
        config
            .port(port.parse().map_err(|_| Error::usage(format!("{} has no valid port; give a number", at.shown())))?)
            .user(&user)
            .dbname(&database)
            .ssl_mode(mode)
            .channel_binding(choose("PGCHANNELBINDING", &binding, &BINDINGS)?)
            .application_name(at.parameter("application_name").unwrap_or("flowseal"))
            .keepalives_idle(Duration::from_secs(30))
            .keepalives_interval(Duration::from_secs(10));
        if let Some(options) = options(at) {
            config.options(options);
        }
        // PGSSLMODE does not count, since it may have been set with another server in mind.
        let turns_tls_off = at.parameter("sslmode").is_some_and(|mode| mode.eq_ignore_ascii_case("disable"));
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls_config(mode != SslMode::Disable, authority.as_deref())?),
            password: password(at, [&host, &port, &database, &user])?,
            allows_clear: host.starts_with('/') || is_loopback(&host) || turns_tls_off,
        })
    }
}

#[test]
fn the_socket_of_the_port_is_tried_after_tcp_unless_tls_is_demanded() {
    let made = tempfile::tempdir().unwrap();
    let folder = made.path().to_str().unwrap();
    std::fs::write(made.path().join(".s.PGSQL.5433"), "").unwrap();
    assert_eq!(local_hosts(folder, "5433", SslMode::Disable), ["localhost", folder]);
    assert_eq!(local_hosts(folder, "5432", SslMode::Disable), ["localhost"]);
    assert_eq!(local_hosts(folder, "5433", SslMode::Require), ["localhost"]);
}
