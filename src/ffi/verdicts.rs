//! A verdict as C reads it.
//!
//! The library owns every struct here and hands out one pointer at a time, never an array of structs. So a later
//! release can add fields at the end of any of them but `flowseal_texts`, and programs need not be compiled again.

use std::ffi::c_char;
use std::ptr::null;

use super::boundary::{c_text, c_value};
use crate::column::Value;
use crate::verify::{Fault, TotalGap, Verdict, WrongGroup};

/// A list of strings. In a list of values, SQL's NULL is a NULL item.
#[repr(C)]
pub struct flowseal_texts {
    pub items: *const *const c_char,
    pub count: usize,
}

/// All that a verdict says. Later versions add fields only at the end.
#[repr(C)]
pub struct flowseal_findings {
    /// The size of this struct in the library that is running, which shows whether it has a later field.
    pub size: usize,
    /// Whether the result passes: it is exact, or within the seal's tolerance.
    pub ok: bool,
    /// Whether no group at all is wrong.
    pub exact: bool,
    /// Whether the result has just the right rows, in the wrong order.
    pub only_order: bool,
    /// Whether the rows, reasons and groups are the witness's, because it is wrong or no result was given.
    pub of_witness: bool,
    /// The query's number in the seal, from 1.
    pub query_number: usize,
    /// The query's SQL.
    pub query: *const c_char,
    /// The names of its keys.
    pub keys: flowseal_texts,
    /// The names of its aggregates.
    pub aggregates: flowseal_texts,
    /// The sealed tuples that the result should account for.
    pub tuples: u64,
    /// The result's rows.
    pub rows: u64,
    /// Packets that were dropped in the time that was checked.
    pub lost_packets: u64,
    /// The most that the chance can be of a wrong result passing.
    pub bound: f64,
    /// Why the result is not exact, in sentences.
    pub reasons: flowseal_texts,
    /// What a pass does not prove. A pass without any proves the result exactly right.
    pub caveats: flowseal_texts,
    /// Where servers give a query different meanings, those under which the result is right.
    pub meanings: flowseal_texts,
    /// How the result was read.
    pub notes: flowseal_texts,
    /// What was missing from the sealed input.
    pub warnings: flowseal_texts,
    /// How many grand totals are off. flowseal_verdict_total gives each.
    pub total_count: usize,
    /// How many wrong groups the seal could name. flowseal_verdict_group gives each.
    pub group_count: usize,
    /// Whether those are all the wrong groups.
    pub groups_complete: bool,
    /// Whether the seal can tell how many groups are wrong. If not, the next three fields say nothing.
    pub has_wrong_count: bool,
    /// The likeliest number of wrong groups.
    pub wrong_estimate: u64,
    /// The lower end of a 99% interval for that number.
    pub wrong_lower: u64,
    /// Its upper end, or UINT64_MAX if none is known.
    pub wrong_upper: u64,
    /// Under a tolerance, the most wrong groups that pass; otherwise 0.
    pub band_passes: u64,
    /// Under a tolerance, the fewest wrong groups that fail; otherwise 0.
    pub band_fails: u64,
    /// The share of its size by which a float may be off, or 0 if the answer has no floats.
    pub float_relative: f64,
    /// The amount by which a float may be off besides. With `float_of_group`, it is that of the widest group.
    pub float_absolute: f64,
    /// Where each group's floats have their own tolerance, that as a share of the group's magnitudes; otherwise 0.
    pub float_of_group: f64,
    /// The start of the time that was checked, or NULL if the rows have no time.
    pub time_start: *const c_char,
    /// The end of that time, or NULL.
    pub time_end: *const c_char,
    /// Whether the end is the time of a row, and not the end of a period.
    pub time_end_included: bool,
    /// "cpu", or the name of the GPU that did the work.
    pub device: *const c_char,
}

/// How a group is wrong. Later versions may add codes.
#[repr(C)]
pub enum flowseal_fault {
    /// Its row has other values.
    FLOWSEAL_CHANGED = 1,
    /// The stream has it, and the result does not.
    FLOWSEAL_MISSING = 2,
    /// The result has it, and the stream does not.
    FLOWSEAL_INVENTED = 3,
    /// The result has it in several rows.
    FLOWSEAL_REPEATED = 4,
}

/// A group that the result has wrong, with its values as text.
#[repr(C)]
pub struct flowseal_group {
    pub fault: flowseal_fault,
    pub key: flowseal_texts,
    /// False for a missing group with text longer than 64 bytes, of which `key` has the first 64.
    pub key_is_whole: bool,
    /// The result's aggregates. The list is empty if the result lacks the group.
    pub claimed: flowseal_texts,
    /// The true aggregates. The list is empty if the group should not be there.
    pub actual: flowseal_texts,
}

/// An aggregate whose grand total differs, with its values as text.
#[repr(C)]
pub struct flowseal_total {
    pub aggregate: *const c_char,
    pub sealed: *const c_char,
    pub claimed: *const c_char,
    /// `claimed` less `sealed`.
    pub difference: *const c_char,
}

/// Owns what a verdict's pointers lead to. Each string and list has its own allocation, which never moves.
#[derive(Default)]
struct Storage {
    strings: Vec<Vec<u8>>,
    lists: Vec<Vec<*const c_char>>,
}

impl Storage {
    fn keep(&mut self, string: std::ffi::CString) -> *const c_char {
        let bytes = string.into_bytes_with_nul();
        let start = bytes.as_ptr().cast();
        self.strings.push(bytes);
        start
    }

    fn text(&mut self, text: &str) -> *const c_char {
        self.keep(c_text(text))
    }

    fn value(&mut self, value: &Value) -> *const c_char {
        c_value(value).map_or(null(), |string| self.keep(string))
    }

    fn list(&mut self, items: Vec<*const c_char>) -> flowseal_texts {
        let start = if items.is_empty() { null() } else { items.as_ptr() };
        let list = flowseal_texts { items: start, count: items.len() };
        self.lists.push(items);
        list
    }

    fn texts(&mut self, texts: &[String]) -> flowseal_texts {
        let items = texts.iter().map(|text| self.text(text)).collect();
        self.list(items)
    }

    fn values(&mut self, values: &[Value]) -> flowseal_texts {
        let items = values.iter().map(|value| self.value(value)).collect();
        self.list(items)
    }

    fn group(&mut self, group: &WrongGroup) -> flowseal_group {
        flowseal_group {
            fault: match group.fault {
                Fault::Changed => flowseal_fault::FLOWSEAL_CHANGED,
                Fault::Missing => flowseal_fault::FLOWSEAL_MISSING,
                Fault::Invented => flowseal_fault::FLOWSEAL_INVENTED,
                Fault::Repeated => flowseal_fault::FLOWSEAL_REPEATED,
            },
            key: self.values(&group.key),
            key_is_whole: group.key_is_whole,
            claimed: self.values(group.claimed.as_deref().unwrap_or_default()),
            actual: self.values(group.actual.as_deref().unwrap_or_default()),
        }
    }

    fn total(&mut self, gap: &TotalGap) -> flowseal_total {
        flowseal_total {
            aggregate: self.text(&gap.aggregate),
            sealed: self.value(&gap.sealed),
            claimed: self.value(&gap.claimed),
            difference: self.value(&gap.difference),
        }
    }

    fn findings(&mut self, verdict: &Verdict) -> flowseal_findings {
        let wrong = verdict.wrong_count.as_ref();
        let time = verdict.time.as_ref();
        let (band_passes, band_fails) = verdict.band.unwrap_or_default();
        let (float_relative, float_absolute) = verdict.float_bound.unwrap_or_default();
        flowseal_findings {
            size: size_of::<flowseal_findings>(),
            ok: verdict.ok,
            exact: verdict.exact,
            only_order: verdict.only_order,
            of_witness: verdict.is_of_witness,
            query_number: verdict.query + 1,
            query: self.text(&verdict.sql),
            keys: self.texts(&verdict.keys),
            aggregates: self.texts(&verdict.aggregates),
            tuples: verdict.tuples,
            rows: verdict.rows,
            lost_packets: verdict.lost_packets,
            bound: verdict.bound,
            reasons: self.texts(&verdict.reasons),
            caveats: self.texts(&verdict.caveats),
            meanings: self.texts(&verdict.meanings),
            notes: self.texts(&verdict.notes),
            warnings: self.texts(&verdict.warnings),
            total_count: verdict.totals.len(),
            group_count: verdict.groups.len(),
            groups_complete: verdict.groups_complete,
            has_wrong_count: wrong.is_some(),
            wrong_estimate: wrong.map_or(0, |count| count.estimate),
            wrong_lower: wrong.map_or(0, |count| count.lower),
            wrong_upper: wrong.and_then(|count| count.upper).unwrap_or(u64::MAX),
            band_passes,
            band_fails,
            float_relative,
            float_absolute,
            float_of_group: verdict.float_share.unwrap_or_default(),
            time_start: time.map_or(null(), |time| self.value(&time.start)),
            time_end: time.map_or(null(), |time| self.value(&time.end)),
            time_end_included: time.is_some_and(|time| time.end_included),
            device: self.text(&verdict.device),
        }
    }
}

fn listed(values: &[Value]) -> String {
    format!("({})", Vec::from_iter(values.iter().map(Value::to_string)).join(", "))
}

fn describe(group: &WrongGroup) -> String {
    let claimed = group.claimed.as_deref().map_or("nothing".into(), listed);
    let actual = group.actual.as_deref().map_or("nothing".into(), listed);
    format!("{} {}: claimed {claimed}, true {actual}", group.fault, listed(&group.key))
}

/// What verifying found. Any number of threads may read it at once.
pub struct flowseal_verdict {
    findings: flowseal_findings,
    groups: Vec<flowseal_group>,
    totals: Vec<flowseal_total>,
    text: *const c_char,
    _storage: Storage,
}

impl flowseal_verdict {
    pub(super) fn new(verdict: &Verdict) -> Self {
        let mut lines = [&verdict.reasons[..], &verdict.warnings, &verdict.notes].concat();
        lines.extend(verdict.groups.iter().map(describe));
        let mut storage = Storage::default();
        Self {
            findings: storage.findings(verdict),
            groups: verdict.groups.iter().map(|group| storage.group(group)).collect(),
            totals: verdict.totals.iter().map(|gap| storage.total(gap)).collect(),
            text: storage.text(&lines.join("\n")),
            _storage: storage,
        }
    }
}

/// The verdict's fields. They, and all that they point to, live as long as the verdict. It is NULL for NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_findings(verdict: Option<&flowseal_verdict>) -> *const flowseal_findings {
    verdict.map_or(null(), |verdict| &verdict.findings)
}

/// A wrong group, counted from 0 in the order of their keys. It is NULL past the last, and lives as long as the
/// verdict.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_group(
    verdict: Option<&flowseal_verdict>,
    index: usize,
) -> *const flowseal_group {
    verdict.and_then(|verdict| verdict.groups.get(index)).map_or(null(), std::ptr::from_ref)
}

/// A grand total that is off, counted from 0. It is NULL past the last, and lives as long as the verdict.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_total(
    verdict: Option<&flowseal_verdict>,
    index: usize,
) -> *const flowseal_total {
    verdict.and_then(|verdict| verdict.totals.get(index)).map_or(null(), std::ptr::from_ref)
}

/// Whether no group at all is wrong. Under a tolerance, FLOWSEAL_OK alone does not say that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_is_exact(verdict: Option<&flowseal_verdict>) -> bool {
    verdict.is_some_and(|verdict| verdict.findings.exact)
}

/// The most that the chance can be of a wrong result passing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_bound(verdict: Option<&flowseal_verdict>) -> f64 {
    verdict.map_or(1.0, |verdict| verdict.findings.bound)
}

/// The reasons, warnings, notes and wrong groups, a line for each, for people to read. It lives as long as the verdict.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_text(verdict: Option<&flowseal_verdict>) -> *const c_char {
    verdict.map_or(c"".as_ptr(), |verdict| verdict.text)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_free(verdict: Option<Box<flowseal_verdict>>) {
    drop(verdict);
}
