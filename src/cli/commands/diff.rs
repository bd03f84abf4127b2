//! `diff`.

use std::path::{Path, PathBuf};

use clap::Args;
use flowseal::options::{About, Configurable, SCOPE};
use flowseal::report::ToReport;
use flowseal::{Comparer, Input, Pairing, Seal, SealDiff, TableDiff, Verifier};

use crate::arguments::named::{Exec, Named, Table};
use crate::arguments::options::KeyOption;
use crate::outcome::{Failure, Outcome};
use crate::printing::differences::{facts_of_groups, facts_of_rows, sheet_of_groups, sheet_of_rows};
use crate::printing::report::Format;
use crate::printing::terminal::{Progress, print, tell_all};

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

impl Diff {
    pub fn run(self) -> Outcome {
        let pipes_may_be_seals = self.given(&FOR_TABLES).is_none();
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
            return Err(Failure::other("--second-query is for two tables; beside a seal, give --server-query"));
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
        let sheet = sheet_of_rows(diff);
        print(match self.format {
            Format::Table => facts_of_rows(diff) + &sheet.table_below(),
            other => other.choose(&sheet, || diff.report()),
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
