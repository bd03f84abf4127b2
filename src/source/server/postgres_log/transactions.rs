//! From the messages of the log to rows that are put into the table and taken out of it.
//!
//! Rows are passed on as they come, so a transaction of any size takes little memory. The seal is saved only between
//! two transactions. One that a broken connection has cut short is sent again from its start, in the same order, and
//! the changes that were passed on already are then skipped.

use std::collections::{HashMap, HashSet};

use pgwire_replication::Lsn;

use super::catalog::{Catalog, START_AGAIN};
use super::parcels::{PARCEL_BYTES, Part, write_line};
use super::pgoutput::{Attribute, Datum, Message, Old, malformed};
use crate::column::{Change, Origin};
use crate::error::{Error, Result, quoted};
use crate::source::changes::lacks_old_values;

/// A column that is read, among those of a relation's messages.
struct Place {
    at: usize,
    name: String,
    is_key: bool,
    is_enum: bool,
}

struct Transaction {
    id: u32,
    position: u64,
    nanos: i128,
    /// Its changes that have come over this connection, and those that have been passed on over any.
    received: u64,
    passed_on: u64,
}

#[derive(Default)]
pub(super) struct Transactions {
    /// The relations that store the table's rows. The publication may have others.
    relations: HashMap<u32, Vec<Place>>,
    /// Those that were there when the run began. A later one has no rows until the log describes it.
    pub earlier_leaves: HashSet<u32>,
    /// The labels of enums that rows were given since the last save.
    labels: HashSet<Vec<u8>>,
    current: Option<Transaction>,
    removed: Vec<u8>,
    added: Vec<u8>,
    /// What is ready for the worker.
    pub parts: Vec<Part>,
    pub truncations: u32,
    /// The changes to the table's rows so far.
    pub changes: u64,
}

fn values<'m>(places: &[Place], row: &[Datum<'m>]) -> Result<Vec<Datum<'m>>> {
    places.iter().map(|place| row.get(place.at).copied().ok_or_else(malformed)).collect()
}

/// `None` if the row still has the values that it had.
fn old_values<'m>(places: &[Place], old: &Old<'m>) -> Result<Option<Vec<Datum<'m>>>> {
    if !matches!(old, Old::Whole(_))
        && let Some(place) = places.iter().find(|place| !place.is_key)
    {
        return Err(lacks_old_values(&place.name));
    }
    match old {
        Old::Whole(row) | Old::Key(row) => values(places, row).map(Some),
        Old::SameKey => Ok(None),
    }
}

fn write_row(values: &[Datum], lines: &mut Vec<u8>) -> Result<()> {
    if values.contains(&Datum::Unchanged) {
        return Err(Error::input(format!("the log lacks a large value (TOAST) of a row; {START_AGAIN}")));
    }
    write_line(values.iter().copied(), lines);
    Ok(())
}

impl Transactions {
    /// The ID of the transaction that has begun and not ended.
    pub fn current(&self) -> Option<u32> {
        self.current.as_ref().map(|current| current.id)
    }

    /// `nanos` is the time of its commit by this machine's clock.
    pub fn begin(&mut self, id: u32, position: u64, nanos: i128) -> Result<()> {
        let current = self.current.get_or_insert(Transaction { id, position, nanos, received: 0, passed_on: 0 });
        if current.position != position {
            return Err(Error::input(
                "the server did not send again the transaction that was cut short; run this again",
            ));
        }
        current.received = 0;
        Ok(())
    }

    pub fn end(&mut self) {
        self.pass_on();
        self.current = None;
    }

    /// Learns where the columns are in a relation's messages from now on. Other columns may come and go.
    pub fn describe(&mut self, relation: u32, attributes: &[Attribute], catalog: &Catalog) -> Result<()> {
        if catalog.leaves.iter().all(|leaf| leaf.id != relation) {
            return Ok(());
        }
        let mut places = Vec::new();
        for column in &catalog.columns {
            let is_it = |own: &Attribute| {
                own.name == column.name && own.type_id == column.type_id && own.modifier == column.modifier
            };
            let Some(at) = attributes.iter().position(is_it) else {
                let name = quoted(&column.name);
                return Err(Error::input(format!(
                    "the log lacks the column {name}, or has another type; {START_AGAIN}"
                )));
            };
            places.push(Place {
                at,
                name: column.name.clone(),
                is_key: attributes[at].is_key,
                is_enum: column.is_enum,
            });
        }
        self.relations.insert(relation, places);
        Ok(())
    }

    /// A label may be added, used and renamed between two readings of the catalog. This comes after the second.
    pub fn require_known_labels(&mut self, catalog: &Catalog) -> Result<()> {
        let Some(label) = self.labels.drain().find(|label| !catalog.labels.contains(label)) else { return Ok(()) };
        Err(Error::input(format!(
            "a label of an enum, {}, was renamed after rows got it; {START_AGAIN}",
            quoted(label)
        )))
    }

    /// Takes an insert, an update, a delete or a truncation.
    pub fn change(&mut self, message: &Message, catalog: &Catalog) -> Result<()> {
        let current = self.current.as_mut().ok_or_else(malformed)?;
        current.received += 1;
        if current.received <= current.passed_on {
            return Ok(());
        }
        current.passed_on += 1;
        let position = Lsn(current.position);
        self.apply(message, catalog).map_err(|error| error.at(format_args!("the commit at {position}")))?;
        if self.removed.len() + self.added.len() >= PARCEL_BYTES {
            self.pass_on();
        }
        Ok(())
    }

    fn apply(&mut self, message: &Message, catalog: &Catalog) -> Result<()> {
        let relation = match message {
            Message::Insert { relation, .. } | Message::Update { relation, .. } | Message::Delete { relation, .. } => {
                relation
            }
            Message::Truncate { relations } => return self.truncate(relations, catalog),
            _ => return Ok(()),
        };
        let Some(places) = self.relations.get(relation) else { return Ok(()) };
        self.changes += 1;
        if let Message::Insert { new, .. } | Message::Update { new, .. } = message {
            for place in places.iter().filter(|place| place.is_enum) {
                if let Some(&Datum::Text(label)) = new.get(place.at) {
                    self.labels.insert(label.into());
                }
            }
        }
        match message {
            Message::Insert { new, .. } => write_row(&values(places, new)?, &mut self.added),
            Message::Delete { old, .. } => {
                write_row(&old_values(places, old)?.ok_or_else(malformed)?, &mut self.removed)
            }
            Message::Update { old, new, .. } => {
                let Some(old) = old_values(places, old)? else { return Ok(()) };
                let or_old = |(new, &old)| if new == Datum::Unchanged { old } else { new };
                let new = Vec::from_iter(values(places, new)?.into_iter().zip(&old).map(or_old));
                if new != old {
                    write_row(&old, &mut self.removed)?;
                    write_row(&new, &mut self.added)?;
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// A seal cannot tell one partition's rows from another's, so only all of them can be emptied.
    fn truncate(&mut self, relations: &[u32], catalog: &Catalog) -> Result<()> {
        let (emptied, spared): (Vec<_>, Vec<_>) = catalog.leaves.iter().partition(|leaf| relations.contains(&leaf.id));
        let Some(first) = emptied.first() else { return Ok(()) };
        if let Some(other) =
            spared.iter().find(|leaf| self.earlier_leaves.contains(&leaf.id) || self.relations.contains_key(&leaf.id))
        {
            return Err(Error::input(format!(
                "the partition {} was truncated without {}, and the log does not have its rows; {START_AGAIN}",
                quoted(&first.name),
                quoted(&other.name)
            )));
        }
        self.removed.clear();
        self.added.clear();
        self.truncations += 1;
        self.changes += 1;
        Ok(())
    }

    fn pass_on(&mut self) {
        let Some(Transaction { position, nanos, .. }) = self.current else { return };
        for (lines, is_removal) in [(&mut self.removed, true), (&mut self.added, false)] {
            if !lines.is_empty() {
                let change = Change { is_removal, truncations: self.truncations };
                let origin = Origin { change, ..Origin::default() }.in_commit(0, position, nanos);
                self.parts.push(Part { lines: std::mem::take(lines), origin });
            }
        }
    }
}
