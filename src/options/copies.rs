//! The options of `diff` on two tables, each with its help and its effect.

use super::named::{About, Configurable, Setting, option};
use super::shared::{KERNEL, THREADS, names_in};
use crate::verify::Comparer;

const ID: About = option("Copies", "id", "COLUMNS", "The columns that tell which row is which");

const IGNORE: About = option("Copies", "ignore", "COLUMNS", "Columns to leave out");

const AS_TEXT: About =
    option("Copies", "as-text", "COLUMNS", "Columns to compare as text, so that 1.1 differs from 1.10");

const AS_NUMBERS: About =
    option("Copies", "as-numbers", "COLUMNS", "Columns to compare as numbers, so that 007 equals 7");

const FIRST_QUERY: About =
    option("Copies", "first-query", "SQL", "What to ask the first side's server, in place of a whole table");

const SECOND_QUERY: About = option("Copies", "second-query", "SQL", "The same for the second side");

const MOST: About =
    option("Copies", "most", "N", "Past this many differences, only estimate their number [default: 10000]");

impl Configurable for Comparer {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            ID.sets(|comparer: Self, names: String| comparer.identify_by(names_in(&names))),
            IGNORE.sets(|comparer: Self, names: String| comparer.ignore(names_in(&names))),
            AS_TEXT.sets(|comparer: Self, names: String| comparer.as_text(names_in(&names))),
            AS_NUMBERS.sets(|comparer: Self, names: String| comparer.as_numbers(names_in(&names))),
            FIRST_QUERY.sets(|comparer: Self, sql: String| comparer.first_query(sql)),
            SECOND_QUERY.sets(|comparer: Self, sql: String| comparer.second_query(sql)),
            MOST.sets(Self::most),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}
