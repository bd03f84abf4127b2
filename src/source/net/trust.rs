//! The certificates that a server's must lead to. There is no way to skip the check.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::deadline::LONGEST_SILENCE;
use crate::error::{Error, Result, printable};

const LONGEST_CONNECTING: Duration = Duration::from_secs(10);
/// A year, so that no sum of times overflows.
const LONGEST_LIMIT: Duration = Duration::from_secs(365 * 86_400);

#[expect(deprecated, reason = "the NATS client uses ring too, and the other provider takes minutes to build")]
fn tls_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The certificates in a file, or else the system's.
fn certificates(file: Option<&str>) -> Result<Vec<CertificateDer<'static>>> {
    let Some(file) = file.filter(|file| *file != "system") else {
        return Ok(rustls_native_certs::load_native_certs().certs);
    };
    let read = CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match read {
        Ok(all) if !all.is_empty() => Ok(all),
        _ => Err(Error::usage(format!("cannot read certificates from {}; give a PEM file", printable(file)))),
    }
}

/// Unless `is_secure`, it trusts no one, and no certificates are read.
#[cfg(feature = "servers")]
pub(crate) fn tls_config(is_secure: bool, authority: Option<&str>) -> Result<rustls::ClientConfig> {
    let mut roots = rustls::RootCertStore::empty();
    if is_secure {
        roots.add_parsable_certificates(certificates(authority)?);
    }
    let builder = rustls::ClientConfig::builder_with_provider(tls_provider())
        .with_safe_default_protocol_versions()
        .map_err(|cause| Error::io("set up TLS", std::io::Error::other(cause)))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

/// An HTTP client that follows no redirection and uses no proxy, either of which would take a password elsewhere.
///
/// Calls run under a `Deadline` of `timeout`. The agent's own limits come a little later, to end an abandoned call.
pub(crate) fn http_agent(is_secure: bool, authority: Option<&str>, timeout: Option<Duration>) -> Result<ureq::Agent> {
    let roots = if is_secure { certificates(authority)? } else { Vec::new() };
    let roots = RootCerts::from(roots.iter().map(|root| Certificate::from_der(root).to_owned()));
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(tls_provider()).root_certs(roots).build();
    let config = ureq::Agent::config_builder()
        .tls_config(tls)
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .user_agent("flowseal");
    let margin = Duration::from_secs(1);
    let silence = timeout.unwrap_or(LONGEST_SILENCE).min(LONGEST_LIMIT) + margin;
    Ok(config
        .timeout_resolve(Some(LONGEST_CONNECTING))
        .timeout_connect(Some(LONGEST_CONNECTING))
        .timeout_per_read(Some(silence))
        .timeout_per_write(Some(silence))
        .build()
        .into())
}

/// The value of the header `Authorization`.
pub(crate) fn basic_credentials(user: &str, password: Option<&str>) -> String {
    let credentials = format!("{user}:{}", password.unwrap_or_default());
    format!("Basic {}", BASE64_STANDARD.encode(credentials))
}
