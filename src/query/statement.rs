//! A `SELECT` statement: checked when parsed, compiled once the input's columns are known.

use std::collections::HashMap;
use std::sync::Arc;

use sqlparser::ast::{self, Expr};
use sqlparser::tokenizer::{Token, Tokenizer};

use super::answer::interpretation::Interpretation;
use super::answer::ordering::add_linear_order;
use super::answer::program::Program;
use super::bind::declared_text::require_one_text_each;
use super::bind::joins::plan_joins;
use super::bind::scope::{Item, Joins, Scope};
use super::compose::draft::{Draft, LeafQuery};
use super::compose::sources::{Sealing, Sources};
use super::dialect::Dialect;
use super::eval::operation::Operation;
use super::eval::plan::{Gate, Plan};
use super::eval::trusted::TableRecord;
use super::shape::base::{Output, Shape};
use super::shape::derivation::Derivation;
use super::split::base::{Base, call_of, clause};
use super::split::columns::Columns;
use super::split::derived::derived_base;
use super::split::linear::{linear_base, looks_linear, take_apart};
use super::split::outline::Outline;
use super::split::rival_types::add_rival_types;
use super::split::rows::StreamRows;
use super::syntax::clauses::{Block, WITH_NULLS, joins_with_nulls};
use super::syntax::nodes::exact_identifier;
use super::syntax::parsing::{
    LONGEST_SQL, differ_only_in_space, on_deep_stack, parse_expression, parse_query, parse_with, words_of,
};
use super::syntax::queries::written_out;
use super::syntax::quotes;
use super::syntax::survey::has_composed_form;
use super::terms::catalog::{Catalog, Choices};
use super::terms::identity;
use super::terms::{Binder, Joined, Term};
use crate::column::{Cell, ColumnType, TextKind};
use crate::error::{Error, ErrorKind, Result, quoted};

/// A query whose form can be verified.
#[derive(Clone, Debug)]
pub(crate) struct Statement {
    sql: String,
    /// Whether flowseal wrote it for a composed query. It then has a derivation, even if it could be its own base.
    is_leaf: bool,
    /// For a leaf, the user's aggregate that each item was written for.
    origins: HashMap<String, String>,
}

type Levels = (Block, Vec<(Block, Option<ast::TableAlias>)>);

fn levels_of(mut query: ast::Query) -> Result<Levels> {
    if has_composed_form(&mut query) {
        return Err(Error::query(
            "only a seal takes windows, set operations and subqueries in expressions; group the stream's own rows",
        ));
    }
    Block::of(query)?.levels()
}

/// The items of a query that is stored without a derivation.
fn linear_items(shape: &Shape) -> Result<Vec<Item>> {
    let item = |item: &ast::SelectItem| match item.clone() {
        ast::SelectItem::UnnamedExpr(expression) => Some(Item { expression, alias: None }),
        ast::SelectItem::ExprWithAlias { expr, alias } => Some(Item { expression: expr, alias: Some(alias.value) }),
        _ => None,
    };
    // Not by `Block::of`, whose rules may be stricter than those by which it was sealed.
    let ast::SetExpr::Select(select) = *parse_query(&shape.sql)?.body else { return Ok(Vec::new()) };
    let mut items = Vec::from_iter(select.projection.iter().filter_map(item));
    if let Some(at) = select.projection.iter().position(is_wildcard) {
        // It stands for the outputs that no other item accounts for.
        let before = take_apart(&items[..at])?.0.len();
        let count = shape.outputs.len().saturating_sub(take_apart(&items)?.0.len());
        let column =
            |output: &Output| Item { expression: Expr::Identifier(exact_identifier(output.name())), alias: None };
        items.splice(at..at, shape.outputs.iter().skip(before).take(count).map(column));
    }
    Ok(items)
}

fn is_wildcard(item: &ast::SelectItem) -> bool {
    !matches!(item, ast::SelectItem::UnnamedExpr(_) | ast::SelectItem::ExprWithAlias { .. })
}

impl Statement {
    pub fn parse(sql: &str) -> Result<Self> {
        if sql.len() > LONGEST_SQL {
            return Err(Error::limit(format!(
                "a query has {} bytes, and the limit is {LONGEST_SQL}; shorten it",
                sql.len()
            )));
        }
        on_deep_stack(|| {
            let mut query = written_out(sql, Dialect::Neutral)?;
            if has_composed_form(&mut query) { Block::of(query).map(drop) } else { levels_of(query).map(drop) }
        })?;
        Ok(Self { sql: sql.trim().into(), is_leaf: false, origins: HashMap::new() })
    }

    pub fn of_leaf(sql: &str) -> Self {
        Self { sql: sql.into(), is_leaf: true, origins: HashMap::new() }
    }

    pub fn of_leaf_query(leaf: &LeafQuery) -> Self {
        Self { sql: leaf.sql.clone(), is_leaf: true, origins: leaf.origins.clone() }
    }

    /// The plan for a query that one base and its levels cannot stand for, if it is such a one.
    pub fn draft(&self, catalog: &Catalog) -> Result<Option<Draft>> {
        let sources = Sealing { fields: catalog.fields(), choices: catalog.choices };
        let dialect = catalog.choices.dialect;
        on_deep_stack(|| {
            let mut query = written_out(&self.sql, dialect)?;
            if !has_composed_form(&mut query) {
                let (first, _) = levels_of(query.clone())?;
                if self.is_leaf || first.from.is_empty() || sources.readable(&first.from).is_ok() {
                    return Ok(None);
                }
            }
            sources.require_one_stream(&mut query)?;
            Draft::of(&mut query, &sources, dialect).map(Some)
        })
    }

    /// Whether `sql` is expressions between commas, and nothing else.
    pub fn check_expressions(sql: &str) -> Result<()> {
        let refusal = |cause: sqlparser::parser::ParserError| {
            Error::query(format!(
                "cannot parse {}: {}; give a column or an SQL expression",
                quoted(sql),
                quoted(cause.to_string())
            ))
        };
        // A longer text is refused as a part of its query.
        on_deep_stack(|| {
            if sql.len() > LONGEST_SQL {
                Ok(())
            } else {
                parse_with(sql, |parser| parser.parse_projection()).map(drop).map_err(refusal)
            }
        })
    }

    /// Every name in the query, and more: a header is recognised by them.
    pub fn words(&self) -> Vec<String> {
        words_of(&self.sql)
    }

    pub fn words_of(sql: &str) -> Vec<String> {
        words_of(sql)
    }

    pub fn differ_only_in_space(first: &str, second: &str) -> bool {
        differ_only_in_space(first, second)
    }

    /// Whether it has a `*` that stands for columns.
    pub fn reads_every_column(&self) -> bool {
        let mut tokens = Tokenizer::new(&sqlparser::dialect::GenericDialect, &self.sql).tokenize().unwrap_or_default();
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        tokens.windows(2).any(|pair| {
            pair[1] == Token::Mul
                && ["select", "distinct", "all", ",", "."].contains(&&pair[0].to_string().to_lowercase()[..])
        })
    }

    /// For a query of exact sums by exact keys, with nothing to derive.
    pub fn compile(&self, catalog: &mut Catalog) -> Result<(Shape, Plan)> {
        let choices = std::mem::take(&mut catalog.choices);
        let compiled = self.compile_base(catalog);
        catalog.choices = choices;
        let (shape, plan) = compiled?;
        if shape.derivation.is_some() || shape.outputs.iter().any(|output| output.kind.is_float()) {
            return Err(Error::query(
                "only counts and exact sums by exact keys can be used here; select each key, and CAST floats to \
                 DECIMAL(18, 2)",
            ));
        }
        Ok((shape, plan))
    }

    /// An identity that no guess of a type can change.
    pub fn identity_of_text(&self, choices: Choices) -> String {
        identity::of_text(&self.sql, choices.dialect, choices.collation)
    }

    /// For any query: the shape that a seal keeps, and the plan for its base.
    pub fn compile_base(&self, catalog: &mut Catalog) -> Result<(Shape, Plan)> {
        let compiled = on_deep_stack(|| compile(self, catalog));
        catalog.joined.clear();
        compiled
    }

    /// For each key of a sealed query, its value if that is a constant.
    pub fn constant_keys(shape: &Shape) -> Vec<Option<Cell<'static>>> {
        let constant = |item: Item| {
            let mut catalog = Catalog::new(&[], Vec::new());
            catalog.choices.dialect = shape.dialect;
            Binder::new(&mut catalog).bind(&item.expression, ColumnType::Text).ok()?.cell().cloned()
        };
        let constants = || {
            Ok(linear_items(shape)?
                .into_iter()
                .filter(|item| call_of(&item.expression).is_none())
                .map(constant)
                .collect())
        };
        if shape.derivation.is_some() { Vec::new() } else { on_deep_stack(constants).unwrap_or_default() }
    }

    /// How a sealed query's answer follows from its base, even where the two are the same.
    pub fn derivation(shape: &Shape) -> Result<Derivation> {
        let damaged =
            || Error::new(ErrorKind::Damaged, "the seal's query does not fit its columns; seal the stream again");
        if let Some(derivation) = &shape.derivation {
            return Ok(derivation.clone());
        }
        on_deep_stack(|| {
            let items = linear_items(shape)?;
            let (_, mut derivation) = take_apart(&items)?;
            if derivation.base.len() != shape.outputs.len() {
                return Err(damaged());
            }
            add_linear_order(shape, &items, &mut derivation)?;
            Ok(derivation)
        })
    }

    /// A plan whose one key is each row's instant. `time` is a column's name, or an expression.
    pub fn compile_clock(time: &str, catalog: &mut Catalog) -> Result<Plan> {
        on_deep_stack(|| {
            let mut expression = Expr::Identifier(time.into());
            if !catalog.has(time) && time.len() <= LONGEST_SQL {
                expression = parse_expression(time).unwrap_or(expression);
            }
            let mut binder = Binder::new(catalog);
            binder.source = format!("--time {time}");
            let instant = binder.bind(&expression, ColumnType::Timestamp)?;
            if instant.kind.scale().is_some() || instant.kind.is_float() {
                return Err(Error::query(format!(
                    "{} is a number; give its unit, as in --time 'to_timestamp({time})' or 'epoch_ms({time})'",
                    quoted(time)
                )));
            }
            let instant = if instant.kind == ColumnType::Timestamp {
                instant
            } else {
                binder.cast(&expression, ColumnType::Timestamp)?
            };
            Ok(Plan { keys: vec![binder.slot(&instant)], steps: binder.steps, ..Plan::default() })
        })
    }
}

fn require_one_stream(joins: &Joins, has_tables: bool) -> Result<()> {
    match &joins.streams[..] {
        [] if has_tables => {
            Err(Error::query("every table in FROM is given with --table; leave out the one that is the stream"))
        }
        [first, second, ..] => Err(Error::query(format!(
            "{} and {} would both be streams, and no small seal can check a join of two (PIRS §6.2); give each table \
             but the stream with --table NAME=FILE",
            quoted(first),
            quoted(second)
        ))),
        _ => Ok(()),
    }
}

/// What a row of the stream must meet.
struct Conditions {
    /// Those of the inner joins, and then `WHERE`.
    inner: Vec<Term>,
    /// All of those at once.
    filter: Option<Term>,
    /// Each left join's table and condition.
    outer: Vec<(usize, Term)>,
}

impl Conditions {
    fn bind(joins: &Joins, binder: &mut Binder) -> Result<Self> {
        let mut condition = |expression: &Expr| {
            binder.source = expression.to_string();
            binder.row_condition(expression)
        };
        let inner = joins.conditions.iter().map(&mut condition).collect::<Result<Vec<_>>>()?;
        let outer = joins.outer.iter().map(|(table, on)| Ok((*table, condition(on)?))).collect::<Result<_>>()?;
        let mut filter = inner.first().cloned();
        for next in inner.iter().skip(1) {
            filter = filter.map(|all| binder.logic(Operation::And, &[&all, next])).transpose()?;
        }
        Ok(Self { inner, filter, outer })
    }
}

fn identity_of(columns: &Columns, conditions: &Conditions, binder: &Binder) -> String {
    fn typed(term: &Term) -> (&str, ColumnType) {
        (&term.identity, term.kind)
    }
    let joined = binder.joined.iter().enumerate().map(|(table, joined)| {
        let on = conditions.outer.iter().find(|(own, _)| *own == table);
        (&joined.alias[..], on.map(|(_, on)| &on.identity[..]))
    });
    identity::of_query(
        columns.keys.iter().map(typed),
        columns.aggregates.iter().map(|aggregate| (aggregate.function, aggregate.weight.as_ref().map(typed))),
        conditions.filter.as_ref().map(|filter| &filter.identity[..]),
        joined.chain(binder.unnested.iter().map(|list| (&list.identity[..], None))),
    )
}

/// Takes the binder's steps. The floats for hidden bands follow the aggregates' weights.
fn plan_of(columns: &Columns, conditions: &Conditions, binder: &mut Binder) -> Result<Plan> {
    let mut gates = if binder.joined.is_empty() && binder.unnested.is_empty() {
        Vec::from_iter(conditions.filter.as_ref().map(|filter| Gate::Filter(binder.slot(filter))))
    } else {
        plan_joins(binder, &conditions.inner, &conditions.outer)?
    };
    let mut filter = None;
    if let Some(&Gate::Filter(first)) = gates.first() {
        gates.remove(0);
        filter = Some(first);
    }
    let guessed_keys = binder.hold_guesses()?;
    let weights = columns.aggregates.iter().map(|aggregate| aggregate.weight.as_ref());
    let weights = weights.chain(columns.float_values.iter().map(Some));
    let plan = Plan {
        keys: columns.keys.iter().map(|key| binder.slot(key)).collect(),
        weights: weights.map(|weight| weight.map(|weight| binder.slot(weight))).collect(),
        filter,
        gates,
        steps: std::mem::take(&mut binder.steps),
        collation_doubt: binder.collation_doubt.clone(),
        guessed_keys,
        ..Plan::default()
    };
    if plan.is_conditional() {
        for request in &mut binder.catalog.requests {
            request.is_conditional = true;
            request.is_lenient |= request.reading.rounds();
        }
    }
    Ok(plan)
}

fn record_of(joined: &Joined) -> TableRecord {
    let columns = Vec::from_iter(joined.read.values().map(|column| &**column));
    TableRecord::of(joined.table.name(), columns.first().map_or(0, |column| column.rows()), &columns)
}

fn kinds_of(keys: &[Term]) -> Vec<TextKind> {
    if keys.iter().all(|key| key.text_kind == TextKind::Plain) {
        return Vec::new();
    }
    keys.iter().map(|key| key.text_kind).collect()
}

fn is_grouped(columns: &Columns, outline: &Outline, is_derived: bool) -> bool {
    if is_derived {
        return !columns.keys.is_empty();
    }
    !outline.sets[0].is_empty() || columns.keys.iter().any(|key| key.cell().is_none())
}

/// Splits a query into its base and what derives the answer. One that is its own base is left as it is.
fn split(statement: &Statement, (block, outer): &Levels, outline: &Outline, rows: &mut StreamRows) -> Result<Base> {
    // Without a derivation, nothing would tell where the columns of one `*` end and those of the next begin.
    let wildcards = block.items.iter().filter(|item| is_wildcard(item)).count();
    let may_be_linear = !statement.is_leaf && wildcards <= 1 && outer.is_empty() && looks_linear(outline);
    rows.binder.guesses_whole = may_be_linear;
    if may_be_linear && let Some(base) = linear_base(outline, &block.group_by, rows)? {
        return Ok(base);
    }
    derived_base(outline, outer, &statement.words(), rows)
}

/// What cannot be derived is refused now, and not once the stream is gone.
fn require_derivable(shape: &mut Shape) -> Result<()> {
    if shape.rewritten.is_some() {
        let derivation = Statement::derivation(shape)?;
        let cautions = Program::compile(shape, &derivation, Interpretation::default())?.cautions;
        shape.cautions.extend(cautions);
    }
    Ok(())
}

/// A base's SQL as its server reads it. `written` is the query's own.
fn in_dialect(base: String, written: &str, dialect: Dialect) -> String {
    let base = if dialect.traits().double_quotes_make_strings { quotes::for_spark(&base) } else { base };
    dialect.respelt(base, written)
}

fn compile(statement: &Statement, catalog: &mut Catalog) -> Result<(Shape, Plan)> {
    let sql = &statement.sql[..];
    let choices = catalog.choices;
    let fields = catalog.fields();
    let query = written_out(sql, choices.dialect)?;
    let fills_with_null = joins_with_nulls(&query);
    let levels = levels_of(query)?;
    let (block, _) = &levels;

    // Find the stream and its joins.
    let mut binder = Binder::new(catalog);
    binder.wording.origins.clone_from(&statement.origins);
    if choices.is_for_seal && choices.collation.is_none() {
        binder.collation_doubt = Some(Arc::default());
    }
    let mut joins = Joins::default();
    let scope = Scope::of(&block.from, &mut binder, &mut joins)?;
    require_one_stream(&joins, !binder.joined.is_empty())?;
    binder.tables = scope.lone_stream().unwrap_or_default().into();

    // Find the base, and bind its columns and conditions.
    let outline = Outline::of(block, &scope, fields, choices.dialect)?;
    let mut rows = StreamRows { binder: &mut binder, scope: &scope };
    let Base { parts, group_by, derivation } = split(statement, &levels, &outline, &mut rows)?;
    let columns = Columns::bind(&parts, &mut rows)?;
    rows.binder.note_keys(&columns.keys, derivation.as_ref());
    if !derivation.as_ref().is_some_and(Derivation::lists_rows) {
        require_one_text_each(&columns.keys)?;
    }
    if let Some(filter) = &outline.filter {
        joins.conditions.push(rows.resolve(filter)?);
    }
    let conditions = Conditions::bind(&joins, &mut binder)?;

    // Make the plan for the stream's rows, and the shape that the seal keeps.
    let mut plan = plan_of(&columns, &conditions, &mut binder)?;
    let settings = if fills_with_null && !joins.filled.is_empty() { WITH_NULLS } else { "" };
    let rewritten = group_by.map(|rest| {
        let source = clause("FROM", &block.from) + &clause("WHERE", &outline.filter);
        in_dialect(format!("SELECT {}{source}{rest}{settings}", columns.sent.join(", ")), sql, choices.dialect)
    });
    let mut shape = Shape {
        sql: sql.into(),
        identity: identity_of(&columns, &conditions, &binder),
        is_grouped: is_grouped(&columns, &outline, derivation.is_some()),
        outputs: columns.outputs,
        rewritten,
        cautions: binder.cautions.clone(),
        dialect: choices.dialect,
        derivation,
        tables: binder.joined.iter().map(record_of).collect(),
        wide: columns.wide,
        floats: columns.floats,
        sum_types: columns.sum_types,
        sql_types: columns.sql_types,
        collation: choices.collation.map(|collation| collation.to_string()),
        reads_enum: binder.catalog.reads_enum(),
        key_kinds: kinds_of(&columns.keys),
        ..Shape::default()
    };
    let lists_rows = shape.derivation.as_ref().is_some_and(Derivation::lists_rows);
    shape.doubts = binder.watch_rivals(&mut plan, lists_rows, if fills_with_null { &[] } else { &joins.filled })?;
    if choices.is_for_seal {
        add_rival_types(&mut shape, &parts, &mut StreamRows { binder: &mut binder, scope: &scope });
    }
    require_derivable(&mut shape)?;
    Ok((shape, plan))
}
