//! Ranges, quantiles and heavy prefixes, from a Count-Min array for each level of dyadic intervals.

use std::collections::BTreeMap;
use std::ops::Shr;

use super::ordinal::{Ordinal, TREES, height, last_leaf};
use super::plane::{Plane, part_of};
use crate::field::{Fp, Seed};
use crate::summary::window::{Span, Tuning};
use crate::summary::{Amounts, Bounds, Folded, Hashing, Scratch, stored};

/// What a batch adds to one node of a level.
#[derive(Clone, Copy)]
struct Gain<N> {
    node: N,
    amount: i64,
}

/// For each tree, the leaves that gain and those that lose.
type Leaves<N> = [[Vec<Gain<N>>; 2]; TREES];

/// Takes sorted nodes so many levels up, and adds up those that meet. Which do is unpredictable, so nothing branches on
/// it.
fn join_siblings<N: Copy + Eq + Shr<u32, Output = N>>(gains: &mut Vec<Gain<N>>, levels: u32) {
    let mut kept = 0;
    let mut open = Gain { node: gains[0].node >> levels, amount: 0 };
    for index in 0..gains.len() {
        let node = gains[index].node >> levels;
        let amount = gains[index].amount;
        let is_same = node == open.node;
        kept += usize::from(!is_same);
        open = Gain { node, amount: amount + open.amount * i64::from(is_same) };
        gains[kept] = open;
    }
    gains.truncate(kept + 1);
}

/// An estimate of a quantile, and two keys that it surely lies between.
pub(crate) struct KeyQuantile {
    pub estimate: Ordinal,
    pub lower: Ordinal,
    pub upper: Ordinal,
}

/// A network, with its whole count.
pub(crate) struct HeavyPrefix {
    pub first: Ordinal,
    pub length: u32,
    pub count: Bounds,
}

/// What the cells say of one node.
#[derive(Default)]
struct NodeCount {
    /// The least of its cells.
    least: Bounds,
    /// How much of that may belong to other nodes, as a share of its tree.
    doubt: f64,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Dyadic {
    /// For each tree in use, its levels from the leaves to the root.
    trees: BTreeMap<u8, Vec<Plane>>,
    /// They fold a node's number into a form.
    coefficients: [Fp; 3],
    /// The hashes of every level. Two levels never share a counter, so they may share these.
    pub hashing: Hashing,
    window: Option<Tuning>,
}

impl Dyadic {
    pub fn new(seed: &Seed, depth: usize, width: usize, window: Option<Tuning>) -> Self {
        let mut secrets = seed.child("limbs", "").elements();
        Self {
            trees: BTreeMap::new(),
            coefficients: [(); 3].map(|()| secrets.draw()),
            hashing: Hashing::new(&seed.child("rows", ""), depth, width),
            window,
        }
    }

    pub fn from_stored(stored: stored::Dyadic) -> Self {
        let restore = |levels: Vec<stored::Plane>| levels.into_iter().map(Plane::from_stored).collect();
        Self {
            trees: stored.trees.into_iter().map(|(tree, levels)| (tree, restore(levels))).collect(),
            coefficients: stored.coefficients,
            hashing: Hashing::from_stored(stored.hashing),
            window: stored.window.map(Tuning::from_stored),
        }
    }

    pub fn to_stored(&self) -> stored::Dyadic {
        let store = |levels: &[Plane]| levels.iter().map(Plane::to_stored).collect();
        stored::Dyadic {
            trees: self.trees.iter().map(|(&tree, levels)| (tree, store(levels))).collect(),
            coefficients: self.coefficients,
            hashing: self.hashing.to_stored(),
            window: self.window.map(Tuning::to_stored),
        }
    }

    pub fn is_sound(&self) -> bool {
        self.trees.iter().all(|(&tree, levels)| {
            usize::from(tree) < TREES && levels.len() == height(tree) as usize + 1 && levels.iter().all(Plane::is_sound)
        })
    }

    /// Whether some key's count is known to be below zero.
    pub fn is_signed(&self) -> bool {
        self.trees.values().flatten().any(|level| level.view(0).is_signed())
    }

    /// A tree's levels, which are made on first use. A level with few enough nodes gives each a cell of its own.
    fn tree(&mut self, tree: u8) -> &mut Vec<Plane> {
        let height = height(tree);
        let level = |level| match 1_usize.checked_shl(height - level) {
            Some(nodes) if nodes <= self.hashing.cells() => Plane::new(Hashing::exact(nodes), self.window),
            _ => Plane::new(self.hashing.clone(), self.window),
        };
        self.trees.entry(tree).or_insert_with(|| (0..=height).map(level).collect())
    }

    #[inline]
    fn form(coefficients: &[Fp; 3], node: u128) -> Fp {
        let limb = |index: usize| Fp::from((node >> (32 * index)) as u32);
        if node >> 32 == 0 {
            limb(0)
        } else {
            limb(0) + (1..4).map(|index| coefficients[index - 1] * limb(index)).sum()
        }
    }

    /// Sorting lets the keys under one node be added to it once. `span` is as in [`Plane::add`].
    pub fn add(&mut self, scratch: &mut Scratch, keys: impl Iterator<Item = (Ordinal, i64)>, span: Span) {
        let mut narrow: Leaves<u32> = Default::default();
        let mut wide: Leaves<u128> = Default::default();
        for (Ordinal { tree, leaf }, amount) in keys {
            let sign = usize::from(amount < 0);
            if height(tree) <= 32 {
                narrow[usize::from(tree)][sign].push(Gain { node: leaf as u32, amount });
            } else {
                wide[usize::from(tree)][sign].push(Gain { node: leaf, amount });
            }
        }
        self.add_leaves(scratch, narrow, span);
        self.add_leaves(scratch, wide, span);
    }

    fn add_leaves<N>(&mut self, scratch: &mut Scratch, leaves: Leaves<N>, span: Span)
    where
        N: Copy + Ord + Into<u128> + Shr<u32, Output = N>,
    {
        let coefficients = self.coefficients;
        let mut low = Vec::new();
        let mut high = Vec::new();
        let mut amounts = Vec::new();
        let runs = (0..).zip(leaves).flat_map(|(tree, signs)| signs.map(|nodes| (tree, nodes)));
        for (tree, mut nodes) in runs.filter(|(_, nodes)| !nodes.is_empty()) {
            nodes.sort_unstable_by_key(|gain| gain.node);
            for (level, plane) in self.tree(tree).iter_mut().enumerate() {
                join_siblings(&mut nodes, u32::from(level > 0));
                let forms = nodes.iter().map(|gain| Self::form(&coefficients, gain.node.into()).get());
                low.resize(nodes.len(), 0);
                high.resize(nodes.len(), 0);
                for ((low, high), form) in low.iter_mut().zip(&mut high).zip(forms) {
                    *low = form as u32;
                    *high = (form >> 32) as u32;
                }
                amounts.clear();
                amounts.extend(nodes.iter().map(|gain| gain.amount));
                plane.add(scratch, &Folded::halves(&low, &high), Amounts::Signed(&amounts), 0, span, &mut []);
            }
        }
    }

    pub fn planes(&mut self) -> impl Iterator<Item = &mut Plane> {
        self.trees.values_mut().flatten()
    }

    pub fn memory(&self) -> usize {
        self.trees.values().flatten().map(Plane::memory).sum()
    }

    pub fn merge(&mut self, others: &[&Self]) {
        for tree in 0..TREES as u8 {
            let theirs: Vec<_> = others.iter().filter_map(|other| other.trees.get(&tree)).collect();
            if theirs.is_empty() {
                continue;
            }
            for (level, plane) in self.tree(tree).iter_mut().enumerate() {
                let planes: Vec<_> = theirs.iter().filter_map(|levels| levels.get(level)).collect();
                plane.merge(&planes);
            }
        }
    }

    fn node(&self, tree: u8, level: u32, node: u128, since: u64) -> NodeCount {
        let Some(levels) = self.trees.get(&tree) else { return NodeCount::default() };
        let plane = &levels[level as usize];
        let form = Self::form(&self.coefficients, node);
        NodeCount { least: plane.view(since).least(form), doubt: plane.hashing.epsilon() }
    }

    fn tree_total(&self, tree: u8, since: u64) -> Bounds {
        self.node(tree, height(tree), 0, since).least
    }

    /// The total of the keys that are not NULL.
    pub fn total(&self, since: u64) -> Bounds {
        self.trees.keys().map(|&tree| self.tree_total(tree, since)).sum()
    }

    /// The least that some nodes have, if `doubt` of their tree's total may belong to others.
    fn lower_bound(&self, tree: u8, least: Bounds, doubt: f64, since: u64) -> i128 {
        (least.lower - part_of(doubt, self.tree_total(tree, since).upper)).max(0)
    }

    /// The sum over the fewest nodes that cover the leaves from `first` to `last`.
    fn cover(&self, tree: u8, mut first: u128, last: u128, since: u64) -> Bounds {
        let mut sum = Bounds::default();
        let mut doubt = 0.0;
        loop {
            // The highest node that begins at `first` and does not pass `last`.
            let fitting = (last - first).checked_add(1).map_or(128, u128::ilog2);
            let level = first.trailing_zeros().min(fitting).min(height(tree));
            let node = self.node(tree, level, first.checked_shr(level).unwrap_or(0), since);
            sum = sum + node.least;
            doubt += node.doubt;
            match 1_u128.checked_shl(level).and_then(|size| first.checked_add(size)) {
                Some(next) if next <= last => first = next,
                _ => return Bounds { lower: self.lower_bound(tree, sum, doubt, since), ..sum },
            }
        }
    }

    /// What lies outside a range is never underestimated either, which gives a second lower bound. That one is certain,
    /// and `only_certain` asks for it alone.
    fn within_tree(&self, tree: u8, first: u128, last: u128, since: u64, only_certain: bool) -> Bounds {
        let inside = self.cover(tree, first, last, since);
        let total = self.tree_total(tree, since);
        let mut outside = Bounds::default();
        if first > 0 {
            outside = outside + self.cover(tree, 0, first - 1, since);
        }
        if last < last_leaf(tree) {
            outside = outside + self.cover(tree, last + 1, last_leaf(tree), since);
        }

        let likely_lower = if only_certain { 0 } else { inside.lower };
        let lower = (total.lower - outside.upper).max(likely_lower);
        // Both sides are too high alike, so scaling them to the total takes out much of the excess.
        let share = inside.estimate as f64 / (inside.estimate + outside.estimate).max(1) as f64;
        Bounds::new((share * total.estimate as f64).round() as i128, lower, inside.upper.min(total.upper))
    }

    /// The total of the keys from `from` to `to`, both included.
    pub fn range(&self, from: Ordinal, to: Ordinal, since: u64) -> Bounds {
        let part = |tree: u8| {
            let first = if tree == from.tree { from.leaf } else { 0 };
            let last = if tree == to.tree { to.leaf } else { last_leaf(tree) };
            self.within_tree(tree, first, last, since, false)
        };
        self.trees.keys().copied().filter(|tree| (from.tree..=to.tree).contains(tree)).map(part).sum()
    }

    /// The least key with `rank` at or below it, where `measure` chooses which of a sum's bounds counts.
    fn first_with_rank(&self, rank: i128, measure: fn(Bounds) -> i128, since: u64) -> Option<Ordinal> {
        let mut rank = rank.max(1);
        let mut tree = *self.trees.keys().rfind(|&&tree| self.tree_total(tree, since).upper > 0)?;
        for (&earlier, _) in self.trees.range(..tree) {
            let whole = measure(self.tree_total(earlier, since));
            if whole >= rank {
                tree = earlier;
                break;
            }
            rank -= whole;
        }

        let mut low = 0;
        let mut high = last_leaf(tree);
        while low < high {
            let middle = u128::midpoint(low, high);
            if measure(self.within_tree(tree, 0, middle, since, true)) >= rank {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Some(Ordinal { tree, leaf: low })
    }

    /// The least key with `share` of the total at or below it. `None` without any key.
    pub fn quantile(&self, share: f64, since: u64) -> Option<KeyQuantile> {
        let total = self.total(since);
        if total.upper <= 0 {
            return None;
        }
        let lower = self.first_with_rank(part_of(share, total.lower), |bounds| bounds.upper, since)?;
        let upper = self.first_with_rank(part_of(share, total.upper), |bounds| bounds.lower, since)?;
        let estimate = self.first_with_rank(part_of(share, total.estimate), |bounds| bounds.estimate, since)?;
        Some(KeyQuantile { estimate: estimate.clamp(lower, upper.max(lower)), lower, upper })
    }

    /// Hierarchical heavy hitters: the prefixes that have `threshold` even without the heavy prefixes inside them.
    pub fn heavy_prefixes(&self, threshold: i128, since: u64) -> Vec<HeavyPrefix> {
        let mut search = PrefixSearch { dyadic: self, threshold: threshold.max(1), since, found: Vec::new() };
        for &tree in self.trees.keys() {
            search.descend(tree, height(tree), 0);
        }
        search.found
    }
}

/// A walk down the trees, into the nodes that may be heavy.
struct PrefixSearch<'d> {
    dyadic: &'d Dyadic,
    threshold: i128,
    since: u64,
    found: Vec<HeavyPrefix>,
}

impl PrefixSearch<'_> {
    /// Returns the estimate of what has been reported under the node.
    fn descend(&mut self, tree: u8, level: u32, node: u128) -> i128 {
        let NodeCount { least, doubt } = self.dyadic.node(tree, level, node, self.since);
        if least.upper < self.threshold {
            return 0;
        }
        let mut reported = 0;
        if level > 0 {
            reported += self.descend(tree, level - 1, node << 1);
            reported += self.descend(tree, level - 1, node << 1 | 1);
        }
        if least.estimate - reported < self.threshold {
            return reported;
        }

        let lower = self.dyadic.lower_bound(tree, least, doubt, self.since);
        self.found.push(HeavyPrefix {
            first: Ordinal { tree, leaf: node.checked_shl(level).unwrap_or(0) },
            length: height(tree) - level,
            count: Bounds::new(least.estimate, lower, least.upper),
        });
        least.estimate
    }
}
