//! Where a password may go without TLS: to this machine, or wherever the URL itself turns TLS off.

use std::net::IpAddr;

use super::location::Location;

/// Whether a host is this machine by its spelling alone. No name is looked up, since the answer could change.
pub(crate) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

impl Location {
    /// Whether the URL has `?secure=false`.
    pub fn turns_tls_off(&self) -> bool {
        matches!(self.parameter("secure"), Some("false" | "0"))
    }

    /// Refuses to send `password` to `host` over plain HTTP. `secure_scheme` is that of the same service over TLS.
    #[cfg(feature = "http")]
    pub fn require_safe_in_clear(
        &self,
        host: &str,
        password: Option<&str>,
        secure_scheme: &str,
    ) -> crate::error::Result<()> {
        if password.is_none_or(str::is_empty) || is_loopback(host) || self.turns_tls_off() {
            return Ok(());
        }
        Err(crate::error::Error::usage(format!(
            "the password for {} would cross the network in clear; write {secure_scheme}:// for TLS, or add \
             ?secure=false to the URL to send it so",
            self.shown()
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::is_loopback;

    #[test]
    fn only_this_machines_own_spellings_are_loopback() {
        for host in ["localhost", "LOCALHOST", "127.0.0.1", "127.8.9.10", "::1", "::ffff:127.0.0.1"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["db", "localhost.example", "127.0.0.1.example", "192.0.2.1", "::ffff:192.0.2.1", "0.0.0.0", ""] {
            assert!(!is_loopback(host), "{host}");
        }
    }
}
