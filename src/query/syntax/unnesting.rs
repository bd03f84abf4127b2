//! The many ways to make a row of each item of a list, brought into one: a table in `FROM`.
//!
//! `LATERAL VIEW`, and a call such as `unnest(tags)` in the `SELECT` list, become the join that the same engine has for
//! it. The base's SQL is written from that `FROM`, so it still runs there.

use sqlparser::ast::{self, AccessExpr, Expr, JoinConstraint, JoinOperator, TableFactor};

use super::nodes::{arguments, bare, call_of, name_of};
use super::walk::{Step, walk};
use crate::error::{Error, Result, quoted};

/// The tables that stand for calls have aliases that begin so. `*` leaves their columns out.
pub(crate) const HIDDEN_TABLE: &str = "unnested_";

/// The functions that give a row for each item.
const UNNESTING: [&str; 8] = [
    "unnest",
    "explode",
    "explode_outer",
    "arrayjoin",
    "string_to_table",
    "regexp_split_to_table",
    "json_array_elements_text",
    "jsonb_array_elements_text",
];

/// Whether a function of this name, in lower case, makes rows of a list where it stands in `FROM`.
pub(crate) fn is_unnesting(name: &str) -> bool {
    UNNESTING.contains(&name) || matches!(name, "posexplode" | "posexplode_outer")
}

/// Whether a table in `FROM` is a list's items, and so no stream. `operator` joins it.
pub(crate) fn is_unnested(table: &TableFactor, operator: Option<&JoinOperator>) -> bool {
    use JoinOperator::{ArrayJoin, InnerArrayJoin, LeftArrayJoin};
    match table {
        _ if matches!(operator, Some(ArrayJoin | InnerArrayJoin | LeftArrayJoin)) => true,
        TableFactor::UNNEST { .. } => true,
        TableFactor::Function { name, .. } | TableFactor::Table { name, args: Some(_), .. } => {
            is_unnesting(&name.to_string().to_ascii_lowercase())
        }
        _ => false,
    }
}

/// A table as the query has it, without the alias and the words that may have been added to it.
pub(crate) fn without_alias(table: &TableFactor) -> String {
    let mut table = table.clone();
    match &mut table {
        TableFactor::Table { alias, .. } | TableFactor::UNNEST { alias, .. } => *alias = None,
        TableFactor::Function { name, args, .. } => return call_of(name, args).to_string(),
        _ => {}
    }
    table.to_string()
}

/// Refuses the other functions that make rows of JSON, which would be taken for a stream's name.
pub(crate) fn refuse_json_table(table: &TableFactor) -> Result<()> {
    let (TableFactor::Function { name, .. } | TableFactor::Table { name, args: Some(_), .. }) = table else {
        return Ok(());
    };
    let name = name.to_string().to_ascii_lowercase();
    if (name.starts_with("json_") || name.starts_with("jsonb_")) && !is_unnesting(&name) {
        return Err(Error::query(format!(
            "{} is not supported in FROM; take an array's items as text, with jsonb_array_elements_text, or in DuckDB \
             with unnest(json_extract_string(j, '$[*]'))",
            quoted(without_alias(table))
        )));
    }
    Ok(())
}

fn alias(name: ast::Ident, columns: &[ast::Ident]) -> Option<ast::TableAlias> {
    let column = |name: &ast::Ident| ast::TableAliasColumnDef { name: name.clone(), data_type: None };
    Some(ast::TableAlias { explicit: true, name, columns: columns.iter().map(column).collect(), at: None })
}

fn unnamed(call: &ast::Function) -> Result<Vec<ast::FunctionArg>> {
    let argument = |argument: &Expr| ast::FunctionArg::Unnamed(argument.clone().into());
    Ok(arguments(call)?.into_iter().map(argument).collect())
}

/// `CROSS JOIN LATERAL name(…) AS alias`.
fn lateral_join(name: &str, call: &ast::Function, alias: Option<ast::TableAlias>) -> Result<ast::Join> {
    let name = vec![ast::Ident::new(name)].into();
    let relation = TableFactor::Function { lateral: true, name, args: unnamed(call)?, with_ordinality: false, alias };
    Ok(ast::Join { relation, global: false, join_operator: JoinOperator::CrossJoin(JoinConstraint::None) })
}

/// `ARRAY JOIN identity(…) AS column`. The parser takes only a name or a call there.
fn array_join(call: &ast::Function, column: ast::Ident) -> Result<ast::Join> {
    let relation = TableFactor::Table {
        name: vec![ast::Ident::new("identity")].into(),
        alias: alias(column, &[]),
        args: Some(ast::TableFunctionArgs { args: unnamed(call)?, settings: None }),
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_directives: Vec::new(),
        inheritance: Default::default(),
    };
    Ok(ast::Join { relation, global: false, join_operator: JoinOperator::ArrayJoin })
}

fn join_of_view(view: ast::LateralView) -> Result<ast::Join> {
    let ast::LateralView { lateral_view, lateral_view_name, lateral_col_alias, outer } = view;
    let call = match bare(&lateral_view) {
        Expr::Function(call) if is_unnesting(&name_of(call)) => call,
        other => return Err(Error::query(format!("{} is not supported; use explode", quoted(other.to_string())))),
    };
    let mut name = name_of(call);
    if outer && !name.ends_with("_outer") {
        name.push_str("_outer");
    }
    lateral_join(&name, call, alias(ast::Ident::new(lateral_view_name.to_string()), &lateral_col_alias))
}

/// Makes one name of `t.tags` in `t.tags[1]`, which the parser has as steps from `t`.
fn join_leading_names(node: &mut Expr) {
    let Expr::CompoundFieldAccess { root, access_chain } = node else { return };
    let Expr::Identifier(first) = &**root else { return };
    let name =
        |step: &AccessExpr| if let AccessExpr::Dot(Expr::Identifier(name)) = step { Some(name.clone()) } else { None };
    let names = Vec::from_iter([first.clone()].into_iter().chain(access_chain.iter().map_while(name)));
    if (2..=access_chain.len()).contains(&names.len()) {
        access_chain.drain(..names.len() - 1);
        **root = Expr::CompoundIdentifier(names);
    }
}

/// The calls that have been taken out of a `SELECT`.
#[derive(Default)]
struct Calls {
    /// Each once, with the column that stands for it.
    found: Vec<(ast::Function, ast::Ident)>,
    has_window: bool,
}

impl Calls {
    /// Puts a column in the place of each call, but for those of subqueries.
    fn take_from(&mut self, tree: &mut impl ast::VisitMut) -> Result<()> {
        let mut depth = 0;
        walk(tree, &mut |step| {
            match step {
                Step::IntoQuery(_) => depth += 1,
                Step::OutOfQuery(_) => depth -= 1,
                Step::IntoExpression(node) => join_leading_names(node),
                Step::OutOfExpression(node) if depth == 0 => self.take(node),
                _ => {}
            }
            Ok(())
        })
    }

    fn take(&mut self, node: &mut Expr) {
        let Expr::Function(call) = node else { return };
        self.has_window |= call.over.is_some();
        // A series is no list, and is derived with the answer.
        let is_series = |list: &Expr| matches!(list, Expr::Function(own) if ["generate_series", "range"].contains(&&name_of(own)[..]));
        let unnests_series =
            name_of(call) == "unnest" && matches!(arguments(call).as_deref(), Ok([list]) if is_series(list));
        if !UNNESTING.contains(&&name_of(call)[..]) || unnests_series {
            return;
        }
        // The column is named for the call, so that messages and headers show that.
        let column = ast::Ident::with_quote('"', call.to_string().replace(['"', '`', '\\'], "").replace('.', "_"));
        let known = self.found.iter().find(|(own, _)| name_of(own) == name_of(call) && own.args == call.args);
        let column = known.map_or(column, |(_, known)| known.clone());
        if known.is_none() {
            self.found.push((call.clone(), column.clone()));
        }
        *node = Expr::Identifier(column);
    }
}

/// Moves all that makes rows of lists into the `FROM` of a `SELECT`.
pub(crate) fn move_into_from(select: &mut ast::Select, order: &mut Option<ast::OrderBy>) -> Result<()> {
    let mut joins =
        std::mem::take(&mut select.lateral_views).into_iter().map(join_of_view).collect::<Result<Vec<_>>>()?;
    let mut calls = Calls::default();
    calls.take_from(select)?;
    calls.take_from(order)?;

    // ClickHouse multiplies its lists. The others take theirs side by side, and only after any window functions.
    let side_by_side = calls.found.iter().filter(|(call, _)| name_of(call) != "arrayjoin").count();
    let has_window = calls.has_window || matches!(select.distinct, Some(ast::Distinct::On(_)));
    if side_by_side > 1 || (side_by_side == 1 && has_window) {
        return Err(Error::query(
            "a SELECT list may unnest only one list, and not beside a window function; put UNNEST in FROM",
        ));
    }
    for (number, (call, column)) in (1..).zip(calls.found) {
        let table = ast::Ident::new(format!("{HIDDEN_TABLE}{number}"));
        joins.push(match &name_of(&call)[..] {
            "arrayjoin" => array_join(&call, column)?,
            name => lateral_join(name, &call, alias(table, &[column]))?,
        });
    }
    match select.from.last_mut() {
        Some(last) => last.joins.extend(joins),
        None if joins.is_empty() => {}
        None => return Err(Error::query("a list can be unnested only beside a table; add FROM")),
    }
    Ok(())
}
