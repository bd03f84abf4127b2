//! Every clause that parses is honoured or refused. The parser's nodes are taken apart in full, so that a clause
//! which it learns does not compile until it is one or the other.

use sqlparser::ast::{self, Expr, GroupByExpr, OrderByKind, SelectItem, SetExpr, TableFactor};

use super::aggregates::has_aggregate;
use super::named_windows::write_out_windows;
use super::nodes::{all_of, bare};
use super::parsing::{Alias, LONGEST_SQL, parse_query};
use super::unnesting::{move_into_from, refuse_json_table};
use super::walk::{Step, walk};
use crate::column::same_name;
use crate::error::{Error, Result, quoted};
use crate::query::shape::derivation::Limit;

/// Refuses the first of these clauses that is used.
pub(crate) fn refuse<const N: usize>(clauses: [(&str, bool); N]) -> Result<()> {
    for (clause, is_used) in clauses {
        if is_used {
            return Err(Error::query(format!("{clause} is not supported; see docs/queries.md")));
        }
    }
    Ok(())
}

/// Whether one of ClickHouse's settings leaves a result as it is.
fn is_harmless(setting: &ast::Setting) -> bool {
    const STARTS: [&str; 9] = [
        "max_threads",
        "max_memory",
        "max_block",
        "max_bytes_before",
        "max_execution_time",
        "output_format_",
        "format_",
        "optimize_",
        "log_",
    ];
    asks_for_nulls(setting) || STARTS.iter().any(|start| setting.key.value.starts_with(start))
}

/// The end of a query whose outer joins have SQL's meaning in ClickHouse.
pub(crate) const WITH_NULLS: &str = " SETTINGS join_use_nulls = 1";

fn asks_for_nulls(setting: &ast::Setting) -> bool {
    setting.key.value == "join_use_nulls" && ["1", "true"].contains(&&setting.value.to_string()[..])
}

/// Whether a query ends with that setting, which then holds for all its joins.
pub(crate) fn joins_with_nulls(query: &ast::Query) -> bool {
    query.settings.iter().flatten().any(asks_for_nulls)
}

/// One `SELECT`, with all that belongs to it.
#[derive(Clone)]
pub(crate) struct Block {
    pub items: Vec<SelectItem>,
    pub from: Vec<ast::TableWithJoins>,
    pub filter: Option<Expr>,
    /// Positions and aliases in it are not yet written out.
    pub group_by: GroupByExpr,
    pub having: Option<Expr>,
    pub qualify: Option<Expr>,
    pub is_distinct: bool,
    pub distinct_on: Vec<Expr>,
    pub order: OrderByKind,
    pub limit: Option<Limit>,
}

/// Puts each query that `WITH` names in the places where it is used.
pub(crate) fn inline_with(query: &mut ast::Query) -> Result<()> {
    walk(query, &mut |step| {
        let query = match step {
            Step::OutOfQuery(query) => query,
            Step::OutOfTable(table) => {
                refuse_json_table(table)?;
                return require_plain_alias(table);
            }
            _ => return Ok(()),
        };
        let Some(ast::With { with_token: _, recursive, mut cte_tables }) = query.with.take() else { return Ok(()) };
        refuse([("WITH RECURSIVE", recursive)])?;
        while !cte_tables.is_empty() {
            let mut first = cte_tables.remove(0);
            require_shallow(&mut first.query)?;
            inline(&first, &mut cte_tables)?;
            inline(&first, query)?;
        }
        Ok(())
    })
}

/// Each level is copied as it is taken apart, so memory grows with the square of the depth.
fn require_shallow(query: &mut ast::Query) -> Result<()> {
    const DEEPEST: usize = 100;
    let mut depth = 0;
    walk(query, &mut |step| {
        match step {
            Step::IntoQuery(_) => depth += 1,
            Step::OutOfQuery(_) => depth -= 1,
            _ => {}
        }
        if depth > DEEPEST {
            return Err(Error::limit(format!(
                "the steps of WITH build on each other over {DEEPEST} deep; join some of them into one"
            )));
        }
        Ok(())
    })
}

/// Puts one named query in the place of each table of its name.
fn inline(named: &ast::Cte, tree: &mut impl ast::VisitMut) -> Result<()> {
    let mut length = 0;
    walk(tree, &mut |step| {
        if let Step::OutOfTable(table) = step
            && let TableFactor::Table { name, alias, args: None, sample, .. } = table
            && same_name(&name.to_string(), &named.alias.name.value)
        {
            let own = alias.take().unwrap_or_else(|| named.alias.clone());
            let columns = if own.columns.is_empty() { named.alias.columns.clone() } else { own.columns.clone() };
            *table = TableFactor::Derived {
                lateral: false,
                subquery: named.query.clone(),
                alias: Some(ast::TableAlias { explicit: true, columns, ..own }),
                sample: sample.take(),
            };
            length += named.query.to_string().len();
        }
        require_short(length)
    })
}

/// Names that stand for other text can double it at each step.
pub(crate) fn require_short(bytes: usize) -> Result<()> {
    const LONGEST: usize = 4 * LONGEST_SQL;
    if bytes > LONGEST {
        return Err(Error::limit(format!(
            "with its names written out, the query has over {LONGEST} bytes; shorten it"
        )));
    }
    Ok(())
}

/// The rows that a query keeps, however that is written.
fn limit_of(
    clause: Option<ast::LimitClause>,
    fetch: Option<ast::Fetch>,
    top: Option<ast::Top>,
) -> Result<Option<Limit>> {
    let number = |count: &Expr| {
        bare(count).to_string().parse::<u64>().map_err(|_| {
            Error::query(format!("LIMIT and OFFSET need a whole number, and not {}", quoted(count.to_string())))
        })
    };
    let has_limit = !matches!(clause, None | Some(ast::LimitClause::LimitOffset { limit: None, .. }));
    let limits = [has_limit, fetch.is_some(), top.is_some()].into_iter().filter(|&is_given| is_given).count();
    refuse([("more than one of LIMIT, FETCH and TOP", limits > 1)])?;

    let (written_count, offset) = match clause {
        Some(ast::LimitClause::LimitOffset { limit, offset, limit_by }) => {
            refuse([("LIMIT BY", !limit_by.is_empty())])?;
            (limit, offset.map(|offset| offset.value))
        }
        Some(ast::LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
        None => (None, None),
    };
    let mut count = written_count.as_ref().map(number).transpose()?;
    let mut has_ties = false;
    if let Some(ast::Fetch { with_ties, percent, quantity }) = fetch {
        count = Some(quantity.as_ref().map_or(Ok(1), number)?);
        has_ties = with_ties;
        refuse([("PERCENT", percent)])?;
    }
    if let Some(ast::Top { with_ties, percent, quantity }) = top {
        count = Some(match quantity {
            Some(ast::TopQuantity::Expr(count)) => number(&count)?,
            Some(ast::TopQuantity::Constant(count)) => count,
            None => 1,
        });
        has_ties = with_ties;
        refuse([("PERCENT", percent)])?;
    }

    let offset = offset.as_ref().map_or(Ok(0), number)?;
    if count.is_none() && offset == 0 {
        return Ok(None);
    }
    Ok(Some(Limit { count: count.unwrap_or(u64::MAX), offset, has_ties }))
}

/// Whether an order adds rows, by ClickHouse's `WITH FILL` or `INTERPOLATE`.
fn fills_gaps(ast::OrderBy { kind, interpolate }: &ast::OrderBy) -> bool {
    let fills = |ast::OrderByExpr { expr: _, options: _, with_fill }: &ast::OrderByExpr| with_fill.is_some();
    interpolate.is_some() || matches!(kind, OrderByKind::Expressions(keys) if keys.iter().any(fills))
}

/// A query that has nothing but this body.
pub(crate) fn query_of(body: SetExpr) -> ast::Query {
    ast::Query {
        with: None,
        body: Box::new(body),
        order_by: None,
        limit_clause: None,
        fetch: None,
        locks: Vec::new(),
        for_clause: None,
        settings: None,
        format_clause: None,
        pipe_operators: Vec::new(),
    }
}

/// A query over another, and the alias that it gives that.
type Outer = (Block, Option<ast::TableAlias>);

impl Block {
    /// Takes a query apart, once [`inline_with`] has been applied to it.
    pub fn of(query: ast::Query) -> Result<Self> {
        let ast::Query {
            with: _,
            body,
            order_by,
            limit_clause,
            fetch,
            locks: _,
            for_clause,
            settings,
            format_clause: _,
            pipe_operators,
        } = query;
        refuse([
            ("a pipe operator", !pipe_operators.is_empty()),
            ("WITH FILL", order_by.as_ref().is_some_and(fills_gaps)),
            ("FOR XML or FOR JSON", for_clause.is_some()),
            ("a setting that may change the result", settings.iter().flatten().any(|setting| !is_harmless(setting))),
        ])?;
        match *body {
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) | SetExpr::Table(_) => {
                Err(Error::query(format!("{} is not supported; write a SELECT", quoted(body.to_string()))))
            }
            SetExpr::Select(select) => Self::of_select(*select, order_by, limit_clause, fetch),
            SetExpr::Query(inner) if order_by.is_none() && limit_clause.is_none() && fetch.is_none() => {
                Self::of(*inner)
            }
            body => {
                // The order and the limit belong to a `SELECT *` over the rest.
                let subquery = Box::new(query_of(body));
                let relation = TableFactor::Derived { lateral: false, subquery, alias: None, sample: None };
                let SetExpr::Select(mut select) = *parse_query("SELECT *")?.body else {
                    unreachable!("it is a SELECT")
                };
                select.from = vec![ast::TableWithJoins { relation, joins: Vec::new() }];
                Self::of_select(*select, order_by, limit_clause, fetch)
            }
        }
    }

    fn of_select(
        mut select: ast::Select,
        mut order_by: Option<ast::OrderBy>,
        limit_clause: Option<ast::LimitClause>,
        fetch: Option<ast::Fetch>,
    ) -> Result<Self> {
        move_into_from(&mut select, &mut order_by)?;
        let ast::Select {
            select_token: _,
            optimizer_hints: _,
            distinct,
            select_modifiers: _,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into,
            from,
            lateral_views: _,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            distribute_by: _,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor: _,
        } = select;
        let limit = limit_of(limit_clause, fetch, top)?;
        refuse([
            ("EXCLUDE", exclude.is_some()),
            ("INTO", into.is_some()),
            ("CONNECT BY", !connect_by.is_empty()),
            ("SORT BY with LIMIT", !sort_by.is_empty() && limit.is_some()),
            ("CLUSTER BY with LIMIT", !cluster_by.is_empty() && limit.is_some()),
            ("AS STRUCT or AS VALUE", value_table_mode.is_some()),
        ])?;
        let mut block = Self {
            items: projection,
            from,
            filter: all_of(prewhere.into_iter().chain(selection)),
            group_by,
            having,
            qualify,
            is_distinct: distinct == Some(ast::Distinct::Distinct),
            distinct_on: if let Some(ast::Distinct::On(keys)) = distinct { keys } else { Vec::new() },
            order: order_by.map_or(OrderByKind::Expressions(Vec::new()), |order| order.kind),
            limit,
        };
        write_out_windows(block.late_expressions(), &named_window)?;
        Ok(block)
    }

    /// The expressions that may have window functions.
    fn late_expressions(&mut self) -> Vec<&mut Expr> {
        let mut expressions = Vec::from_iter(self.qualify.iter_mut().chain(&mut self.distinct_on));
        for item in &mut self.items {
            if let SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } = item {
                expressions.push(expr);
            }
        }
        if let OrderByKind::Expressions(keys) = &mut self.order {
            expressions.extend(keys.iter_mut().map(|key| &mut key.expr));
        }
        expressions
    }

    pub fn is_grouped(&self) -> bool {
        let aggregates = |item: &SelectItem| match item {
            SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => has_aggregate(expr),
            _ => false,
        };
        let has_group_by = match &self.group_by {
            GroupByExpr::Expressions(keys, modifiers) => !keys.is_empty() || !modifiers.is_empty(),
            GroupByExpr::All(_) => true,
        };
        has_group_by || self.having.is_some() || self.items.iter().any(aggregates)
    }

    /// Whether it does more than select, filter and join.
    pub fn reduces(&self) -> bool {
        self.is_grouped() || self.is_distinct || self.limit.is_some()
    }

    /// The block that reads the stream, and then each query over the one before.
    pub fn levels(self) -> Result<(Self, Vec<Outer>)> {
        if let [
            ast::TableWithJoins {
                relation: TableFactor::Derived { lateral: false, subquery, alias, sample: None },
                joins,
            },
        ] = &self.from[..]
            && joins.is_empty()
        {
            let (first, mut outer) = Self::of((**subquery).clone())?.levels()?;
            if first.reduces() {
                outer.push((self.clone(), alias.clone()));
                return Ok((first, outer));
            }
        }
        Ok((self, Vec::new()))
    }
}

/// The parts of each name by which the table may qualify a column.
pub(crate) fn names_of(table: &TableFactor) -> Result<Vec<Vec<String>>> {
    let TableFactor::Table {
        name,
        alias,
        args: _,
        with_hints: _,
        version,
        with_ordinality,
        partitions,
        json_path,
        sample,
        index_directives: _,
        inheritance: _,
    } = table
    else {
        return Err(Error::query(format!(
            "{} is not supported in FROM; see docs/queries.md",
            quoted(table.to_string())
        )));
    };
    refuse([
        ("a sample", sample.is_some()),
        ("a version of a table", version.is_some()),
        ("WITH ORDINALITY", *with_ordinality),
        ("PARTITION", !partitions.is_empty()),
        ("a path into a table", json_path.is_some()),
    ])?;
    let spelt =
        |part: &ast::ObjectNamePart| part.as_ident().map_or_else(|| part.to_string(), |part| part.value.clone());
    let parts = Vec::from_iter(name.0.iter().map(spelt));
    let mut names = vec![parts.clone()];
    // DuckDB names a file's table for the file.
    if let Some(stem) = parts.last().and_then(|file| std::path::Path::new(file).file_stem()) {
        names.push(vec![stem.to_string_lossy().into()]);
    }
    if let Some(alias @ ast::TableAlias { explicit: _, name, columns, at: _ }) = alias {
        refuse([("a list of column names after the table's alias", !columns.is_empty())])?;
        names.push(vec![Alias::of(alias).name.as_ref().unwrap_or(name).value.clone()]);
    }
    Ok(names)
}

/// Refuses what the parser has taken for a table's alias, or for a part of it, and that would then be lost.
fn require_plain_alias(table: &TableFactor) -> Result<()> {
    let (TableFactor::Table { alias: Some(alias), .. } | TableFactor::Derived { alias: Some(alias), .. }) = table
    else {
        return Ok(());
    };
    let ast::TableAlias { explicit, name, columns: _, at } = alias;
    // The parser takes the first word of these joins for an alias.
    let is_join = |kind| !explicit && name.quote_style.is_none() && name.value.eq_ignore_ascii_case(kind);
    refuse(["ANY", "ANTI", "ASOF", "PASTE", "POSITIONAL", "SEMI"].map(|kind| (kind, is_join(kind))))?;
    let own = Alias::of(alias);
    let is_subquery = matches!(table, TableFactor::Derived { .. });
    refuse([("AT", at.is_some()), ("FINAL after a subquery", is_subquery && own.is_final && own.name.is_some())])
}
