//! Statements that make the second of two copies like the first.

use std::collections::BTreeMap;

use super::target::Target;
use super::write_script;
use crate::column::{
    ColumnType, Field, NANOS_PER_DAY, Offer, Quirk, Reading, SqlType, Syntax, Value, ValueType, same_name,
};
use crate::error::{Error, Result, quoted};
use crate::query::{Dialect, filtered_names};
use crate::sink::Output;
use crate::source::Input;
use crate::verify::copies::{Comparer, TableDiff, for_postgres, number_for_float};
use crate::verify::verdict::{Fault, WrongGroup};

/// PostgreSQL reads a year without a sign, and has no year 0.
fn far_time_for_postgres(spelt: &str) -> Option<Value> {
    let (year, rest) = spelt.split_at(1 + spelt.get(1..)?.find('-')?);
    let rest = rest.replace('T', " ").replace('Z', "+00");
    match year.parse::<i32>().ok()? {
        year @ 10_000.. => Some(Value::Text(format!("{year}{rest}"))),
        year @ ..=0 if !rest.starts_with("-00") => Some(Value::Text(format!("{:04}{rest} BC", 1 - year))),
        _ => None,
    }
}

/// Whether PostgreSQL reads the first side's own text, which may say more than its value: the order of members, or that
/// a day is no 24 hours.
fn takes_original([first, second]: &[Field; 2]) -> bool {
    let (Some(ours), Some(theirs)) = (&first.contents, &second.contents) else { return false };
    ours.of == theirs.of
        && (ours.syntax == Syntax::Postgres || matches!(ours.of, ValueType::Json | ValueType::Interval))
}

/// A value of the report as the second side's column takes it. `None` if no literal is sure to stand for it there.
fn for_column(value: Value, [first, second]: &[Field; 2], dialect: Dialect) -> Option<Value> {
    let is_postgres = dialect == Dialect::Postgres;
    let is_nested = |field: &Field| field.contents.as_ref().is_some_and(|own| own.of.is_nested());
    let has_any_bytes = |field: &Field| field.contents.as_ref().is_some_and(|own| own.has_any_bytes());
    match (value, &second.contents) {
        (Value::Text(text), _) if second.quirk == Some(Quirk::Parent) && text.as_bytes() == Reading::PRESENT => None,
        // MySQL has only JSON and bytes, and its statements take those in the same spelling.
        (Value::Text(text), Some(contents))
            if dialect != Dialect::ClickHouse && !matches!(contents.of, ValueType::Plain(_) | ValueType::Unpadded) =>
        {
            for_postgres(&text, contents).map(Value::Text)
        }
        // The report has these in a spelling of its own, which the column's text need not have.
        (Value::Text(_), _) if is_nested(first) || is_nested(second) => None,
        (Value::Text(text), _) if text.starts_with(r"\x") && (has_any_bytes(first) || has_any_bytes(second)) => None,
        (time @ (Value::Date(_) | Value::Timestamp(_)), _) if is_postgres => {
            Some(far_time_for_postgres(&time.to_string()).unwrap_or(time))
        }
        // Any other number would differ from the float.
        (Value::Float(float), _) if second.offer != Offer::Float && dialect != Dialect::ClickHouse => {
            let kind = if let Some(Quirk::Binary { kind, .. }) = first.quirk { kind } else { ColumnType::Double };
            number_for_float(float.into(), kind).map(Value::Text)
        }
        // A column without a scale keeps any zeros that it is given.
        (Value::Decimal(mut units, mut scale), _)
            if is_postgres && matches!(second.sql_type, SqlType::Decimal { scale: None, .. }) =>
        {
            while scale > 0 && units % 10 == 0 {
                units /= 10;
                scale -= 1;
            }
            Some(Value::Decimal(units, scale))
        }
        (Value::Date(days), _) if second.offer == Offer::Convertible(ColumnType::Timestamp) => {
            Some(Value::Timestamp(i128::from(days) * NANOS_PER_DAY))
        }
        (value, _) => Some(value),
    }
}

/// Each row that the copies do not have equally often, as a group whose one aggregate is its count.
fn groups_of(diff: &TableDiff, target: &Target) -> Result<Vec<WrongGroup>> {
    let identity = |values: &[Value]| Vec::from_iter(diff.identifiers.iter().map(|&at| values[at].clone()));
    let present = diff.uneven.iter().filter(|row| row.counts[1] > 0).map(|row| row.values());
    let present = BTreeMap::from_iter(present.map(|values| (identity(&values), values)));
    let mut groups = Vec::new();
    for row in &diff.uneven {
        let values = row.values();
        let former = if diff.identifiers.is_empty() { None } else { present.get(&identity(&values)) };
        let originals = if row.counts[1] == 0 && target.dialect != Dialect::ClickHouse {
            diff.originals.get(&values)
        } else {
            None
        };
        let convert = |(at, value): (usize, Value)| {
            let fields = &diff.fields[at];
            // A value that has not changed keeps the spelling that it has in the old row, so that it is not set.
            let is_new = value != Value::Null && former.is_none_or(|former| former[at] != value);
            match originals.and_then(|texts| texts[at].clone()) {
                Some(text) if is_new && takes_original(fields) => Ok(Value::Text(text)),
                _ => for_column(value, fields, target.dialect).ok_or_else(|| {
                    let name = quoted(&fields[1].name);
                    target.refusal(format!(
                        "the values of {name} cannot be written as SQL for it; mend those rows by hand"
                    ))
                }),
            }
        };
        let key = values.into_iter().enumerate().map(convert).collect::<Result<_>>()?;
        let [actual, claimed] = row.counts.map(|count| if count > 0 { Some(vec![count.into()]) } else { None });
        let fault = match row.counts {
            [_, 0] => Fault::Missing,
            [0, _] => Fault::Invented,
            _ => Fault::Changed,
        };
        groups.push(WrongGroup { fault, key, key_is_whole: true, cuts: Vec::new(), claimed, actual });
    }
    Ok(groups)
}

impl Comparer {
    /// The statements find rows by their values, so nothing else may have chosen or changed the rows that were read.
    fn require_plain_rows(&self, second: &Input) -> Result<()> {
        if self.second_query.is_some()
            || (second.as_server().is_some_and(|own| own.has_url()) && second.settings.server_query.is_some())
        {
            return Err(Error::usage(
                "--sql writes to a table, and the second side is a query; name its table with ?table=NAME, and map the \
                 first side with --first-query",
            ));
        }
        if self.has_tolerances() {
            return Err(Error::usage("--sql makes the rows equal, which --within does not ask for; give one of them"));
        }
        let filtered = self.filter.iter().flat_map(|filter| filtered_names(&format!("SELECT 1 WHERE {filter}")));
        if let Some(other) = filtered.into_iter().find(|name| !self.identifiers.iter().any(|own| same_name(own, name)))
        {
            return Err(Error::usage(format!(
                "--where chooses rows by {}, so a row that seems to be missing may lie outside it; add that column to \
                 --id, or leave out --where",
                quoted(other)
            )));
        }
        Ok(())
    }

    /// Compares two copies, and writes the statements that make `table`, which holds the second, like the first. They are
    /// for the second side's server, or else for `dialect`, or else for PostgreSQL. Nothing is written unless every
    /// difference is listed.
    ///
    /// It is an error if they would lose anything that the first copy cannot restore.
    pub fn mend_sql<'a, 'b, 'o>(
        &self,
        first: impl Into<Input<'a>>,
        second: impl Into<Input<'b>>,
        table: &str,
        dialect: Option<Dialect>,
        output: impl Into<Output<'o>>,
    ) -> Result<TableDiff> {
        let second = second.into();
        self.refuse_beside_log("sql")?;
        self.require_plain_rows(&second)?;
        let server = second.as_server().filter(|server| server.has_url()).cloned();
        let dialect = match server.as_ref().map(|own| own.dialect()).or(dialect).unwrap_or(Dialect::Postgres) {
            known @ (Dialect::Postgres | Dialect::MySql | Dialect::ClickHouse) => known,
            other => {
                return Err(Error::usage(format!(
                    "--sql writes for PostgreSQL, MySQL and ClickHouse, and not for {other}"
                )));
            }
        };
        let mut diff = self.compare(first, second)?;
        if !diff.is_complete {
            return Ok(diff);
        }
        if diff.differences.is_empty() {
            output.into().open()?.commit()?;
            return Ok(diff);
        }

        let columns = diff.fields.iter().map(|[_, second]| second.name.clone()).collect();
        let target = Target::of_rows(table, dialect, columns, diff.identifiers.clone());
        let groups = groups_of(&diff, &target)?;
        let deletes_later = server.as_ref().map(|own| own.engine()).transpose()?.is_some_and(|own| own.deletes_later);
        diff.notes.extend(write_script(target, &groups, server.as_ref(), deletes_later, output.into())?);
        Ok(diff)
    }
}
