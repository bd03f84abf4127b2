//! The options of `verify`, `repair` and `audit`, each with its help and its effect.

use std::num::NonZero;

use super::named::{About, Configurable, Setting, option, switch};
use super::shared::{KERNEL, READING, THREADS, TUNING};
use crate::column::{duration, instant};
use crate::verify::Verifier;

pub const SCOPE: &str = "What to check";

const QUERY: About = option(SCOPE, "query", "N", "Which of the seal's queries, from 1");

const FROM: About =
    option(SCOPE, "from", "TIME", "Only the periods from this instant on, such as 2026-01-31T10:00:00Z");

const TO: About = option(SCOPE, "to", "TIME", "Only the periods before this instant");

const LAST: About = option(SCOPE, "last", "DURATION", "Only this much time, up to the end of the seal's newest period");

const ADDITIVE: About =
    switch(READING, "additive", "Accept a group that is split over several rows, as deltas and unmerged parts are");

const ANY_ORDER: About = switch(SCOPE, "any-order", "Accept the rows in any order, whatever ORDER BY asks");

const COLLATION: About =
    option(SCOPE, "collation", "NAME", "How the server orders text [default: the seal's, or any common one]");

const DEVICE: About = option(TUNING, "device", "DEVICE", "auto, cpu or gpu [default: auto]");

impl Configurable for Verifier<'_> {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a,
    {
        vec![
            QUERY.sets(|verifier: Self, number: NonZero<usize>| verifier.query(number.get() - 1)),
            FROM.parses(instant, Self::from),
            TO.parses(instant, Self::to),
            LAST.excludes(&["from", "to"]).parses(duration, Self::last),
            ADDITIVE.sets(Self::additive),
            ANY_ORDER.sets(Self::any_order),
            COLLATION.sets(Self::collation),
            DEVICE.sets(Self::device),
            KERNEL.sets(Self::kernel),
            THREADS.sets(Self::threads),
        ]
    }
}
