//! Taking a `FROM` apart into members, each of which gives rows and has a scope.
//!
//! As many tables as one base can read become one leaf. Inner joins and commas put members side by side in a group,
//! with one list of conditions. Any other join is a member of its own, with a group on either side.

mod members;
mod series;

use sqlparser::ast::{self, Expr, JoinConstraint, JoinOperator, TableFactor};

pub(super) use self::members::{Group, Joined, Member, Pairing, Rows};
use self::series::series_after;
use super::flow::Planned;
use super::leaf::Leaf;
use super::planner::{Column, Planner};
use super::sources::Readable;
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Scope;
use crate::query::syntax::clauses::refuse;
use crate::query::syntax::nodes::conjuncts;
use crate::query::syntax::survey::series_of;
use crate::query::syntax::unnesting::{is_unnested, without_alias};

fn pairing_of(join: &ast::Join) -> Result<(Pairing, &JoinConstraint)> {
    use JoinOperator::*;
    Ok(match &join.join_operator {
        Join(on) | Inner(on) | CrossJoin(on) | StraightJoin(on) => (Pairing::Inner, on),
        Left(on) | LeftOuter(on) => (Pairing::Left, on),
        Right(on) | RightOuter(on) => (Pairing::Right, on),
        FullOuter(on) => (Pairing::Full, on),
        Semi(on) | LeftSemi(on) => (Pairing::Semi, on),
        Anti(on) | LeftAnti(on) => (Pairing::Anti, on),
        _ => {
            let join = quoted(join.to_string().trim());
            return Err(Error::query(format!("{join} is not supported here; see docs/queries.md")));
        }
    })
}

impl Planner<'_> {
    pub fn group_of(&mut self, from: &[ast::TableWithJoins]) -> Result<Group> {
        if from.is_empty() {
            return Ok(Group::of_one_row());
        }
        let mut group = Group::default();
        let mut rest = from;
        while !rest.is_empty() {
            // Tables that follow each other stay together if they are all there is, or one unnests another's list.
            let is_tied = |tables: &&ast::TableWithJoins| depends_on_earlier(&tables.relation);
            let count = 1 + rest[1..].iter().take_while(is_tied).count();
            let count =
                if rest.len() == from.len() && self.sources.readable(from).is_ok() { from.len() } else { count };
            let (first, later) = rest.split_at(count);
            match first {
                [only] if let Some((call, alias)) = series_after(&group, &only.relation)? => {
                    require_no_right_join(only)?;
                    let series = self.series(group, call, alias);
                    group = self.with_joins(series, &only.joins)?;
                }
                [only] => group.append(self.group_of_joins(only)?)?,
                _ => group.append(self.group_of_tied(first)?)?,
            }
            rest = later;
        }
        Ok(group)
    }

    /// Tables between commas, of which each but the first unnests a list.
    fn group_of_tied(&mut self, from: &[ast::TableWithJoins]) -> Result<Group> {
        if let Ok(readable) = self.sources.readable(from) {
            return Ok(Group::of(self.leaf(from, readable)));
        }
        // With joins in the place of the commas, a leaf can take the lists and leave the tables after them.
        let mut chain = from[0].clone();
        for tables in &from[1..] {
            require_no_right_join(tables)?;
            let join_operator = JoinOperator::CrossJoin(JoinConstraint::None);
            chain.joins.push(ast::Join { relation: tables.relation.clone(), global: false, join_operator });
            chain.joins.extend_from_slice(&tables.joins);
        }
        self.group_of_joins(&chain)
    }

    fn leaf(&mut self, from: &[ast::TableWithJoins], Readable { scope, table }: Readable) -> Member {
        let leaf = self.leaves.len();
        let count = Some(self.new_column(true));
        self.leaves.push(Leaf {
            from: from.to_vec(),
            table,
            conditions: Vec::new(),
            items: Vec::new(),
            numbers: Default::default(),
            origins: Default::default(),
            count,
            sets: None,
            is_filled: false,
        });
        let scope = scope.with_only_aliases().numbered(&mut || {
            self.columns.push(Column { leaf: Some(leaf), is_total: false });
            self.columns.len() - 1
        });
        Member { rows: Rows::Leaf(leaf), scope }
    }

    /// A table and those that are joined to it. The longest start that one base can read becomes a leaf.
    fn group_of_joins(&mut self, tables: &ast::TableWithJoins) -> Result<Group> {
        self.spend(1 + tables.joins.len())?;
        let mut start = [tables.clone()];
        let group = loop {
            match self.sources.readable(&start) {
                Ok(readable) => break Group::of(self.leaf(&start, readable)),
                Err(error) => match start[0].joins.pop() {
                    None => break self.group_of_other(&tables.relation, error)?,
                    Some(last) if depends_on_earlier(&last.relation) && self.sources.readable(&start).is_ok() => {
                        return Err(error);
                    }
                    Some(_) => {}
                },
            }
        };
        self.with_joins(group, &tables.joins[start[0].joins.len()..])
    }

    /// Adds joins that no leaf has taken.
    fn with_joins(&mut self, mut group: Group, joins: &[ast::Join]) -> Result<Group> {
        for join in joins {
            if is_unnested(&join.relation, Some(&join.join_operator)) && series_of(&join.relation).is_none() {
                return Err(Error::query(format!(
                    "{} follows rows that are grouped, ranked, united or joined when verifying, and only a table's \
                     own rows can be unnested; unnest in a step of WITH that reads the table, and go on from that",
                    quoted(without_alias(&join.relation))
                )));
            }
            let (pairing, constraint) = pairing_of(join)?;
            if let Some((call, alias)) = series_after(&group, &join.relation)? {
                let conditions = conditions_on_series(join, pairing, constraint)?;
                group = self.series(group, call, alias);
                group.conditions = conditions;
                continue;
            }
            let right =
                self.group_of_joins(&ast::TableWithJoins { relation: join.relation.clone(), joins: Vec::new() })?;
            group = self.joined(pairing, group, right, constraint)?;
        }
        Ok(group)
    }

    /// A table that no base can read, for this `cause`.
    fn group_of_other(&mut self, table: &TableFactor, cause: Error) -> Result<Group> {
        let (planned, alias) = match table {
            _ if let Some((call, alias)) = series_of(table) => {
                return Ok(self.series(Group::of_one_row(), call, alias));
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => return self.group_of_joins(table_with_joins),
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse([("LATERAL", *lateral), ("a sample", sample.is_some())])?;
                (self.subquery(subquery, None)?, alias.as_ref())
            }
            _ => return Err(cause),
        };
        Ok(Group::of(self.member_of(planned, alias)))
    }

    fn member_of(&mut self, planned: Planned, alias: Option<&ast::TableAlias>) -> Member {
        let Planned { mut flow, outputs, labels, .. } = planned;
        let numbers = self.columns_for(&mut flow, outputs);
        flow.weights.iter_mut().for_each(|weight| weight.leaf = None);
        let mut columns = Vec::new();
        for (number, label) in numbers.into_iter().zip(labels) {
            columns.push((label.names[0].clone(), number));
            self.labels.insert((number, label.names[0].clone()), label);
        }
        Member { rows: Rows::Flow(flow), scope: Scope::of_numbered(columns, alias) }
    }

    fn joined(
        &mut self,
        pairing: Pairing,
        mut left: Group,
        right: Group,
        constraint: &JoinConstraint,
    ) -> Result<Group> {
        let (conditions, using) = match constraint {
            JoinConstraint::On(condition) => (conjuncts(condition), &[][..]),
            JoinConstraint::None => (Vec::new(), &[][..]),
            JoinConstraint::Using(names) => (Vec::new(), &names[..]),
            JoinConstraint::Natural | JoinConstraint::UsingAlias(..) => {
                let message = "NATURAL JOIN, and USING with an alias, are not supported; name the columns with ON";
                return Err(Error::query(message));
            }
        };
        if pairing == Pairing::Inner && using.is_empty() {
            left.append(right)?;
            left.conditions.extend(conditions);
            return Ok(left);
        }

        let [mut scope, mut right_scope] = [left.scope(), right.scope()];
        let mut shared = Vec::new();
        let mut of_either = Vec::new();
        for name in using.iter().filter_map(|name| name.0.last()?.as_ident()) {
            if !scope.has(&name.value) || !right_scope.has(&name.value) {
                return Err(Error::query(format!("USING names {}, which one side lacks", quoted(&name.value))));
            }
            if matches!(pairing, Pairing::Right | Pairing::Full) {
                scope.hide(&name.value);
            }
            if pairing != Pairing::Right {
                right_scope.hide(&name.value);
            }
            let number = if pairing == Pairing::Full { Some(self.new_column(false)) } else { None };
            of_either.extend(number.map(|number| (name.value.clone(), number)));
            shared.push((Expr::Identifier(name.clone()), number));
        }
        if !matches!(pairing, Pairing::Semi | Pairing::Anti) {
            scope.append(right_scope);
        }
        let mut whole = Scope::of_numbered(of_either, None);
        whole.append(scope);
        let joined = Joined { pairing, left, right, conditions, shared };
        Ok(Group::of(Member { rows: Rows::Joined(joined.into()), scope: whole }))
    }
}

/// Refuses joins that would keep their right side's rows once for each row of the tables before the comma.
fn require_no_right_join(tables: &ast::TableWithJoins) -> Result<()> {
    if tables.joins.iter().any(|join| matches!(pairing_of(join), Ok((Pairing::Right | Pairing::Full, _)))) {
        return Err(Error::query(format!(
            "{} uses the tables before its comma, so no right or full join can follow it; write CROSS JOIN for the comma",
            quoted(without_alias(&tables.relation))
        )));
    }
    Ok(())
}

/// The conditions of a join with a series that uses the tables before it.
fn conditions_on_series(join: &ast::Join, pairing: Pairing, constraint: &JoinConstraint) -> Result<Vec<Expr>> {
    match (pairing, constraint) {
        (Pairing::Inner, JoinConstraint::None) => Ok(Vec::new()),
        (Pairing::Inner, JoinConstraint::On(condition)) => Ok(conjuncts(condition)),
        _ => Err(Error::query(format!(
            "{} uses the tables before it; join it with a comma, CROSS JOIN, or JOIN and ON",
            quoted(without_alias(&join.relation))
        ))),
    }
}

/// Whether a table takes its rows from the columns of those before it.
fn depends_on_earlier(table: &TableFactor) -> bool {
    let is_unnest = match table {
        TableFactor::Table { name, args: Some(_), .. } => name.to_string().eq_ignore_ascii_case("unnest"),
        _ => matches!(table, TableFactor::UNNEST { .. } | TableFactor::Function { .. }),
    };
    is_unnest && series_of(table).is_none()
}
