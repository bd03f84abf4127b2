//! Taking out of a tree all that its answer does not need, and telling each node which columns to hand on.

use std::collections::{BTreeSet, HashSet};

use super::leaf::Leaf;
use crate::query::shape::derivation::{
    Aggregation, Edge, Extension, Fold, Folded, Join, JoinKind, Node, Projection, Union, Window,
};
use crate::query::shape::formula::{Formula, Input, Operator};

type Wanted = HashSet<Input>;

/// Gives the columns of the leaves that are still read.
pub(super) fn prune(root: &mut Projection, leaves: &[Leaf]) -> BTreeSet<usize> {
    let order = root.order.iter().map(|sorted| &sorted.value);
    let wanted = also(Wanted::new(), root.outputs.iter().chain(&root.filter).chain(&root.repeats).chain(order));
    let mut pruner = Pruner { leaves, live: BTreeSet::new() };
    pruner.node(&mut root.input, &wanted);
    pruner.live
}

/// What is wanted, and all that the formulas read.
fn also<'f>(mut wanted: Wanted, formulas: impl IntoIterator<Item = &'f Formula>) -> Wanted {
    for formula in formulas {
        formula.for_each_input(&mut |input| _ = wanted.insert(input));
    }
    wanted
}

fn among(wanted: &Wanted, mut numbers: Vec<usize>) -> Vec<usize> {
    numbers.retain(|&number| wanted.contains(&Input::Column(number)));
    numbers
}

struct Pruner<'p> {
    leaves: &'p [Leaf],
    live: BTreeSet<usize>,
}

impl Pruner<'_> {
    /// Gives those of the wanted numbered columns that the node has.
    fn node(&mut self, node: &mut Node, wanted: &Wanted) -> Vec<usize> {
        if let Node::Join(join) = node
            && is_idle(join, wanted)
        {
            *node = std::mem::take(&mut join.left);
            return self.node(node, wanted);
        }
        match node {
            Node::Scan | Node::OneRow | Node::Project(_) => Vec::new(),
            Node::Read(read) => {
                let read = among(wanted, self.leaves[read.base].columns().collect());
                self.live.extend(&read);
                read
            }
            Node::Aggregate(aggregation) => self.aggregation(aggregation, wanted),
            Node::Extend(extension) => self.extension(extension, wanted),
            Node::Join(join) => self.join(join, wanted),
            Node::Window(window) => self.window(window, wanted),
            Node::Union(union) => self.union(union, wanted),
            Node::Series(series) => {
                let mut columns = self.node(&mut series.input, &also(wanted.clone(), [&series.start, &series.stop]));
                columns.push(series.column);
                among(wanted, columns)
            }
        }
    }

    /// Sums and folds go by position, so one that is not wanted stays, but adds nothing.
    fn aggregation(&mut self, node: &mut Aggregation, wanted: &Wanted) -> Vec<usize> {
        let nothing = Operator::Part.of([Formula::Integer(0)]);
        for (at, sum) in node.sums.iter_mut().enumerate().skip(1) {
            if !wanted.contains(&Input::Sum(at)) {
                sum.clone_from(&nothing);
            }
        }
        for (at, folded) in node.folds.iter_mut().enumerate() {
            if !wanted.contains(&Input::Fold(at)) {
                *folded = Folded { fold: Fold::Sum, value: nothing.clone(), by: None };
            }
        }
        let folded = node.folds.iter().flat_map(|folded| folded.by.iter().chain([&folded.value]));
        let below = also(Wanted::new(), node.filter.iter().chain(&node.keys).chain(&node.sums).chain(folded));
        self.node(&mut node.input, &below);
        Vec::new()
    }

    fn extension(&mut self, node: &mut Extension, wanted: &Wanted) -> Vec<usize> {
        node.columns.retain(|(number, _)| wanted.contains(&Input::Column(*number)));
        let below = also(wanted.clone(), node.filter.iter().chain(node.columns.iter().map(|(_, value)| value)));
        node.keeps = among(wanted, self.node(&mut node.input, &below));
        node.keeps.iter().copied().chain(node.columns.iter().map(|(number, _)| *number)).collect()
    }

    fn join(&mut self, node: &mut Join, wanted: &Wanted) -> Vec<usize> {
        let keys = node.keys.iter().flat_map(|key| [&key.left, &key.right]);
        let below = also(wanted.clone(), node.condition.iter().chain(keys));
        let mut columns = self.node(&mut node.left, &below);
        let right = self.node(&mut node.right, &below);
        columns.extend(if let JoinKind::Mark(mark) = node.kind { vec![mark] } else { right });
        node.keeps = among(wanted, columns);
        node.keeps.clone()
    }

    /// A window without measures stays, since it writes out the copies of its rows.
    fn window(&mut self, node: &mut Window, wanted: &Wanted) -> Vec<usize> {
        node.measures.retain(|measure| wanted.contains(&Input::Column(measure.column)));
        let mut edges = node.measures.iter().flat_map(|measure| [measure.frame.start, measure.frame.end]);
        if !edges.any(|edge| matches!(edge, Edge::Reach(_))) {
            node.reaches.clear();
        }
        if node.measures.is_empty() {
            node.partition.clear();
            node.order.clear();
        }
        let keys = node.partition.iter().chain(node.order.iter().map(|sorted| &sorted.value)).chain(&node.reaches);
        let values = node.measures.iter().map(|measure| &measure.value);
        let below = also(wanted.clone(), node.repeats.iter().chain(keys).chain(values));
        node.keeps = among(wanted, self.node(&mut node.input, &below));
        node.keeps.iter().copied().chain(node.measures.iter().map(|measure| measure.column)).collect()
    }

    fn union(&mut self, node: &mut Union, wanted: &Wanted) -> Vec<usize> {
        for branch in &mut node.branches {
            let mut numbers = node.columns.iter();
            branch.values.retain(|_| numbers.next().is_some_and(|&number| wanted.contains(&Input::Column(number))));
            self.node(&mut branch.input, &also(Wanted::new(), &branch.values));
        }
        node.columns = among(wanted, std::mem::take(&mut node.columns));
        node.columns.clone()
    }
}

/// Whether a join is a subquery's, whose value nothing needs.
fn is_idle(join: &Join, wanted: &Wanted) -> bool {
    let is_wanted = |number: usize| wanted.contains(&Input::Column(number));
    match (join.kind, &join.right) {
        (JoinKind::Mark(mark), _) => !is_wanted(mark),
        (JoinKind::Single, Node::Extend(value)) => !value.columns.iter().any(|(number, _)| is_wanted(*number)),
        _ => false,
    }
}
