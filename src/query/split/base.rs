//! The sums by key that a query is sealed as, and the stages that give its answer.

use std::collections::{HashMap, HashSet};

use sqlparser::ast::{self, Expr, GroupByExpr};

use super::level::{Split, Subject, Sum, is_unit, is_whole_decimal, spelling};
use super::outline::{Outline, has_column};
use crate::column::{ColumnType, NameIndex};
use crate::error::{Error, Result, quoted};
use crate::query::bind::cast::column_type;
use crate::query::bind::scope::{Item, Scope};
use crate::query::dialect::Dialect;
use crate::query::shape::derivation::{AnswerColumn, Derivation, Direction, Fold, Regroup, Stage};
use crate::query::syntax::aggregates::{Kind, has_aggregate, is_aggregate, kind_of, spread};
use crate::query::syntax::clauses::Block;
use crate::query::syntax::nodes::{
    arguments, bare, column_name, contains, identifier, is_distinct, name_of, parts_of, rewrite,
};
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::catalog::Choices;
use crate::query::terms::{Binder, Term};

/// One column of the base.
pub(crate) struct Part {
    pub item: Item,
    /// What the server is asked for, where that differs from the item.
    pub sent: Option<String>,
    /// Whether the server must add it up in wide numbers, however small it is.
    pub is_product: bool,
    /// The part that counts its values, where flowseal added it for that purpose.
    pub counted_by: Option<usize>,
    pub float: Option<FloatPart>,
}

/// A part that sums `floor(value * 2^bits)`.
pub(crate) struct FloatPart {
    pub value: Expr,
    pub bits: i32,
    pub may_add_singles: bool,
}

impl Part {
    fn plain(item: Item) -> Self {
        Self { item, sent: None, is_product: false, counted_by: None, float: None }
    }

    fn unnamed(expression: Expr) -> Self {
        Self::plain(Item { expression, alias: None })
    }

    /// One of a split's sums, and the stem of a name to make up for it.
    fn of_sum(split: &Split, number: usize) -> Result<(Self, &'static str)> {
        let sum = &split.sums[number];
        let (sql, stem) = match sum {
            Sum::Rows => ("COUNT(*)".into(), "row_count"),
            Sum::Count(value) => (format!("COUNT({value})"), "count"),
            Sum::Exact(value, _) => (format!("SUM({value})"), "sum"),
            Sum::Fixed(value, bits) => (format!("SUM(flowseal_fixed({value}, {bits}))"), "fixed"),
        };
        let mut part = Self::unnamed(parse_expression(&sql)?);
        part.is_product = matches!(sum, Sum::Exact(_, true));
        part.counted_by = split.counted_by.get(&number).map(|count| split.keys.len() + count);
        if let &Sum::Fixed(ref value, bits) = sum {
            // Polars raises an integer in 32 bits, and PostgreSQL rounds a decimal's negative powers.
            let two = if bits < 0 { "2" } else { "2.0" };
            let units = format!("CAST(floor(coalesce({value}, 0) * power({two}, {bits})) AS BIGINT)");
            part.sent = Some(format!("SUM({WIDE_ONE} * {units})"));
            let may_add_singles = split.single_sums.contains(&number);
            part.float = Some(FloatPart { value: value.clone(), bits, may_add_singles });
        }
        Ok((part, stem))
    }

    /// How `ORDER BY` names it.
    fn reference(&self) -> String {
        match &self.item.alias {
            Some(alias) => identifier(alias).to_string(),
            None => self.item.expression.to_string(),
        }
    }
}

pub(crate) struct Base {
    pub parts: Vec<Part>,
    /// `None` if the query is its own base.
    pub group_by: Option<String>,
    pub derivation: Option<Derivation>,
}

/// The stream and its joins, as a query's first level sees them.
pub(crate) struct Sealed<'s, 'a, 'b> {
    pub binder: &'s mut Binder<'a, 'b>,
    pub scope: &'s Scope,
}

impl Sealed<'_, '_, '_> {
    /// Also makes it the subject of messages.
    pub fn resolve(&mut self, expression: &Expr) -> Result<Expr> {
        self.binder.source = expression.to_string();
        if self.scope.lone_stream().is_some() {
            Ok(expression.clone())
        } else {
            self.scope.resolve(expression, self.binder.catalog.fields())
        }
    }

    pub fn bind(&mut self, expression: &Expr) -> Result<Term> {
        self.resolve(expression).and_then(|own| self.binder.bind(&own, ColumnType::Text))
    }
}

impl Subject for Sealed<'_, '_, '_> {
    fn canonical(&self, expression: &Expr) -> Result<String> {
        self.scope.resolve(expression, self.binder.catalog.fields()).map(|own| spelling(&own))
    }

    fn number(&mut self, expression: &Expr) -> Result<Option<Term>> {
        self.resolve(expression).and_then(|own| Ok(Some(self.binder.number(&own)?.0)))
    }

    fn caution(&mut self, call: &Expr, rule: &str) {
        self.binder.source = call.to_string();
        self.binder.caution(rule);
    }
}

impl Subject for &Scope {
    fn canonical(&self, expression: &Expr) -> Result<String> {
        self.resolve(expression, &[]).map(|own| spelling(&own))
    }

    fn number(&mut self, _: &Expr) -> Result<Option<Term>> {
        Ok(None)
    }
}

/// The aggregate call that an item of the `SELECT` list is, seen through casts.
pub(crate) fn call_of(expression: &Expr) -> Option<&ast::Function> {
    match expression {
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => call_of(inner),
        Expr::Function(function) if is_aggregate(function) => Some(function),
        _ => None,
    }
}

/// What a call is, if it is a count or a sum, or an average or a deviation of one value.
fn linear_kind(call: &ast::Function) -> Option<Kind> {
    let (kind, has_condition) =
        kind_of(call, Dialect::Neutral).filter(|_| !is_distinct(call) && arguments(call).is_ok())?;
    let name = name_of(call);
    match kind {
        Kind::Count | Kind::Sum if !name.contains("uniq") && !name.contains("distinct") => Some(kind),
        Kind::Mean | Kind::Variance { .. } if !has_condition && arguments(call).ok()?.len() == 1 => Some(kind),
        _ => None,
    }
}

/// Whether it has the form of one grouping of counts, sums, averages and deviations.
pub(crate) fn looks_linear(outline: &Outline) -> bool {
    let is_linear = |item: &Item| {
        call_of(&item.expression).map_or(!has_aggregate(&item.expression), |call| linear_kind(call).is_some())
    };
    let is_whole =
        outline.sets.len() == 1 && outline.having.is_none() && outline.limit.is_none() && !outline.is_distinct;
    is_whole
        && outline.items.iter().all(is_linear)
        && outline.items.iter().any(|item| call_of(&item.expression).is_some())
}

/// A cast around a sum is the server's affair, so long as it loses no digits.
fn keeps_digits(item: &Expr, kind: ColumnType, dialect: Dialect) -> bool {
    match item {
        Expr::Nested(inner) => keeps_digits(inner, kind, dialect),
        Expr::Cast { expr, data_type, format, kind: _ } => {
            format.is_none()
                && column_type(data_type, dialect)
                    .is_ok_and(|cast| cast == ColumnType::Text || cast.scale() >= kind.scale())
                && keeps_digits(expr, kind, dialect)
        }
        _ => true,
    }
}

/// The counts and sums of such a query, in the order of its items, and each item as SQL over them.
pub(crate) fn take_apart(items: &[Item]) -> Result<(Vec<Part>, Derivation)> {
    let mut parts = Vec::new();
    let mut stage = Stage::default();
    let mut columns = Vec::new();
    for item in items {
        let call = call_of(&item.expression);
        let at = parts.len();
        let [sum, count, squares] = [0, 1, 2].map(|part| format!("c{}", at + part));
        let (needed, value) = match call.and_then(linear_kind) {
            Some(Kind::Mean) => (2, format!("flowseal_mean({sum}, {count})")),
            Some(Kind::Variance { is_sample, is_root }) => (3, spread(is_sample, is_root, [&count, &sum, &squares])),
            _ => (0, sum),
        };
        columns.push(answer_column(item, (needed == 0).then_some(at)));
        let Some(call) = call.filter(|_| needed > 0) else {
            parts.push(Part::plain(item.clone()));
            stage.outputs.push(value);
            continue;
        };
        stage.outputs.push(
            rewrite(&item.expression, |node| {
                matches!(node, Expr::Function(_)).then(|| parse_expression(&value)).transpose()
            })?
            .to_string(),
        );
        let (own, filter) = (
            arguments(call)?[0],
            call.filter.as_ref().map_or(String::new(), |filter| format!(" FILTER (WHERE {filter})")),
        );
        let factor = if matches!(own, Expr::BinaryOp { .. }) { format!("({own})") } else { own.to_string() };
        for (suffix, sql) in [
            ("sum", format!("SUM({own}){filter}")),
            ("count", format!("COUNT({own}){filter}")),
            ("squares", format!("SUM({factor} * {factor}){filter}")),
        ]
        .into_iter()
        .take(needed)
        {
            let item = Item {
                expression: parse_expression(&sql)?,
                alias: item.alias.as_ref().map(|alias| format!("{alias}_{suffix}")),
            };
            let counted_by = if suffix == "count" { None } else { Some(at + 1) };
            parts.push(Part { is_product: suffix == "squares", counted_by, ..Part::plain(item) });
        }
    }
    let inputs = (0..parts.len()).map(|at| format!("c{at}")).collect();
    Ok((parts, Derivation { inputs, stages: vec![stage], columns }))
}

fn answer_column(item: &Item, base: Option<usize>) -> AnswerColumn {
    let counts_all = call_of(&item.expression).is_some_and(|call| {
        name_of(call) == "count"
            && arguments(call).is_ok_and(|given| given.iter().all(|own| matches!(own, Expr::Value(_))))
    });
    AnswerColumn { names: item.names(counts_all), is_aggregate: has_aggregate(&item.expression), base }
}

impl Base {
    /// The base of a query that looks linear, if its sums are exact and it selects what it groups by. Its columns
    /// follow the items one for one, and nothing is added: the identity of stored seals depends on that.
    pub fn linear(outline: &Outline, group_by: &GroupByExpr, rows: &mut Sealed) -> Result<Option<Self>> {
        let (parts, _) = take_apart(&outline.items)?;
        let mut keys = Vec::new();
        for Part { item, .. } in &parts {
            let summed = match call_of(&item.expression) {
                Some(call) => arguments(call)?
                    .first()
                    .filter(|_| linear_kind(call) == Some(Kind::Sum))
                    .map_or(Ok(None), |value| rows.number(value))?,
                None if contains(
                    &item.expression,
                    |node| matches!(node, Expr::Function(call) if name_of(call).starts_with("grouping")),
                ) =>
                {
                    return Ok(None);
                }
                None => {
                    keys.push(rows.bind(&item.expression)?);
                    continue;
                }
            };
            let is_rounded =
                |term: &Term| parts.len() > outline.items.len() && is_whole_decimal(term, rows.binder.dialect());
            if summed.as_ref().is_some_and(is_rounded) {
                return Ok(None);
            }
            let kind = summed.map_or(ColumnType::Integer, |term| term.kind);
            if kind.is_float() || !keeps_digits(&item.expression, kind, rows.binder.dialect()) {
                return Ok(None);
            }
        }
        let grouped =
            outline.sets[0].iter().map(|group| Ok(rows.bind(group)?.identity)).collect::<Result<HashSet<_>>>()?;
        let selected = HashSet::<&String>::from_iter(keys.iter().map(|key| &key.identity));
        let agree = grouped.iter().all(|group| selected.contains(group))
            && keys.iter().all(|key| key.cell().is_some() || grouped.contains(&key.identity));
        let group_by = match group_by {
            _ if parts.len() == outline.items.len() => None,
            GroupByExpr::All(_) => Some(" GROUP BY ALL".into()),
            _ => Some(clause(
                "GROUP BY",
                outline.sets[0].iter().filter(|key| has_column(key) || outline.sets[0].len() == 1),
            )),
        };
        Ok(agree.then_some(Self { parts, group_by, derivation: None }))
    }

    /// `words` are the query's own, which the names made up here must not hide.
    pub fn derived(
        first: &Outline,
        outer: &[(Block, Option<ast::TableAlias>)],
        words: &[String],
        rows: &mut Sealed,
    ) -> Result<Self> {
        let choices = rows.binder.catalog.choices;
        let scope = rows.scope;
        let split = Split::of(first, rows, choices)?;
        let mut stages = Vec::new();
        add_stage(&mut stages, first_stage(&split), first)?;
        let mut items = first.items.clone();
        for (block, alias) in outer {
            items = add_level(&mut stages, block, &Scope::over(&items, alias.as_ref()), choices)?.items;
        }

        // The base has the keys and then the sums. Of several items that are the same, the first names the column.
        let key_order = key_order(split.keys.len(), &stages);
        let inputs = Vec::from_iter(key_order.iter().copied().map(key_name).chain((0..split.sums.len()).map(sum_name)));
        let item_of = HashMap::<&String, &Item>::from_iter(split.plain.iter().zip(&first.items).rev());
        let mut names = PartNames::new(scope, words);
        let mut parts = Vec::new();
        for (at, input) in inputs.iter().enumerate() {
            let (mut part, stem) = match at.checked_sub(key_order.len()) {
                Some(sum) => Part::of_sum(&split, sum)?,
                None => (Part::unnamed(split.keys[key_order[at]].clone()), "key"),
            };
            let given = item_of.get(input).and_then(|item| item.alias.as_deref());
            part.item.alias = names.alias_for(&part.item.expression, given, stem);
            parts.push(part);
        }

        let keys = &parts[..key_order.len()];
        let mut group_by = clause("GROUP BY", keys.iter().map(|part| &part.item.expression));
        if stages.iter().any(|stage| stage.regroup.is_some()) {
            group_by += &clause("ORDER BY", keys.iter().map(Part::reference));
        }
        let positions = HashMap::<&String, usize>::from_iter(inputs.iter().zip(0..));
        let has_rows_of_base = stages.len() == 1 && stages[0].regroup.is_none();
        let base = |at: usize| if has_rows_of_base { positions.get(split.plain.get(at)?).copied() } else { None };
        let columns = items.iter().enumerate().map(|(at, item)| answer_column(item, base(at))).collect();
        Ok(Self { parts, group_by: Some(group_by), derivation: Some(Derivation { inputs, stages, columns }) })
    }
}

fn key_name(key: usize) -> String {
    format!("k{key}")
}

fn sum_name(sum: usize) -> String {
    format!("a{sum}")
}

/// The stage that reads the base.
fn first_stage(split: &Split) -> Stage {
    let mut stage = split.stage.clone();
    if split.regroups() {
        // One row of the base has each value of its only further key, so counting those needs no memory.
        let is_unique = split.keys.len() == split.grouped + 1 && split.sets.len() == 1;
        let sums = (0..split.sums.len()).map(sum_name).collect();
        stage.regroup = Some(regroup(split, None, &key_name, sums, is_unique));
    }
    stage
}

/// With the next level's keys first, a sorted witness brings its groups one after the other.
fn key_order(count: usize, stages: &[Stage]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..count);
    if let [first @ Stage { regroup: None, .. }, Stage { regroup: Some(next), .. }, ..] = stages {
        let next_keys = HashSet::<&String>::from_iter(&next.keys);
        let leading = first.outputs.iter().enumerate().filter(|(at, _)| next_keys.contains(&format!("c{at}")));
        let leading = HashSet::<&String>::from_iter(leading.map(|(_, output)| output));
        order.sort_by_cached_key(|&key| !leading.contains(&key_name(key)));
    }
    order
}

/// Gives each column of a derived base a name of its own.
struct PartNames<'s> {
    scope: &'s Scope,
    /// The query's own, which a name that is made up must not hide.
    words: NameIndex,
    taken: NameIndex,
    /// For each stem, the first number that has not been tried.
    numbers: HashMap<&'static str, usize>,
}

impl<'s> PartNames<'s> {
    fn new(scope: &'s Scope, words: &[String]) -> Self {
        Self { scope, words: NameIndex::of(words), taken: NameIndex::default(), numbers: HashMap::new() }
    }

    /// The alias that the query has for the next part if that is free, or none for a column, or else one made up.
    fn alias_for(&mut self, expression: &Expr, given: Option<&str>, stem: &'static str) -> Option<String> {
        let is_usable = |alias: &&str| !self.taken.has(alias) && (!self.scope.has(alias) || alias.contains('.'));
        let alias = match (given.filter(is_usable), column_name(expression)) {
            (Some(alias), _) => alias.into(),
            (None, Some(column)) if !self.taken.has(column) => {
                self.taken.push(column);
                return None;
            }
            (None, _) => self.make_up(stem),
        };
        self.taken.push(&alias);
        Some(alias)
    }

    fn make_up(&mut self, stem: &'static str) -> String {
        let number = self.numbers.entry(stem).or_insert(usize::from(stem != "row_count"));
        loop {
            let name = if *number == 0 { stem.into() } else { format!("{stem}_{number}") };
            *number += 1;
            if !self.taken.has(&name) && !self.scope.has(&name) && !self.words.has(&name) {
                return name;
            }
        }
    }
}

/// A factor that makes every engine compute in 38 digits, and write all of them.
pub(crate) const WIDE_ONE: &str = "CAST(1 AS DECIMAL(19, 0))";

/// Nothing, if there are no entries.
pub(crate) fn clause(words: &str, entries: impl IntoIterator<Item = impl ToString>) -> String {
    let entries = Vec::from_iter(entries.into_iter().map(|entry| entry.to_string()));
    if entries.is_empty() { String::new() } else { format!(" {words} {}", entries.join(", ")) }
}

fn regroup(
    split: &Split,
    filter: Option<String>,
    key: &dyn Fn(usize) -> String,
    sums: Vec<String>,
    is_unique: bool,
) -> Regroup {
    let fold = |&(fold, own): &(Option<Fold>, usize)| match fold {
        None => (Fold::Sum, format!("CASE WHEN ({}) IS NULL THEN 0 ELSE {} END", key(own), sums[0])),
        Some(Fold::CountDistinct) if is_unique && own == split.grouped => {
            (Fold::Sum, format!("{} IS NOT NULL", key(own)))
        }
        Some(fold) => (fold, key(own)),
    };
    Regroup {
        filter,
        keys: (0..split.grouped).map(key).collect(),
        sets: split.sets.clone(),
        folds: split.folds.iter().map(fold).collect(),
        sums,
    }
}

/// `DISTINCT` over groups is one more grouping, which then has the order and the limit.
fn add_stage(stages: &mut Vec<Stage>, mut stage: Stage, outline: &Outline) -> Result<()> {
    if !outline.is_distinct || outline.sets.is_empty() {
        stages.push(stage);
        return Ok(());
    }
    let named = |letter: char| Vec::from_iter((0..stage.outputs.len()).map(|at| format!("{letter}{at}")));
    let sorted = |(sql, direction): &(String, Direction)| match stage.outputs.iter().position(|output| output == sql) {
        Some(at) => Ok((format!("k{at}"), *direction)),
        None => Err(Error::query("with DISTINCT, ORDER BY can use only what is selected; select it too")),
    };
    let regroup = Regroup {
        filter: None,
        keys: named('c'),
        sets: vec![(0..stage.outputs.len()).collect()],
        sums: vec!["1".into()],
        folds: Vec::new(),
    };
    let distinct = Stage {
        regroup: Some(regroup),
        outputs: named('k'),
        order: stage.order.iter().map(sorted).collect::<Result<_>>()?,
        limit: stage.limit.take(),
        ..Stage::default()
    };
    stages.extend([stage, distinct]);
    Ok(())
}

/// Adds the stages of a query over the one before.
fn add_level(stages: &mut Vec<Stage>, block: &Block, scope: &Scope, choices: Choices) -> Result<Outline> {
    let outline = Outline::of(block, scope, &[], choices.dialect)?;
    let sql = |expression: &Expr| {
        let is_unknown = |node: &Expr| {
            parts_of(node).is_some()
                && !is_unit(node)
                && scope.resolve(node, &[]).is_ok_and(|own| own == *node && !scope.has(&node.to_string()))
        };
        rewrite(expression, |node| {
            if is_unknown(node) {
                Err(Error::query(format!(
                    "{} is not among the columns of the subquery; select it there",
                    quoted(node.to_string())
                )))
            } else {
                Ok(None)
            }
        })?;
        scope.resolve(expression, &[]).map(|own| bare(&own).to_string())
    };
    let filter = outline.filter.as_ref().map(sql).transpose()?;
    if outline.sets.is_empty() && !outline.is_distinct {
        let order = outline
            .order
            .iter()
            .map(|(expression, direction)| Ok((sql(expression)?, *direction)))
            .collect::<Result<_>>()?;
        stages.push(Stage {
            having: filter,
            outputs: outline.items.iter().map(|item| sql(&item.expression)).collect::<Result<_>>()?,
            order,
            limit: outline.limit,
            ..Stage::default()
        });
        return Ok(outline);
    }
    let mut subject = scope;
    let split = Split::of(&outline, &mut subject, choices)?;
    let sum = |sum: &Sum| match sum {
        Sum::Rows => Ok("1".into()),
        Sum::Count(value) => Ok(format!("({}) IS NOT NULL", sql(value)?)),
        Sum::Exact(value, _) | Sum::Fixed(value, _) => sql(value),
    };
    let keys = split.keys.iter().map(sql).collect::<Result<Vec<_>>>()?;
    let sums = split.sums.iter().map(sum).collect::<Result<_>>()?;
    add_stage(
        stages,
        Stage { regroup: Some(regroup(&split, filter, &|key| keys[key].clone(), sums, false)), ..split.stage.clone() },
        &outline,
    )?;
    Ok(outline)
}
