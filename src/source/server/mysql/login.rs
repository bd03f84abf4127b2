//! Where and how to log in, from the URL, the clients' variables and `~/.my.cnf`. Nothing here opens a socket.

use std::collections::HashMap;
use std::path::PathBuf;

use super::option_file::options_in;
use crate::error::{Error, Result, choose};
use crate::source::net::{Location, is_loopback, variable};
use crate::store::require_private;

const PARAMETERS: [&str; 8] =
    ["table", "socket", "sslmode", "sslrootcert", "ssl-mode", "ssl-ca", "connect_timeout", "timeout"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tls {
    Off,
    IfOffered,
    Required,
}

/// PostgreSQL's names, and then MySQL's. A certificate is always checked in full.
const MODES: [(&str, Tls); 10] = [
    ("disable", Tls::Off),
    ("prefer", Tls::IfOffered),
    ("require", Tls::Required),
    ("verify-ca", Tls::Required),
    ("verify-full", Tls::Required),
    ("disabled", Tls::Off),
    ("preferred", Tls::IfOffered),
    ("required", Tls::Required),
    ("verify_ca", Tls::Required),
    ("verify_identity", Tls::Required),
];

/// It is not `Debug`, which would show the password.
#[derive(Clone)]
pub(super) struct Login {
    pub host: String,
    pub port: u16,
    /// The path of a Unix socket, which takes the place of the host. Only the URL can ask for one.
    pub socket: Option<String>,
    pub user: String,
    pub database: Option<String>,
    pub password: Option<String>,
    pub tls: Tls,
    /// The file with the certificates that the server's must lead to.
    pub authority: Option<String>,
    /// Whether the password may go without TLS.
    pub allows_clear: bool,
}

/// What `~/.my.cnf` says. A file that cannot be read says nothing.
#[derive(Default)]
struct OptionFile {
    path: PathBuf,
    options: HashMap<String, String>,
}

impl OptionFile {
    fn read() -> Option<Self> {
        let path = dirs::home_dir()?.join(".my.cnf");
        let options = options_in(&String::from_utf8_lossy(&std::fs::read(&path).ok()?));
        Some(Self { path, options })
    }

    fn value(&self, name: &str) -> Option<String> {
        self.options.get(name).filter(|value| !value.is_empty()).cloned()
    }

    fn is_on(&self, name: &str) -> bool {
        self.options.get(name).is_some_and(|value| !["0", "off", "false"].contains(&&value.to_ascii_lowercase()[..]))
    }

    /// Whether the file has this value for an option, or none.
    fn allows(&self, name: &str, value: &str) -> bool {
        self.value(name).is_none_or(|own| own == value)
    }

    fn password(&self, user: &str) -> Result<Option<String>> {
        match self.value("password") {
            Some(password) if self.allows("user", user) => {
                require_private(&self.path, "the passwords in")?;
                Ok(Some(password))
            }
            _ => Ok(None),
        }
    }

    fn tls(&self) -> Result<Option<Tls>> {
        match self.value("ssl-mode") {
            Some(mode) => choose("ssl-mode in ~/.my.cnf", &mode, &MODES).map(Some),
            None if self.is_on("ssl") || self.is_on("ssl-verify-server-cert") => Ok(Some(Tls::Required)),
            None => Ok(None),
        }
    }
}

fn given(text: &str) -> Option<String> {
    if text.is_empty() { None } else { Some(text.into()) }
}

fn port_of(at: &Location, file: &OptionFile) -> Result<u16> {
    if let (_, Some(port)) = at.host_and_port()? {
        return Ok(port);
    }
    let port = variable("MYSQL_TCP_PORT").or_else(|| file.value("port")).unwrap_or("3306".into());
    port.parse().map_err(|_| Error::usage(format!("{} has no valid port; give a number", at.shown())))
}

impl Login {
    /// The URL goes before a variable, and that before the file.
    pub fn of(at: &Location) -> Result<Self> {
        at.require_known(&PARAMETERS)?;
        let mut file = OptionFile::read().unwrap_or_default();
        let (host, _) = at.host_and_port()?;
        let host = given(host).or_else(|| variable("MYSQL_HOST")).or_else(|| file.value("host"));
        let host = host.unwrap_or("localhost".into());
        // A file that names another server has that one's password.
        if file.value("host").is_some_and(|own| own != host && !(is_loopback(&own) && is_loopback(&host))) {
            file = OptionFile::default();
        }
        let user = at.user.clone().or_else(|| file.value("user")).or_else(|| variable("USER"));
        let user = user.unwrap_or("root".into());
        let password = match at.password.clone().or_else(|| variable("MYSQL_PWD")) {
            None => file.password(&user)?,
            password => password,
        };

        let socket = at.parameter("socket").and_then(given);
        let authority = at.parameter("sslrootcert").or(at.parameter("ssl-ca")).and_then(given);
        let authority = authority.or_else(|| file.value("ssl-ca"));
        let mode = at.parameter("sslmode").or(at.parameter("ssl-mode"));
        let asked = mode.map(|mode| choose("sslmode", mode, &MODES)).transpose()?;
        let tls = match (asked.or(file.tls()?), authority.as_deref()) {
            _ if socket.is_some() => Tls::Off,
            (Some(tls), _) => tls,
            (None, Some(_)) => Tls::Required,
            (None, None) if is_loopback(&host) => Tls::Off,
            (None, None) => Tls::IfOffered,
        };
        Ok(Self {
            port: port_of(at, &file)?,
            // The file cannot allow it, since it may have been written with another server in mind.
            allows_clear: socket.is_some() || is_loopback(&host) || asked == Some(Tls::Off),
            database: given(&at.path),
            password: password.as_deref().and_then(given),
            host,
            socket,
            user,
            tls,
            authority,
        })
    }
}
