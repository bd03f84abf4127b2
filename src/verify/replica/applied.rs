//! How far a replica says that it has applied the log. A subscriber of PostgreSQL's logical replication does.
//!
//! It applies whole transactions in their order. So its snapshot must be the table in some state between what it had
//! applied before, and what it had received afterwards. No clock plays a part in that.

use crate::column::Value;
use crate::query::{Dialect, Shape, stream_of};
use crate::seal::Seal;
use crate::source::Input;
use crate::store::Positions;

pub(super) struct Applied {
    pub position: Positions,
    /// It has no transaction from here on.
    pub received: Positions,
    /// False if the subscription is not running, or still copies the table. That only ever explains a difference.
    pub is_certain: bool,
}

/// The end of the log that a subscriber has last been told of comes after every transaction that it was sent before,
/// and it has applied those by then. Any role may read this.
fn question(table: &str) -> String {
    let table = format!("to_regclass({})", Dialect::Postgres.literal(&Value::Text(table.into())));
    format!(
        "SELECT subslotname AS slot, bool_and(srsubstate = 'r') AS is_ready, min(latest_end_lsn) AS applied,
           min(received_lsn) AS received
         FROM pg_subscription s JOIN pg_subscription_rel ON srsubid = s.oid
         LEFT JOIN pg_stat_subscription w ON subid = s.oid AND w.relid IS NULL
         WHERE srrelid = {table} OR srrelid IN (SELECT relid FROM pg_partition_tree({table}))
         GROUP BY s.oid, subslotname"
    )
}

impl Applied {
    /// What is known of a snapshot that was taken between two questions.
    pub fn followed_by(self, later: Option<Self>) -> Self {
        match later {
            Some(later) if later.is_certain && later.received.has_reached(&self.position.by_partition) => {
                Self { received: later.received, ..self }
            }
            _ => Self { is_certain: false, ..self },
        }
    }

    /// `None` unless the table has one subscription, and that reads a slot of the database that the seal follows.
    pub fn ask(replica: &Input, seal: &Seal, shape: &Shape) -> Option<Self> {
        let position = seal.body.provenance.position.as_ref()?;
        let server = replica.as_server()?;
        let slots = &position.slot.as_ref()?.other_slots;
        if slots.is_empty() || server.dialect() != Dialect::Postgres || replica.settings.server_query.is_some() {
            return None;
        }
        let trusted = Vec::from_iter(shape.tables.iter().map(|table| &table.name[..]));
        let table = match server.table() {
            Some(table) => Dialect::Postgres.quote_table(table),
            None => stream_of(&shape.sql, &trusted).ok()?,
        };
        let [subscription] = &server.records(&question(&table)).ok()?[..] else { return None };

        let sealed = Positions::of(position);
        let lsn = |column| sealed.parse_like(subscription.text(column)).map_or(0, |own| own.by_partition[&0]);
        let confirmed = *slots.get(subscription.text("slot"))?;
        // A subscriber of another server, whose slot has the same name, has positions of another log.
        let is_certain = subscription.is_true("is_ready") && confirmed <= lsn("received");
        let applied = if is_certain { confirmed.max(lsn("applied")) } else { 0 };
        Some(Self { position: Positions::of_lsn(applied), received: Positions::of_lsn(lsn("received")), is_certain })
    }
}
