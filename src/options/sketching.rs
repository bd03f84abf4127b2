//! The options of `sketch`, each with its help and its effect.

use super::named::{About, Configurable, Setting, option, switch};
use super::shared::{DELTA, KERNEL, MAX_MEMORY, THREADS, TIME, parse_size};
use crate::error::Result;
use crate::sketch::{Sketcher, Window};
use crate::summary::With;

const SKETCH: &str = "Sketch";

const WEIGHT: About = option(SKETCH, "weight", "COLUMN", "What each row adds, in place of 1; a negative value deletes");

const WHERE: About = option(SKETCH, "where", "CONDITION", "Only the rows that meet this SQL condition");

const WITH: About = option(
    SKETCH,
    "with",
    "LIST",
    "More to keep: ranges, prefixes, changes, join, distinct, rarity, similarity, quantiles, frequent, sample, \
     norms, shape",
);

const NO_TOP: About = switch(SKETCH, "no-top", "Do not track the heaviest keys");

const VALUE: About = option(
    SKETCH,
    "value",
    "COLUMN",
    "The column for quantiles [default: the key if it is a number, else the weight, else ip_len]",
);

const EPSILON: About = option(
    SKETCH,
    "epsilon",
    "E",
    "A count may be off by this share of the total [default: 0.001, or about 0.1 in a window]",
);

const WIDTH: About = option(SKETCH, "width", "N", "Cells in a row, in place of what --epsilon needs");

const DEPTH: About = option(SKETCH, "depth", "N", "Rows, in place of what --delta needs");

const WINDOW: About =
    option(SKETCH, "window", "LENGTH", "Count only the latest time, such as 1h, or the latest number of rows");

const WINDOW_EPSILON: About = option(
    SKETCH,
    "window-epsilon",
    "E",
    "The relative error of a window's counters [default: as --epsilon needs, or 0.1]",
);

const COUNTER: About =
    option(SKETCH, "counter", "COUNTER", "How a window counts: histogram, wave or random-wave [default: histogram]");

impl Configurable for Sketcher {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            WEIGHT.needs("by").sets(|sketcher: Self, sql: String| sketcher.weight(sql)),
            WHERE.needs("by").sets(|sketcher: Self, sql: String| sketcher.filter(sql)),
            WITH.needs("by").repeats().applies(add_summaries),
            NO_TOP.needs("by").sets(|sketcher: Self, off| if off { sketcher.without(With::Top) } else { sketcher }),
            VALUE.needs("by").sets(|sketcher: Self, sql: String| sketcher.value(sql)),
            EPSILON.needs("by").sets(Self::epsilon),
            WIDTH.needs("by").sets(Self::width),
            DEPTH.needs("by").sets(Self::depth),
            WINDOW.needs("by").sets(|sketcher: Self, length: Window| sketcher.window(length)),
            WINDOW_EPSILON.needs("window").sets(Self::window_epsilon),
            COUNTER.needs("window").sets(Self::counter),
            TIME.sets(|sketcher: Self, sql: String| sketcher.time(sql)),
            DELTA.sets(Self::delta),
            KERNEL.sets(Self::kernel),
            MAX_MEMORY.parses(parse_size, Self::max_memory),
            THREADS.sets(Self::threads),
        ]
    }
}

fn add_summaries(mut sketcher: Sketcher, list: &str) -> Result<Sketcher> {
    for name in list.split(',') {
        sketcher = sketcher.with(name.parse()?);
    }
    Ok(sketcher)
}
