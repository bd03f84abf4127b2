//! The two connections to the server, and what the catalog said when it was last read.

use std::time::{Duration, Instant};

use pgwire_replication::Lsn;

use super::address::Address;
use super::catalog::{Catalog, Reading};
use super::slot::Slots;
use super::sql::{Sql, literal};
use super::wire::{Start, Wire};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Dialect;
use crate::store::SlotPosition;

pub(super) struct Link {
    pub sql: Sql,
    pub wire: Wire,
    pub catalog: Catalog,
}

impl Link {
    /// Makes a temporary slot, and begins a transaction that sees the table just as it was where that slot starts.
    pub fn at_snapshot(sql: Sql, address: &Address, reading: &Reading) -> Result<(Self, Start)> {
        // What would be refused is refused before the server is given any work.
        Catalog::read(&sql, address, reading)?;
        let mut wire = Wire::open(address)?;
        let start = wire.make_temporary_slot()?;
        let snapshot = literal(&start.snapshot);
        sql.rows(&format!("BEGIN READ ONLY, ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT {snapshot}"))?;
        sql.rows(&format!("LOCK {} IN ACCESS SHARE MODE", Dialect::Postgres.quote_table(&address.table)))?;
        let catalog = Catalog::read(&sql, address, reading)?;
        // A table that was rewritten before the lock looks empty to the snapshot.
        for (leaf, storage) in &catalog.premises.storage {
            if sql.row(&format!("SELECT pg_relation_filenode({leaf}) AS file"))?.text("file")
                != storage.file.to_string()
            {
                return Err(Error::input(
                    "the table was rewritten as its snapshot began; nothing was saved, so run this again",
                ));
            }
        }
        Ok((Self { sql, wire, catalog }, start))
    }

    /// Asks for the log from a position on.
    pub fn at_position(sql: Sql, address: &Address, reading: &Reading, from: &SlotPosition) -> Result<Self> {
        Slots::read_when_free(&sql, address)?.require_from(address, from.lsn)?;
        let catalog = Catalog::read(&sql, address, reading)?;
        catalog.require_as_before(&sql, &from.premises)?;
        let mut wire = Wire::open(address)?;
        wire.start(from.lsn).map_err(|error| error.at(format_args!("cannot read the slot from {}", Lsn(from.lsn))))?;
        // The server would skip what another reader has just confirmed, without a word. Now none can.
        Slots::read(&sql, address)?.require_from(address, from.lsn)?;
        Ok(Self { sql, wire, catalog })
    }

    /// Reads the catalog again, and refuses a change that the log does not show.
    pub fn refresh(&mut self, address: &Address, reading: &Reading) -> Result<()> {
        let catalog = Catalog::read(&self.sql, address, reading)?;
        catalog.require_as_before(&self.sql, &self.catalog.premises)?;
        self.catalog = catalog;
        Ok(())
    }

    /// A transaction is in the log a moment before others can see it, or for as long as it waits for a standby.
    pub fn wait_until_visible(&self, transaction: u32) -> Result<()> {
        let since = Instant::now();
        let locks = format!("SELECT FROM pg_locks WHERE transactionid = '{transaction}' AND mode = 'ExclusiveLock'");
        while !self.sql.rows(&locks)?.is_empty() {
            if since.elapsed() > Duration::from_secs(10) {
                return Err(Error::new(ErrorKind::Io, "a transaction is in the log, but its commit has not ended"));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    pub fn close(self) {
        self.wire.close();
        self.sql.close();
    }
}
