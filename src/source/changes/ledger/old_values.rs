//! Whether a log says what the columns in use held before a change, or gives only the keys of its old rows.

use crate::column::{ColumnSet, Event, Events, Operation, Presence, same_name};
use crate::error::{Result, quoted};
use crate::source::changes::positions::digest_of_json;
use crate::source::changes::refusals::lacks_old_values;
use crate::store::OldRows;

/// So many rows are remembered, to be found again in deletes.
const MOST_INSERTED: usize = 100_000;

pub(super) struct OldValues {
    names: Vec<String>,
    pub seen: OldRows,
    /// The table's key, as the user or a topic has named it.
    key: Vec<String>,
    /// Where the first update without its old row stands, while the key is still unknown.
    open_update: Option<String>,
    /// The digests of the first whole rows that were put in. They are of no use once an update has had its old row.
    inserted: foldhash::HashSet<u64>,
}

fn is_among(name: &str, key: &[String]) -> bool {
    key.iter().any(|own| same_name(own, name))
}

impl OldValues {
    pub fn new(names: Vec<String>, key: Vec<String>, seen: OldRows) -> Self {
        Self { names, seen, key, open_update: None, inserted: Default::default() }
    }

    pub fn knows_key(&self) -> bool {
        !self.key.is_empty()
    }

    /// Where only old keys are logged, a single column that deletes fill is the key. Of several, any may be a default
    /// that the connector has put in.
    fn deletes_show_key(&self) -> bool {
        self.seen.filled_by_deletes.len() == 1 && !self.seen.has_updates
    }

    /// The key as it was named, or else as the deletes show it. It is empty if they do not.
    fn likely_key(&self) -> &[String] {
        if !self.knows_key() && self.deletes_show_key() { &self.seen.filled_by_deletes } else { &self.key }
    }

    /// The first column in use that is not among `key`.
    fn beside(&self, key: &[String]) -> Option<&String> {
        self.names.iter().find(|name| !is_among(name, key))
    }

    pub fn take_batch(&mut self, events: &Events) {
        if self.key.is_empty() {
            self.key.clone_from(&events.key);
        }
        for name in &events.filled_by_delete {
            if self.seen.filled_by_deletes.len() < 2 && !self.seen.filled_by_deletes.contains(name) {
                self.seen.filled_by_deletes.push(name.clone());
            }
        }
        self.seen.bare_updates += events.bare_updates;
        self.seen.deleted.add(&events.deleted);
    }

    #[inline]
    pub fn take_insert(&mut self, event: &Event) {
        if !self.seen.has_updates && self.inserted.len() < MOST_INSERTED {
            self.inserted.insert(event.new_digest);
        }
    }

    /// For an update or a delete.
    #[inline]
    pub fn take_old_row(&mut self, event: &Event, row: &[Presence]) {
        let seen = &mut self.seen;
        seen.has_removals = true;
        seen.has_updates |= event.operation == Operation::Update;
        if !seen.has_updates && !self.inserted.contains(&event.old_digest) {
            seen.has_unmatched_delete = true;
        }
        for (block, presence) in row.iter().enumerate() {
            seen.filled.add_block(block, presence.filled);
        }
    }

    /// Such an update changes no key, and so is of no matter to a query that uses nothing else. `may_wait` says whether
    /// later deletes may yet show the key.
    pub fn take_unknown_row(&mut self, may_wait: bool, place: impl FnOnce() -> String) -> Result<()> {
        let Some(column) = self.beside(&self.key) else { return Ok(()) };
        let other = self.beside(std::slice::from_ref(column));
        if self.knows_key() || !may_wait || other.is_some() {
            let column = self.beside(self.likely_key()).unwrap_or(column);
            return Err(lacks_old_values(column).at(place()));
        }
        self.open_update.get_or_insert_with(place);
        Ok(())
    }

    /// Forgets the rows so far, which the table no longer has. What whole batches have shown of the connector stays.
    pub fn truncate(&mut self) {
        let OldRows { deleted, filled_by_deletes, bare_updates, .. } = std::mem::take(&mut self.seen);
        self.seen = OldRows { deleted, filled_by_deletes, bare_updates, ..OldRows::default() };
        self.inserted.clear();
    }

    /// Refuses an update without its old row, unless the deletes have since shown that only the key is in use.
    pub fn require_key_for_unknown_rows(&self) -> Result<()> {
        match (&self.open_update, self.beside(self.likely_key())) {
            (Some(place), Some(column)) => Err(lacks_old_values(column).at(place)),
            _ => Ok(()),
        }
    }

    /// If deletes have only one column, and the query uses none but others, their zeros and NULLs may match other rows.
    pub fn require_more_than_keys(&self) -> Result<()> {
        let has_only_blanks = self.seen.has_removals && self.seen.filled.is_empty();
        match self.beside(self.likely_key()) {
            Some(column) if has_only_blanks && self.deletes_show_key() => Err(lacks_old_values(column)),
            _ => Ok(()),
        }
    }

    /// A column that no old row has filled, though no new row is among those that lack it, the `absent`.
    pub fn unfilled_column(&self, absent: &ColumnSet) -> Option<&String> {
        if !self.seen.has_removals || self.beside(&self.key).is_none() {
            return None;
        }
        let column = (0..self.names.len()).find(|&column| !self.seen.filled.has(column) && !absent.has(column))?;
        Some(&self.names[column])
    }

    /// A column in use may have one value in all deletes because the connector has put a default beside their keys.
    /// PostgreSQL logs no old row for an update unless it is whole, so one of those settles it.
    pub fn doubt_of_defaults(&self) -> Option<String> {
        let OldRows { has_updates, has_unmatched_delete, deleted, .. } = &self.seen;
        if *has_updates || !has_unmatched_delete {
            return None;
        }
        let key = self.likely_key();
        let mut beside_key = (0..self.names.len()).filter(|&column| !is_among(&self.names[column], key));
        if !key.is_empty() && beside_key.clone().any(|column| deleted.varied.has(column)) {
            return None;
        }
        let constant = beside_key.find(|&column| !deleted.varied.has(column))?;
        Some(format!(
            "all rows that the log deletes have one value in {}, so it may have only old keys; check that the table \
             has REPLICA IDENTITY FULL",
            quoted(&self.names[constant])
        ))
    }

    /// Under `binlog_row_image=MINIMAL`, Maxwell's updates lack `old` unless the key changes, and its deletes have only
    /// the key. `absent` are the columns that some new row lacks too.
    pub fn doubt_of_minimal_rows(&self, absent: &ColumnSet) -> Option<String> {
        self.beside(&self.key)?;
        let deleted = &self.seen.deleted;
        let is_always_absent = |(column, &digest): (usize, &u64)| {
            digest == digest_of_json(b"") && !deleted.varied.has(column) && !absent.has(column)
        };
        let has_bare_deletes = deleted.first.iter().enumerate().any(is_always_absent);
        let doubt = "the log's updates or deletes lack old values; set binlog_row_image=FULL, and take a new snapshot";
        (self.seen.bare_updates > 0 || has_bare_deletes).then(|| doubt.into())
    }
}
