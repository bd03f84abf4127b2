//! Whether a log says enough about the columns in use: what they held before a change, and before they were added.

use super::positions::digest_of_json;
use crate::column::{ColumnSet, Event, Events, Operation, Request, same_name};
use crate::error::{Error, Result, quoted};
use crate::source::reader::LogAccount;
use crate::store::ColumnMemory;

/// So many rows are remembered, to be found again in deletes.
const MOST_INSERTED: usize = 100_000;

/// The refusal of a log that does not say what this column held before a change.
pub(crate) fn lacks_old_values(column: &str) -> Error {
    Error::input(format!(
        "the log lacks the old values of {}, so it can prove only which keys the table has; log whole rows, with ALTER \
         TABLE … REPLICA IDENTITY FULL in PostgreSQL or binlog_row_image=FULL in MySQL, and take a new snapshot. If \
         the query uses only the key, name that with --primary-key",
        quoted(column)
    ))
}

pub(super) struct OldValues {
    pub seen: ColumnMemory,
    /// The table's key, as the user or a topic has named it.
    key: Vec<String>,
    /// The columns that deletes have filled. Where only old keys are logged, a single one is the key. Of several, any
    /// may be a default that the connector has put in.
    filled_by_deletes: Vec<String>,
    /// Where the first update without its old row stands, while the key is still unknown.
    open_update: Option<String>,
    /// The digests of the first whole rows that were put in. They are of no use once an update has had its old row.
    inserted: foldhash::HashSet<u64>,
    /// The partition and the position of the last event that was the first to have some column.
    last_widening: Option<(i32, Option<u128>)>,
}

impl OldValues {
    pub fn new(requests: &[Request], key: Vec<String>, earlier: ColumnMemory) -> Self {
        let names = Vec::from_iter(requests.iter().map(|request| request.name().to_owned()));
        let seen = if earlier.names == names { earlier } else { ColumnMemory { names, ..ColumnMemory::default() } };
        let inserted = foldhash::HashSet::default();
        Self { seen, key, filled_by_deletes: Vec::new(), open_update: None, inserted, last_widening: None }
    }

    pub fn knows_key(&self) -> bool {
        !self.key.is_empty()
    }

    /// The first column in use that is not among `key`.
    fn beside(&self, key: &[String]) -> Option<&String> {
        self.seen.names.iter().find(|name| !key.iter().any(|own| same_name(own, name)))
    }

    fn first_in(&self, set: ColumnSet) -> Option<&String> {
        self.seen.names.iter().enumerate().find(|(at, _)| set >> (at % 64) & 1 == 1).map(|(_, name)| name)
    }

    pub fn take_batch(&mut self, events: &Events) {
        if self.key.is_empty() {
            self.key.clone_from(&events.key);
        }
        for name in &events.filled_by_delete {
            if self.filled_by_deletes.len() < 2 && !self.filled_by_deletes.contains(name) {
                self.filled_by_deletes.push(name.clone());
            }
        }
        let seen = &mut self.seen;
        seen.null_when_absent |= events.without_default;
        seen.bare_updates += events.bare_updates;

        if seen.first_deleted.is_empty() {
            seen.first_deleted.clone_from(&events.first_deleted);
        }
        seen.varied_when_deleted |= events.varied_when_deleted;
        for (at, (first, own)) in seen.first_deleted.iter().zip(&events.first_deleted).enumerate() {
            seen.varied_when_deleted |= ColumnSet::from(first != own) << (at % 64);
        }

        for columns in &events.schemas {
            if seen.declared.iter().any(|name| !columns.contains(name)) {
                for (at, name) in seen.names.iter().enumerate() {
                    let is_new = !seen.declared.iter().any(|own| same_name(own, name));
                    seen.may_be_renamed |= ColumnSet::from(is_new) << (at % 64);
                }
            }
            seen.declared.clone_from(columns);
        }
    }

    /// Whether an event surely came after the last one that brought a new column.
    fn follows_widening(&self, number: i32, event: &Event) -> bool {
        match self.last_widening {
            Some((_, Some(position))) if event.position != Some(position) => event.position > Some(position),
            Some((partition, _)) => partition == number,
            None => false,
        }
    }

    #[inline]
    fn match_deletes(&mut self, event: &Event) {
        match event.operation {
            Operation::Delete => self.seen.has_unmatched_delete |= !self.inserted.contains(&event.row_digest),
            _ if self.inserted.len() < MOST_INSERTED => _ = self.inserted.insert(event.row_digest),
            _ => {}
        }
    }

    /// `number` is the event's partition.
    #[inline]
    pub fn take(&mut self, number: i32, event: &Event) {
        if !self.seen.has_updates {
            self.match_deletes(event);
        }
        // A column that comes and goes is one whose NULLs are left out.
        let gone = event.new.absent & self.seen.present;
        if gone != 0 && self.follows_widening(number, event) {
            self.seen.null_when_absent |= gone;
        }
        let seen = &mut self.seen;
        if matches!(event.operation, Operation::Update | Operation::Delete) {
            seen.has_removals = true;
            seen.has_updates |= event.operation == Operation::Update;
            seen.filled_when_old |= event.old.filled;
            // No row was put in with this NULL, so it is that of a row from before the column.
            seen.null_when_absent |= event.old.null & !seen.null;
        }
        if event.operation != Operation::Delete {
            if !event.new.absent & !seen.present != 0 {
                self.last_widening = Some((number, event.position));
            }
            seen.absent |= event.new.absent;
            seen.present |= !event.new.absent;
            seen.null |= event.new.null;
        }
    }

    /// Such an update changes no key, and so is of no matter to a query that uses nothing else. `may_wait` says whether
    /// later deletes may yet show the key.
    pub fn take_unknown_row(&mut self, may_wait: bool, place: impl FnOnce() -> String) -> Result<()> {
        let Some(column) = self.beside(&self.key) else { return Ok(()) };
        let other = self.beside(std::slice::from_ref(column));
        if self.knows_key() || !may_wait || other.is_some() {
            let column = if self.knows_key() { column } else { self.beside(&self.filled_by_deletes).unwrap_or(column) };
            return Err(lacks_old_values(column).at(place()));
        }
        self.open_update.get_or_insert_with(place);
        Ok(())
    }

    /// Forgets the rows so far, which the table no longer has. What whole batches have shown of the connector stays.
    pub fn truncate(&mut self) {
        let seen = &mut self.seen;
        [seen.has_removals, seen.has_updates, seen.has_unmatched_delete] = [false; 3];
        [seen.filled_when_old, seen.absent, seen.present, seen.null, seen.null_when_absent] = [0; 5];
        self.inserted.clear();
    }

    /// If deletes have only one column, and the query uses none but others, their zeros and NULLs may match other rows.
    pub fn require_more_than_keys(&self) -> Result<()> {
        let has_only_keys = self.filled_by_deletes.len() == 1 && !self.seen.has_updates;
        match self.beside(if self.key.is_empty() { &self.filled_by_deletes } else { &self.key }) {
            Some(column) if has_only_keys && self.seen.has_removals && self.seen.filled_when_old == 0 => {
                Err(lacks_old_values(column))
            }
            _ => Ok(()),
        }
    }

    /// A column in use that has one value in all deletes, as if the connector had put a default beside their keys.
    /// PostgreSQL logs no old row for an update unless it is whole, so one of those settles it.
    pub fn constant_column(&self) -> Option<&String> {
        let seen = &self.seen;
        if seen.has_updates || !seen.has_unmatched_delete {
            return None;
        }
        let shows_key = self.key.is_empty() && self.filled_by_deletes.len() == 1;
        let key = if shows_key { &self.filled_by_deletes } else { &self.key };
        let is_in_key = |name: &String| key.iter().any(|own| same_name(own, name));
        let has_varied = |at: usize| seen.varied_when_deleted >> (at % 64) & 1 == 1;
        let mut beside_key = seen.names.iter().enumerate().filter(|(_, name)| !is_in_key(name));
        if !key.is_empty() && beside_key.clone().any(|(at, _)| has_varied(at)) {
            return None;
        }
        beside_key.find(|&(at, _)| !has_varied(at)).map(|(_, name)| name)
    }

    /// Under `binlog_row_image=MINIMAL`, Maxwell's updates lack `old` unless the key changes, and its deletes have only
    /// the key.
    pub fn doubt_of_minimal_rows(&self) -> Option<String> {
        let seen = &self.seen;
        self.beside(&self.key)?;
        let is_always_absent = |(at, &digest): (usize, &u64)| {
            digest == digest_of_json(b"") && (seen.varied_when_deleted | seen.absent) >> (at % 64) & 1 == 0
        };
        let has_bare_deletes = seen.first_deleted.iter().enumerate().any(is_always_absent);
        let doubt = "the log's updates or deletes lack old values; set binlog_row_image=FULL, and take a new snapshot";
        (seen.bare_updates > 0 || has_bare_deletes).then(|| doubt.into())
    }

    pub fn report(&self, log: &mut LogAccount) -> Result<()> {
        let seen = &self.seen;
        if let Some(place) = &self.open_update {
            let shows_key = self.filled_by_deletes.len() == 1 && !seen.has_updates;
            if let Some(column) = self.beside(if shows_key { &self.filled_by_deletes } else { &[] }) {
                return Err(lacks_old_values(column).at(place));
            }
        }
        if seen.has_removals && self.beside(&self.key).is_some() {
            log.blank_column = self.first_in(!seen.filled_when_old & !seen.absent).cloned();
        }
        if let Some(column) = self.first_in(seen.absent & (seen.may_be_renamed | !seen.null_when_absent)) {
            log.doubts.push(format!(
                "the column {} was added while the log ran, and was taken to be NULL in the rows from before; if it \
                 has a default or was renamed, seal a new snapshot, and give that with --base to the log that follows it",
                quoted(column)
            ));
        }
        Ok(())
    }
}
