//! The options of `seal`, each with its help and its effect.

use super::named::{About, Configurable, Setting, option, switch};
use super::shared::{CHANGES, DELTA, KERNEL, LOGS, MAX_MEMORY, PRIMARY_KEY, THREADS, TIME, names_in, parse_size};
use crate::column::duration;
use crate::error::{Error, Result, quoted};
use crate::seal::Sealer;
use crate::source::Input;

const QUERIES: &str = "Queries";
const SYNOPSIS: &str = "Synopsis";
const WRONG: &str = "Wrong groups";

const QUERY: About = option(SYNOPSIS, "query", "SQL", "The query, as the server has it; give -q once for each query");

const TABLE: About = option(
    QUERIES,
    "table",
    "NAME=FILE",
    "A trusted table that queries may join; the other table in FROM is the stream",
);

const DIALECT: About = option(
    QUERIES,
    "dialect",
    "ENGINE",
    "duckdb, postgres, clickhouse, spark or mysql: whose meaning a query has where they differ",
);

const WIDE: About = switch(
    QUERIES,
    "wide",
    "Allow totals of up to 38 digits, past the usual 2^60 [default: as the input's statistics suggest]",
);

const COLLATION: About = option(
    QUERIES,
    "collation",
    "NAME",
    "How the server orders text, such as bytes, en_US.UTF-8 or de-x-icu; it decides MIN, < and what LIMIT keeps",
);

const FLOAT_BITS: About = option(
    QUERIES,
    "float-bits",
    "K",
    "Sum floats in units of 2^-K, with one tolerance for all groups [default: a tolerance for each group]",
);

const ID: About = option(WRONG, "id", "COLUMNS", "With SELECT *, the columns that tell which row is which");

const SCHEME: About = option(SYNOPSIS, "scheme", "SCHEME", "fraction, pirs1 or pirs2 [default: fraction]");

const REPETITIONS: About = option(
    SYNOPSIS,
    "repetitions",
    "N",
    "Raise the bound on a wrong result passing to this power [default: 2 for a pipe, a live source or a huge input, \
     else 1]",
);

const REPAIR: About = option(WRONG, "repair", "N", "Keep enough to list and mend up to N wrong groups");

const REPAIR_TEXT: About = option(
    WRONG,
    "repair-text",
    "BYTES",
    "How much of each text --repair recovers, so that a lost row can be written again [default: 64]",
);

const TOLERATE: About = option(WRONG, "tolerate", "N", "Let up to N wrong groups pass, and no more");

const TOLERATE_ABOUT: About =
    option(WRONG, "tolerate-about", "N", "Let about N wrong groups pass; far smaller for large N");

const ESTIMATE_ERRORS: About = switch(WRONG, "estimate-errors", "Keep enough to say about how many groups are wrong");

const LOCATE: About = option(WRONG, "locate", "N", "As --repair, by the paper's far larger PIRS-γ*");

const LAYERS: About = option(
    WRONG,
    "layers",
    "N",
    "Layers of buckets for a tolerance or --locate [default: what --delta needs; 10 for --locate]",
);

const EVERY: About = option(
    "Time",
    "every",
    "DURATION",
    "Keep periods of this length apart, such as 5m, so that any run of them can be verified. A live seal is saved \
     as each ends, and is added to if it exists",
);

const KEEP: About =
    option("Time", "keep", "N", "Let all but the newest N periods expire; they then count only in the whole stream");

const TAKE_OVER: About = option(
    "Live capture",
    "take-over",
    "SEAL",
    "Run beside the flowseal that writes this seal, and stop it once no period would be left unsealed",
);

const BASE: About =
    option(LOGS, "base", "SEAL", "A seal of the table as it was where the log begins, with the same queries");

const UNIQUE: About =
    option(LOGS, "unique", "COLUMNS", "Count only the first row with each ID, as a sink does that drops repeats");
const UNIQUE_WITHIN: About = option(
    LOGS,
    "unique-within",
    "DURATION",
    "Drop a repeat only if its time lies this close, so that old IDs can be forgotten [default: any time]",
);

impl Configurable for Sealer<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            QUERY.repeats().sets(|sealer: Self, sql: String| sealer.query(sql)),
            TABLE.repeats().applies(add_table),
            DIALECT.sets(Self::dialect),
            WIDE.sets(Self::wide),
            COLLATION.sets(Self::collation),
            FLOAT_BITS.sets(Self::float_bits),
            ID.sets(|sealer: Self, names: String| sealer.identify_by(names_in(&names))),
            SCHEME.sets(Self::scheme),
            REPETITIONS.sets(Self::repetitions),
            REPAIR.sets(Self::repair),
            REPAIR_TEXT.sets(Self::repair_text),
            TOLERATE.sets(Self::tolerate),
            TOLERATE_ABOUT.excludes(&["tolerate"]).sets(Self::tolerate_about),
            ESTIMATE_ERRORS.sets(Self::estimate_errors),
            LOCATE.sets(Self::locate),
            LAYERS.sets(Self::layers),
            EVERY.parses(duration, Self::every),
            KEEP.needs("every").sets(Self::keep),
            TAKE_OVER.needs("every").sets(|sealer: Self, path: String| sealer.take_over(path)),
            TIME.sets(|sealer: Self, time: String| sealer.time(time)),
            CHANGES.sets(Self::changes),
            BASE.needs("changes").sets(|sealer: Self, path: String| sealer.base(path)),
            PRIMARY_KEY.needs("changes").sets(|sealer: Self, names: String| sealer.primary_key(names_in(&names))),
            UNIQUE.excludes(&["changes"]).sets(|sealer: Self, names: String| sealer.unique(names_in(&names))),
            UNIQUE_WITHIN.needs("unique").parses(duration, Self::unique_within),
            DELTA.sets(Self::delta),
            KERNEL.sets(Self::kernel),
            MAX_MEMORY.parses(parse_size, Self::max_memory),
            THREADS.sets(Self::threads),
        ]
    }
}

fn add_table<'a>(sealer: Sealer<'a>, given: &str) -> Result<Sealer<'a>> {
    let Some((name, path)) = given.split_once('=') else {
        return Err(Error::usage(format!("--table cannot be {}: write NAME=FILE", quoted(given))));
    };
    sealer.table(name, Input::path(path))
}
