//! Logging in for replication, which the client of ordinary connections cannot do. The rules for TLS and for the
//! password are those of `session.rs`.

use std::io;

use pgwire_replication::PgWireError;
use pgwire_replication::protocol::framing::{
    read_backend_message, write_password_message, write_ssl_request, write_startup_message,
};
use pgwire_replication::protocol::messages::auth;
use pgwire_replication::protocol::{parse_auth_request, parse_error_response};
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, ScramSha256};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};

use crate::source::server::postgres::login::Login;

const PROTOCOL_3: i32 = 3 << 16;

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin {}

impl<S: AsyncRead + AsyncWrite + Unpin> Socket for S {}

type Outcome<T> = Result<T, PgWireError>;

struct Connected {
    socket: Box<dyn Socket>,
    is_encrypted: bool,
}

fn refusal(words: &str) -> PgWireError {
    PgWireError::Auth(words.into())
}

fn in_clear(socket: impl Socket + 'static) -> Connected {
    Connected { socket: Box::new(socket), is_encrypted: false }
}

async fn connect_by_tcp(host: &str, port: u16, login: &Login) -> Outcome<Connected> {
    let mut socket = TcpStream::connect((host, port)).await?;
    socket.set_nodelay(true)?;
    let mode = login.config.get_ssl_mode();
    if mode == SslMode::Disable {
        return Ok(in_clear(socket));
    }
    write_ssl_request(&mut socket).await?;
    if socket.read_u8().await? != b'S' {
        return if mode == SslMode::Prefer { Ok(in_clear(socket)) } else { Err(refusal("it does not support TLS")) };
    }
    let tls = MakeTlsConnect::<TcpStream>::make_tls_connect(&mut login.tls.clone(), host).map_err(io::Error::other)?;
    Ok(Connected { socket: Box::new(tls.connect(socket).await?), is_encrypted: true })
}

async fn connect(host: &Host, login: &Login) -> Outcome<Connected> {
    let port = login.config.get_ports()[0];
    match host {
        Host::Tcp(host) => connect_by_tcp(host, port, login).await,
        #[cfg(unix)]
        Host::Unix(folder) => {
            Ok(in_clear(tokio::net::UnixStream::connect(folder.join(format!(".s.PGSQL.{port}"))).await?))
        }
    }
}

/// Answers the server's requests for the password.
struct Prover<'p> {
    user: &'p str,
    password: Option<&'p str>,
    /// An exchange in which the server has yet to show that it knows the password too.
    scram: Option<ScramSha256>,
}

impl Prover<'_> {
    /// The reply to a request, if it has one.
    fn answer(&mut self, request: i32, data: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let password = self.password.map(str::as_bytes).ok_or_else(|| refusal("it asks for a password"));
        match (request, &mut self.scram) {
            (auth::OK, None) => Ok(None),
            (auth::CLEARTEXT_PASSWORD, None) => Ok(Some([password?, b"\0"].concat())),
            (auth::MD5_PASSWORD, None) => {
                let salt = data.try_into().map_err(io::Error::other)?;
                Ok(Some(format!("{}\0", md5_hash(self.user.as_bytes(), password?, salt)).into()))
            }
            (auth::SASL, None) => {
                let first = self.scram.insert(ScramSha256::new(password?, ChannelBinding::unsupported())).message();
                Ok(Some([SCRAM_SHA_256.as_bytes(), b"\0", &(first.len() as u32).to_be_bytes(), first].concat()))
            }
            (auth::SASL_CONTINUE, Some(scram)) => {
                scram.update(data)?;
                Ok(Some(scram.message().into()))
            }
            (auth::SASL_FINAL, Some(scram)) => {
                scram.finish(data)?;
                self.scram = None;
                Ok(None)
            }
            _ => Err(refusal("it asks for a way to log in that flowseal lacks; allow scram-sha-256")),
        }
    }
}

/// Gives a socket on which the server is ready for a command. `settings` hold for the whole connection.
pub(super) async fn log_in(login: &Login, settings: &[(&str, &str)]) -> Outcome<Box<dyn Socket>> {
    // The hosts are tried as for any other connection, so that both reach the same server.
    let (last, earlier) = login.config.get_hosts().split_last().expect("a login has a host");
    for host in earlier {
        if let Ok(socket) = log_in_at(host, login, settings).await {
            return Ok(socket);
        }
    }
    log_in_at(last, login, settings).await
}

async fn log_in_at(host: &Host, login: &Login, settings: &[(&str, &str)]) -> Outcome<Box<dyn Socket>> {
    let Connected { mut socket, is_encrypted } = connect(host, login).await?;
    let config = &login.config;
    let user = config.get_user().unwrap_or_default();
    let mut parameters = vec![
        ("user", user),
        ("database", config.get_dbname().unwrap_or_default()),
        ("application_name", config.get_application_name().unwrap_or_default()),
        ("options", config.get_options().unwrap_or_default()),
        ("replication", "database"),
        ("client_encoding", "UTF8"),
    ];
    parameters.extend(settings);
    write_startup_message(&mut socket, PROTOCOL_3, &parameters).await?;

    let password = if is_encrypted || login.allows_clear { login.password.as_deref() } else { None };
    let mut prover = Prover { user, password, scram: None };
    loop {
        let message = read_backend_message(&mut socket).await?;
        if message.is_error() {
            return Err(PgWireError::Server(parse_error_response(&message.payload)));
        }
        if message.is_ready_for_query() && prover.scram.is_none() {
            return Ok(socket);
        }
        if message.is_auth_request() {
            let (request, data) = parse_auth_request(&message.payload)?;
            if let Some(reply) = prover.answer(request, data)? {
                write_password_message(&mut socket, &reply).await?;
            }
        }
    }
}
