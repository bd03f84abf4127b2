//! A series in `FROM`. It gives its values for each row of the tables before it, whose columns its ends may use.
//!
//! One that uses no such column follows a `FROM` of nothing, which has one row.

use sqlparser::ast::{self, Expr, TableFactor};

use super::members::{Group, Member, Rows, Stepped};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Scope;
use crate::query::compose::flow::Flow;
use crate::query::compose::names::Names;
use crate::query::compose::planner::{Planner, names_in};
use crate::query::compose::windows::moved;
use crate::query::shape::derivation::{Node, Series};
use crate::query::shape::formula::Formula;
use crate::query::split::rows::is_unit;
use crate::query::syntax::nodes::{arguments, name_of};
use crate::query::syntax::parsing::parse_expression;
use crate::query::syntax::survey::series_of;

fn start_stop_and_step(call: &ast::Function) -> Result<[Expr; 3]> {
    let [zero, one] = [parse_expression("0")?, parse_expression("1")?];
    Ok(match (&name_of(call)[..], &arguments(call)?[..]) {
        (_, [stop]) => [zero, (*stop).clone(), one],
        ("numbers", [start, count]) => [(*start).clone(), parse_expression(&format!("({start}) + ({count})"))?, one],
        (_, [start, stop]) => [(*start).clone(), (*stop).clone(), one],
        ("generate_series" | "range", [start, stop, step]) => [start, stop, step].map(|own| (*own).clone()),
        _ => return Err(Error::query(format!("{} needs a start, a stop and a step", quoted(call.to_string())))),
    })
}

/// The call and the alias of a table, if it is a series that uses a column of the `earlier` tables.
pub(super) fn series_after<'t>(
    earlier: &Group,
    table: &'t TableFactor,
) -> Result<Option<(ast::Function, Option<&'t ast::TableAlias>)>> {
    let Some((call, alias)) = series_of(table) else { return Ok(None) };
    let scope = earlier.scope();
    for name in names_in(&Expr::Function(call.clone())) {
        if scope.number_of(&name)?.is_some() {
            return Ok(Some((call, alias)));
        }
    }
    Ok(None)
}

impl Planner<'_> {
    /// The rows of the `earlier` tables, each with every value of its series.
    pub fn series(&mut self, earlier: Group, call: ast::Function, alias: Option<&ast::TableAlias>) -> Group {
        let function = name_of(&call);
        let mut names = vec![if function == "numbers" { "number".into() } else { function.clone() }];
        names.extend(alias.map(|alias| alias.name.value.clone()));
        if function == "range" {
            names.push("id".into());
        }
        let label = self.label_among(names);
        let name = label.names[0].clone();
        let column = self.new_column(false);
        self.labels.insert((column, name.clone()), label);

        let mut scope = earlier.scope();
        scope.append(Scope::of_numbered(vec![(name, column)], alias));
        Group::of(Member { rows: Rows::Stepped(Stepped { earlier, call, column }.into()), scope })
    }

    pub fn flow_of_series(&mut self, Stepped { earlier, call, column }: Stepped) -> Result<Flow> {
        let [start, stop, step] = start_stop_and_step(&call)?;
        let mut names = Names::of(earlier.scope());
        // A leaf could take a column of the query around for one of its own.
        for name in [&start, &stop].into_iter().flat_map(names_in) {
            if !names.has(&name)? && !is_unit(&name) {
                return Err(self.sources.unknown(&name.to_string()));
            }
        }
        let mut flow = self.flow_of(earlier)?;
        self.add_subqueries(&mut flow, [&start, &stop], &mut names)?;
        let series = Series {
            start: self.formula(&start, &names)?,
            stop: self.formula(&stop, &names)?,
            input: flow.take_node(),
            column,
            next: moved(Formula::column(column), '+', &step)?,
            includes_stop: name_of(&call) == "generate_series",
        };
        flow.node = Node::Series(series.into());
        Ok(flow)
    }
}
