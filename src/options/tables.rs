//! Every option that has a name, with its help and its effect.

use std::num::NonZero;

use super::named::{About, Configurable, Setting, option, switch};
use crate::column::{duration, instant};
use crate::error::{Error, choose, quoted};
use crate::pipeline::Exporter;
use crate::seal::Sealer;
use crate::sink::Output;
use crate::sketch::{Sketcher, Window};
use crate::source::Input;
use crate::summary::With;
use crate::verify::{Comparer, Verifier};

const QUERIES: &str = "Queries";
const SYNOPSIS: &str = "Synopsis";
const WRONG: &str = "Wrong groups";
const SKETCH: &str = "Sketch";
const TUNING: &str = "Tuning";
const READING: &str = "Reading";
pub const SCOPE: &str = "What to check";

const TIME: About = option(
    "Time",
    "time",
    "COLUMN",
    "A table's time column, or an expression such as 'to_timestamp(seconds)' [default: ts]",
);
const DELTA: About = option(
    TUNING,
    "delta",
    "CHANCE",
    "The chance that a tolerance goes the wrong way [default: 1e-6], or that a count passes its bound [default: 0.01]",
);
const KERNEL: About =
    option(TUNING, "kernel", "KERNEL", "auto, scalar, avx2 or avx512; all give the same values [default: auto]");
const MAX_MEMORY: About =
    option(TUNING, "max-memory", "SIZE", "Refuse options that could need more memory than this [default: 1G]");
const THREADS: About = option(TUNING, "threads", "N", "Worker threads [default: one for each CPU]");

/// `512M`, `2GiB`: powers of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|known| *known == unit.trim().to_ascii_lowercase().trim_end_matches(['i', 'b']));
    let bytes = digits.parse::<u64>().ok().zip(power).and_then(|(count, power)| count.checked_mul(1 << (10 * power)));
    bytes.ok_or_else(|| "write a size such as 512M or 4G".into())
}

impl Configurable for Sealer<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
option(SYNOPSIS, "query", "SQL", "The query, as the server has it; give -q once for each query").repeats().sets(|sealer: Self, sql: String| sealer.query(sql)),
option(QUERIES, "table", "NAME=FILE", "A trusted table that queries may join; the other table in FROM is the stream").repeats().applies(|sealer: Self, given| {
                let (name, path) = given.split_once('=').ok_or_else(|| Error::usage(format!("--table cannot be {}: write NAME=FILE", quoted(given))))?;
                sealer.table(name, Input::path(path))
            }),
            option(QUERIES, "dialect", "ENGINE", "duckdb, postgres, clickhouse or spark: whose meaning a query has where they differ").sets(Self::dialect),
            switch(QUERIES, "wide", "Allow totals of up to 38 digits, past the usual 2^60 [default: as the input's statistics suggest]").sets(Self::wide),
            option(QUERIES, "collation", "NAME", "How the server orders text, such as bytes, en_US.UTF-8 or de-x-icu; it decides MIN, < and what LIMIT keeps").sets(Self::collation),
            option(QUERIES, "float-bits", "K", "Sum floats in units of 2^-K, with one tolerance for all groups [default: a tolerance for each group]").sets(Self::float_bits),
            option(WRONG, "id", "COLUMNS", "With SELECT *, the columns that tell which row is which").sets(|sealer: Self, names: String| sealer.identify_by(names.split(',').map(str::trim))),
            option(SYNOPSIS, "scheme", "SCHEME", "fraction, pirs1 or pirs2 [default: fraction]").sets(Self::scheme),
option(SYNOPSIS, "repetitions", "N", "Raise the bound on a wrong result passing to this power [default: 2 for a pipe, a live source or a huge input, else 1]").sets(Self::repetitions),
option(WRONG, "repair", "N", "Keep enough to list and mend up to N wrong groups").sets(Self::repair),
option(WRONG, "repair-text", "BYTES", "How much of each text --repair recovers, so that a lost row can be written again [default: 64]").sets(Self::repair_text),
option(WRONG, "tolerate", "N", "Let up to N wrong groups pass, and no more").sets(Self::tolerate),
option(WRONG, "tolerate-about", "N", "Let about N wrong groups pass; far smaller for large N").excludes(&["tolerate"]).sets(Self::tolerate_about),
switch(WRONG, "estimate-errors", "Keep enough to say about how many groups are wrong").sets(Self::estimate_errors),
option(WRONG, "locate", "N", "As --repair, by the paper's far larger PIRS-γ*").sets(Self::locate),
option(WRONG, "layers", "N", "Layers of buckets for a tolerance or --locate [default: what --delta needs; 10 for --locate]").sets(Self::layers),
option("Time", "every", "DURATION", "Keep periods of this length apart, such as 5m, so that any run of them can be verified. A live seal is saved as each ends, and is added to if it exists").parses(duration, Self::every),
option("Time", "keep", "N", "Let all but the newest N periods expire; they then count only in the whole stream").needs("every").sets(Self::keep),
TIME.sets(|sealer: Self, time: String| sealer.time(time)),
DELTA.sets(Self::delta),
KERNEL.sets(Self::kernel),
MAX_MEMORY.parses(parse_size, Self::max_memory),
THREADS.sets(Self::threads),]
    }
}

impl Configurable for Verifier<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            option(SCOPE, "query", "N", "Which of the seal's queries, from 1")
                .sets(|verifier: Self, number: NonZero<usize>| verifier.query(number.get() - 1)),
            option(SCOPE, "from", "TIME", "Only the periods from this instant on, such as 2026-01-31T10:00:00Z")
                .parses(instant, Self::from),
            option(SCOPE, "to", "TIME", "Only the periods before this instant").parses(instant, Self::to),
            option(SCOPE, "last", "DURATION", "Only this much time, up to the end of the seal's newest period")
                .excludes(&["from", "to"])
                .parses(duration, Self::last),
            switch(
                READING,
                "additive",
                "Accept a group that is split over several rows, as deltas and unmerged parts are",
            )
            .sets(Self::additive),
            switch(SCOPE, "any-order", "Accept the rows in any order, whatever ORDER BY asks").sets(Self::any_order),
            option(SCOPE, "collation", "NAME", "How the server orders text [default: the seal's, or any common one]")
                .sets(Self::collation),
            option(TUNING, "device", "DEVICE", "auto, cpu or gpu [default: auto]").sets(Self::device),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}

impl Configurable for Sketcher {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
option(SKETCH, "weight", "COLUMN", "What each row adds, in place of 1; a negative value deletes").needs("by").sets(|sketcher: Self, sql: String| sketcher.weight(sql)),
option(SKETCH, "where", "CONDITION", "Only the rows that meet this SQL condition").needs("by").sets(|sketcher: Self, sql: String| sketcher.filter(sql)),
option(SKETCH, "with", "LIST", "More to keep: ranges, prefixes, changes, join, distinct, rarity, similarity, quantiles, frequent, sample, norms, shape").needs("by").repeats().applies(|sketcher: Self, list| list.split(',').try_fold(sketcher, |sketcher, with| Ok(sketcher.with(with.parse()?)))),
switch(SKETCH, "no-top", "Do not track the heaviest keys").needs("by").sets(|sketcher: Self, off| if off { sketcher.without(With::Top) } else { sketcher }),
option(SKETCH, "value", "COLUMN", "The column for quantiles [default: the key if it is a number, else the weight, else ip_len]").needs("by").sets(|sketcher: Self, sql: String| sketcher.value(sql)),
option(SKETCH, "epsilon", "E", "A count may be off by this share of the total [default: 0.001, or about 0.1 in a window]").needs("by").sets(Self::epsilon),
option(SKETCH, "width", "N", "Cells in a row, in place of what --epsilon needs").needs("by").sets(Self::width),
option(SKETCH, "depth", "N", "Rows, in place of what --delta needs").needs("by").sets(Self::depth),
option(SKETCH, "window", "LENGTH", "Count only the latest time, such as 1h, or the latest number of rows").needs("by").sets(|sketcher: Self, length: Window| sketcher.window(length)),
option(SKETCH, "window-epsilon", "E", "The relative error of a window's counters [default: as --epsilon needs, or 0.1]").needs("window").sets(Self::window_epsilon),
option(SKETCH, "counter", "COUNTER", "How a window counts: histogram, wave or random-wave [default: histogram]").needs("window").sets(Self::counter),
TIME.sets(|sketcher: Self, sql: String| sketcher.time(sql)),
DELTA.sets(Self::delta),
KERNEL.sets(Self::kernel),
MAX_MEMORY.parses(parse_size, Self::max_memory),
THREADS.sets(Self::threads),]
    }
}

impl Configurable for Exporter {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            switch(READING, "tunnels", "Also write a capture's tunnel and inner_* columns").sets(Self::tunnels),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}

impl Configurable for Input<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
option("Servers", "server-query", "SQL", "What to ask a server, in place of the base or a whole table; {from} and {to} stand for the time that is checked").sets(|input: Self, sql: String| input.server_query(sql)),
option("Servers", "timeout", "DURATION", "How long a server or --exec may take over a question and its whole reply [default: any time, but not an hour of silence]").parses(duration, Self::timeout),
            switch(READING, "flows", "Read the NetFlow, IPFIX and sFlow records in a capture, in place of its packets").sets(Self::flows),
option(READING, "encoding", "NAME", "The encoding of text that is neither UTF-8 nor UTF-16, such as windows-1252").applies(Self::encoding),
option(READING, "tsv", "DIALECT", "How tab-separated text is written: quoted (DuckDB) or escaped (ClickHouse, PostgreSQL) [default: guessed]").sets(Self::tsv),
option(READING, "columns", "NAMES", "The names of the columns of text without a header, between commas; for flows and topics, more columns than the usual").sets(|input: Self, names: String| input.columns(names.split(',').map(str::trim))),
option(READING, "null", "WORD", "The word for NULL; an empty field is then the empty string. With '' every empty string is NULL, and \\N is text").sets(|input: Self, word: String| input.null(&word)),
switch(READING, "trim", "Take the space off both ends of text").sets(Self::trim),
switch(READING, "lower-uuids", "Read text that is a UUID in lower case").sets(Self::lower_uuids),
option(READING, "decimal", "MARK", "point or comma, where numbers such as 1,234 leave it in doubt").parses(|mark| choose("decimal mark", mark, &[("point", false), ("comma", true)]), Self::decimal_comma),
option(READING, "dates", "ORDER", "day-first or month-first, where dates such as 02/03/2024 leave it in doubt").parses(|order| choose("order", order, &[("day-first", true), ("month-first", false)]), Self::day_first),
option(READING, "repeated-header", "WHAT", "skip or keep a later line that equals the header, where it could be a row").parses(|what| choose("treatment", what, &[("skip", false), ("keep", true)]), Self::keep_repeated_header),]
    }
}

impl Configurable for Output<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
option("Writing", "time-unit", "UNIT", "us or ns, for times in Parquet and Arrow; us cuts finer digits off [default: us if that loses nothing]").parses(|unit| choose("unit", unit, &[("us", false), ("ns", true)]), Self::nanoseconds)]
    }
}

impl Configurable for Comparer {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            option("Copies", "id", "COLUMNS", "The columns that tell which row is which")
                .sets(|comparer: Self, names: String| comparer.identify_by(names.split(',').map(str::trim))),
            option("Copies", "ignore", "COLUMNS", "Columns to leave out")
                .sets(|comparer: Self, names: String| comparer.ignore(names.split(',').map(str::trim))),
            option("Copies", "as-text", "COLUMNS", "Columns to compare as text, so that 1.1 differs from 1.10")
                .sets(|comparer: Self, names: String| comparer.as_text(names.split(',').map(str::trim))),
            option("Copies", "as-numbers", "COLUMNS", "Columns to compare as numbers, so that 007 equals 7")
                .sets(|comparer: Self, names: String| comparer.as_numbers(names.split(',').map(str::trim))),
            option("Copies", "first-query", "SQL", "What to ask the first side's server, in place of a whole table")
                .sets(|comparer: Self, sql: String| comparer.first_query(sql)),
            option("Copies", "second-query", "SQL", "The same for the second side")
                .sets(|comparer: Self, sql: String| comparer.second_query(sql)),
            option("Copies", "most", "N", "Past this many differences, only estimate their number [default: 10000]")
                .sets(Self::most),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}
