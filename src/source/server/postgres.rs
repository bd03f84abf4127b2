//! PostgreSQL: one `COPY` in a transaction that can only read.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use super::reply::{Declared, Engine, Question, Reply, scrubbed, seconds};
use crate::column::{ColumnType, MAX_SCALE};
use crate::error::{Error, ErrorKind, Result, choose, printable};
use crate::query::Dialect;
use crate::source::net::{Location, certificates, tls_provider};
use postgres::config::{ChannelBinding, SslMode};
use postgres::types::Type;
use postgres::{Client, Config};

/// The forms of text that the readers take. `SET LOCAL` leaves a pooled connection as it was.
const OPENING: &str = "BEGIN READ ONLY; SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO, YMD'; SET LOCAL extra_float_digits = 3; SET LOCAL standard_conforming_strings = on; SET LOCAL bytea_output = hex";

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn options(at: &Location) -> Option<String> {
    at.parameter("options").filter(|given| !given.is_empty()).map(String::from).or_else(|| variable("PGOPTIONS"))
}

/// The password in the first line that fits the host, port, database and user.
fn password_in(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let (mut fields, mut characters) = (vec![String::new()], line.chars());
        while let Some(character) = characters.next() {
            match character {
                ':' if fields.len() < 5 => fields.push(String::new()),
                _ => fields.last_mut()?.push(if character == '\\' { characters.next()? } else { character }),
            }
        }
        fields.get(4).filter(|_| fields.iter().zip(wanted).all(|(own, wanted)| own == "*" || own == wanted)).cloned()
    })
}

fn stored_password(wanted: [&str; 4]) -> Result<Option<String>> {
    let Some(path) = variable("PGPASSFILE").map(PathBuf::from).or(dirs::home_dir().map(|home| home.join(".pgpass")))
    else {
        return Ok(None);
    };
    let password = std::fs::read_to_string(&path).ok().and_then(|file| {
        let [host, port, database, user] = wanted;
        // A socket goes by the name `localhost` too.
        password_in(&file, wanted)
            .or_else(|| password_in(&file, ["localhost", port, database, user]).filter(|_| host.starts_with('/')))
    });
    #[cfg(unix)]
    if password.is_some()
        && path.metadata().is_ok_and(|found| std::os::unix::fs::MetadataExt::mode(&found) & 0o077 != 0)
    {
        return Err(Error::usage(format!(
            "others can read the passwords in {}; run chmod 600 on it",
            printable(&path.to_string_lossy())
        )));
    }
    Ok(password)
}

fn explain(cause: &postgres::Error, password: Option<&str>) -> String {
    let chain =
        std::iter::successors(Some(cause as &dyn std::error::Error), |cause| cause.source()).map(ToString::to_string);
    let words = scrubbed(
        &cause.as_db_error().map_or_else(|| Vec::from_iter(chain).join(": "), |own| own.message().into()),
        password,
    );
    if words.contains("row-level security") {
        return words
            + " (ask as a role that sees every row, or accept the policy with PGOPTIONS='-c row_security=on')";
    }
    words
}

/// Gives the password too, to keep it out of messages.
fn connect(at: &Location) -> Result<(Client, Option<String>)> {
    at.require_known(&[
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
    ])?;
    if variable("PGSERVICE").is_some() {
        return Err(Error::usage(
            "PGSERVICE is set, and flowseal reads no file of services; unset it, and name the server in the URL",
        ));
    }
    let setting = |own: Option<&str>, parameter: &str, name: &str| {
        at.parameter(parameter).or(own).filter(|value| !value.is_empty()).map(String::from).or_else(|| variable(name))
    };
    let (host, port) = at.host_and_port()?;
    let (host, port) = (
        setting(Some(host), "host", "PGHOST").unwrap_or("localhost".into()),
        setting(port.map(|port| port.to_string()).as_deref(), "port", "PGPORT").unwrap_or("5432".into()),
    );
    let user = setting(at.user.as_deref(), "user", "PGUSER").or_else(|| variable("USER")).unwrap_or("postgres".into());
    let database = setting(Some(&at.path), "dbname", "PGDATABASE").unwrap_or(user.clone());
    let is_socket = host.starts_with('/');
    let password = at
        .password
        .clone()
        .or_else(|| variable("PGPASSWORD"))
        .map_or_else(|| stored_password([&host, &port, &database, &user]), |given| Ok(Some(given)))?;
    let usual = dirs::home_dir().map(|home| home.join(".postgresql/root.crt")).filter(|path| path.is_file());
    let authority = setting(None, "sslrootcert", "PGSSLROOTCERT").or(usual.map(|path| path.to_string_lossy().into()));
    let is_local =
        is_socket || host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback());
    let modes = [
        ("disable", SslMode::Disable),
        ("allow", SslMode::Prefer),
        ("prefer", SslMode::Prefer),
        ("require", SslMode::Require),
        ("verify-ca", SslMode::Require),
        ("verify-full", SslMode::Require),
    ];
    let usual_mode = match authority.as_deref() {
        _ if variable("PGREQUIRESSL").is_some_and(|given| given == "1") => SslMode::Require,
        Some("system") => SslMode::Require,
        None if is_local => SslMode::Disable,
        _ => SslMode::Prefer,
    };
    let mode = setting(None, "sslmode", "PGSSLMODE").map_or(Ok(usual_mode), |mode| choose("sslmode", &mode, &modes))?;
    let mode = if is_socket { SslMode::Disable } else { mode };
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    let binding = choose("PGCHANNELBINDING", &variable("PGCHANNELBINDING").unwrap_or("prefer".into()), &bindings)?;
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(if mode == SslMode::Disable {
        Vec::new()
    } else {
        certificates(authority.as_deref())?
    });
    let tls = rustls::ClientConfig::builder_with_provider(tls_provider())
        .with_safe_default_protocol_versions()
        .map_err(|cause| Error::io("set up TLS", io::Error::other(cause)))?;
    let mut config = Config::new();
    config
        .host(&host)
        .port(port.parse().map_err(|_| Error::usage(format!("{} has no valid port; give a number", at.shown())))?)
        .user(&user)
        .dbname(&database)
        .ssl_mode(mode)
        .channel_binding(binding);
    config
        .application_name(at.parameter("application_name").unwrap_or("flowseal"))
        .keepalives_idle(Duration::from_secs(30))
        .keepalives_interval(Duration::from_secs(10));
    password.iter().for_each(|password| _ = config.password(password));
    options(at).iter().for_each(|options| _ = config.options(options));
    // The crate's own limit covers only the socket, and not a server that accepts it and then says nothing.
    let (patience, (sender, receiver)) =
        (seconds(at, "connect_timeout")?.unwrap_or(Duration::from_secs(10)), sync_channel(1));
    let tls = tokio_postgres_rustls::MakeRustlsConnect::new(tls.with_root_certificates(roots).with_no_client_auth());
    std::thread::Builder::new()
        .spawn(move || drop(sender.send(config.connect_timeout(patience).connect(tls))))
        .map_err(|cause| Error::io("start a thread", cause))?;
    let cause = match receiver.recv_timeout(patience) {
        Ok(Ok(client)) => return Ok((client, password)),
        Ok(Err(cause)) => explain(&cause, password.as_deref()),
        Err(_) => "it does not answer".into(),
    };
    let remedy = match () {
        () if cause.contains("certificate") => "name the certificate of its authority with ?sslrootcert=FILE",
        () if cause.contains("password") => "give the password in PGPASSWORD or ~/.pgpass",
        () => "check the URL, and that the server is running",
    };
    Err(Error::new(ErrorKind::Io, format!("cannot connect to {}: {cause}; {remedy}", at.shown())))
}

fn declared(column: &postgres::Column) -> Declared {
    Declared::Known(match *column.type_() {
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => ColumnType::Integer,
        // The modifier has the scale in its low bits, after 4 has been added.
        Type::NUMERIC => match u8::try_from((column.type_modifier() - 4) & 0x7ff) {
            Ok(scale @ ..=MAX_SCALE) if column.type_modifier() >= 4 => ColumnType::with_scale(scale),
            _ => return Declared::Number,
        },
        Type::FLOAT4 => ColumnType::Single,
        Type::FLOAT8 => ColumnType::Double,
        Type::BOOL => ColumnType::Boolean,
        Type::DATE => ColumnType::Date,
        Type::TIME => ColumnType::Time,
        Type::TIMESTAMP | Type::TIMESTAMPTZ => ColumnType::Timestamp,
        Type::UUID => ColumnType::Uuid,
        Type::BPCHAR => return Declared::Loose("it is padded with spaces, which --trim takes off"),
        Type::INTERVAL => {
            return Declared::Loose("an interval has several spellings, so select its seconds with --server-query");
        }
        _ => return Declared::Text,
    })
}

/// The pieces that a thread copies out. An empty one is the end.
struct Copied {
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: io::Cursor<Vec<u8>>,
    is_whole: bool,
}

impl Read for Copied {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 && !self.is_whole {
            self.piece = io::Cursor::new(
                self.pieces.recv().map_err(|_| io::Error::other("the reply was cut short; ask again"))??,
            );
            self.is_whole = self.piece.get_ref().is_empty();
        }
        self.piece.read(buffer)
    }
}

pub(super) fn ask(at: &Location, question: Question) -> Result<Reply> {
    let (mut client, password) = connect(at)?;
    let refusal = |cause| {
        Error::new(
            ErrorKind::Io,
            format!(
                "{} refused the query: {}; name its table with ?table=NAME, or give the SQL with --server-query",
                at.shown(),
                explain(&cause, password.as_deref())
            ),
        )
    };
    let timeout = seconds(at, "timeout")?
        .map(|timeout| format!("; SET LOCAL statement_timeout = {}", timeout.as_millis().min(i32::MAX as u128)));
    // A policy that hides rows would make a right table look wrong. With this setting, it is an error.
    let whole =
        if options(at).is_some_and(|own| own.contains("row_security")) { "" } else { "; SET LOCAL row_security = off" };
    client.batch_execute(&format!("{OPENING}{whole}{}", timeout.unwrap_or_default())).map_err(refusal)?;
    // Preparing also makes sure that it is one statement.
    let mut describe = |sql: &str| {
        client.prepare(sql).map_err(refusal).map(|statement| {
            Vec::from_iter(statement.columns().iter().map(|column| (column.name().to_owned(), declared(column))))
        })
    };
    let sql = question(Dialect::Postgres, &mut |sql| Ok(describe(sql)?.into_iter().map(|column| column.0).collect()))?;
    let (columns, (sender, pieces)) = (describe(&sql)?, sync_channel(4));
    let copy = move || {
        let failure = |cause: &postgres::Error| {
            io::Error::other(format!(
                "the reply ended in an error: {}; ask again once that is mended",
                explain(cause, password.as_deref())
            ))
        };
        let copied = client.copy_out(&format!("COPY ({sql}\n) TO STDOUT")).map_err(|cause| failure(&cause)).and_then(
            |mut rows| {
                loop {
                    let mut piece = Vec::with_capacity(1 << 18);
                    (&mut rows)
                        .take(1 << 18)
                        .read_to_end(&mut piece)
                        .map_err(|cause| cause.downcast().map_or_else(|other| other, |own| failure(&own)))?;
                    let is_last = piece.len() < 1 << 18;
                    if (!piece.is_empty() && sender.send(Ok(piece)).is_err()) || is_last {
                        return Ok(());
                    }
                }
            },
        );
        // Only a connection that is still there shows that the last row was the last.
        let _ = sender.send(
            copied.and_then(|()| client.batch_execute("COMMIT").map_err(|cause| failure(&cause))).map(|()| Vec::new()),
        );
    };
    std::thread::Builder::new().spawn(copy).map_err(|cause| Error::io("start a thread", cause))?;
    let body = Box::new(Copied { pieces, piece: io::Cursor::default(), is_whole: false });
    Ok(Reply { engine: Engine { dialect: Dialect::Postgres, deletes_later: false }, columns: Some(columns), body })
}
