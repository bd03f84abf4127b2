//! The parts into which a `FROM` is taken.

use sqlparser::ast::{self, Expr};

use crate::error::{Error, Result};
use crate::query::bind::scope::Scope;
use crate::query::compose::flow::Flow;
use crate::query::shape::derivation::Node;

/// The most members of one `FROM`. Choosing the order of their joins takes time with the cube of this.
const MOST_MEMBERS: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::query::compose) enum Pairing {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
}

pub(in crate::query::compose) struct Joined {
    pub pairing: Pairing,
    pub left: Group,
    pub right: Group,
    pub conditions: Vec<Expr>,
    /// The names of `USING`. In a full join each has a column of its own, with the value of either side.
    pub shared: Vec<(Expr, Option<usize>)>,
}

/// A series, and the tables for each of whose rows it is made.
pub(in crate::query::compose) struct Stepped {
    pub earlier: Group,
    pub call: ast::Function,
    /// The number of the column that has its values.
    pub column: usize,
}

pub(in crate::query::compose) enum Rows {
    Leaf(usize),
    Flow(Flow),
    Joined(Box<Joined>),
    Stepped(Box<Stepped>),
}

pub(in crate::query::compose) struct Member {
    pub rows: Rows,
    pub scope: Scope,
}

#[derive(Default)]
pub(in crate::query::compose) struct Group {
    pub members: Vec<Member>,
    pub conditions: Vec<Expr>,
}

impl Group {
    pub fn of(member: Member) -> Self {
        Self { members: vec![member], conditions: Vec::new() }
    }

    /// What a `FROM` of nothing gives.
    pub fn of_one_row() -> Self {
        Self::of(Member { rows: Rows::Flow(Flow::of(Node::OneRow)), scope: Scope::default() })
    }

    pub fn scope(&self) -> Scope {
        let mut scope = Scope::default();
        for member in &self.members {
            scope.append(member.scope.clone());
        }
        scope
    }

    pub fn append(&mut self, other: Self) -> Result<()> {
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
