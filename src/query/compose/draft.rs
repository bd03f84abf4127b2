//! A composed query whose leaves are written, but do not have their bases yet.

use std::collections::HashMap;

use sqlparser::ast;

use super::flow::Planned;
use super::planner::Planner;
use super::prune::prune;
use super::sources::Sources;
use crate::column::NameIndex;
use crate::error::Result;
use crate::query::dialect::Dialect;
use crate::query::shape::composition::{Ambiguity, BasePlace, Composition};
use crate::query::shape::derivation::{Derivation, Projection};
use crate::query::syntax::clauses::{WITH_NULLS, joins_with_nulls};
use crate::query::syntax::nodes::column_name;
use crate::query::syntax::quotes;
use crate::query::syntax::walk::{Step, walk};

/// A grouped query over one base.
pub(crate) struct LeafQuery {
    /// In the dialect of the whole.
    pub sql: String,
    /// The trusted table that takes the stream's part, if the stream is not there.
    pub table: Option<String>,
    /// The numbers of its first outputs.
    pub(super) columns: Vec<usize>,
    /// The query's own aggregate for each item that was written for one.
    pub origins: HashMap<String, String>,
}

pub(crate) struct Draft {
    /// Each read has the position of its leaf in the place of a base.
    derivation: Derivation,
    /// In the order in which the tree first reads them.
    pub leaves: Vec<LeafQuery>,
    ambiguities: Vec<Ambiguity>,
}

fn used_names(query: &mut ast::Query) -> Result<NameIndex> {
    let mut names = NameIndex::default();
    walk(query, &mut |step| {
        if let Step::IntoExpression(node) = step
            && let Some(name) = column_name(node)
        {
            names.push(name);
        }
        Ok(())
    })?;
    Ok(names)
}

impl Draft {
    /// `WITH` must have been written out.
    pub fn of(query: &mut ast::Query, sources: &dyn Sources, dialect: Dialect) -> Result<Self> {
        let mut planner = Planner::new(sources, dialect, used_names(query)?);
        planner.joins_with_nulls = joins_with_nulls(query);
        let Planned { mut flow, outputs, mut labels, order, limit, .. } = planner.answer(query)?;
        for (label, output) in labels.iter_mut().zip(&outputs) {
            label.is_aggregate = planner.is_total(output);
        }
        let repeats = flow.weight();
        let (input, filter) = flow.take();
        let mut root = Projection { input, filter, outputs, repeats, order, limit };
        let live = prune(&mut root, &planner.leaves);

        let mut read = Vec::new();
        root.input.change_reads(&mut |own| {
            if !read.contains(&own.base) {
                read.push(own.base);
            }
            own.base = read.iter().position(|&leaf| leaf == own.base).expect("it was just added");
        });
        let mut leaves = Vec::new();
        for leaf in read {
            let leaf = &mut planner.leaves[leaf];
            leaf.keep_only(&live);
            let mut sql =
                if dialect.traits().double_quotes_make_strings { quotes::for_spark(&leaf.sql()) } else { leaf.sql() };
            if planner.joins_with_nulls {
                sql += WITH_NULLS;
            }
            let origins = std::mem::take(&mut leaf.origins);
            leaves.push(LeafQuery { sql, table: leaf.table.clone(), columns: leaf.columns().collect(), origins });
        }
        Ok(Self {
            derivation: Derivation { base: Vec::new(), root, columns: labels },
            leaves,
            ambiguities: planner.ambiguities,
        })
    }

    /// `answers` has, for each leaf, the position of its base and how its rows follow from that.
    pub fn finish(mut self, sql: &str, bases: Vec<BasePlace>, answers: &[(usize, Derivation)]) -> Composition {
        self.derivation.root.input.change_reads(&mut |read| {
            read.columns.clone_from(&self.leaves[read.base].columns);
            (read.base, read.derivation) = answers[read.base].clone();
        });
        let Self { derivation, ambiguities, .. } = self;
        Composition { sql: sql.trim().into(), bases, derivation, cautions: Vec::new(), ambiguities }
    }
}
