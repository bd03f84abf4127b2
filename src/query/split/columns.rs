//! Binding the columns of a base: what each computes from a row, and how a server is asked for it.

use sqlparser::ast::{self, Expr};

use super::base::{FloatPart, Part, WIDE_ONE, call_of};
use super::rows::StreamRows;
use crate::column::{ColumnType, SqlType};
use crate::error::Result;
use crate::query::bind::weights::Aggregate;
use crate::query::shape::base::{FloatSum, SumType};
use crate::query::shape::base::{Function, Nulls, Output, Role};
use crate::query::syntax::aggregates::has_aggregate;
use crate::query::syntax::nodes::{arguments, enclosed, identifier, name_of, rewrite};
use crate::query::syntax::parsing::parse_expression;
use crate::query::syntax::quotes;
use crate::query::terms::Term;

#[derive(Default)]
pub(crate) struct Columns {
    pub outputs: Vec<Output>,
    /// Each column as SQL for the server.
    pub sent: Vec<String>,
    pub keys: Vec<Term>,
    pub aggregates: Vec<Aggregate>,
    /// The aggregates whose totals may pass 2^60.
    pub wide: Vec<usize>,
    pub sum_types: Vec<Option<SumType>>,
    /// The engine's type for each output.
    pub sql_types: Vec<SqlType>,
    /// The sums that get hidden bands, and the floats of each.
    pub floats: Vec<FloatSum>,
    pub float_values: Vec<Term>,
}

impl Columns {
    pub fn bind(parts: &[Part], rows: &mut StreamRows) -> Result<Self> {
        let mut columns = Self::default();
        for part in parts {
            rows.binder.wording.call.clone_from(&part.written);
            let resolved = rows.resolve(&part.item.expression)?;
            match call_of(&resolved) {
                Some(call) if has_aggregate(&part.item.expression) => columns.add_aggregate(part, call, rows)?,
                _ => {
                    let key = rows.binder.key(&resolved)?;
                    columns.sql_types.push(key.sql_type);
                    columns.add_output(part, key.kind, Role::Key, None)?;
                    columns.keys.push(key);
                }
            }
        }
        rows.binder.wording.call = None;
        let positions = Vec::from_iter((0..parts.len()).filter(|&at| columns.outputs[at].role != Role::Key));
        for (aggregate, &at) in positions.iter().enumerate() {
            let count = parts[at].counted_by.and_then(|count| positions.binary_search(&count).ok());
            let own = &columns.aggregates[aggregate];
            columns.outputs[at].nulls = match count {
                Some(count) if own.function == Function::Sum => Nulls::CountedBy(count),
                _ => own.nulls_among(&columns.aggregates),
            };
            if rows.binder.catalog.choices.has_bands
                && let Some(float) = &parts[at].float
                && let Some(count) = count
            {
                columns.add_float(float, aggregate, count, rows)?;
            }
        }
        Ok(columns)
    }

    fn add_aggregate(&mut self, part: &Part, call: &ast::Function, rows: &mut StreamRows) -> Result<()> {
        let choices = rows.binder.catalog.choices;
        let aggregate = rows.binder.aggregate(call, part.is_product && part.float.is_none())?;
        self.sql_types.push(aggregate.sql_type);
        let kind = aggregate.weight.as_ref().map_or(ColumnType::Integer, |weight| weight.kind);
        rows.binder.note_casts_around(&part.item.expression, self.aggregates.len(), kind.scale().unwrap_or(0));
        let reach = aggregate.weight.as_ref().map_or(0.0, |weight| weight.reach);
        let likely_total = reach * 10_f64.powi(kind.scale().unwrap_or(0).into()) * choices.rows;
        let is_sum = aggregate.function == Function::Sum;
        let is_wide = is_sum && choices.is_wide.unwrap_or(part.float.is_some() || likely_total >= 2_f64.powi(60));
        if is_wide {
            self.wide.push(self.aggregates.len());
        }
        self.sum_types.push(match arguments(call)?.first() {
            // The query cannot divide what flowseal sums for itself.
            _ if part.float.is_some() || part.is_product => Some(SumType::Numeric),
            Some(value) if is_sum => rows.binder.type_of_sum(value),
            _ => None,
        });
        let mut widening = None;
        if is_wide || likely_total >= 2_f64.powi(53) || part.is_product {
            widening = self.widening(part, call, kind, rows)?;
        }
        self.add_output(part, kind, Role::Aggregate(aggregate.function), widening)?;
        self.aggregates.push(aggregate);
        Ok(())
    }

    /// How the server is made to add a large sum without losing digits.
    fn widening(
        &self,
        part: &Part,
        call: &ast::Function,
        kind: ColumnType,
        rows: &mut StreamRows,
    ) -> Result<Option<Widening>> {
        // Where long decimals are rounded, a wide factor would cost the digits after the sixth.
        if kind.scale().is_none_or(|scale| scale <= 6) {
            return Ok(Some(Widening::Factor));
        }
        if !rows.binder.traits().rounds_long_decimals {
            rows.binder.note_long_decimals(&part.item.expression, self.aggregates.len());
            return Ok(Some(Widening::Factor));
        }
        match arguments(call)?[..] {
            [Expr::BinaryOp { left, right, .. }] if part.is_product => {
                Ok(Some(Widening::Halves([rows.binder.number(left)?.1, rows.binder.number(right)?.1])))
            }
            _ => Ok(None),
        }
    }

    fn add_output(&mut self, part: &Part, kind: ColumnType, role: Role, widening: Option<Widening>) -> Result<()> {
        let names = part.item.names(role == Role::Aggregate(Function::CountAll));
        self.outputs.push(Output { names, kind, role, nulls: Nulls::Never });
        self.sent.push(part_sql(part, widening)?);
        Ok(())
    }

    fn add_float(&mut self, float: &FloatPart, aggregate: usize, count: usize, rows: &mut StreamRows) -> Result<()> {
        let resolved = rows.resolve(&float.value)?;
        self.float_values.push(rows.binder.number(&resolved)?.0);
        let mut value = enclosed(float.value.clone()).to_string();
        if rows.binder.traits().double_quotes_make_strings {
            value = quotes::for_spark(&value);
        }
        self.floats.push(FloatSum {
            aggregate,
            count,
            bits: float.bits,
            value,
            may_add_singles: float.may_add_singles,
        });
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Widening {
    /// The value is multiplied by a one of many digits.
    Factor,
    /// The two factors of a product, which have these scales, each get half of the 38 digits.
    Halves([u8; 2]),
}

/// The part as the server gets it. A total that may not fit a double has a widening.
fn part_sql(Part { item, sent, is_product, .. }: &Part, widening: Option<Widening>) -> Result<String> {
    let widened = |node: &Expr| match node {
        Expr::Function(call) if name_of(call) == "sum" => {
            let filter = call.filter.as_ref().map_or(String::new(), |filter| format!(" FILTER (WHERE {filter})"));
            let value = arguments(call)?[0].clone();
            if let (Some(Widening::Halves([first, second])), Expr::BinaryOp { left, right, .. }) = (widening, &value) {
                let product = format!("CAST({left} AS DECIMAL(19, {first})) * CAST({right} AS DECIMAL(18, {second}))");
                return parse_expression(&format!("SUM({product}){filter}")).map(Some);
            }
            let value = if *is_product { value } else { enclosed(value) };
            parse_expression(&format!("SUM({WIDE_ONE} * {value}){filter}")).map(Some)
        }
        _ => Ok(None),
    };
    let sql = match sent {
        Some(sent) => sent.clone(),
        None if widening.is_some() => rewrite(&item.expression, widened)?.to_string(),
        None => item.expression.to_string(),
    };
    Ok(item.alias.as_ref().map_or(sql.clone(), |alias| format!("{sql} AS {}", identifier(alias))))
}
