//! Whether a column in use was added or renamed while the log ran, and what it then holds in the older rows.

use crate::column::{Event, Events, Presence, same_name};
use crate::error::quoted;
use crate::store::NewRows;

pub(super) struct AddedColumns {
    names: Vec<String>,
    pub seen: NewRows,
    /// The partition and the position of the last event that was the first to have some column.
    last_widening: Option<(i32, Option<u128>)>,
}

impl AddedColumns {
    pub fn new(names: Vec<String>, seen: NewRows) -> Self {
        Self { names, seen, last_widening: None }
    }

    pub fn take_batch(&mut self, events: &Events) {
        let seen = &mut self.seen;
        seen.null_when_absent.add(&events.without_default);
        for columns in &events.schemas {
            let has_lost_one = seen.declared.iter().any(|name| !columns.contains(name));
            for (column, name) in self.names.iter().enumerate() {
                if has_lost_one && !seen.declared.iter().any(|own| same_name(own, name)) {
                    seen.may_be_renamed.insert(column);
                }
            }
            seen.declared.clone_from(columns);
        }
    }

    /// Whether an event surely came after the last one that brought a new column.
    fn follows_widening(&self, partition: i32, event: &Event) -> bool {
        match self.last_widening {
            Some((_, Some(position))) if event.position != Some(position) => event.position > Some(position),
            Some((own, _)) => own == partition,
            None => false,
        }
    }

    #[inline]
    pub fn take_old_row(&mut self, row: &[Presence]) {
        for (block, presence) in row.iter().enumerate() {
            // No row was put in with this NULL, so it is that of a row from before the column.
            let never_put_in = presence.null & !self.seen.null.block(block);
            self.seen.null_when_absent.add_block(block, never_put_in);
        }
    }

    #[inline]
    pub fn take_new_row(&mut self, partition: i32, event: &Event, row: &[Presence]) {
        let mut widens = false;
        for (block, presence) in row.iter().enumerate() {
            let known = self.seen.present.block(block);
            // A column that comes and goes is one whose NULLs are left out.
            let gone = presence.absent & known;
            if gone != 0 && self.follows_widening(partition, event) {
                self.seen.null_when_absent.add_block(block, gone);
            }
            widens |= presence.present & !known != 0;
            self.seen.present.add_block(block, presence.present);
            self.seen.absent.add_block(block, presence.absent);
            self.seen.null.add_block(block, presence.null);
        }
        if widens {
            self.last_widening = Some((partition, event.position));
        }
    }

    /// Forgets the rows so far, which the table no longer has. What the schemas have shown of renaming stays.
    pub fn truncate(&mut self) {
        let NewRows { may_be_renamed, declared, .. } = std::mem::take(&mut self.seen);
        self.seen = NewRows { may_be_renamed, declared, ..NewRows::default() };
    }

    pub fn doubt(&self) -> Option<String> {
        let NewRows { absent, may_be_renamed, null_when_absent, .. } = &self.seen;
        let is_assumed =
            |&column: &usize| absent.has(column) && (may_be_renamed.has(column) || !null_when_absent.has(column));
        let column = (0..self.names.len()).find(is_assumed)?;
        Some(format!(
            "the column {} was added while the log ran, and was taken to be NULL in the rows from before; if it has a \
             default or was renamed, seal a new snapshot, and give that with --base to the log that follows it",
            quoted(&self.names[column])
        ))
    }
}
