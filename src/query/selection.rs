//! A `SELECT` that takes each row by itself, for a file that is one side of a comparison.

use sqlparser::ast::{self, Expr};

use super::bind::scope::{Item, Joins, Scope};
use super::dialect::Dialect;
use super::eval::plan::Plan;
use super::split::outline::Outline;
use super::split::rows::StreamRows;
use super::syntax::aggregates::has_aggregate;
use super::syntax::clauses::Block;
use super::syntax::nodes::enclosed;
use super::syntax::parsing::{LONGEST_SQL, on_deep_stack, parse_expression};
use super::syntax::queries::written_out;
use super::syntax::survey::has_composed_form;
use super::terms::Binder;
use super::terms::catalog::Catalog;
use crate::column::{ColumnType, Field, Offer, Quirk, Typing};
use crate::error::{Error, Result, quoted};

/// Where a selected column comes from.
#[derive(Clone)]
pub(crate) enum Selected {
    /// The input's column of this name, which the plan does not read.
    Input(String),
    /// The plan's key at this position.
    Computed(usize),
}

pub(crate) struct RowSelection {
    pub plan: Plan,
    pub columns: Vec<(Field, Selected)>,
}

fn not_by_row() -> Error {
    Error::query(
        "the SQL for a file takes each row by itself, as in SELECT id, upper(name) AS name FROM t WHERE id > 0; leave \
         out grouping, joins, subqueries, DISTINCT and LIMIT",
    )
}

/// The items of a query, and its condition.
fn outline_of(sql: &str, binder: &mut Binder) -> Result<(Scope, Outline)> {
    let mut query = written_out(sql, Dialect::Neutral)?;
    if has_composed_form(&mut query) {
        return Err(not_by_row());
    }
    let (block, outer) = Block::of(query)?.levels()?;
    let scope = Scope::of(&block.from, binder, &mut Joins::default())?;
    binder.tables = scope.lone_stream().ok_or_else(not_by_row)?.into();
    let outline = Outline::of(&block, &scope, binder.catalog.fields(), Dialect::Neutral)?;
    let groups = !outline.sets.is_empty() || outline.items.iter().any(|item| has_aggregate(&item.expression));
    let drops_rows = outline.is_distinct || outline.limit.is_some() || !outline.distinct_on.is_empty();
    if !outer.is_empty() || groups || drops_rows || outline.having.is_some() || outline.qualify.is_some() {
        return Err(not_by_row());
    }
    Ok((scope, outline))
}

fn computed_field(name: &str, kind: ColumnType) -> Field {
    let field = Field::new(name, Offer::Convertible(kind));
    match kind {
        ColumnType::Text => Field { typing: Typing::DeclaredText, ..field },
        _ if kind.is_float() => {
            Field { offer: Offer::Float, quirk: Some(Quirk::Binary { is_whole: false, kind }), ..field }
        }
        _ => field,
    }
}

impl RowSelection {
    /// Without `sql`, every column is selected. `filter` is a further condition, on the columns that are.
    pub fn compile(sql: Option<&str>, filter: Option<&str>, catalog: &mut Catalog) -> Result<Self> {
        if sql.into_iter().chain(filter).any(|text| text.len() > LONGEST_SQL) {
            return Err(Error::limit(format!("SQL may have {LONGEST_SQL} bytes; shorten it")));
        }
        on_deep_stack(|| {
            let fields = catalog.fields();
            let mut binder = Binder::new(catalog);
            let (scope, outline) = outline_of(sql.unwrap_or("SELECT 1 FROM t"), &mut binder)?;
            let mut rows = StreamRows { binder: &mut binder, scope: &scope };
            let mut selection = Self { plan: Plan::default(), columns: Vec::new() };
            if sql.is_some() {
                outline.items.iter().try_for_each(|item| selection.add(item, &mut rows))?;
            } else {
                selection
                    .columns
                    .extend(fields.iter().map(|field| (field.clone(), Selected::Input(field.name.clone()))));
            }

            let mut conditions = Vec::from_iter(outline.filter);
            if let Some(filter) = filter {
                conditions.push(scope.expand_aliases(&parse_expression(filter)?, &outline.items, &|_| true)?);
            }
            selection.filter_by(conditions, &mut rows)?;
            binder.hold_guesses()?;
            selection.plan.steps = std::mem::take(&mut binder.steps);
            Ok(selection)
        })
    }

    fn add(&mut self, item: &Item, rows: &mut StreamRows) -> Result<()> {
        let input = rows.binder.field_of(&item.expression);
        let Some(name) = item.name().map(String::from).or(input.as_ref().map(|field| field.name.clone())) else {
            let expression = quoted(item.expression.to_string());
            return Err(Error::query(format!("{expression} has no name; give it the other side's, with AS")));
        };
        if let Some(input) = input {
            let selected = Selected::Input(input.name.clone());
            // A structure that is selected is one value, since its members do not come with it.
            let quirk = input.quirk.clone().filter(|quirk| *quirk != Quirk::Parent);
            self.columns.push((Field { name, quirk, ..input }, selected));
            return Ok(());
        }
        let term = rows.bind(&item.expression)?;
        self.columns.push((computed_field(&name, term.kind), Selected::Computed(self.plan.keys.len())));
        self.plan.keys.push(rows.binder.slot(&term));
        Ok(())
    }

    fn filter_by(&mut self, conditions: Vec<Expr>, rows: &mut StreamRows) -> Result<()> {
        let both = |left, right| Expr::BinaryOp {
            left: Box::new(enclosed(left)),
            op: ast::BinaryOperator::And,
            right: Box::new(enclosed(right)),
        };
        let Some(condition) = conditions.into_iter().reduce(both) else { return Ok(()) };
        let condition = rows.resolve(&condition)?;
        let term = rows.binder.row_condition(&condition)?;
        self.plan.filter = Some(rows.binder.slot(&term));
        for request in &mut rows.binder.catalog.requests {
            request.is_conditional = true;
            request.is_lenient |= request.reading.rounds();
        }
        Ok(())
    }
}
