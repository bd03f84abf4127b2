//! The report on many tables: a line for each, and a page with their differences.

use flowseal::report::{Report, ToReport};
use flowseal::{TableOutcome, TableReport, object};

use crate::printing::differences::{facts_of_rows, heading_of_rows, needs_summary, sheet_of_columns, sheet_of_rows};
use crate::printing::page::Page;
use crate::printing::report::{Entry, Sheet, facts};
use crate::printing::terminal::counted;

/// A page lists no more differences of one table. The JSON has them all.
const MOST_LINES_ON_PAGE: usize = 200;

/// What has come of a table, in a few words.
pub fn finding_of(table: &TableReport) -> String {
    match &table.outcome {
        TableOutcome::Compared(diff) => {
            let heading = heading_of_rows(diff);
            let finding = heading.split_once(": ").map_or(&heading[..], |(_, finding)| finding);
            let columns = Vec::from_iter(diff.by_column.iter().map(|own| &diff.columns[own.column][..]));
            if columns.is_empty() { finding.into() } else { format!("{finding} ({})", columns.join(", ")) }
        }
        TableOutcome::Missing => "the second side lacks the table".into(),
        TableOutcome::Failed(error) => error.to_string(),
        _ => "only the second side has the table".into(),
    }
}

pub struct Tables<'t>(pub &'t [TableReport]);

impl Tables<'_> {
    fn count(&self, verdicts: &[&str]) -> u64 {
        self.0.iter().filter(|table| verdicts.contains(&table.verdict())).count() as u64
    }

    pub fn different(&self) -> u64 {
        self.count(&["different", "missing", "extra"])
    }

    pub fn failed(&self) -> u64 {
        self.count(&["failed"])
    }

    fn heading(&self) -> String {
        let all = counted(self.0.len() as u64, "table");
        let has_caveats =
            |table: &TableReport| matches!(&table.outcome, TableOutcome::Compared(diff) if !diff.caveats.is_empty());
        match (self.different(), self.failed()) {
            (0, 0) if self.0.iter().any(has_caveats) => {
                format!("SAME: {all} with the same rows, but for what is said below")
            }
            (0, 0) => format!("SAME: {all} with the same rows"),
            (0, failed) => format!("UNDECIDED: {failed} of {all} could not be compared"),
            (different, 0) => format!("DIFFERENT: {different} of {all}"),
            (different, failed) => format!("DIFFERENT: {different} of {all}, and {failed} could not be compared"),
        }
    }

    pub fn sheet(&self) -> Sheet {
        let line = |table: &TableReport| {
            let rows = match &table.outcome {
                TableOutcome::Compared(diff) => diff.rows.map(Entry::from),
                _ => [const { Entry::Blank }; 2],
            };
            [&[Entry::word(&table.name), Entry::word(table.verdict())][..], &rows, &[Entry::Word(finding_of(table))]]
                .concat()
        };
        Sheet::new(["table", "verdict", "first rows", "second rows", "finding"], self.0.iter().map(line))
    }

    pub fn text(&self) -> String {
        facts(&self.heading(), []) + &self.sheet().table_below()
    }

    pub fn json(&self) -> Report {
        object! {
            "same": self.different() + self.failed() == 0,
            "different": self.different(),
            "failed": self.failed(),
            "tables": Report::array(self.0.iter().map(ToReport::report)),
        }
    }

    pub fn page(&self) -> String {
        let mut page = Page::new("flowseal diff");
        page.remark(&self.heading());
        page.table(&self.sheet());
        for table in self.0 {
            let TableOutcome::Compared(diff) = &table.outcome else { continue };
            if diff.same && diff.notes.is_empty() {
                continue;
            }
            page.heading(&table.name);
            page.remark(&heading_of_rows(diff));
            facts_of_rows(diff).iter().for_each(|(name, fact)| page.remark(&format!("{name}: {fact}")));
            diff.notes.iter().for_each(|note| page.remark(&format!("note: {note}")));
            if needs_summary(diff) {
                page.table(&sheet_of_columns(diff));
            }
            let mut rows = sheet_of_rows(diff);
            let left_out = rows.rows.split_off(rows.rows.len().min(MOST_LINES_ON_PAGE)).len();
            if !rows.rows.is_empty() {
                page.table(&rows);
            }
            if left_out > 0 {
                page.remark(&format!("The JSON report has {} more.", counted(left_out as u64, "line")));
            }
        }
        page.finish()
    }
}
