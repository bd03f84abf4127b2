//! A `SELECT` statement: checked when parsed, compiled once the input's columns are known.

use sqlparser::ast::{self, Expr};
use sqlparser::tokenizer::{Token, Tokenizer};

use super::aggregates::has_aggregate;
use super::base::{Base, Part, Sealed, WIDE_ONE, call_of, clause, looks_linear, take_apart};
use super::binder::{Binder, Joined, Term};
use super::catalog::Catalog;
use super::clauses::{Block, inline_with};
use super::derivation::Derivation;
use super::dialect::Dialect;
use super::identity;
use super::joins::plan_joins;
use super::operation::Operation;
use super::outline::Outline;
use super::parsing::{LONGEST_SQL, on_deep_stack, parse_expression, parse_query, parse_with, words_of};
use super::plan::{Gate, Plan};
use super::program::{Manner, Program};
use super::quotes;
use super::scope::{Item, Joins, Scope};
use super::shape::{Beyond, Function, Nulls, Output, Role, Shape};
use super::syntax::{arguments, enclosed, identifier, name_of, rewrite};
use super::trusted::TableRecord;
use crate::column::{Cell, ColumnType};
use crate::error::{Error, ErrorKind, Result, quoted};

/// No guess gives a decimal more digits after its point.
const TWIN_SCALE: u8 = 12;

/// A query whose form can be verified.
#[derive(Clone, Debug)]
pub(crate) struct Statement(String);

type Levels = (Block, Vec<(Block, Option<ast::TableAlias>)>);

fn levels_of(sql: &str) -> Result<Levels> {
    let mut query = parse_query(sql)?;
    inline_with(&mut query)?;
    Block::of(query)?.levels()
}

/// The items of a query that is stored without a derivation.
fn linear_items(shape: &Shape) -> Result<Vec<Item>> {
    let item = |item| match item {
        ast::SelectItem::UnnamedExpr(expression) => Some(Item { expression, alias: None }),
        ast::SelectItem::ExprWithAlias { expr, alias } => Some(Item { expression: expr, alias: Some(alias.value) }),
        _ => None,
    };
    // Not by `Block::of`, whose rules may be stricter than those by which it was sealed.
    let ast::SetExpr::Select(select) = *parse_query(&shape.sql)?.body else { return Ok(Vec::new()) };
    Ok(select.projection.into_iter().filter_map(item).collect())
}

impl Statement {
    pub fn parse(sql: &str) -> Result<Self> {
        if sql.len() > LONGEST_SQL {
            return Err(Error::limit(format!(
                "a query has {} bytes, and the limit is {LONGEST_SQL}; shorten it",
                sql.len()
            )));
        }
        on_deep_stack(|| levels_of(sql).map(|_| Self(sql.trim().into())))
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
        words_of(&self.0)
    }

    pub fn words_of(sql: &str) -> Vec<String> {
        words_of(sql)
    }

    /// Whether it has a `*` that stands for columns.
    pub fn reads_every_column(&self) -> bool {
        let mut tokens = Tokenizer::new(&sqlparser::dialect::GenericDialect, &self.0).tokenize().unwrap_or_default();
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        tokens.windows(2).any(|pair| {
            pair[1] == Token::Mul
                && ["select", "distinct", "all", ",", "."].contains(&&pair[0].to_string().to_lowercase()[..])
        })
    }

    /// For a query of exact sums by exact keys, with nothing to derive.
    pub fn compile(&self, catalog: &mut Catalog) -> Result<(Shape, Plan)> {
        let choices = std::mem::take(&mut catalog.choices);
        let compiled = self.compile_base(catalog, false);
        catalog.choices = choices;
        let (shape, plan) = compiled?;
        if shape.beyond.derivation.is_some() || shape.outputs.iter().any(|output| output.kind.is_float()) {
            return Err(Error::query(
                "only counts and exact sums by exact keys can be used here; select each key, and CAST floats to DECIMAL(18, 2)",
            ));
        }
        Ok((shape, plan))
    }

    /// A twin has an identity that no guess of a type can change, and decimal keys at one scale.
    pub fn compile_base(&self, catalog: &mut Catalog, is_twin: bool) -> Result<(Shape, Plan)> {
        let compiled = on_deep_stack(|| compile(&self.0, catalog, is_twin));
        catalog.joined.clear();
        compiled
    }

    /// For each key of a sealed query, its value if that is a constant.
    pub fn constant_keys(shape: &Shape) -> Vec<Option<Cell<'static>>> {
        let constant = |item: Item| {
            let mut catalog = Catalog::new(&[], Vec::new());
            catalog.choices.dialect = shape.beyond.dialect;
            Binder::new(&mut catalog).bind(&item.expression, ColumnType::Text).ok()?.cell().cloned()
        };
        let constants = || {
            Ok(linear_items(shape)?
                .into_iter()
                .filter(|item| call_of(&item.expression).is_none())
                .map(constant)
                .collect())
        };
        if shape.beyond.derivation.is_some() { Vec::new() } else { on_deep_stack(constants).unwrap_or_default() }
    }

    /// How a sealed query's answer follows from its base, even where the two are the same.
    pub fn derivation(shape: &Shape) -> Result<Derivation> {
        let own = || on_deep_stack(|| Ok(take_apart(&linear_items(shape)?)?.1));
        let derivation = shape.beyond.derivation.clone().map_or_else(own, Ok)?;
        (derivation.inputs.len() == shape.outputs.len()).then_some(derivation).ok_or_else(|| {
            Error::new(ErrorKind::Damaged, "the seal's query does not fit its columns; seal the stream again")
        })
    }

    /// A plan whose one key is each row's instant. `time` is a column's name, or an expression.
    pub fn compile_clock(time: &str, catalog: &mut Catalog) -> Result<Plan> {
        on_deep_stack(|| {
            let parsed =
                (!catalog.has(time) && time.len() <= LONGEST_SQL).then(|| parse_expression(time).ok()).flatten();
            let (expression, mut binder) =
                (parsed.unwrap_or_else(|| Expr::Identifier(time.into())), Binder::new(catalog));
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
            "{} and {} would both be streams, and no small seal can check a join of two (PIRS §6.2); give each table but the stream with --table NAME=FILE",
            quoted(first),
            quoted(second)
        ))),
        _ => Ok(()),
    }
}

/// The part as the server gets it. `is_large` says that its total may not fit a double.
fn part_sql(Part { item, sent, is_product }: &Part, is_large: bool) -> Result<String> {
    let widened = |node: &Expr| match node {
        Expr::Function(call) if name_of(call) == "sum" => {
            let filter = call.filter.as_ref().map_or(String::new(), |filter| format!(" FILTER (WHERE {filter})"));
            let value = arguments(call)?[0].clone();
            parse_expression(&format!(
                "SUM({WIDE_ONE} * {}){filter}",
                if *is_product { value } else { enclosed(value) }
            ))
            .map(Some)
        }
        _ => Ok(None),
    };
    let sql = match sent {
        Some(sent) => sent.clone(),
        None if is_large || *is_product => rewrite(&item.expression, widened)?.to_string(),
        None => item.expression.to_string(),
    };
    Ok(item.alias.as_ref().map_or(sql.clone(), |alias| format!("{sql} AS {}", identifier(alias))))
}

fn compile(sql: &str, catalog: &mut Catalog, is_twin: bool) -> Result<(Shape, Plan)> {
    let (choices, fields, is_spark) = (catalog.choices, catalog.fields(), catalog.choices.dialect == Dialect::Spark);
    let (block, outer) = if is_spark { levels_of(&quotes::from_spark(sql)) } else { levels_of(sql) }?;
    let (mut binder, mut joins) = (Binder::new(catalog), Joins::default());
    let scope = Scope::of(&block.from, &mut binder, &mut joins)?;
    require_one_stream(&joins, !binder.joined.is_empty())?;
    binder.tables = scope.lone_stream().unwrap_or_default().into();
    let outline = Outline::of(&block, &scope, fields, choices.dialect)?;
    binder.guesses_whole = outer.is_empty() && looks_linear(&outline);
    let mut rows = Sealed { binder: &mut binder, scope: &scope };
    let linear = if rows.binder.guesses_whole { Base::linear(&outline, &block.group_by, &mut rows)? } else { None };
    let Base { parts, group_by, derivation } =
        linear.map_or_else(|| Base::derived(&outline, &outer, &words_of(sql), &mut rows), Ok)?;
    let (mut outputs, mut keys, mut weights, mut sent, mut wide) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for part @ Part { item, .. } in &parts {
        let (resolved, mut size) = (rows.resolve(&item.expression)?, 0.0);
        let (kind, role) = match call_of(&resolved).filter(|_| has_aggregate(&item.expression)) {
            Some(call) => {
                let aggregate = rows.binder.aggregate(call)?;
                let (kind, function) =
                    (aggregate.weight.as_ref().map_or(ColumnType::Integer, |weight| weight.kind), aggregate.function);
                size = aggregate
                    .weight
                    .as_ref()
                    .map_or(0.0, |weight| weight.reach * 10_f64.powi(kind.scale().unwrap_or(0).into()) * choices.rows);
                wide.extend(
                    (function == Function::Sum
                        && choices.is_wide.unwrap_or(part.sent.is_some() || size >= 2_f64.powi(60)))
                    .then_some(weights.len()),
                );
                size = if wide.last() == Some(&weights.len()) { f64::INFINITY } else { size };
                weights.push(aggregate);
                (kind, Role::Aggregate(function))
            }
            None => (keys.push_mut(rows.binder.bind(&resolved, ColumnType::Text)?).kind, Role::Key),
        };
        sent.push(part_sql(part, size >= 2_f64.powi(53))?);
        outputs.push(Output {
            names: item.names(role == Role::Aggregate(Function::CountAll)),
            kind,
            role,
            nulls: Nulls::Never,
        });
    }
    for (output, aggregate) in outputs.iter_mut().filter(|output| output.role != Role::Key).zip(&weights) {
        output.nulls = aggregate.nulls_among(&weights);
    }
    if derivation.as_ref().is_some_and(|derivation| !derivation.lists_rows()) {
        rows.binder.caution_on_enums();
    }
    let is_grouped = (derivation.is_none() && !outline.sets[0].is_empty())
        || keys.iter().any(|key| derivation.is_some() || key.cell().is_none());
    joins.conditions.extend(outline.filter.as_ref().map(|filter| rows.resolve(filter)).transpose()?);
    let mut condition = |expression: &Expr| {
        binder.source = expression.to_string();
        binder.condition(expression)
    };
    let conditions = joins.conditions.iter().map(&mut condition).collect::<Result<Vec<_>>>()?;
    let outer_joins = joins.outer.iter().map(|(table, on)| Ok((*table, condition(on)?))).collect::<Result<Vec<_>>>()?;
    let filter = conditions
        .split_first()
        .map(|(first, others)| {
            others.iter().try_fold(first.clone(), |all, next| binder.logic(Operation::And, &[&all, next]))
        })
        .transpose()?;
    let joined = binder.joined.iter().enumerate().map(|(table, joined)| {
        (&joined.alias[..], outer_joins.iter().find(|outer| outer.0 == table).map(|outer| &outer.1.identity[..]))
    });
    fn typed(term: &Term) -> (&str, ColumnType) {
        (&term.identity, term.kind)
    }
    let identity = match is_twin {
        true => identity::of_twin(sql, choices.dialect),
        false => identity::of_query(
            keys.iter().map(typed),
            weights.iter().map(|aggregate| (aggregate.function, aggregate.weight.as_ref().map(typed))),
            filter.as_ref().map(|filter| &filter.identity[..]),
            joined,
        ),
    };
    for (key, output) in keys.iter_mut().zip(outputs.iter_mut().filter(|output| is_twin && output.role == Role::Key)) {
        if let ColumnType::Decimal(..TWIN_SCALE) = key.kind {
            output.kind = ColumnType::Decimal(TWIN_SCALE);
            *key = binder.coerce(key.clone(), output.kind)?;
        }
    }
    let mut gates = if binder.joined.is_empty() {
        Vec::from_iter(filter.map(|filter| Gate::Filter(binder.slot(&filter))))
    } else {
        plan_joins(&mut binder, &conditions, &outer_joins)?
    };
    if !outer_joins.is_empty() && choices.dialect == Dialect::ClickHouse {
        binder
            .cautions
            .push("a left join gives NULL where it meets nothing; in ClickHouse set join_use_nulls = 1".into());
    }
    let filter = if let Some(&Gate::Filter(first)) = gates.first() {
        gates.remove(0);
        Some(first)
    } else {
        None
    };
    let plan = Plan {
        keys: keys.iter().map(|key| binder.slot(key)).collect(),
        weights: weights.iter().map(|aggregate| aggregate.weight.as_ref().map(|weight| binder.slot(weight))).collect(),
        filter,
        gates,
        steps: binder.steps,
    };
    binder
        .catalog
        .requests
        .iter_mut()
        .for_each(|request| request.is_lenient |= request.reading.rounds() && plan.is_conditional());
    let record = |joined: &Joined| {
        let columns = Vec::from_iter(joined.read.values().map(|column| &**column));
        TableRecord::of(joined.table.name(), columns.first().map_or(0, |column| column.rows()), &columns)
    };
    let rewritten = group_by.map(|rest| {
        format!("SELECT {}{}{}{rest}", sent.join(", "), clause("FROM", &block.from), clause("WHERE", &outline.filter))
    });
    let rewritten = rewritten.map(|sql| if is_spark { quotes::for_spark(&sql) } else { sql });
    let beyond = Beyond {
        dialect: choices.dialect,
        derivation,
        tables: binder.joined.iter().map(record).collect(),
        wide,
        identifiers: Vec::new(),
    };
    let mut shape =
        Shape { sql: sql.into(), identity, outputs, rewritten, is_grouped, cautions: binder.cautions, beyond };
    // What cannot be derived is refused now, and not once the stream is gone.
    if let Some(derivation) = &shape.beyond.derivation {
        let cautions = Program::compile(&shape, derivation, Manner::default())?.cautions;
        shape.cautions.extend(cautions);
    }
    Ok((shape, plan))
}
