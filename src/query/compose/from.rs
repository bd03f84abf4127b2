//! Taking a `FROM` apart into members, each of which gives rows and has a scope.
//!
//! As many tables as one base can read become one leaf. Inner joins and commas put members side by side in a group,
//! with one list of conditions. Any other join is a member of its own, with a group on either side.

use sqlparser::ast::{self, Expr, JoinConstraint, JoinOperator, TableFactor};

use super::flow::{Flow, Planned};
use super::leaf::Leaf;
use super::planner::{Column, Planner};
use super::sources::Readable;
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Scope;
use crate::query::shape::derivation::Node;
use crate::query::syntax::clauses::refuse;
use crate::query::syntax::nodes::conjuncts;
use crate::query::syntax::survey::series_of;

/// The most members of one `FROM`. Choosing the order of their joins takes time with the cube of this.
const MOST_MEMBERS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pairing {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
}

pub(super) struct Joined {
    pub pairing: Pairing,
    pub left: Group,
    pub right: Group,
    pub conditions: Vec<Expr>,
    /// The names of `USING`. In a full join each has a column of its own, with the value of either side.
    pub shared: Vec<(Expr, Option<usize>)>,
}

pub(super) enum Rows {
    Leaf(usize),
    Flow(Flow),
    Joined(Box<Joined>),
}

pub(super) struct Member {
    pub rows: Rows,
    pub scope: Scope,
}

#[derive(Default)]
pub(super) struct Group {
    pub members: Vec<Member>,
    pub conditions: Vec<Expr>,
}

impl Group {
    fn of(member: Member) -> Self {
        Self { members: vec![member], conditions: Vec::new() }
    }

    pub fn scope(&self) -> Scope {
        let mut scope = Scope::default();
        for member in &self.members {
            scope.append(member.scope.clone());
        }
        scope
    }

    fn append(&mut self, other: Self) -> Result<()> {
        self.members.extend(other.members);
        self.conditions.extend(other.conditions);
        if self.members.len() > MOST_MEMBERS {
            return Err(Error::limit(format!(
                "a FROM may join {MOST_MEMBERS} tables or subqueries; join some in a step of WITH"
            )));
        }
        Ok(())
    }
}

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
            return Ok(Group::of(Member { rows: Rows::Flow(Flow::of(Node::OneRow)), scope: Scope::default() }));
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
            group.append(match first {
                [only] => self.group_of_joins(only)?,
                _ => Group::of(self.leaf(first, self.sources.readable(first)?)),
            })?;
            rest = later;
        }
        Ok(group)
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
        let mut group = loop {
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
        for join in &tables.joins[start[0].joins.len()..] {
            let (pairing, constraint) = pairing_of(join)?;
            let right =
                self.group_of_joins(&ast::TableWithJoins { relation: join.relation.clone(), joins: Vec::new() })?;
            group = self.joined(pairing, group, right, constraint)?;
        }
        Ok(group)
    }

    /// A table that no base can read, for this `cause`.
    fn group_of_other(&mut self, table: &TableFactor, cause: Error) -> Result<Group> {
        let (planned, alias) = match table {
            _ if let Some((call, alias)) = series_of(table) => (self.series(&call, alias)?, alias),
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

/// Whether a table takes its rows from the columns of those before it.
fn depends_on_earlier(table: &TableFactor) -> bool {
    let is_unnest = match table {
        TableFactor::Table { name, args: Some(_), .. } => name.to_string().eq_ignore_ascii_case("unnest"),
        _ => matches!(table, TableFactor::UNNEST { .. } | TableFactor::Function { .. }),
    };
    is_unnest && series_of(table).is_none()
}
