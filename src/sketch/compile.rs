//! From a sketcher's options to the one query that feeds its arrays.
//!
//! The query groups by the sketch's keys and then by every other column in use, so that one evaluation gives them all.

use std::sync::Arc;

use super::settings::Settings;
use super::sizing::Dimensions;
use super::state::State;
use super::{Blueprint, Sketcher, Window};
use crate::column::{ColumnType, Offer};
use crate::error::{Error, Result, quoted};
use crate::query::{Catalog, Plan, Shape, Statement};
use crate::summary::With;
use crate::summary::window::Helpers;

/// A column's own name is quoted, whatever it has in it; anything else is taken for SQL.
fn as_sql(text: &str, catalog: &Catalog) -> String {
    let names: Vec<_> = if catalog.has(text) { vec![text] } else { text.split(',').map(str::trim).collect() };
    if !names.iter().all(|name| catalog.has(name)) {
        return text.into();
    }
    let quoted: Vec<_> = names.iter().map(|name| format!("\"{}\"", name.replace('"', "\"\""))).collect();
    quoted.join(", ")
}

fn has_ranks(kind: ColumnType) -> bool {
    kind != ColumnType::Text && !kind.is_address()
}

/// The query, while it gains columns.
struct Feed {
    by: String,
    /// The columns after the sketch's own keys.
    others: Vec<String>,
    weight: String,
    /// The `WHERE` clause, or nothing.
    filter: String,
}

impl Feed {
    /// Adds a column, and returns its position among the others.
    fn append(&mut self, column: String) -> usize {
        self.others.push(column);
        self.others.len() - 1
    }

    /// Adds every named column of the input that a sample can hold.
    fn append_all(&mut self, catalog: &Catalog) {
        for field in catalog.fields().iter().filter(|field| !field.name.is_empty()) {
            let name = as_sql(&field.name, catalog);
            match field.offer {
                Offer::Unsupported(_) => {}
                Offer::Float => self.others.push(format!("CAST({name} AS DECIMAL(38, 9)) AS {name}")),
                _ => self.others.push(name),
            }
        }
    }

    fn compile(&self, catalog: &mut Catalog) -> Result<(Shape, Plan)> {
        let Self { by, others, weight, filter } = self;
        let others: String = others.iter().map(|column| format!(", {column}")).collect();
        Statement::parse(&format!("SELECT {by}{others}, {weight} FROM stream{filter} GROUP BY ALL"))?.compile(catalog)
    }
}

impl Sketcher {
    /// Each option that names columns and was given, with its text.
    fn column_options(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let options = [
            ("by", Some(&self.by)),
            ("weight", self.weight.as_ref()),
            ("where", self.filter.as_ref()),
            ("value", self.value.as_ref()),
            ("time", self.time.as_ref()),
        ];
        options.into_iter().filter_map(|(option, text)| Some((option, text?)))
    }

    /// Names that its columns may have, and whether it reads every column.
    pub(crate) fn words(&self) -> (Vec<String>, bool) {
        let mut words = Vec::new();
        for (_, text) in self.column_options() {
            words.extend(Statement::words_of(text));
            words.extend(text.split(',').map(String::from));
            words.push(text.clone());
        }
        words.extend(["ts", "ip_len"].map(String::from));
        (words, self.with.contains(&With::Sample))
    }

    /// Compiles the query against the input's columns, and makes all that the shards share.
    pub(crate) fn blueprint(&self, catalog: &mut Catalog) -> Result<Arc<Blueprint>> {
        let Dimensions { depth, width, window } = self.dimensions()?;
        let mut feed = self.feed(catalog)?;
        let (own, _) = feed.compile(catalog)?;
        let keys = own.keys().count();
        if keys == 0 || keys + 1 != own.outputs.len() {
            let by = quoted(&self.by);
            return Err(Error::usage(format!(
                "--by takes columns or expressions, such as src_ip,dst_port, and not {by}"
            )));
        }

        let first_kind = own.outputs[0].kind;
        let value = if !self.with.contains(&With::Quantiles) {
            None
        } else if self.value.is_none() && keys == 1 && has_ranks(first_kind) {
            Some(0)
        } else {
            Some(keys + feed.append(self.value_column(catalog)?))
        };
        let time = self.time_column(catalog)?.map(|column| keys + feed.append(column));
        let sampled = keys + feed.others.len();
        if self.with.contains(&With::Sample) {
            feed.append_all(catalog);
        }
        let (shape, plan) = feed.compile(catalog)?;

        let options: Vec<_> = self.column_options().map(|(option, text)| format!("--{option} {text}")).collect();
        let source = options.join(" ");
        let settings =
            Settings { shape, keys, value, time, sampled, depth, width, with: self.with.clone(), window, source };
        check_types(&settings)?;
        self.check_memory(&settings)?;
        let empty = State::new(&self.key, &settings)?;
        Ok(Arc::new(Blueprint {
            key: self.key.clone(),
            settings,
            plan,
            backend: self.workers.backend()?,
            helpers: Helpers::new(self.workers.count()?),
            empty,
        }))
    }

    /// The query with only the sketch's own keys.
    fn feed(&self, catalog: &Catalog) -> Result<Feed> {
        for (option, text) in self.column_options().filter(|&(option, _)| option != "time") {
            Statement::check_expressions(&as_sql(text, catalog)).map_err(|error| error.at(format!("--{option}")))?;
        }
        let weight = match &self.weight {
            Some(weight) => format!("SUM({}) AS weight", as_sql(weight, catalog)),
            None => "COUNT(*) AS rows".into(),
        };
        let filter = self.filter.as_ref().map_or(String::new(), |filter| format!(" WHERE {filter}"));
        Ok(Feed { by: as_sql(&self.by, catalog), others: Vec::new(), weight, filter })
    }

    /// What quantiles rank, where that is not the key.
    fn value_column(&self, catalog: &Catalog) -> Result<String> {
        match self.value.as_ref().or(self.weight.as_ref()) {
            Some(column) => Ok(as_sql(column, catalog)),
            None if catalog.has("ip_len") => Ok("ip_len".into()),
            None => Err(Error::usage("--with quantiles needs a number to rank; name its column with --value")),
        }
    }

    /// `None` if no time was named, and none is needed.
    fn time_column(&self, catalog: &Catalog) -> Result<Option<String>> {
        let needs_time = self.with.contains(&With::Shape) || matches!(self.window, Some(Window::Time(_)));
        match &self.time {
            Some(time) => Ok(Some(as_sql(time, catalog))),
            None if !needs_time => Ok(None),
            None if catalog.has("ts") => Ok(Some("ts".into())),
            None => Err(Error::usage(
                "--window and --with shape need each row's time, and there is no column ts; name one with --time",
            )),
        }
    }
}

/// Refuses a column whose type does not suit its use.
fn check_types(settings: &Settings) -> Result<()> {
    let outputs = &settings.shape.outputs;
    let refuse = |rule: &str, column: usize, remedy: &str| {
        let name = quoted(outputs[column].name());
        Err(Error::usage(format!("{rule}, and {name} is {}; {remedy}", outputs[column].kind)))
    };
    if settings.has(With::Ranges) && outputs[0].kind == ColumnType::Text {
        return refuse("--with ranges needs a number, a time or an address first in --by", 0, "put another first");
    }
    if let Some(column) = settings.value
        && !has_ranks(outputs[column].kind)
    {
        return refuse("--with quantiles needs a number", column, "name another with --value");
    }
    if let Some(column) = settings.time
        && outputs[column].kind != ColumnType::Timestamp
    {
        return refuse("a row's time must be an instant", column, "use --time with to_timestamp, epoch_ms or a CAST");
    }
    Ok(())
}
