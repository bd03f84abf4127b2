//! Logging in. The messages and the proofs of a password are those of the crate `mysql_common`.

use std::io;

use mysql_common::auth::plugins::{ChallengeResponsePlugin, Context, Response};
use mysql_common::constants::{CapabilityFlags, MariadbCapabilities};
use mysql_common::io::ParseBuf;
use mysql_common::packets::{AuthPlugin, AuthSwitchRequest, HandshakePacket, HandshakeResponse, SslRequest};
use mysql_common::proto::MySerialize;

use super::login::{Login, Tls};
use super::packets::{END, LONGEST_PACKET, OK, Packets, ServerError, malformed};
use super::socket::Socket;
use crate::source::net::Deadline;

/// Left out are those that would let a server ask for this machine's files, or run several statements as one.
const WANTED: CapabilityFlags = CapabilityFlags::CLIENT_PROTOCOL_41
    .union(CapabilityFlags::CLIENT_LONG_PASSWORD)
    .union(CapabilityFlags::CLIENT_LONG_FLAG)
    .union(CapabilityFlags::CLIENT_TRANSACTIONS)
    .union(CapabilityFlags::CLIENT_SECURE_CONNECTION)
    .union(CapabilityFlags::CLIENT_PLUGIN_AUTH)
    .union(CapabilityFlags::CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA);
/// `HandshakeResponse` asks for `utf8mb4` from this version on, and `UTF8MB4` is its number.
const FULL_UNICODE_VERSION: (u16, u16, u16) = (5, 5, 3);
const UTF8MB4: u8 = 45;
const ACCESS_DENIED: u16 = 1045;
/// A challenge may begin with this byte, which is no part of it.
const MORE_DATA: u8 = 0x01;

/// What a server says of itself.
#[derive(Clone, Copy)]
pub(super) struct Greeting {
    pub connection_id: u32,
    pub is_mariadb: bool,
    /// Whether it names the types that the protocol has no number for, as MariaDB does since 10.5.
    pub names_types: bool,
}

#[derive(Clone, Copy)]
struct Prover<'p> {
    password: &'p str,
    nonce: &'p [u8],
    is_encrypted: bool,
    is_local_socket: bool,
}

impl Context for Prover<'_> {
    fn pass(&self) -> &[u8] {
        self.password.as_bytes()
    }

    fn is_ipc_transport(&self) -> bool {
        self.is_local_socket
    }

    fn is_tls_transport(&self) -> bool {
        self.is_encrypted
    }

    fn scramble(&self) -> &[u8] {
        self.nonce
    }

    fn server_key_pem(&self) -> Option<&[u8]> {
        None
    }
}

fn serialized(message: &impl MySerialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.serialize(&mut bytes);
    bytes
}

fn method_of(plugin: &AuthPlugin) -> io::Result<impl ChallengeResponsePlugin + use<>> {
    match plugin.init() {
        Ok(method) if !matches!(plugin, AuthPlugin::MysqlOldPassword | AuthPlugin::Parsec) => Ok(method),
        _ => Err(io::Error::other(format!(
            "it asks for the method {}, which flowseal lacks (it has mysql_native_password, caching_sha2_password and \
             ed25519)",
            String::from_utf8_lossy(plugin.as_bytes())
        ))),
    }
}

/// Answers the server's challenges until it lets the user in. It may ask for another method once.
fn prove(packets: &mut Packets, plugin: &AuthPlugin, prover: Prover, opening: Opening) -> io::Result<()> {
    let mut method = method_of(plugin)?;
    let mut response = method.run(prover, prover.nonce).map_err(io::Error::other)?;
    let proof = response.data().unwrap_or_default();
    packets.send(&opening.map_or_else(|| proof.into(), |wrap| wrap(proof)))?;
    loop {
        let packet = packets.receive()?.to_vec();
        match &packet[..] {
            [OK, ..] => return Ok(()),
            [END, ..] if opening.is_some() => {
                let request: AuthSwitchRequest = ParseBuf(&packet).parse(()).map_err(|_| malformed())?;
                return prove(packets, &request.auth_plugin(), Prover { nonce: request.plugin_data(), ..prover }, None);
            }
            [MORE_DATA, challenge @ ..] if matches!(response, Response::Next { .. }) => {
                response = method.run(prover, challenge).map_err(io::Error::other)?;
                if let Some(answer) = response.data() {
                    packets.send(answer)?;
                }
            }
            _ => return Err(malformed()),
        }
    }
}

/// Makes the first proof into the packet that names the user. There is none after a change of method.
type Opening<'o> = Option<&'o dyn Fn(&[u8]) -> Vec<u8>>;

/// Gives a connection on which the server is ready for a command.
///
/// A password that may not go in clear is offered only over TLS. A server without TLS is tried without the password,
/// since it may want none.
pub(super) fn log_in(login: &Login, deadline: Deadline) -> io::Result<(Packets, Greeting)> {
    let mut packets = Packets::new(Socket::connect(login, deadline)?);
    let first = packets.receive()?.to_vec();
    let hello: HandshakePacket = ParseBuf(&first).parse(()).map_err(|_| malformed())?;
    if hello.protocol_version() != 10 || !hello.capabilities().contains(CapabilityFlags::CLIENT_PROTOCOL_41) {
        return Err(malformed());
    }
    let mut capabilities = WANTED & hello.capabilities();
    // MariaDB clears this bit to say that it has capabilities of its own.
    let mut extensions = MariadbCapabilities::empty();
    if !capabilities.contains(CapabilityFlags::CLIENT_LONG_PASSWORD) {
        extensions = hello.mariadb_ext_capabilities() & MariadbCapabilities::MARIADB_CLIENT_EXTENDED_METADATA;
    }
    capabilities.set(CapabilityFlags::CLIENT_CONNECT_WITH_DB, login.database.is_some());

    let is_encrypted = login.tls != Tls::Off && hello.capabilities().contains(CapabilityFlags::CLIENT_SSL);
    if is_encrypted {
        capabilities |= CapabilityFlags::CLIENT_SSL;
        let request = SslRequest::new(capabilities, LONGEST_PACKET as u32, UTF8MB4);
        packets.send(&serialized(&request.with_mariadb_capabilities(extensions)))?;
        packets = packets.encrypted(login)?;
    } else if login.tls == Tls::Required {
        return Err(io::Error::other("it does not support TLS"));
    }

    let is_withheld = login.password.is_some() && !is_encrypted && !login.allows_clear;
    let password = if is_withheld { "" } else { login.password.as_deref().unwrap_or_default() };
    let plugin = match hello.auth_plugin() {
        Some(AuthPlugin::CachingSha2Password) => AuthPlugin::CachingSha2Password,
        _ => AuthPlugin::MysqlNativePassword,
    };
    let opening = |proof: &[u8]| {
        let response = HandshakeResponse::new(
            Some(proof),
            FULL_UNICODE_VERSION,
            Some(login.user.as_bytes()),
            login.database.as_deref().map(str::as_bytes),
            Some(plugin.clone()),
            capabilities,
            None,
            LONGEST_PACKET as u32,
        );
        serialized(&response.with_mariadb_ext_capabilities(extensions))
    };
    let prover = Prover { password, nonce: &hello.nonce(), is_encrypted, is_local_socket: login.socket.is_some() };
    match prove(&mut packets, &plugin, prover, Some(&opening)) {
        Err(cause) if is_withheld && is_denial(&cause) => {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, Withheld));
        }
        proved => proved?,
    }
    let is_mariadb = hello.server_version_str().contains("MariaDB");
    Ok((packets, Greeting { connection_id: hello.connection_id(), is_mariadb, names_types: !extensions.is_empty() }))
}

fn is_denial(cause: &io::Error) -> bool {
    ServerError::behind(cause).is_some_and(|error| error.code == ACCESS_DENIED)
}

#[derive(Debug, thiserror::Error)]
#[error("it asks for the password without TLS, so that would cross the network in clear")]
struct Withheld;

/// What to do about a login that has failed.
pub(super) fn remedy_for(cause: &io::Error) -> &'static str {
    match cause.get_ref() {
        Some(inner) if inner.is::<Withheld>() => "use TLS, or add ?sslmode=disable to the URL to send it so",
        Some(inner) if matches!(inner.downcast_ref(), Some(rustls::Error::InvalidCertificate(_))) => {
            "name the certificate of its authority with ?sslrootcert=FILE, or go without TLS by ?sslmode=disable"
        }
        _ if is_denial(cause) => "give the password in MYSQL_PWD or ~/.my.cnf",
        _ => "check the URL, and that the server is running",
    }
}
