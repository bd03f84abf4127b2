//! The options of `diff` on two tables, each with its help and its effect.

use super::named::{About, Configurable, Setting, option, switch};
use super::shared::{KERNEL, LOGS, PRIMARY_KEY, THREADS, names_in};
use crate::column::duration;
use crate::error::{Error, Result, quoted};
use crate::verify::Comparer;

const ID: About = option("Copies", "id", "COLUMNS", "The columns that tell which row is which");

const IGNORE: About = option("Copies", "ignore", "COLUMNS", "Columns to leave out");

const AS_TEXT: About =
    option("Copies", "as-text", "COLUMNS", "Columns to compare as text, so that 1.1 differs from 1.10");

const AS_NUMBERS: About =
    option("Copies", "as-numbers", "COLUMNS", "Columns to compare as numbers, so that 007 equals 7");

const AS_JSON: About =
    option("Copies", "as-json", "COLUMNS", "Columns of text to compare as JSON, whatever the order of its members");

const RENAME: About = option("Copies", "rename", "OLD=NEW", "A column of the first side, and its name in the second");

const WHERE: About = option("Copies", "where", "SQL", "Compare only the rows that meet this condition, on both sides");

const WITHIN: About =
    option("Copies", "within", "COLUMN=AMOUNT", "Let a column differ by so much, such as 0.005, 0.1% or 1s");

const FIRST_QUERY: About =
    option("Copies", "first-query", "SQL", "The SQL for the first side, in place of its whole table");

const SECOND_QUERY: About = option("Copies", "second-query", "SQL", "The same for the second side");

const LAG: About =
    option("Copies", "lag", "TIME", "Read again after so long, and count only the rows that stay different");

const READ_ROWS: About = switch("Copies", "read-rows", "Have two servers send all their rows, and not hash them");

const MOST: About =
    option("Copies", "most", "N", "Past this many differences, only estimate their number [default: 10000]");

const CHANGES: About = option(
    LOGS,
    "changes",
    "FORMAT",
    "Read the first side as a change log: debezium, maxwell or canal, each with an optional :TABLE; delta; or sign:COLUMN",
);

/// Applies each `NAME=VALUE` in a list with commas. A list of one may have commas in its name.
fn each_pair(
    comparer: Comparer,
    about: About,
    list: &str,
    set: fn(Comparer, &str, &str) -> Result<Comparer>,
) -> Result<Comparer> {
    let pairs = if list.matches('=').count() == 1 { vec![list] } else { names_in(list).collect() };
    pairs.into_iter().try_fold(comparer, |comparer, pair| match pair.rsplit_once('=') {
        Some((name, value)) => set(comparer, name.trim(), value.trim()),
        None => {
            let form = about.placeholder.unwrap_or_default();
            Err(Error::usage(format!("--{} cannot be {}; write {form}", about.name, quoted(pair))))
        }
    })
}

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
            AS_JSON.sets(|comparer: Self, names: String| comparer.as_json(names_in(&names))),
            RENAME
                .repeats()
                .applies(|comparer, list| each_pair(comparer, RENAME, list, |own, old, new| Ok(own.rename(old, new)))),
            WHERE.sets(|comparer: Self, condition: String| comparer.filter(condition)),
            WITHIN.repeats().applies(|comparer, list| {
                each_pair(comparer, WITHIN, list, |own, name, amount| own.within(name, amount))
            }),
            FIRST_QUERY.sets(|comparer: Self, sql: String| comparer.first_query(sql)),
            SECOND_QUERY.sets(|comparer: Self, sql: String| comparer.second_query(sql)),
            LAG.parses(duration, Self::lag),
            READ_ROWS.sets(Self::read_rows),
            MOST.sets(Self::most),
            CHANGES.sets(Self::changes),
            PRIMARY_KEY.needs("changes").sets(|comparer: Self, names: String| comparer.primary_key(names_in(&names))),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}
