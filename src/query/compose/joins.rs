//! Joining the members of a `FROM`. Each condition goes as far down as it can: into a leaf if it needs no more.

use std::collections::BTreeSet;

use sqlparser::ast::{BinaryOperator, Expr};

use super::flow::{Flow, Weight, all, written};
use super::from::{Group, Joined, Member, Pairing, Rows};
use super::names::Names;
use super::planner::{Planner, is_plain, names_in};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Scope;
use crate::query::shape::derivation::{Join, JoinKey, JoinKind, Node, Read};
use crate::query::shape::formula::{Formula, Operator};
use crate::query::syntax::nodes::{bare, contains, has_subquery};

/// What two rows must have in common.
#[derive(Default)]
pub(super) struct Meeting {
    pub keys: Vec<JoinKey>,
    pub conditions: Vec<Formula>,
}

impl Meeting {
    /// The keys only bring rows together. It is the condition that has SQL's meaning.
    pub fn require_equal(&mut self, left: Formula, right: Formula) {
        self.conditions.push(Operator::Equal.of([left.clone(), right.clone()]));
        self.keys.push(JoinKey { left, right, matches_null: false });
    }
}

/// Makes `left` the join of the two. `may_fill` says that a server may fill its missing rows with zeros.
pub(super) fn join(left: &mut Flow, mut right: Flow, kind: JoinKind, meeting: Meeting, may_fill: bool) {
    let Meeting { keys, conditions } = meeting;
    let join = Join {
        kind,
        left: left.take_node(),
        right: right.take_node(),
        keys,
        condition: all(conditions),
        may_fill,
        keeps: Vec::new(),
    };
    left.node = Node::Join(join.into());
    let after_filling = |weight: Weight| Weight { count: Operator::AtLeastOne.of([weight.count]), ..weight };
    if kind == JoinKind::Full {
        left.weights = std::mem::take(&mut left.weights).into_iter().map(after_filling).collect();
    }
    match kind {
        JoinKind::Inner => left.weights.extend(right.weights),
        JoinKind::Left | JoinKind::Full => left.weights.extend(right.weights.into_iter().map(after_filling)),
        JoinKind::Single | JoinKind::Mark(_) => {}
    }
}

/// The two sides of an equality, and whether NULL equals NULL in it.
fn equality(condition: &Expr) -> Option<([&Expr; 2], bool)> {
    match bare(condition) {
        Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => Some(([left, right], false)),
        Expr::IsNotDistinctFrom(left, right) => Some(([left, right], true)),
        _ => None,
    }
}

/// Which of these sets of columns an expression uses. A name that is in none of them counts for the one past the last.
fn users(expression: &Expr, sides: &[BTreeSet<usize>], names: &Names) -> Result<BTreeSet<usize>> {
    let mut used = BTreeSet::new();
    for name in names_in(expression) {
        let number = names.column(&name)?;
        if number.is_some() || names.has(&name)? {
            let side = sides.iter().position(|side| number.is_some_and(|number| side.contains(&number)));
            used.insert(side.unwrap_or(sides.len()));
        }
    }
    Ok(used)
}

fn is_only(used: &BTreeSet<usize>, side: usize) -> bool {
    used.len() == 1 && used.contains(&side)
}

fn columns_of(members: &[Member]) -> Vec<BTreeSet<usize>> {
    members.iter().map(|member| member.scope.numbers()).collect()
}

impl Planner<'_> {
    /// `right` has the columns of the right side. All other names that the conditions use are the left's.
    pub fn meeting(&mut self, conditions: &[Expr], right: &BTreeSet<usize>, names: &Names) -> Result<Meeting> {
        let sides = std::slice::from_ref(right);
        let mut meeting = Meeting::default();
        for condition in conditions {
            if has_subquery(condition) {
                return Err(Error::query(format!(
                    "{} has a subquery in the condition of an outer join; filter that side in a step of WITH",
                    quoted(condition.to_string())
                )));
            }
            meeting.conditions.push(self.formula(condition, names)?);
            let Some(([a, b], matches_null)) = equality(condition) else { continue };
            for [left, right] in [[a, b], [b, a]] {
                if is_only(&users(left, sides, names)?, 1) && is_only(&users(right, sides, names)?, 0) {
                    let [left, right] = [self.formula(left, names)?, self.formula(right, names)?];
                    meeting.keys.push(JoinKey { left, right, matches_null });
                }
            }
        }
        Ok(meeting)
    }

    /// The rows of a group that meet all of its conditions.
    pub fn flow_of(&mut self, group: Group) -> Result<Flow> {
        let mut names = Names::of(group.scope());
        let Group { mut members, conditions } = group;
        // A window or an aggregate is refused with the conditions that have a subquery, and so reaches no leaf.
        let is_late = |condition: &Expr| contains(condition, |node| !is_plain(node));
        let (late, conditions): (Vec<_>, Vec<_>) = conditions.into_iter().partition(is_late);
        while self.unite_two_leaves(&mut members, &conditions, &names)? {}

        let columns = columns_of(&members);
        let mut own = vec![Vec::new(); members.len()];
        let mut between = Vec::new();
        for condition in conditions {
            let used = users(&condition, &columns, &names)?;
            if used.len() > 1 {
                between.push((condition, used));
            } else {
                own[used.first().copied().unwrap_or(0)].push(condition);
            }
        }
        let mut flows = Vec::new();
        for (member, conditions) in members.into_iter().zip(own) {
            flows.push(Some(self.flow_of_member(member, conditions)?));
        }

        let mut joined = BTreeSet::from([0]);
        let mut flow = flows[0].take().expect("a group has a member");
        while let Some(next) = next_member(&flows, &joined, &between) {
            joined.insert(next);
            let due = Vec::from_iter(between.extract_if(.., |(_, used)| used.is_subset(&joined)).map(|(own, _)| own));
            let meeting = self.meeting(&due, &columns[next], &names)?;
            join(&mut flow, flows[next].take().expect("it has not been joined"), JoinKind::Inner, meeting, false);
        }
        self.filter(&mut flow, &late, &mut names)?;
        Ok(flow)
    }

    /// Makes one leaf of two that a condition joins, if one base can read both. Gives whether there were two such.
    fn unite_two_leaves(&mut self, members: &mut Vec<Member>, conditions: &[Expr], names: &Names) -> Result<bool> {
        let columns = columns_of(members);
        for condition in conditions {
            let [first, second] = Vec::from_iter(users(condition, &columns, names)?)[..] else { continue };
            let (Rows::Leaf(kept), Rows::Leaf(gone)) = (&members[first].rows, &members[second].rows) else { continue };
            let [kept, gone] = [*kept, *gone];
            let from = [&self.leaves[kept].from[..], &self.leaves[gone].from].concat();
            let Ok(readable) = self.sources.readable(&from) else { continue };
            self.leaves[kept].from = from;
            self.leaves[kept].table = readable.table;
            for &number in &columns[second] {
                self.columns[number].leaf = Some(kept);
            }
            let member = members.remove(second);
            members[first].scope.append(member.scope);
            return Ok(true);
        }
        Ok(false)
    }

    /// The conditions use no other member's columns.
    fn flow_of_member(&mut self, member: Member, conditions: Vec<Expr>) -> Result<Flow> {
        let names = Names::of(member.scope);
        let (mut flow, left_over) = match member.rows {
            Rows::Leaf(leaf) => {
                self.leaves[leaf].conditions.extend(conditions);
                let mut flow = Flow::of(Node::Read(Read { base: leaf, ..Read::default() }.into()));
                let count = self.leaves[leaf].count.map(Formula::column);
                flow.weights.extend(count.map(|count| Weight { count, leaf: Some(leaf) }));
                return Ok(flow);
            }
            Rows::Flow(flow) => (flow, conditions),
            Rows::Joined(mut joined) => {
                let left_over = hand_down(conditions, &mut joined, &names)?;
                (self.flow_of_joined(*joined)?, left_over)
            }
            Rows::Stepped(mut stepped) => {
                let left_over = hand_to(&mut stepped.earlier, conditions, &names)?;
                (self.flow_of_series(*stepped)?, left_over)
            }
        };
        flow.filters.extend(self.formulas(&left_over, &names)?);
        Ok(flow)
    }

    fn flow_of_joined(&mut self, joined: Joined) -> Result<Flow> {
        let Joined { pairing, mut left, mut right, conditions, shared } = joined;
        if pairing == Pairing::Right {
            std::mem::swap(&mut left, &mut right);
        }
        let scopes = [left.scope(), right.scope()];
        let sides = scopes.each_ref().map(Scope::numbers);
        let mut both = scopes[0].clone();
        both.append(scopes[1].clone());
        let names = Names::of(both);
        let [left_names, right_names] = scopes.map(Names::of);

        // What only the right's rows must meet decides which of them take part at all.
        let mut between = Vec::new();
        for condition in conditions {
            let mut used = users(&condition, &sides, &names)?;
            for name in self.names_in_subqueries(&condition)? {
                used.extend(users(&name, &sides, &names)?);
            }
            if pairing != Pairing::Full && is_only(&used, 1) {
                right.conditions.push(condition);
            } else {
                between.push(condition);
            }
        }
        let mut flow = self.flow_of(left)?;
        let other = self.flow_of(right)?;
        let mut meeting = self.meeting(&between, &sides[1], &names)?;
        let mut of_either = Vec::new();
        for (name, number) in shared {
            let values = [self.formula(&name, &left_names)?, self.formula(&name, &right_names)?];
            of_either.extend(number.map(|number| (number, written("coalesce($1, $2)", values.clone()))));
            let [left, right] = values;
            meeting.require_equal(left, right);
        }

        let (kind, filled) = match pairing {
            Pairing::Inner => (JoinKind::Inner, &sides[..0]),
            Pairing::Left | Pairing::Right => (JoinKind::Left, &sides[1..]),
            Pairing::Full => (JoinKind::Full, &sides[..]),
            Pairing::Semi | Pairing::Anti => (JoinKind::Mark(self.new_column(false)), &sides[..0]),
        };
        for leaf in filled.iter().flatten().filter_map(|&number| self.columns[number].leaf) {
            self.leaves[leaf].is_filled = true;
        }
        join(&mut flow, other, kind, meeting, !self.joins_with_nulls);
        if let JoinKind::Mark(mark) = kind {
            let test = if pairing == Pairing::Semi { "$1 IS TRUE" } else { "$1 IS NOT TRUE" };
            flow.filters.push(written(test, [Formula::column(mark)]));
        }
        if !of_either.is_empty() {
            flow.extend(of_either);
        }
        Ok(flow)
    }
}

/// Gives each condition on a join's rows to the one side that it uses, unless the join fills that. Gives the others.
fn hand_down(conditions: Vec<Expr>, joined: &mut Joined, names: &Names) -> Result<Vec<Expr>> {
    let sides = [joined.left.scope().numbers(), joined.right.scope().numbers()];
    let mut left_over = Vec::new();
    for condition in conditions {
        let used = users(&condition, &sides, names)?;
        if is_only(&used, 0) && !matches!(joined.pairing, Pairing::Right | Pairing::Full) {
            joined.left.conditions.push(condition);
        } else if is_only(&used, 1) && matches!(joined.pairing, Pairing::Right | Pairing::Inner) {
            joined.right.conditions.push(condition);
        } else {
            left_over.push(condition);
        }
    }
    Ok(left_over)
}

/// Gives a group the conditions that use only its columns. Gives the others.
fn hand_to(group: &mut Group, conditions: Vec<Expr>, names: &Names) -> Result<Vec<Expr>> {
    let columns = [group.scope().numbers()];
    let mut left_over = Vec::new();
    for condition in conditions {
        if is_only(&users(&condition, &columns, names)?, 0) {
            group.conditions.push(condition);
        } else {
            left_over.push(condition);
        }
    }
    Ok(left_over)
}

/// The member to join next: one that an equality ties to those so far, or else any condition, or else the first.
fn next_member(flows: &[Option<Flow>], joined: &BTreeSet<usize>, between: &[(Expr, BTreeSet<usize>)]) -> Option<usize> {
    let closeness = |member: usize| {
        let is_due = |used: &BTreeSet<usize>| used.iter().all(|own| *own == member || joined.contains(own));
        between.iter().filter(|(_, used)| is_due(used)).map(|(condition, _)| equality(condition).is_some()).max()
    };
    (0..flows.len()).rev().filter(|&member| flows[member].is_some()).max_by_key(|&member| closeness(member))
}
