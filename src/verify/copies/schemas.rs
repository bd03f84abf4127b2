//! Comparing every table of two servers or folders.

use std::path::Path;

use regex::{Regex, RegexBuilder};

use super::columns::names::path_in;
use super::comparer::Comparer;
use super::outcome::TableDiff;
use super::rows::table::{Table, View};
use crate::column::{Field, NameIndex};
use crate::error::{Error, Result, quoted};
use crate::source::{Entry, Input, Kind, Replay, Server};

/// What has come of one of many tables.
#[derive(Debug)]
#[non_exhaustive]
pub enum TableOutcome {
    /// Both sides have it.
    Compared(Box<TableDiff>),
    /// The second side lacks it.
    Missing,
    /// Only the second side has it.
    Extra,
    /// It could not be compared.
    Failed(Error),
}

/// One of many tables.
#[derive(Debug)]
#[non_exhaustive]
pub struct TableReport {
    /// Its name on the first side, or else on the second.
    pub name: String,
    /// What has come of it.
    pub outcome: TableOutcome,
}

impl TableReport {
    /// The report on one table, which goes by the name of its first copy.
    #[doc(hidden)]
    pub fn new(first: Input, diff: TableDiff) -> Self {
        Self { name: first.name().into(), outcome: TableOutcome::Compared(diff.into()) }
    }

    /// One of `same`, `different`, `missing`, `extra` and `failed`.
    pub fn verdict(&self) -> &'static str {
        match &self.outcome {
            TableOutcome::Compared(diff) if diff.same => "same",
            TableOutcome::Compared(_) => "different",
            TableOutcome::Missing => "missing",
            TableOutcome::Extra => "extra",
            TableOutcome::Failed(_) => "failed",
        }
    }
}

/// A table of one side.
struct Listed {
    name: String,
    is_view: bool,
    /// Its name as SQL, or the path of its file or folder.
    place: Place,
}

enum Place {
    Sql(Box<Server>, String),
    Path(std::path::PathBuf),
}

/// Patterns between commas, in which `*` stands for any text and `?` for one character. Case does not count.
fn matcher(patterns: &str) -> Result<Regex> {
    let expression = |pattern: &str| regex::escape(pattern.trim()).replace(r"\*", "(.*)").replace(r"\?", ".");
    let any = Vec::from_iter(patterns.split(',').map(expression)).join("|");
    let built = RegexBuilder::new(&format!("^(?:{any})$")).case_insensitive(true).dot_matches_new_line(true).build();
    built.map_err(|_| Error::usage(format!("the pattern {} is too long; shorten it", quoted(patterns))))
}

/// `?table=` may be a pattern such as `staging.*`, whose star stands for a table's name.
fn list_server(server: &Server, patterns: &str) -> Result<Vec<Listed>> {
    let own_pattern = server.table().unwrap_or("*");
    if own_pattern.matches('*').count() != 1 {
        return Err(Error::usage(format!(
            "{} names one table; leave out ?table=, or write a star for the name, as in ?table=staging.*",
            server.name()
        )));
    }
    let own_matcher = matcher(own_pattern)?;
    let has_spaces = own_pattern.contains('.') || patterns.contains('.');
    let mut listed = Vec::new();
    for table in server.tables()?.into_iter().filter(|table| has_spaces || table.is_visible) {
        let full_name = if has_spaces { format!("{}.{}", table.space, table.name) } else { table.name.clone() };
        let Some(name) = own_matcher.captures(&full_name).and_then(|found| found.get(1)) else { continue };
        let sql = [&table.space, &table.name].map(|part| server.dialect().quote_name(part)).join(".");
        listed.push(Listed {
            name: name.as_str().into(),
            is_view: table.is_view,
            place: Place::Sql(server.clone().into(), sql),
        });
    }
    Ok(listed)
}

/// Each file and each folder is a table. A file's name ends before those of its format and its compression.
fn table_of(folder: &Path, entry: &Entry) -> Listed {
    let mut name = Path::new(&entry.name);
    if entry.kind == Kind::File {
        let is_compressed = name.extension().is_some_and(|ending| ending == "gz" || ending == "zst");
        for _ in 0..1 + usize::from(is_compressed) {
            name = Path::new(name.file_stem().unwrap_or_default());
        }
    }
    Listed { name: name.to_string_lossy().into(), is_view: false, place: Place::Path(folder.join(&entry.name)) }
}

fn list(input: &Input, patterns: &str) -> Result<Vec<Listed>> {
    let mut listed = match (input.as_server(), input.file_path(), input.entries()?) {
        (Some(server), ..) if server.has_url() && input.settings.server_query.is_none() => {
            list_server(server, patterns)?
        }
        (_, Some(folder), Some(entries)) => entries.iter().map(|entry| table_of(folder, entry)).collect(),
        _ => {
            let name = input.name();
            return Err(Error::usage(format!(
                "--tables needs a server's URL with no SQL, or a folder, and {name} is neither"
            )));
        }
    };
    let matcher = matcher(patterns)?;
    listed.retain(|table| matcher.is_match(&table.name));
    listed.sort_by(|ours, theirs| ours.name.cmp(&theirs.name));
    Ok(listed)
}

impl Listed {
    fn input(&self, side: &Input) -> Input<'static> {
        match &self.place {
            Place::Sql(server, table) => side.for_table(server, table),
            Place::Path(path) => side.for_path(path),
        }
    }

    fn primary_key(&self) -> Result<Vec<String>> {
        match &self.place {
            Place::Sql(server, table) => server.primary_key(table),
            Place::Path(_) => Ok(Vec::new()),
        }
    }
}

/// The columns of one of many tables. A server sends no rows for that.
fn fields_of(input: Input) -> Result<Vec<Field>> {
    let fields = |replay: &Replay| Ok(Table::open(replay, 0, View::default())?.fields);
    match (input.as_server(), &input.settings.listed_table) {
        (Some(server), Some(table)) => fields(&server.fetch(&server.sql_for_columns(table)?)?.replay(&input)),
        _ => fields(&input.replayable()?),
    }
}

impl Comparer {
    /// Any one table may lack a column that an option names, but a name that all of them lack is a slip.
    fn require_named_columns(&self, tables: impl Iterator<Item = Input<'static>>) -> Result<()> {
        let mut unseen = self.named.all();
        unseen.extend(self.identifiers.iter().map(|name| ("id", &name[..])));
        unseen.extend(self.tolerances.iter().map(|tolerance| ("within", &tolerance.column[..])));
        for table in tables {
            if unseen.is_empty() {
                break;
            }
            // A table that cannot be read may have any column, and its own report will say why it fails.
            let Ok(fields) = fields_of(table) else { return Ok(()) };
            unseen.retain(|(_, name)| !fields.iter().any(|field| path_in(name, &field.name).is_some()));
        }
        let Some((option, name)) = unseen.first() else { return Ok(()) };
        Err(Error::usage(format!(
            "--{option} names {}, which none of the tables has; check its spelling",
            quoted(name)
        )))
    }

    fn compare_listed(&self, tables: [&Listed; 2], sides: [&Input; 2]) -> Result<TableDiff> {
        let mut comparer = self.clone();
        comparer.named.are_optional = true;
        comparer.primary_key = tables[0].primary_key()?;
        if comparer.primary_key.is_empty() {
            comparer.primary_key = tables[1].primary_key()?;
        }
        comparer.compare_inputs(tables[0].input(sides[0]), tables[1].input(sides[1]))
    }

    /// Compares the tables of two servers or folders whose names fit a pattern such as `*` or `orders,sales_*`, and goes
    /// on past any that fails. `tell` is given each as it is done.
    ///
    /// An option that names a column holds for the tables that have it, and some table must. Other tables are identified by their primary key.
    pub fn compare_tables<'a, 'b>(
        &self,
        first: impl Into<Input<'a>>,
        second: impl Into<Input<'b>>,
        patterns: &str,
        mut tell: impl FnMut(&TableReport),
    ) -> Result<Vec<TableReport>> {
        self.refuse_beside_log("tables")?;
        if self.has_own_sql() {
            return Err(Error::usage("--tables compares whole tables; leave out the SQL for each side"));
        }
        let first = first.into();
        let second = second.into();
        let ours = list(&first, patterns)?;
        let theirs = list(&second, patterns)?;
        for pattern in patterns.split(',') {
            let matcher = matcher(pattern)?;
            if !ours.iter().chain(&theirs).any(|table| !table.is_view && matcher.is_match(&table.name)) {
                let pattern = quoted(pattern);
                return Err(Error::input(format!(
                    "neither side has a table whose name fits {pattern}; check the pattern"
                )));
            }
        }
        let our_inputs = ours.iter().map(|table| table.input(&first));
        let their_inputs = theirs.iter().map(|table| table.input(&second));
        self.require_named_columns(our_inputs.chain(their_inputs))?;

        let [our_names, their_names] = [&ours, &theirs].map(|all| NameIndex::of(all.iter().map(|table| &table.name)));

        let mut reports = Vec::new();
        let mut report = |table: &Listed, outcome| {
            let report = TableReport { name: table.name.clone(), outcome };
            tell(&report);
            reports.push(report);
        };
        let mut is_paired = vec![false; theirs.len()];
        for table in &ours {
            let copies = their_names.find(&table.name);
            copies.iter().for_each(|&at| is_paired[at] = true);
            let outcome = match *copies {
                // A view counts only as the copy of a table.
                [] if table.is_view => continue,
                [at] if table.is_view && theirs[at].is_view => continue,
                [] => Ok(TableOutcome::Missing),
                [at] if our_names.find(&theirs[at].name).len() == 1 => self
                    .compare_listed([table, &theirs[at]], [&first, &second])
                    .map(|diff| TableOutcome::Compared(diff.into())),
                _ => Err(Error::input("a side has several tables or files of this name; keep one")),
            };
            match outcome {
                Err(error)
                    if [first.as_server(), second.as_server()].into_iter().flatten().any(Server::is_interrupted) =>
                {
                    return Err(error);
                }
                outcome => report(table, outcome.unwrap_or_else(TableOutcome::Failed)),
            }
        }
        for (table, _) in theirs.iter().zip(is_paired).filter(|(table, is_paired)| !is_paired && !table.is_view) {
            report(table, TableOutcome::Extra);
        }
        Ok(reports)
    }
}
