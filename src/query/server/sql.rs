//! The SQL that a server is sent. Names and values are quoted, so that they stay text in it.

use std::ops::Range;

use sqlparser::ast::{self, Expr, TableFactor};

use super::hidden_sql::add_hidden_columns;
use crate::column::{NANOS_PER_SECOND, Value};
use crate::error::{Error, Result};
use crate::query::bind::scope::is_named;
use crate::query::dialect::Dialect;
use crate::query::shape::base::Shape;
use crate::query::syntax::clauses::inline_with;
use crate::query::syntax::nodes::{both, enclosed};
use crate::query::syntax::parsing::{Alias, on_deep_stack, parse_expression, parse_query};
use crate::query::syntax::walk::{Step, walk};
use crate::synopsis::HiddenId;

impl Dialect {
    pub(crate) fn quote_name(self, name: &str) -> String {
        match self {
            Self::ClickHouse => format!("`{}`", escaped(name, '`')),
            Self::Spark => format!("`{}`", name.replace('`', "``")),
            _ => format!("\"{}\"", name.replace('"', "\"\"")),
        }
    }

    /// A dot sets off the schema.
    pub(crate) fn quote_table(self, name: &str) -> String {
        Vec::from_iter(name.splitn(2, '.').map(|part| self.quote_name(part))).join(".")
    }

    pub(crate) fn literal(self, value: &Value) -> String {
        let (is_clickhouse, plain) = (self == Self::ClickHouse, value.to_string());
        match *value {
            Value::Null | Value::Integer(_) => plain,
            Value::Boolean(truth) if is_clickhouse => u8::from(truth).to_string(),
            Value::Boolean(_) => plain,
            Value::Decimal(_, scale) if is_clickhouse => format!("toDecimal128('{plain}', {scale})"),
            Value::Decimal(..) => plain,
            Value::Float(_) if is_clickhouse => plain.to_lowercase(),
            Value::Timestamp(nanos)
                if is_clickhouse
                    && nanos % NANOS_PER_SECOND == 0
                    && u32::try_from(nanos / NANOS_PER_SECOND).is_ok() =>
            {
                format!("toDateTime({})", nanos / NANOS_PER_SECOND)
            }
            Value::Timestamp(_) if is_clickhouse => {
                format!("toDateTime64('{}', 9, 'UTC')", plain.replace('T', " ").replace('Z', ""))
            }
            // A string takes the type of the column that it meets, with a zone or without.
            Value::Timestamp(_) => format!("'{}'", plain.replace('T', " ").replace('Z', "+00:00")),
            Value::Text(ref text) if self.is_clickhouse_or_spark() => format!("'{}'", escaped(text, '\'')),
            Value::Text(ref text) if text.contains(|c: char| c == '\\' || c.is_control()) => {
                format!("E'{}'", escaped(text, '\''))
            }
            Value::Text(ref text) => format!("'{}'", text.replace('\'', "''")),
            _ => format!("'{plain}'"),
        }
    }
}

/// With backslashes, and nothing that a terminal would act on.
fn escaped(text: &str, quote: char) -> String {
    let spelt = |c: char| match c {
        '\\' => r"\\".into(),
        _ if c == quote => format!("\\x{:02x}", c as u8),
        _ if c.is_control() => c.to_string().bytes().map(|byte| format!("\\x{byte:02x}")).collect(),
        _ => c.to_string(),
    };
    text.chars().map(spelt).collect()
}

/// Gives `change` the stream's table, and puts the condition that it makes into the `SELECT` that reads it.
fn at_stream(
    query: &mut ast::Query,
    trusted: &[&str],
    mut change: impl FnMut(&mut TableFactor, bool) -> Result<Option<Expr>>,
) -> Result<()> {
    fn tables_of<'q>(from: &'q mut ast::TableWithJoins, all: &mut Vec<&'q mut TableFactor>) {
        for table in std::iter::once(&mut from.relation).chain(from.joins.iter_mut().map(|join| &mut join.relation)) {
            match table {
                TableFactor::NestedJoin { table_with_joins, .. } => tables_of(table_with_joins, all),
                _ => all.push(table),
            }
        }
    }

    inline_with(query)?;
    let mut is_found = false;
    walk(query, &mut |step| {
        let (Step::IntoQuery(query), false) = (step, is_found) else { return Ok(()) };
        let (ast::SetExpr::Select(select), mut tables) = (&mut *query.body, Vec::new()) else { return Ok(()) };
        select.from.iter_mut().for_each(|from| tables_of(from, &mut tables));
        let (is_joined, is_stream) = (tables.len() > 1, |table: &&mut TableFactor| {
            matches!(table, TableFactor::Table { .. }) && !trusted.iter().any(|name| is_named(table, name))
        });
        let Some(stream) = tables.into_iter().find(is_stream) else { return Ok(()) };
        is_found = true;
        if let Some(more) = change(stream, is_joined)? {
            select.selection = Some(both(select.selection.take(), more));
        }
        Ok(())
    })?;
    is_found
        .then_some(())
        .ok_or_else(|| Error::query("the query has no FROM, so the server cannot be asked; give --server-query"))
}

/// The stream's table, as a query writes it.
pub(crate) fn stream_of(sql: &str, trusted: &[&str]) -> Result<String> {
    on_deep_stack(|| {
        let mut found = String::new();
        at_stream(&mut parse_query(sql)?, trusted, |table, _| {
            if let TableFactor::Table { alias, .. } = table {
                *alias = None;
            }
            found = table.to_string();
            Ok(None)
        })?;
        Ok(found)
    })
}

/// Whether `FINAL` follows the stream's table.
pub(crate) fn reads_final(sql: &str, trusted: &[&str]) -> bool {
    let mut is_final = false;
    let searched = on_deep_stack(|| {
        at_stream(&mut parse_query(sql)?, trusted, |table, _| {
            is_final = matches!(table, TableFactor::Table { alias: Some(alias), .. } if Alias::of(alias).is_final);
            Ok(None)
        })
    });
    searched.is_ok() && is_final
}

/// The name by which a query knows a table, whether that is an alias or not.
fn alias_of(table: &ast::ObjectName, alias: Option<&ast::TableAlias>, dialect: Dialect) -> Alias {
    let last = table.0.last().and_then(|part| part.as_ident()).cloned();
    match alias.map(Alias::of) {
        None => Alias { name: last, is_final: false },
        Some(Alias { name: None, .. }) if dialect == Dialect::ClickHouse => Alias { name: last, is_final: true },
        Some(own) => own,
    }
}

/// The condition that a row's time, which is a column's name or an expression, lies in a range.
pub(crate) fn within_time(time: &str, range: &Range<i128>, dialect: Dialect) -> String {
    let time = on_deep_stack(|| parse_expression(time).map(|time| enclosed(time).to_string()))
        .unwrap_or_else(|_| dialect.quote_name(time));
    let [from, to] = [range.start, range.end].map(|end| dialect.literal(&Value::Timestamp(end)));
    if dialect != Dialect::Postgres {
        return format!("{time} >= {from} AND {time} < {to}");
    }
    // Beside a date, the bounds would lose their time of day. The sum is never a date, and BETWEEN can use an index.
    let instant = format!("{time} + INTERVAL '0'");
    format!("{time} BETWEEN {from} AND {to} AND {instant} >= {from} AND {instant} < {to}")
}

/// Many servers lack `GROUP BY ALL`. Older ClickHouse lacks positions too.
fn spell_out_keys(query: &mut ast::Query, shape: &Shape, dialect: Dialect) {
    let ast::SetExpr::Select(select) = &mut *query.body else { return };
    if select.group_by != ast::GroupByExpr::All(Vec::new()) || select.projection.len() != shape.outputs.len() {
        return;
    }
    let key = |at: usize| match (&select.projection[at], dialect) {
        (ast::SelectItem::ExprWithAlias { alias, .. }, Dialect::ClickHouse) => Expr::Identifier(alias.clone()),
        (ast::SelectItem::UnnamedExpr(key), Dialect::ClickHouse) if !matches!(key, Expr::Value(_)) => key.clone(),
        _ => Expr::value(ast::Value::Number((at + 1).to_string(), false)),
    };
    select.group_by = ast::GroupByExpr::Expressions(shape.positions().0.into_iter().map(key).collect(), Vec::new());
}

/// What a user is to have the server run: the base, with these hidden sums beside it.
pub(crate) fn witness_sql(shape: &Shape, hidden: &[HiddenId]) -> Result<String> {
    if hidden.is_empty() {
        return Ok(shape.server_sql().into());
    }
    on_deep_stack(|| {
        let mut query = parse_query(shape.server_sql())?;
        add_hidden_columns(&mut query, shape, hidden)?;
        Ok(query.to_string())
    })
}

/// The same over some of the time, and over another table than the one it names.
pub(crate) fn base_sql(
    shape: &Shape,
    hidden: &[HiddenId],
    time: Option<(&str, &Range<i128>)>,
    table: Option<&str>,
    dialect: Dialect,
) -> Result<String> {
    // They stand for text that the parser need not understand.
    const MARKS: [&str; 2] = ["flowseal_table_goes_here", "flowseal_time_goes_here"];
    let (mut condition, trusted) =
        (String::new(), Vec::from_iter(shape.beyond.tables.iter().map(|table| &table.name[..])));
    let sql = on_deep_stack(|| {
        let mut query = parse_query(shape.server_sql())?;
        query.format_clause = None;
        spell_out_keys(&mut query, shape, dialect);
        if !hidden.is_empty() {
            add_hidden_columns(&mut query, shape, hidden)?;
        }
        at_stream(&mut query, &trusted, |stream, is_joined| {
            let TableFactor::Table { name, alias, args, .. } = stream else { return Ok(None) };
            let mut own = alias_of(name, alias.as_ref(), dialect);
            // A file's name in quotes cannot be an alias.
            own.name.take_if(|name| name.quote_style == Some('\''));
            if table.is_some() {
                *alias = own.written();
                (*name, *args) = (vec![ast::Ident::new(MARKS[0])].into(), None);
            }
            let Some((time, range)) = time else { return Ok(None) };
            let qualified = own
                .name
                .filter(|_| is_joined && matches!(parse_expression(time), Ok(Expr::Identifier(_))))
                .map(|own| format!("{own}.{time}"));
            condition = within_time(qualified.as_deref().unwrap_or(time), range, dialect);
            Ok(Some(Expr::Identifier(MARKS[1].into())))
        })
        .or_else(|error| if time.is_none() && table.is_none() { Ok(()) } else { Err(error) })?;
        Ok(query.to_string())
    })?;
    Ok(sql.replacen(MARKS[1], &condition, 1).replacen(MARKS[0], &dialect.quote_table(table.unwrap_or_default()), 1))
}
