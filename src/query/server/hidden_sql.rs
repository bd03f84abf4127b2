//! Asking a server for hidden sums, as further columns of a witness.

use sqlparser::ast::{self, Expr};

use crate::column::same_name;
use crate::error::{Error, ErrorKind, Result};
use crate::query::dialect::Dialect;
use crate::query::shape::base::{Function, Nulls, Output, Role, Shape};
use crate::query::split::base::{WIDE_ONE, call_of};
use crate::query::syntax::nodes::{arguments, enclosed, identifier, name_of};
use crate::query::syntax::parsing::{on_deep_stack, parse_expression, parse_query, words_of};
use crate::synopsis::bands::Band;
use crate::synopsis::{HiddenId, HiddenKind};

/// Doubles hold 2 to this power, and to its negative.
const LARGEST_POWER: i32 = 1000;

/// The name of a hidden sum's column. Aggregates count from 1.
pub(crate) fn hidden_name(HiddenId { aggregate, kind }: HiddenId) -> String {
    let number = aggregate + 1;
    match kind {
        HiddenKind::NotPositive => format!("hidden_{number}_not_positive"),
        HiddenKind::Null => format!("hidden_{number}_nulls"),
        HiddenKind::Band(band) => {
            let sign = if band.is_negative { "minus" } else { "plus" };
            let side = if band.floor() < 0 { "m" } else { "" };
            format!("hidden_{number}_{sign}_{side}{}", band.floor().abs())
        }
    }
}

/// The name that an aggregate takes in a witness where its alias would hide a column.
pub(crate) fn spare_name(output: &Output) -> String {
    format!("{}_total", output.name())
}

/// An aggregate of the base, as the server is asked for it.
struct Call {
    value: Option<Expr>,
    /// The last argument of `sumIf` or `count_if`.
    test: Option<Expr>,
    filter: Option<Expr>,
}

impl Call {
    fn of(item: &ast::SelectItem) -> Option<Self> {
        let (ast::SelectItem::UnnamedExpr(expr) | ast::SelectItem::ExprWithAlias { expr, .. }) = item else {
            return None;
        };
        let call = call_of(expr)?;
        let mut given = Vec::from_iter(arguments(call).ok()?.into_iter().cloned().map(enclosed));
        let test = if name_of(call).ends_with("if") { given.pop() } else { None };
        Some(Self { value: given.pop(), test, filter: call.filter.as_deref().cloned().map(enclosed) })
    }

    /// Counts the rows that meet all of these, and the aggregate's `FILTER`.
    fn count_where(&self, conditions: impl IntoIterator<Item = String>) -> String {
        let all = Vec::from_iter(self.filter.iter().map(Expr::to_string).chain(conditions));
        if all.is_empty() {
            return "COUNT(*)".into();
        }
        format!("COUNT(CASE WHEN {} THEN 1 END)", all.join(" AND "))
    }

    /// The SQL that counts the rows whose weight the seal found to be of this kind.
    fn count(&self, kind: HiddenKind, function: Role) -> String {
        let test = self.test.iter().map(Expr::to_string);
        let is_there = |value: &Expr| format!("{value} IS NOT NULL");
        match (function == Role::Aggregate(Function::Sum), &self.test, kind) {
            (true, _, HiddenKind::NotPositive) => {
                self.count_where(test.chain(self.value.iter().map(|value| format!("{value} <= 0"))))
            }
            (false, Some(test), HiddenKind::NotPositive) => self.count_where([format!("NOT {test}")]),
            (false, Some(test), _) => format!("COUNT(*) - {}", self.count_where([is_there(test)])),
            // The rows that add nothing: to a sum they give NULL, and to a plain count 0.
            _ => format!("COUNT(*) - {}", self.count_where(test.chain(self.value.iter().map(is_there)))),
        }
    }
}

fn power_of_two(power: i32) -> String {
    // Polars raises an integer in 32 bits, and PostgreSQL rounds a decimal's negative powers.
    format!("power({}, {power})", if power < 0 { "2" } else { "2.0" })
}

/// The steps of [`Band::of`], added up. A float outside the band becomes 0 before anything could overflow.
fn band_sql(value: &str, band: Band) -> String {
    let size = if band.is_negative { format!("(-{value})") } else { value.into() };
    let mut within = match band.floor() {
        floor if floor < -1074 => format!("{size} > 0"),
        floor => format!("{size} >= {}", power_of_two(floor)),
    };
    if band.ceiling() < f64::MAX_EXP {
        within += &format!(" AND {size} < {}", power_of_two(band.ceiling()));
    }
    let factor = match -band.unit() {
        power @ ..=LARGEST_POWER => power_of_two(power),
        power => format!("{} * {}", power_of_two(LARGEST_POWER), power_of_two(power - LARGEST_POWER)),
    };
    format!("SUM({WIDE_ONE} * CAST(floor(CASE WHEN {within} THEN {size} ELSE 0 END * {factor}) AS BIGINT))")
}

fn select_of(query: &mut ast::Query) -> Option<&mut ast::Select> {
    match &mut *query.body {
        ast::SetExpr::Select(select) => Some(select),
        ast::SetExpr::Query(inner) => select_of(inner),
        _ => None,
    }
}

/// Adds a column for each of `hidden` to the SQL of a base.
pub(crate) fn add_hidden_columns(query: &mut ast::Query, shape: &Shape, hidden: &[HiddenId]) -> Result<()> {
    let damaged =
        || Error::new(ErrorKind::Damaged, "the seal's hidden sums do not fit its query; seal the stream again");
    let positions = shape.positions().1;
    let select = select_of(query).ok_or_else(damaged)?;
    let mut words = Vec::new();
    for &id in hidden {
        let at = *positions.get(id.aggregate).ok_or_else(damaged)?;
        let sql = match id.kind {
            HiddenKind::Band(band) => {
                let float = shape.floats.iter().find(|float| float.aggregate == id.aggregate);
                band_sql(&float.ok_or_else(damaged)?.value, band)
            }
            kind => {
                select.projection.get(at).and_then(Call::of).ok_or_else(damaged)?.count(kind, shape.outputs[at].role)
            }
        };
        words.extend(words_of(&sql));
        let alias = identifier(&hidden_name(id));
        select.projection.push(ast::SelectItem::ExprWithAlias { expr: parse_expression(&sql)?, alias });
    }
    if shape.derivation.is_some() {
        return Ok(());
    }
    // To ClickHouse, the `v` in a hidden column would be the total of `SUM(v) AS v`.
    for at in positions {
        if let Some(ast::SelectItem::ExprWithAlias { alias, .. }) = select.projection.get_mut(at)
            && words.iter().any(|word| same_name(word, &alias.value))
        {
            *alias = identifier(&spare_name(&shape.outputs[at]));
        }
    }
    // The user's order may name such an alias, and a witness needs none.
    query.order_by = None;
    Ok(())
}

impl Shape {
    /// For each aggregate, whether a server may have 0 where it had nothing to add, in the place of SQL's NULL.
    pub fn may_have_zero_for_null(&self, engine: Dialect) -> Result<Vec<bool>> {
        // An answer takes its NULLs from the counts in its base.
        if self.derivation.is_some() {
            return Ok(vec![true; self.aggregates().count()]);
        }
        let empty_is_zero = engine.traits().empty_aggregates_are_zero;
        on_deep_stack(|| {
            let mut query = parse_query(self.server_sql())?;
            let items = select_of(&mut query).map_or(&[][..], |select| &select.projection);
            let may = |at: usize| {
                let call = items.get(at).and_then(Call::of);
                // Only ClickHouse has `sumIf`. Its sums of plain columns are never NULL.
                let has_test = call.as_ref().is_some_and(|call| call.test.is_some());
                let has_filter = call.is_some_and(|call| call.filter.is_some());
                self.outputs[at].nulls == Nulls::AsZero || has_test || (empty_is_zero && has_filter)
            };
            Ok(self.positions().1.into_iter().map(may).collect())
        })
    }
}
