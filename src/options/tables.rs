//! The options for reading, writing and exporting tables, each with its help and its effect.

use super::named::{About, Configurable, Setting, option, switch};
use super::shared::{KERNEL, READING, THREADS, names_in};
use crate::column::duration;
use crate::error::choose;
use crate::pipeline::Exporter;
use crate::sink::Output;
use crate::source::Input;

const SERVER_QUERY: About = option(
    "Servers",
    "server-query",
    "SQL",
    "What to ask a server, in place of the base or a whole table; {from} and {to} stand for the time that is \
     checked",
);

const TIMEOUT: About = option(
    "Servers",
    "timeout",
    "DURATION",
    "How long a server or --exec may take over a question and its whole reply [default: any time, but not an hour \
     of silence]",
);

const FLOWS: About =
    switch(READING, "flows", "Read the NetFlow, IPFIX and sFlow records in a capture, in place of its packets");

const ENCODING: About =
    option(READING, "encoding", "NAME", "The encoding of text that is neither UTF-8 nor UTF-16, such as windows-1252");

const TSV: About = option(
    READING,
    "tsv",
    "DIALECT",
    "How tab-separated text is written: quoted (DuckDB) or escaped (ClickHouse, PostgreSQL) [default: guessed]",
);

const COLUMNS: About = option(
    READING,
    "columns",
    "NAMES",
    "The names of the columns of text without a header, between commas; for packets, flows and topics, more columns \
     than the usual",
);

const NULL: About = option(
    READING,
    "null",
    "WORD",
    "The word for NULL; an empty field is then the empty string. With '' every empty string is NULL, and \\N is \
     text",
);

const TRIM: About = switch(READING, "trim", "Take the space off both ends of text");

const LOWER_UUIDS: About = switch(READING, "lower-uuids", "Read text that is a UUID in lower case");

const DECIMAL: About =
    option(READING, "decimal", "MARK", "point or comma, where numbers such as 1,234 leave it in doubt");

const DATES: About =
    option(READING, "dates", "ORDER", "day-first or month-first, where dates such as 02/03/2024 leave it in doubt");

const REPEATED_HEADER: About = option(
    READING,
    "repeated-header",
    "WHAT",
    "skip or keep a later line that equals the header, where it could be a row",
);

impl Configurable for Input<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            SERVER_QUERY.sets(|input: Self, sql: String| input.server_query(sql)),
            TIMEOUT.parses(duration, Self::timeout),
            FLOWS.sets(Self::flows),
            ENCODING.applies(Self::encoding),
            TSV.sets(Self::tsv),
            COLUMNS.sets(|input: Self, names: String| input.columns(names_in(&names))),
            NULL.sets(|input: Self, word: String| input.null(&word)),
            TRIM.sets(Self::trim),
            LOWER_UUIDS.sets(Self::lower_uuids),
            DECIMAL
                .parses(|mark| choose("decimal mark", mark, &[("point", false), ("comma", true)]), Self::decimal_comma),
            DATES.parses(
                |order| choose("order", order, &[("day-first", true), ("month-first", false)]),
                Self::day_first,
            ),
            REPEATED_HEADER.parses(
                |what| choose("treatment", what, &[("skip", false), ("keep", true)]),
                Self::keep_repeated_header,
            ),
        ]
    }
}

const TIME_UNIT: About = option(
    "Writing",
    "time-unit",
    "UNIT",
    "us or ns, for times in Parquet and Arrow; us cuts finer digits off [default: us if that loses nothing]",
);

impl Configurable for Output<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![TIME_UNIT.parses(|unit| choose("unit", unit, &[("us", false), ("ns", true)]), Self::nanoseconds)]
    }
}

const TUNNELS: About = switch(READING, "tunnels", "Also write a capture's tunnel and inner_* columns");

impl Configurable for Exporter {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![TUNNELS.sets(Self::tunnels), KERNEL.sets(Self::kernel), THREADS.sets(Self::threads)]
    }
}
