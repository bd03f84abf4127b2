//! `diff`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use flowseal::options::{About, Configurable, SCOPE};
use flowseal::report::{Report, ToReport};
use flowseal::{Comparer, Input, Output, Pairing, Seal, SealDiff, TableDiff, TableOutcome, TableReport, Verifier};

use crate::arguments::named::{Exec, Named, Table};
use crate::arguments::options::KeyOption;
use crate::outcome::{Failure, Outcome};
use crate::printing::differences::{
    facts_of_groups, facts_of_rows, heading_of_rows, sheet_of_groups, sheet_of_rows, text_of_rows,
};
use crate::printing::report::{Format, facts};
use crate::printing::tables::Tables;
use crate::printing::terminal::{Progress, counted, print, tell, tell_all};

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
    /// Compare every table of two servers or folders whose name fits, such as '*' or 'orders,sales_*'
    #[arg(long, value_name = "PATTERN", help_heading = "Copies", conflicts_with_all = ["exec", "sql"])]
    tables: Option<String>,
    /// Print the statements that make this table, which holds the second side, like the first
    #[arg(long, value_name = "TABLE", help_heading = "Copies", conflicts_with = "format")]
    sql: Option<String>,
    /// Also write the report to this file, as JSON
    #[arg(long, value_name = "FILE", help_heading = "Copies")]
    json: Option<PathBuf>,
    /// Also write the report to this file, as one page
    #[arg(long, value_name = "FILE", help_heading = "Copies")]
    html: Option<PathBuf>,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    scope: Named<Scope>,
}

struct Scope;

impl Table for Scope {
    fn options() -> Vec<About> {
        // Copies have no order and no other question, and their `--lag` is not that of a replica.
        let mut options = Verifier::options();
        options.retain(|about| about.heading == SCOPE && !["ask", "any-order", "lag"].contains(&about.name));
        options.extend(<(Comparer,)>::options());
        options
    }
}

/// The options that mean nothing beside a seal, and those that mean nothing without one.
const FOR_TABLES: [&str; 13] = [
    "changes",
    "id",
    "ignore",
    "as-text",
    "as-numbers",
    "as-json",
    "rename",
    "where",
    "within",
    "first-query",
    "lag",
    "read-rows",
    "most",
];
const FOR_SEALS: [&str; 5] = ["query", "from", "to", "last", "as-of"];

fn tell_of_table(table: &TableReport) {
    if let TableOutcome::Compared(diff) = &table.outcome {
        tell_all(&Vec::from_iter(diff.notes.iter().map(|note| format!("{}: {note}", table.name))), &[]);
    }
}

/// Standard output may lead to a database, which must not be handed the texts in a verdict.
fn tell_of_statements(diff: &TableDiff) -> Outcome {
    tell_all(&diff.notes, &[]);
    let _ = std::io::stderr().write_all(facts(&heading_of_rows(diff), facts_of_rows(diff)).as_bytes());
    match diff.differences.len() as u64 {
        _ if !diff.is_complete => tell("not mended", "nothing was written"),
        0 => {}
        rows => {
            tell("wrote", &format!("statements that mend {}; run them, and compare again", counted(rows, "difference")))
        }
    }
    Ok(diff.same)
}

impl Diff {
    pub fn run(self) -> Outcome {
        let pipes_may_be_seals = self.given_for_tables().is_none();
        match Pairing::of(&self.first, self.second.as_deref(), pipes_may_be_seals) {
            Pairing::Tables => self.compare_tables(),
            Pairing::SealAndTable => self.compare_with_seal(None),
            Pairing::Seals { second } => self.compare_with_seal(Some(second)),
            Pairing::TableAndSeal => Err(Failure::other("give the seal first, and the table second")),
        }
    }

    /// The first of these options that was given.
    fn given(&self, names: &[&'static str]) -> Option<&'static str> {
        names.iter().copied().find(|name| self.scope.get(name).is_some())
    }

    fn given_for_tables(&self) -> Option<&'static str> {
        let own = [
            ("tables", self.tables.is_some()),
            ("sql", self.sql.is_some()),
            ("json", self.json.is_some()),
            ("html", self.html.is_some()),
        ];
        self.given(&FOR_TABLES).or(own.into_iter().find_map(|(name, is_given)| is_given.then_some(name)))
    }

    fn second_input(&self) -> flowseal::Result<Input<'static>> {
        self.exec.input_or(self.second.as_deref(), &self.scope)
    }

    fn compare_tables(&self) -> Outcome {
        if let Some(name) = self.given(&FOR_SEALS) {
            return Err(Failure::Other(format!("--{name} is for seals; leave it out")));
        }
        self.scope.inputs(&[std::slice::from_ref(&self.first), self.second.as_slice()].concat())?;
        self.refuse_overwriting()?;
        let progress = Progress::of_bytes();
        let comparer = self.scope.apply(Comparer::new())?.progress(progress.reporter());
        let first = self.scope.input(&self.first)?;
        let second = self.second_input()?;
        if let Some(pattern) = &self.tables {
            let tables = comparer.compare_tables(first, second, pattern, tell_of_table)?;
            drop(progress);
            return self.show_tables(&Tables(&tables));
        }
        let diff = match &self.sql {
            Some(table) => {
                let dialect = self.scope.get("dialect").map(str::parse).transpose()?;
                comparer.mend_sql(first, second, table, dialect, Output::stdout())?
            }
            None => comparer.compare(first, second)?,
        };
        drop(progress);
        let outcome = if self.sql.is_some() { tell_of_statements(&diff) } else { self.show_rows(&diff) };
        let json = diff.report();
        let table = TableReport::new(self.scope.input(&self.first)?, diff);
        self.write_reports(json, &Tables(&[table]))?;
        outcome
    }

    /// A report must not replace what is compared.
    fn refuse_overwriting(&self) -> Outcome<()> {
        let sides = [Some(&self.first), self.second.as_ref()].into_iter().flatten();
        let sides = Vec::from_iter(sides.filter_map(|side| side.canonicalize().ok()));
        for report in [&self.json, &self.html].into_iter().flatten() {
            if report.canonicalize().is_ok_and(|report| sides.iter().any(|side| report.starts_with(side))) {
                return Err(Failure::Other(format!(
                    "{} is among what is compared; write the report elsewhere",
                    report.display()
                )));
            }
        }
        Ok(())
    }

    fn write_reports(&self, json: Report, tables: &Tables) -> Outcome<()> {
        if let Some(path) = &self.json {
            Output::path(path).write(json.line().as_bytes())?;
        }
        if let Some(path) = &self.html {
            Output::path(path).write(tables.page().as_bytes())?;
        }
        Ok(())
    }

    /// A table that differs decides the matter, whatever others have failed.
    fn show_tables(&self, tables: &Tables) -> Outcome {
        print(match self.format {
            Format::Table => tables.text(),
            other => other.choose(&tables.sheet(), || tables.json()),
        })?;
        self.write_reports(tables.json(), tables)?;
        match (tables.different(), tables.failed()) {
            (0, failed @ 1..) => Err(Failure::Other(format!("{} could not be compared", counted(failed, "table")))),
            (different, _) => Ok(different == 0),
        }
    }

    fn compare_with_seal(&self, sealed_second: Option<&Path>) -> Outcome {
        if let Some(name) = self.given_for_tables() {
            return Err(Failure::Other(format!("--{name} is for two tables; give --id and the columns when sealing")));
        }
        if self.scope.get("second-query").is_some() {
            return Err(Failure::other("--second-query is for two tables; beside a seal, give --server-query"));
        }
        if sealed_second.is_some() && self.scope.get("as-of").is_some() {
            return Err(Failure::other("--as-of is for a table beside a seal; leave it out"));
        }
        let key = self.key.load()?;
        let first = Seal::load(&self.first, &key)?;
        let verifier = self.scope.apply(first.verifier())?;
        let Some(second) = sealed_second else {
            return self.show_rows(&verifier.compare_rows(self.second_input()?)?);
        };
        match verifier.compare_seal(&Seal::load(second, &key)?)? {
            SealDiff::Rows(diff) => self.show_rows(&diff),
            SealDiff::Groups(diff) => self.show_groups(&diff),
        }
    }

    fn show_rows(&self, diff: &TableDiff) -> Outcome {
        tell_all(&diff.notes, &[]);
        if matches!(self.format, Format::Csv) {
            // Its lines have no place for these.
            tell_all(&[], &diff.caveats);
        }
        print(match self.format {
            Format::Table => text_of_rows(diff),
            other => other.choose(&sheet_of_rows(diff), || diff.report()),
        })?;
        Ok(diff.same)
    }

    fn show_groups(&self, diff: &flowseal::Diff) -> Outcome {
        tell_all(&diff.notes, &[]);
        let sheet = sheet_of_groups(diff);
        print(match self.format {
            Format::Table if sheet.rows.is_empty() => facts_of_groups(diff),
            Format::Table => format!("{}\nThe second less the first:\n{}", facts_of_groups(diff), sheet.table()),
            other => other.choose(&sheet, || diff.report()),
        })?;
        Ok(diff.same)
    }
}
