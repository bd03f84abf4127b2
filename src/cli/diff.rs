//! `diff`.

use crate::Failure;
use crate::Outcome;
use crate::named::Exec;
use crate::named::Named;
use crate::options::KeyOption;
use crate::options::kind_of;
use crate::report::Format;
use crate::report::Sheet;
use crate::report::facts;
use crate::report::spell_bound;
use crate::report::spell_count;
use crate::report::spell_time;
use crate::terminal::Progress;
use crate::terminal::counted;
use crate::terminal::one_line;
use crate::terminal::print;
use crate::terminal::tell_all;
use crate::verify::key_entries;
use clap::Args;
use flowseal::options::Configurable;
use flowseal::options::{About, SCOPE};
use flowseal::report::ToReport;
use flowseal::{Change, Comparer, Input, RowDifference, Seal, TableDiff, Verifier};
use std::path::Path;
use std::path::PathBuf;

use crate::named::Table;
use crate::report::Entry;

#[derive(Args)]
pub struct Diff {
    /// A table, a server's URL with ?table=NAME, or the seal of one stream, such as the tap before a link
    first: PathBuf,
    /// The other; differences are its values less the first's
    #[arg(required_unless_present = "exec", conflicts_with = "exec")]
    second: Option<PathBuf>,
    #[command(flatten)]
    exec: Exec,
    /// How to print the differences
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    scope: Named<Scope>,
}

struct Scope;

impl Table for Scope {
    fn options() -> Vec<About> {
        Verifier::options().into_iter().filter(|about| about.heading == SCOPE).chain(<(Comparer,)>::options()).collect()
    }
}

/// The options that mean nothing beside a seal, and those that mean nothing without one.
const FOR_TABLES: [&str; 6] = ["id", "ignore", "as-text", "as-numbers", "first-query", "most"];
const FOR_SEALS: [&str; 4] = ["query", "from", "to", "last"];

fn is_sealed(path: &Path) -> bool {
    kind_of(path).is_some()
}

/// A seal may come through a pipe, which cannot be looked into first.
fn is_piped(path: &Path) -> bool {
    path.exists() && !path.is_file() && !path.is_dir()
}

/// With identifiers, a line for each value that has changed. Without them, the whole row.
fn lines_of(row: &RowDifference, diff: &TableDiff) -> Vec<Vec<Entry>> {
    let first = key_entries(row.first.as_deref().unwrap_or_default(), &row.cut_texts[0]);
    let second = key_entries(row.second.as_deref().unwrap_or_default(), &row.cut_texts[1]);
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

impl Diff {
    pub fn run(self) -> Outcome {
        let first_may_be_sealed = is_sealed(&self.first) || is_piped(&self.first);
        let takes_pipes_for_seals = first_may_be_sealed && self.given(&FOR_TABLES).is_none();
        let sealed_second =
            self.second.as_deref().filter(|path| is_sealed(path) || (takes_pipes_for_seals && is_piped(path)));
        if is_sealed(&self.first) || (first_may_be_sealed && sealed_second.is_some()) {
            return self.compare_with_seal(sealed_second);
        }
        if sealed_second.is_some() && self.first.exists() {
            return Err(Failure::Other("give the seal first, and the table second".into()));
        }
        self.compare_tables()
    }

    /// The first of these options that was given.
    fn given(&self, names: &[&'static str]) -> Option<&'static str> {
        names.iter().copied().find(|name| self.scope.get(name).is_some())
    }

    fn second_input(&self) -> flowseal::Result<Input<'static>> {
        self.exec.input_or(self.second.as_deref(), &self.scope)
    }

    fn compare_tables(&self) -> Outcome {
        if let Some(name) = self.given(&FOR_SEALS) {
            return Err(Failure::Other(format!("--{name} is for seals; leave it out")));
        }
        self.scope.inputs(&[std::slice::from_ref(&self.first), self.second.as_slice()].concat())?;
        let progress = Progress::of_bytes();
        let comparer = self.scope.apply(Comparer::new())?.progress(progress.reporter());
        let diff = comparer.compare(self.scope.input(&self.first)?, self.second_input()?)?;
        drop(progress);
        self.show_rows(&diff)
    }

    fn compare_with_seal(&self, sealed_second: Option<&Path>) -> Outcome {
        if let Some(name) = self.given(&FOR_TABLES) {
            return Err(Failure::Other(format!("--{name} is for two tables; give --id and the columns when sealing")));
        }
        if self.scope.get("second-query").is_some() {
            return Err(Failure::Other("--second-query is for two tables; beside a seal, give --server-query".into()));
        }
        let key = self.key.load()?;
        let first = Seal::load(&self.first, &key)?;
        let verifier = self.scope.apply(first.verifier())?;
        match sealed_second.map(|path| Seal::load(path, &key)).transpose()? {
            None => self.show_rows(&verifier.compare_rows(self.second_input()?)?),
            Some(other) if verifier.has_identifiers() => self.show_rows(&verifier.diff_rows(&other)?),
            Some(other) => self.show_groups(&verifier.diff(&other)?),
        }
    }

    fn show_rows(&self, diff: &TableDiff) -> Outcome {
        tell_all(&diff.notes, &[]);
        let names = match &diff.identifiers[..] {
            [] => Vec::from_iter(diff.columns.iter().map(String::as_str)),
            identifiers => {
                identifiers.iter().map(|&at| &diff.columns[at][..]).chain(["column", "first", "second"]).collect()
            }
        };
        let sheet = Sheet::new(
            ["change", "rows"].into_iter().chain(names),
            diff.differences.iter().flat_map(|row| lines_of(row, diff)),
        );
        let tally = [Change::Missing, Change::Extra, Change::Doubled, Change::Changed].map(|change| {
            (diff.differences.iter().filter(|row| row.change == change).map(|row| row.count).sum::<u64>(), change)
        });
        let tally = Vec::from_iter(
            tally.iter().filter(|own| own.0 > 0).map(|(count, change)| format!("{} {change}", counted(*count, "row"))),
        );
        let heading = match diff.count {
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
        };
        let read = format!(
            "{} and {}, in {}",
            counted(diff.rows[0], "row"),
            counted(diff.rows[1], "row"),
            counted(diff.columns.len() as u64, "column")
        );
        let bound =
            format!("different tables are called the same with probability at most {}", spell_bound(diff.bound));
        print(match self.format {
            Format::Table => {
                facts(&heading, [("read", read), ("bound", bound)])
                    + &if sheet.rows.is_empty() { String::new() } else { format!("\n{}", sheet.table()) }
            }
            other => other.choose(&sheet, || diff.report()),
        })?;
        Ok(diff.same)
    }

    fn show_groups(&self, diff: &flowseal::Diff) -> Outcome {
        tell_all(&diff.notes, &[]);
        let row = |group: &flowseal::GroupDelta| {
            let deltas = group.deltas.iter().cloned().map(Entry::Value);
            key_entries(&group.key, &group.cut_texts()).into_iter().chain(deltas).collect()
        };
        let groups = Sheet::new(diff.keys.iter().chain(&diff.aggregates), diff.groups.iter().map(row));
        print(match self.format {
            Format::Csv => groups.csv(),
            Format::Table => {
                let heading = match diff.count.map(spell_count) {
                    _ if diff.same && diff.caveats.is_empty() => {
                        "SAME: every group has the same values in both streams".into()
                    }
                    _ if diff.same => {
                        format!("SAME: the streams have the same totals, but {}", diff.caveats.join("; and "))
                    }
                    Some(count) => format!("DIFFERENT: the streams differ in {count}"),
                    None => "DIFFERENT: the streams differ".into(),
                };
                let bound = format!(
                    "different streams are called the same with probability at most {}",
                    spell_bound(diff.bound)
                );
                let lines =
                    [("query", one_line(&diff.sql)), ("time", spell_time(diff.time.as_ref())), ("bound", bound)];
                let listed = if groups.rows.is_empty() {
                    String::new()
                } else {
                    format!("\nThe second less the first:\n{}", groups.table())
                };
                facts(&heading, lines.into_iter().chain(diff.reasons.iter().map(|reason| ("reason", reason.clone()))))
                    + &listed
            }
            Format::Json => diff.report().line(),
        })?;
        Ok(diff.same)
    }
}
