//! `verify` and `repair`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use flowseal::options::is_server;
use flowseal::{ErrorKind, Input, Seal, Verifier};

use crate::arguments::named::{Exec, Named};
use crate::arguments::options::{KeyOption, is_dash, output};
use crate::failure::fail;
use crate::outcome::{Failure, Outcome};
use crate::printing::report::Format;
use crate::printing::terminal::{Progress, counted, tell, tell_all};
use crate::printing::verdict::{as_table, show};

#[derive(Args)]
struct Checking {
    #[command(flatten)]
    exec: Exec,
    /// How to print the verdict
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    options: Named<(Verifier<'static>,)>,
}

impl Checking {
    fn verifier<'s>(&self, seal: &'s Seal, progress: &Progress) -> Outcome<Verifier<'s>> {
        Ok(self.options.apply(seal.verifier())?.progress(progress.reporter()))
    }
}

#[derive(Args)]
pub struct Verify {
    /// The seal of the stream
    seal: PathBuf,
    /// The server's result: a file, a folder of parts, - for standard input, or a postgres://, mysql:// or
    /// clickhouse:// URL; or one for each query
    #[arg(value_name = "RESULT", required_unless_present_any = ["witness", "exec"])]
    results: Vec<PathBuf>,
    /// For a top ten and the like: the server's result for the SQL that `inspect --server-query` prints; give it once for
    /// each statement, in their order
    #[arg(long, value_name = "FILE", conflicts_with = "exec")]
    witness: Vec<PathBuf>,
    /// Write the query's right answer, if the witness is right
    #[arg(long, value_name = "FILE")]
    answer: Option<PathBuf>,
    #[command(flatten)]
    checking: Checking,
}

impl Verify {
    /// Whether an option was given that is about just one of the seal's queries.
    fn is_for_one_query(&self) -> bool {
        let has_option = |name| self.checking.options.get(name).is_some();
        has_option("query") || has_option("ask") || !self.witness.is_empty() || self.answer.is_some()
    }

    /// Whether every query is checked in turn: there is a result for each, or one server to ask for all of them.
    fn checks_each_query(&self, queries: usize) -> Outcome<bool> {
        let Self { results, checking, .. } = self;
        if results.len() > 1 && (results.len() != queries || self.is_for_one_query()) {
            let advice = "give one result, or one for each query and no --query, --witness or --answer; \
                          for a result in parts, give their folder";
            let message = format!("there are {} results, and the seal has {queries} to check; {advice}", results.len());
            return Err(Failure::Other(message));
        }
        let has_command = checking.exec.input(&checking.options)?.is_some();
        let has_server = has_command || results.iter().any(|path| is_server(&Input::path(path)));
        let has_only_a_server = has_server && results.len() + usize::from(has_command) == 1;
        let has_own_sql = checking.options.get("server-query").is_some();
        Ok(results.len() > 1 || (has_only_a_server && !self.is_for_one_query() && !has_own_sql))
    }

    pub fn run(self) -> Outcome {
        let Self { results, checking, .. } = &self;
        let seal = Seal::load(&self.seal, &checking.key.load()?)?;
        let queries = seal.info().queries.len();
        let checks_each = self.checks_each_query(queries)?;
        checking.options.inputs(&[&results[..], self.witness.as_slice()].concat())?;

        let read = |path: Option<&PathBuf>| path.map(|path| checking.options.input(path)).transpose();
        let checks = if checks_each { queries } else { 1 };
        let mut is_any_wrong = false;
        let mut is_any_undecided = false;
        for index in 0..checks {
            let progress = Progress::of_bytes();
            let result = read(results.get(index).or(results.first()))?;
            let witnesses = self.witness.iter().map(|path| checking.options.input(path));
            let mut witnesses = witnesses.collect::<Outcome<Vec<_>>>()?;
            witnesses.extend(checking.exec.input(&checking.options)?);
            let mut verifier = checking.verifier(&seal, &progress)?;
            if checks_each {
                verifier = verifier.query(index);
            }
            let outcome = verifier.check(result, witnesses, self.answer.as_deref().map(|path| output(path, None)));
            drop(progress);
            let verdict = match outcome {
                Err(error) if checks > 1 && error.kind() == ErrorKind::Undecided => {
                    fail(Some(error.kind()), &format!("{error} (query {})", index + 1));
                    is_any_undecided = true;
                    continue;
                }
                outcome => outcome?,
            };
            if self.answer.as_deref().is_some_and(is_dash) {
                eprint!("{}", as_table(&verdict));
            } else {
                show(&verdict, checking.format)?;
            }
            is_any_wrong |= !verdict.ok;
        }
        // One wrong result is a proof, whatever is left open of the others.
        if is_any_undecided && !is_any_wrong {
            return Err(Failure::Reported);
        }
        Ok(!is_any_wrong)
    }
}

#[derive(Args)]
pub struct Repair {
    /// A seal that was made with --repair
    seal: PathBuf,
    /// The server's result, or its URL
    #[arg(required_unless_present = "exec", conflicts_with = "exec")]
    result: Option<PathBuf>,
    /// Where to write the mended result, in the input's format unless the ending names another
    #[arg(short, long, value_name = "FIXED", required_unless_present = "sql")]
    output: Option<PathBuf>,
    /// Print statements that mend this table, in place of the mended result; they are never run
    #[arg(long, value_name = "TABLE")]
    sql: Option<String>,
    #[command(flatten)]
    checking: Checking,
}

impl Repair {
    pub fn run(self) -> Outcome {
        let checking = &self.checking;
        let progress = Progress::of_bytes();
        let seal = Seal::load(&self.seal, &checking.key.load()?)?;
        let verifier = checking.verifier(&seal, &progress)?;
        let path = self.output.unwrap_or("-".into());
        let result = checking.exec.input_or(self.result.as_deref(), &checking.options)?;
        let repair = match &self.sql {
            Some(table) => verifier.repair_sql(result, table, None, output(&path, None)),
            None => verifier.repair(result, output(&path, None)),
        }?;
        drop(progress);
        if repair.written && is_dash(&path) {
            tell_all(&[], &repair.verdict.warnings);
        } else if self.sql.is_some() && is_dash(&path) && matches!(checking.format, Format::Table) {
            // Standard output may lead to a database, which must not be handed the texts in a verdict.
            tell_all(&repair.verdict.notes, &repair.verdict.warnings);
            let _ = std::io::stderr().write_all(as_table(&repair.verdict).as_bytes());
        } else {
            show(&repair.verdict, checking.format)?;
        }
        let groups = counted(repair.verdict.groups.len() as u64, "group");
        match (repair.written, &self.sql) {
            (true, Some(table)) => {
                tell("wrote", &format!("statements that mend {groups} of {table}; run them, and verify again"))
            }
            (true, None) => tell("mended", &format!("{groups}; {} verifies", path.display())),
            (false, _) => tell("not mended", "nothing was written"),
        }
        Ok(repair.written)
    }
}
