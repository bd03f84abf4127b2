//! The options of `verify`, `repair` and `audit`, each with its help and its effect.

use std::num::NonZero;
use std::time::Duration;

use super::named::{About, Configurable, Setting, option, switch};
use super::shared::{KERNEL, READING, THREADS, TUNING, parse_size};
use crate::column::{duration, instant};
use crate::error::Result;
use crate::source::Input;
use crate::verify::{AuditSchedule, Verifier};

pub const SCOPE: &str = "What to check";

const QUERY: About = option(SCOPE, "query", "N", "Which of the seal's queries, from 1");

const ASK: About = option(SCOPE, "ask", "SQL", "A question that was not sealed, if a sealed base decides it");

const MAX_MEMORY: About =
    option(TUNING, "max-memory", "SIZE", "Use temporary files to stay within about this much memory [default: 512M]");

const FROM: About =
    option(SCOPE, "from", "TIME", "Only the periods from this instant on, such as 2026-01-31T10:00:00Z");

const TO: About = option(SCOPE, "to", "TIME", "Only the periods before this instant");

const LAST: About = option(SCOPE, "last", "DURATION", "Only this much time, up to the end of the seal's newest period");

const REPLICA_LAG: About = option(
    SCOPE,
    "lag",
    "DURATION",
    "How far a replica may be behind the log that the seal follows [default: the seal's]",
);

const AS_OF: About = option(
    SCOPE,
    "as-of",
    "POSITION",
    "The position in that log at which the result was taken, such as 0/1A2B3C8 or 0:15,1:12",
);

const ADDITIVE: About =
    switch(READING, "additive", "Accept a group that is split over several rows, as deltas and unmerged parts are");

const ANY_ORDER: About = switch(SCOPE, "any-order", "Accept the rows in any order, whatever ORDER BY asks");

const COLLATION: About =
    option(SCOPE, "collation", "NAME", "How the server orders text [default: the seal's, or any common one]");

const DIALECT: About =
    option(SCOPE, "dialect", "ENGINE", "The engine that computed the result [default: the server's, or the seal's]");

const DEVICE: About = option(TUNING, "device", "DEVICE", "auto, cpu or gpu [default: auto]");

impl Configurable for Verifier<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            QUERY.sets(|verifier: Self, number: NonZero<usize>| verifier.query(number.get() - 1)),
            ASK.sets(|verifier: Self, sql: String| verifier.ask(sql)),
            FROM.parses(instant, Self::from),
            TO.parses(instant, Self::to),
            LAST.excludes(&["from", "to"]).parses(duration, Self::last),
            REPLICA_LAG.parses(duration_or_zero, Self::lag),
            AS_OF.excludes(&["lag"]).sets(|verifier: Self, position: String| verifier.as_of(position)),
            ADDITIVE.sets(Self::additive),
            ANY_ORDER.sets(Self::any_order),
            COLLATION.sets(Self::collation),
            DIALECT.sets(Self::dialect),
            DEVICE.sets(Self::device),
            MAX_MEMORY.parses(parse_size, Self::max_memory),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}

const LAG: About = option(
    "Time",
    "lag",
    "DURATION",
    "How long after a period's end to try it first [default: 2m], or how far a replica may be behind [default: the seal's]",
);

const GIVE_UP: About = option(
    "Time",
    "give-up",
    "DURATION",
    "How long after its end a period that still fails is wrong, if nothing shows that the server has caught up \
     [default: 1h]",
);

const RECHECK: About = option(
    "Time",
    "recheck",
    "DURATION",
    "How much of the newest time to check again once it has verified; 0 for none [default: 24h]",
);

const QUIET: About = option(
    "Time",
    "quiet",
    "DURATION",
    "How long a live source may be without input before it is dead; 0 for ever [default: 24h]",
);

fn duration_or_zero(text: &str) -> Result<Duration> {
    if text.trim_end_matches(char::is_alphabetic) == "0" { Ok(Duration::ZERO) } else { duration(text) }
}

impl Configurable for AuditSchedule {
    fn settings<'a>() -> Vec<Setting<'a, Self>> {
        vec![
            LAG.parses(duration_or_zero, Self::lag),
            GIVE_UP.parses(duration_or_zero, Self::give_up),
            RECHECK.parses(duration_or_zero, Self::recheck),
            QUIET.parses(duration_or_zero, Self::quiet),
        ]
    }
}

/// All the options of an audit. It chooses the times itself, and takes a `--server-query` for each query.
pub fn audit_options() -> Vec<About> {
    let mut checking = Verifier::options();
    checking.retain(|about| ![ASK, FROM, TO, LAST, REPLICA_LAG, AS_OF].iter().any(|other| other.name == about.name));
    let mut options = [AuditSchedule::options(), checking, Input::options()].concat();
    for about in options.iter_mut().filter(|about| about.name == "server-query") {
        about.repeats = true;
        about.help = "What to ask in place of the usual, with {from} and {to}; give it once for each query";
    }
    options
}
