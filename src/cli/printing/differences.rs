//! How two tables, or two sealed streams, differ: a heading with its facts, and a sheet of the differences.

use flowseal::{Change, Diff, GroupDelta, RowDifference, TableDiff};

use crate::printing::report::{Entry, Sheet, facts, spell_bound, spell_count, spell_time};
use crate::printing::terminal::{counted, one_line};
use crate::printing::verdict::key_entries;

/// Its values on each side.
fn entries_of(row: &RowDifference) -> [Vec<Entry>; 2] {
    let first = key_entries(row.first.as_deref().unwrap_or_default(), &row.cut_texts[0]);
    let second = key_entries(row.second.as_deref().unwrap_or_default(), &row.cut_texts[1]);
    [first, second]
}

/// With identifiers, a line for each value that has changed. Without them, the whole row.
fn lines_of(row: &RowDifference, diff: &TableDiff) -> Vec<Vec<Entry>> {
    let [first, second] = entries_of(row);
    let shown = if row.first.is_some() { &first } else { &second };
    let mut start = vec![Entry::word(row.change), row.count.into()];
    if diff.identifiers.is_empty() {
        return vec![[&start[..], shown].concat()];
    }
    start.extend(diff.identifiers.iter().map(|&at| shown[at].clone()));
    if row.changed.is_empty() {
        return vec![[&start[..], &[const { Entry::Blank }; 3]].concat()];
    }
    let line =
        |&at: &usize| [&start[..], &[Entry::word(&diff.columns[at]), first[at].clone(), second[at].clone()]].concat();
    row.changed.iter().map(line).collect()
}

pub fn sheet_of_rows(diff: &TableDiff) -> Sheet {
    let mut header = vec!["change", "rows"];
    if diff.identifiers.is_empty() {
        header.extend(diff.columns.iter().map(String::as_str));
    } else {
        header.extend(diff.identifiers.iter().map(|&at| diff.columns[at].as_str()));
        header.extend(["column", "first", "second"]);
    }
    Sheet::new(header, diff.differences.iter().flat_map(|row| lines_of(row, diff)))
}

/// The columns that differ, with a line for each example.
pub fn sheet_of_columns(diff: &TableDiff) -> Sheet {
    let identifiers = diff.identifiers.iter().map(|&at| diff.columns[at].as_str());
    let header = Vec::from_iter(["column", "rows"].into_iter().chain(identifiers).chain(["first", "second"]));
    let mut lines = Vec::new();
    for own in &diff.by_column {
        let rows = match own.rows {
            Some(rows) if diff.is_sampled => Entry::Word(format!("about {rows}")),
            rows => rows.map_or(Entry::Blank, Entry::from),
        };
        let mut start = vec![Entry::word(&diff.columns[own.column]), rows];
        for example in &own.examples {
            let [first, second] = entries_of(example);
            let mut line = std::mem::replace(&mut start, vec![Entry::Blank; 2]);
            line.extend(diff.identifiers.iter().map(|&at| first[at].clone()));
            line.extend([first[own.column].clone(), second[own.column].clone()]);
            lines.push(line);
        }
        if own.examples.is_empty() {
            start.resize(header.len(), Entry::Blank);
            lines.push(start);
        }
    }
    Sheet::new(header, lines)
}

/// Whether the rows are too many to take in without the columns in which they differ.
pub fn needs_summary(diff: &TableDiff) -> bool {
    !diff.by_column.is_empty() && (!diff.is_complete || diff.differences.len() > 20)
}

/// The whole verdict, for a terminal.
pub fn text_of_rows(diff: &TableDiff) -> String {
    let summary = if needs_summary(diff) { sheet_of_columns(diff).table_below() } else { String::new() };
    facts(&heading_of_rows(diff), facts_of_rows(diff)) + &summary + &sheet_of_rows(diff).table_below()
}

pub fn heading_of_rows(diff: &TableDiff) -> String {
    let mut tally = Vec::new();
    for change in [Change::Missing, Change::Extra, Change::Doubled, Change::Changed] {
        let count: u64 = diff.differences.iter().filter(|row| row.change == change).map(|row| row.count).sum();
        if count > 0 {
            tally.push(format!("{} {change}", counted(count, "row")));
        }
    }
    match diff.count {
        _ if diff.same && diff.caveats.is_empty() => "SAME: both have the same rows".into(),
        _ if diff.same => format!("SAME: both have the same rows, but {}", diff.caveats.join("; and ")),
        _ if diff.is_complete && tally.is_empty() => {
            "DIFFERENT: the columns differ, though those that both have agree".into()
        }
        _ if diff.is_complete => format!("DIFFERENT: in the second, {}", tally.join(", ")),
        Some(count) => {
            format!("DIFFERENT: one has {} that the other lacks", spell_count(count).replace("group", "row"))
        }
        None => "DIFFERENT: the rows differ".into(),
    }
}

pub fn facts_of_rows(diff: &TableDiff) -> Vec<(&'static str, String)> {
    let read = format!(
        "{} and {}, in {}",
        counted(diff.rows[0], "row"),
        counted(diff.rows[1], "row"),
        counted(diff.columns.len() as u64, "column")
    );
    let bound = format!("different tables are called the same with probability at most {}", spell_bound(diff.bound));
    let mut lines = vec![("read", read)];
    if let Some([first, second]) = diff.fetched {
        lines.push((
            "fetched",
            format!("{} and {}; the servers hashed the rest", counted(first, "row"), counted(second, "row")),
        ));
    }
    lines.extend(diff.filter.as_ref().map(|filter| ("where", one_line(filter))));
    lines.extend(diff.tolerances.iter().map(|(column, amount)| ("within", format!("{amount} in {column}"))));
    lines.push(("bound", bound));
    lines
}

pub fn sheet_of_groups(diff: &Diff) -> Sheet {
    let row = |group: &GroupDelta| {
        let deltas = group.deltas.iter().cloned().map(Entry::Value);
        key_entries(&group.key, &group.cut_texts()).into_iter().chain(deltas).collect()
    };
    Sheet::new(diff.keys.iter().chain(&diff.aggregates), diff.groups.iter().map(row))
}

pub fn facts_of_groups(diff: &Diff) -> String {
    let heading = match diff.count.map(spell_count) {
        _ if diff.same && diff.caveats.is_empty() => "SAME: every group has the same values in both streams".into(),
        _ if diff.same => {
            format!("SAME: the streams have the same totals, but {}", diff.caveats.join("; and "))
        }
        Some(count) => format!("DIFFERENT: the streams differ in {count}"),
        None => "DIFFERENT: the streams differ".into(),
    };
    let bound = format!("different streams are called the same with probability at most {}", spell_bound(diff.bound));
    let mut lines = vec![("query", one_line(&diff.sql)), ("time", spell_time(diff.time.as_ref())), ("bound", bound)];
    lines.extend(diff.reasons.iter().map(|reason| ("reason", reason.clone())));
    facts(&heading, lines)
}
