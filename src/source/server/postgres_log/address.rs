//! What the URL of a table's log names, and the settings under which its server is asked.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio_postgres::config::ChannelBinding;

use crate::error::{Error, Result, quoted};
use crate::source::net::{Deadline, Location};
use crate::source::server::postgres::login::Login;
use crate::source::server::reply::{CONNECT_REMEDY, LONGEST_LOGIN};

/// Both connections have these, so that a value has one text in the snapshot, in the log and in a server's result.
pub(super) const SETTINGS: [(&str, &str); 9] = [
    ("TimeZone", "UTC"),
    ("DateStyle", "ISO, YMD"),
    ("extra_float_digits", "3"),
    ("standard_conforming_strings", "on"),
    ("bytea_output", "hex"),
    ("IntervalStyle", "postgres"),
    // The log has every row, whatever a policy hides.
    ("row_security", "off"),
    ("statement_timeout", "0"),
    ("idle_in_transaction_session_timeout", "0"),
];

#[derive(Clone)]
pub(super) struct Address {
    /// It lacks the publication and the slot.
    pub server: Location,
    pub table: String,
    pub publication: String,
    pub slot: String,
    /// No wait goes on once this is set.
    pub stop: Arc<AtomicBool>,
}

impl Address {
    /// The table and the publication are empty if the URL lacks them.
    pub fn of_slot(mut server: Location) -> Result<Self> {
        let given = |name| server.parameter(name).unwrap_or_default().to_owned();
        let table = given("table");
        let publication = given("publication");
        let slot = given("slot");
        let is_allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
        if !(1..64).contains(&slot.len()) || !slot.bytes().all(is_allowed) {
            return Err(Error::usage(format!(
                "{} is no name for a slot; give slot=NAME in the URL, with up to 63 small letters, digits and _",
                quoted(&slot)
            )));
        }
        server.parameters.retain(|(name, _)| name != "publication" && name != "slot");
        Ok(Self { server, table, publication, slot, stop: Arc::default() })
    }

    pub fn of_log(url: Location, stop: Arc<AtomicBool>) -> Result<Self> {
        let address = Self { stop, ..Self::of_slot(url)? };
        if address.table.is_empty() || address.publication.is_empty() {
            return Err(Error::usage(format!(
                "{} names no log; give ?table=NAME&publication=NAME&slot=NAME",
                address.server.shown()
            )));
        }
        if address.login()?.config.get_channel_binding() == ChannelBinding::Require {
            return Err(Error::usage(
                "PGCHANNELBINDING is require, and the login for replication is not bound to its channel; unset it, \
                 and give sslmode=verify-full",
            ));
        }
        Ok(address)
    }

    pub fn login(&self) -> Result<Login> {
        Login::of(&self.server)
    }

    pub fn login_deadline(&self) -> Result<Deadline> {
        let limit = self.server.duration("connect_timeout")?.unwrap_or(LONGEST_LOGIN);
        Ok(Deadline::new(Some(limit), None, CONNECT_REMEDY))
    }

    /// For a question that a living server answers at once. A stop waits for it, since the last save needs some.
    pub fn short_deadline(&self) -> Result<Deadline> {
        let limit = self.server.duration("timeout")?.unwrap_or(Duration::from_secs(60));
        Ok(Deadline::new(Some(limit), None, "check the server, or allow more with ?timeout="))
    }

    /// For the steps of a snapshot.
    pub fn long_deadline(&self) -> Deadline {
        let stop = self.stop.clone();
        Deadline::new(None, Some(Arc::new(move || stop.load(Relaxed))), "check the server")
    }
}
