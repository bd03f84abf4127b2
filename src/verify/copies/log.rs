//! Comparing the table that a change log leaves with a copy. That table is never built: its seal stands for it.

use super::comparer::Comparer;
use super::outcome::TableDiff;
use crate::error::{Error, Result};
use crate::query::Dialect;
use crate::seal::Sealer;
use crate::source::{Changes, Input};
use crate::store::Key;

impl Comparer {
    /// Refuses an option that needs the first side's rows at hand, if that is a change log.
    pub(in crate::verify) fn refuse_beside_log(&self, option: &str) -> Result<()> {
        if self.changes.is_none() {
            return Ok(());
        }
        let remedy = match option {
            "sql" => "seal 'SELECT * FROM …' with --id and --repair, and give that seal to `repair --sql`",
            "lag" => "seal the log as it grows, and give `verify` the --lag",
            "tables" => "compare one table at a time",
            _ => "leave it out, and choose or convert the columns with --first-query",
        };
        Err(Error::usage(format!("--{option} cannot go with --changes; {remedy}")))
    }

    fn require_plain_options(&self) -> Result<()> {
        let options = [
            ("as-text", !self.named.as_text.is_empty()),
            ("as-numbers", !self.named.as_numbers.is_empty()),
            ("as-json", !self.named.as_json.is_empty()),
            ("rename", !self.named.renamed.is_empty()),
            ("ignore", !self.named.ignored.is_empty() && self.first_query.is_some()),
            ("where", self.filter.is_some()),
            ("within", self.has_tolerances()),
            ("lag", self.lag.is_some()),
            ("second-query", self.second_query.is_some()),
        ];
        options.into_iter().filter(|&(_, is_given)| is_given).try_for_each(|(name, _)| self.refuse_beside_log(name))
    }

    fn sql_for_log(&self) -> String {
        let ignored = Vec::from_iter(self.named.ignored.iter().map(|name| Dialect::Neutral.quote_name(name)));
        match &self.first_query {
            Some(sql) => sql.clone(),
            None if ignored.is_empty() => "SELECT * FROM flowseal_log".into(),
            None => format!("SELECT * EXCLUDE ({}) FROM flowseal_log", ignored.join(", ")),
        }
    }

    pub(super) fn compare_log(&self, changes: &Changes, log: Input, second: Input) -> Result<TableDiff> {
        self.require_plain_options()?;
        if self.first_query.is_some() && second.as_server().is_some() {
            return Err(Error::usage(
                "the server would be asked the log's --first-query too; export its table to a file",
            ));
        }

        // A changed row is two groups.
        let mut sealer = Sealer::new(&Key::generate()?)
            .query(self.sql_for_log())
            .changes(changes.clone())
            .primary_key(&self.primary_key)
            .identify_by(&self.identifiers)
            .repair((2 * self.most as u64).max(1));
        sealer.workers = self.workers.clone();
        let seal = sealer.seal([log])?;
        let mut verifier = seal.verifier().kernel(self.workers.kernel);
        if let Some(count) = self.workers.threads {
            verifier = verifier.threads(count);
        }
        let mut diff = verifier.compare_rows(second)?;
        diff.notes.splice(0..0, seal.notes().iter().cloned());
        Ok(diff)
    }
}
