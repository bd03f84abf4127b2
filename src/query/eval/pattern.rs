//! The patterns of `LIKE`.

use std::sync::Arc;

use memchr::memmem::Finder;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wildcard {
    Any,
    One,
    Literal(char),
}

#[derive(Debug)]
pub(crate) struct Pattern {
    pub wildcards: Vec<Wildcard>,
    /// The runs of characters between each `%`, unless there is a `_`.
    runs: Option<Vec<Finder<'static>>>,
    /// A run that every match holds.
    pub longest: Finder<'static>,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.wildcards == other.wildcards
    }
}

/// Backtracks only to the latest `%`, so the time is at most the product of the two lengths.
pub(crate) fn like(pattern: &[Wildcard], mut text: &str) -> bool {
    let mut at = 0;
    let mut retry = None;
    loop {
        let mut rest = text.chars();
        match (pattern.get(at), rest.next()) {
            (Some(Wildcard::Any), _) => retry = Some((at, text)),
            (None, None) => return true,
            (Some(Wildcard::One), Some(_)) => text = rest.as_str(),
            (Some(&Wildcard::Literal(wanted)), Some(found)) if wanted == found => text = rest.as_str(),
            _ => {
                let Some((any, from)) = retry else { return false };
                let Some(skipped) = from.chars().next() else { return false };
                at = any;
                text = &from[skipped.len_utf8()..];
                retry = Some((at, text));
            }
        }
        at += 1;
    }
}

/// What lies between a text's prefix and its suffix, if it has both.
///
/// Empty ones are not compared. Their address is in no page, and glibc's masked load from there is very slow.
#[inline]
fn between<'t>(prefix: &[u8], text: &'t [u8], suffix: &[u8]) -> Option<&'t [u8]> {
    let rest = if prefix.is_empty() { text } else { text.strip_prefix(prefix)? };
    if suffix.is_empty() { Some(rest) } else { rest.strip_suffix(suffix) }
}

impl Pattern {
    pub fn new(wildcards: Vec<Wildcard>) -> Arc<Self> {
        let letter = |wildcard: &Wildcard| if let Wildcard::Literal(letter) = *wildcard { Some(letter) } else { None };
        let runs = wildcards
            .split(|wildcard| letter(wildcard).is_none())
            .map(|run| Finder::new(&String::from_iter(run.iter().filter_map(letter))).into_owned());
        let runs = Vec::from_iter(runs);
        let longest = runs.iter().max_by_key(|run| run.needle().len()).cloned().unwrap_or_else(|| Finder::new(""));
        let runs = if wildcards.contains(&Wildcard::One) { None } else { Some(runs) };
        Arc::new(Self { wildcards, runs, longest })
    }

    #[inline]
    pub fn matches(&self, text: &[u8]) -> bool {
        match self.runs.as_deref() {
            Some([only]) => text == only.needle(),
            Some([first, middle @ .., last]) => {
                let Some(mut rest) = between(first.needle(), text, last.needle()) else { return false };
                for run in middle {
                    let Some(at) = run.find(rest) else { return false };
                    rest = &rest[at + run.needle().len()..];
                }
                true
            }
            _ => like(&self.wildcards, &String::from_utf8_lossy(text)),
        }
    }
}
