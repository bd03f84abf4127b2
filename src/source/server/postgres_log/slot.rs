//! The slot, which keeps the server's log from the seal's position on.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use pgwire_replication::Lsn;

use super::address::Address;
use super::catalog::{START_AGAIN, is_database_of};
use super::sql::{Sql, literal};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::Dialect;
use crate::store::SlotPosition;

/// After a kill, the server takes a moment to notice that the slot's reader is gone.
const RELEASE_TIME: Duration = Duration::from_secs(3);

pub(super) struct Slot {
    /// Whether it is one of pgoutput, in this database.
    is_suitable: bool,
    is_lost: bool,
    /// The server's process that reads it, if any does.
    reader: String,
    pub confirmed: u64,
    /// The start of the log that it holds back.
    pub needs_from: u64,
}

/// The slots of a server, and the end of its log.
pub(super) struct Slots {
    pub own: Option<Slot>,
    /// What the other slots of the database have confirmed.
    pub others: BTreeMap<String, u64>,
    /// Every transaction that a replica can have seen lies before this.
    pub flushed: u64,
}

impl Slots {
    pub fn read(sql: &Sql, address: &Address) -> Result<Self> {
        let mut own = None;
        let mut others = BTreeMap::new();
        for row in sql.rows(
            "SELECT *, database = current_database() AND plugin = 'pgoutput' AS is_suitable FROM pg_replication_slots",
        )? {
            let slot = Slot {
                is_suitable: row.is_true("is_suitable"),
                is_lost: row.text("wal_status") == "lost",
                reader: row.text("active_pid").into(),
                confirmed: row.position("confirmed_flush_lsn"),
                needs_from: row.position("restart_lsn"),
            };
            if row.text("slot_name") == address.slot {
                own = Some(slot);
            } else if slot.is_suitable {
                others.insert(row.text("slot_name").into(), slot.confirmed);
            }
        }
        Ok(Self { own, others, flushed: sql.row("SELECT pg_current_wal_flush_lsn() AS flushed")?.position("flushed") })
    }

    /// The same, once nobody reads the slot.
    pub fn read_when_free(sql: &Sql, address: &Address) -> Result<Self> {
        let since = Instant::now();
        loop {
            let slots = Self::read(sql, address)?;
            let Some(Slot { reader, .. }) = slots.own.as_ref().filter(|own| !own.reader.is_empty()) else {
                return Ok(slots);
            };
            if since.elapsed() > RELEASE_TIME {
                let slot = quoted(&address.slot);
                let message =
                    format!("the slot {slot} is in use by the server's process {reader}; stop its reader first");
                return Err(Error::new(ErrorKind::Io, message));
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Refuses a slot that cannot give every change from `position` on.
    pub fn require_from(&self, address: &Address, position: u64) -> Result<()> {
        let sealed = Lsn(position);
        let fault = match &self.own {
            None => {
                let slot = quoted(&address.slot);
                return Err(Error::input(format!(
                    "the slot {slot} is gone, and with it the changes since {sealed}; seal into a new file"
                )));
            }
            Some(own) if !own.is_suitable => {
                return Err(Error::input(format!(
                    "the slot {} is now another database's or another plugin's; name a new slot and a new file",
                    quoted(&address.slot)
                )));
            }
            Some(own) if own.is_lost => "is lost, since it held back more than max_slot_wal_keep_size".into(),
            Some(own) if own.confirmed > position => {
                let confirmed = Lsn(own.confirmed);
                format!(
                    "has moved past the seal, from {sealed} to {confirmed}, so the seal is an old copy or another reader has used it"
                )
            }
            Some(_) if self.flushed < position => {
                format!("is on a server whose log ends before the seal's {sealed}, as after a restore from a backup")
            }
            Some(_) => return Ok(()),
        };
        Err(Error::input(format!("the slot {} {fault}; {START_AGAIN}", quoted(&address.slot))))
    }

    /// A slot that flowseal has not made may be another reader's, whose changes it must not take.
    pub fn require_none(&self, address: &Address) -> Result<()> {
        if self.own.is_none() {
            return Ok(());
        }
        Err(Error::input(format!(
            "the slot {} exists, but its seal does not; name that seal with -o, or another slot; if no other reader \
             needs this one, `flowseal drop-slot --force` drops it",
            quoted(&address.slot)
        )))
    }
}

/// Makes the slot as a lasting copy of a temporary one.
pub(super) fn make(sql: &Sql, address: &Address, temporary: &str) -> Result<()> {
    let names = format!("{}, {}", literal(temporary), literal(&address.slot));
    sql.rows(&format!("SELECT pg_copy_logical_replication_slot({names}, false)")).map(drop)
}

/// Gives false if there is no such slot. If a seal's position is given, the slot must be that seal's.
pub(super) fn remove(sql: &Sql, address: &Address, owner: Option<&SlotPosition>) -> Result<bool> {
    let Some(slot) = Slots::read_when_free(sql, address)?.own else { return Ok(false) };
    if !slot.is_suitable {
        let name = quoted(&address.slot);
        return Err(Error::input(format!(
            "the slot {name} is not of pgoutput in this database, so flowseal did not make it"
        )));
    }
    if let Some(owner) = owner
        && (owner.name != address.slot || slot.confirmed > owner.lsn || !is_database_of(sql, &owner.premises)?)
    {
        return Err(Error::input(format!(
            "the slot {} is not this seal's, or has moved past it; if no other reader needs it, give --force",
            quoted(&address.slot)
        )));
    }
    sql.rows(&format!("SELECT pg_drop_replication_slot({})", literal(&address.slot)))?;
    Ok(true)
}

/// A position after every transaction that has committed by now. Without `synchronous_commit`, one is flushed only
/// within three times `wal_writer_delay`.
pub(super) fn end_of_log(sql: &Sql) -> Result<u64> {
    let start = sql.row(
        "SELECT pg_current_wal_insert_lsn() AS written, setting AS delay FROM pg_settings WHERE name = 'wal_writer_delay'",
    )?;
    let until = Instant::now() + 3 * Duration::from_millis(start.number("delay")?);
    loop {
        let is_late = Instant::now() > until;
        let flushed = sql.row("SELECT pg_current_wal_flush_lsn() AS flushed")?.position("flushed");
        if is_late || flushed >= start.position("written") {
            return Ok(flushed);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Whether the slot has a change to the publication's tables from `position` on. Nothing is taken from it.
pub(super) fn has_changes_from(sql: &Sql, address: &Address, position: u64) -> Result<bool> {
    Slots::read(sql, address)?.require_from(address, position)?;
    let slot = literal(&address.slot);
    let publication = literal(&Dialect::Postgres.quote_name(&address.publication));
    // The slot may stand a little before the seal. If that much lies between them, the rest is not looked at.
    let found = sql.row(&format!(
        "WITH sent AS (SELECT lsn, xid::text, chr(get_byte(data, 0)) AS kind FROM pg_logical_slot_peek_binary_changes(
           {slot}, NULL, 1000, 'proto_version', '1', 'publication_names', {publication}))
         SELECT count(*) >= 1000 OR bool_or(kind IN ('I', 'U', 'D', 'T')
           AND xid IN (SELECT xid FROM sent WHERE kind = 'C' AND lsn > '{}')) AS has_changes FROM sent",
        Lsn(position)
    ))?;
    Ok(found.is_true("has_changes"))
}
