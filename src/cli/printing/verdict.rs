//! A verdict as a table, as CSV and as JSON.

use flowseal::report::ToReport;
use flowseal::{Value, Verdict, WrongGroup};

use crate::outcome::Outcome;
use crate::printing::report::{Entry, Format, Sheet, facts, spell_bound, spell_count, spell_time};
use crate::printing::terminal::{counted, one_line, print, tell_all};

/// A text that a seal has cut short ends in an ellipsis.
pub fn key_entries(key: &[Value], cut_texts: &[usize]) -> Vec<Entry> {
    let mut entries = Vec::from_iter(key.iter().cloned().map(Entry::Value));
    for &at in cut_texts {
        if let Entry::Value(Value::Text(text)) = &mut entries[at] {
            text.push('…');
        }
    }
    entries
}

fn group_header(verdict: &Verdict) -> Vec<String> {
    let sides = verdict.aggregates.iter().flat_map(|name| [format!("claimed {name}"), format!("true {name}")]);
    ["fault".into()].into_iter().chain(verdict.keys.iter().cloned()).chain(sides).collect()
}

fn group_row(verdict: &Verdict, group: &WrongGroup) -> Vec<Entry> {
    let side = |values: &Option<Vec<Value>>, at: usize| {
        values.as_ref().map_or(Entry::Blank, |values| Entry::Value(values[at].clone()))
    };
    let sides = (0..verdict.aggregates.len()).flat_map(|at| [side(&group.claimed, at), side(&group.actual, at)]);
    [Entry::word(group.fault)].into_iter().chain(key_entries(&group.key, &group.cut_texts())).chain(sides).collect()
}

/// Amounts are rounded up, so that what is printed is still a bound.
fn spell_float_bound(verdict: &Verdict) -> Option<String> {
    let (share, amount) = verdict.float_bound?;
    let more = match verdict.float_share {
        Some(of_group) => format!(", and a sum by {:.1e} of its own group's absolute values", of_group * 1.05),
        None if amount > 0.0 => format!(", and by at most {:.1e}", amount * 1.05),
        None => String::new(),
    };
    Some(format!("may be off by {share:e} of their size{more}"))
}

fn heading(verdict: &Verdict) -> String {
    let rows = counted(verdict.rows, "row");
    let as_of = verdict.as_of.as_ref().map(|position| format!(" as of position {position}")).unwrap_or_default();
    let heading = match (verdict.word(), verdict.wrong_count.map(spell_count)) {
        ("verified", _) if verdict.caveats.is_empty() => {
            format!("VERIFIED: the result is exactly right{as_of} ({rows})")
        }
        ("verified", _) => {
            format!("VERIFIED: the result is right{as_of}, but {} ({rows})", verdict.caveats.join("; and "))
        }
        ("tolerated", count) => {
            let caveats = String::from_iter(verdict.caveats.iter().map(|caveat| format!("; and {caveat}")));
            let count = count.unwrap_or_default();
            format!("TOLERATED: the result is wrong in {count}{as_of}, within the tolerance{caveats} ({rows})")
        }
        _ if verdict.only_order => format!("WRONG: only the order of the result's rows is wrong ({rows})"),
        (_, Some(count)) => format!("WRONG: the result differs from the sealed stream in {count}{as_of} ({rows})"),
        (_, None) => format!("WRONG: the result differs from the sealed stream{as_of} ({rows})"),
    };
    if verdict.is_of_witness { heading.replacen("the result", "the witness", 1) } else { heading }
}

pub fn as_table(verdict: &Verdict) -> String {
    let band = if verdict.exact { None } else { verdict.band };
    let subject = band.map_or("a wrong result".into(), |(_, fails)| {
        format!("a result with {} or more", counted(fails, "wrong group"))
    });
    let mut lines = vec![
        ("query", one_line(&verdict.sql)),
        ("time", spell_time(verdict.time.as_ref())),
        ("sealed", counted(verdict.tuples, "tuple")),
        ("bound", format!("{subject} passes with probability at most {}", spell_bound(verdict.bound))),
    ];
    if let Some((passes, fails)) = band
        && passes + 1 < fails
    {
        lines.push(("band", format!("between {passes} and {fails} wrong groups it may go either way")));
    }
    if let Some(words) = spell_float_bound(verdict) {
        lines.push(("floats", words));
    }
    lines.extend(verdict.meanings.iter().map(|meaning| ("meaning", meaning.clone())));
    if verdict.device != "cpu" {
        lines.push(("device", verdict.device.clone()));
    }
    lines.extend(verdict.reasons.iter().map(|reason| ("reason", reason.clone())));
    let groups = Sheet::new(group_header(verdict), verdict.groups.iter().map(|group| group_row(verdict, group)));
    facts(&heading(verdict), lines) + &groups.table_below()
}

/// One row, or one for each wrong group with the verdict repeated in it.
fn as_csv(verdict: &Verdict) -> String {
    let [start, end] = match &verdict.time {
        Some(time) => [time.start.clone(), time.end.clone()].map(Entry::Value),
        None => [Entry::Blank, Entry::Blank],
    };
    let summary: Vec<Entry> = vec![
        Entry::word(verdict.word()),
        Entry::word(one_line(&verdict.sql)),
        start,
        end,
        verdict.tuples.into(),
        verdict.rows.into(),
        Entry::word(format!("{:e}", verdict.bound)),
        verdict.wrong_count.map(|count| count.estimate).into(),
        Entry::word(verdict.reasons.join("; ")),
    ];
    let header =
        ["verdict", "query", "start", "end", "tuples", "rows", "bound", "wrong_groups", "reasons"].map(String::from);
    match verdict.groups[..] {
        [] => Sheet::new(header, [summary]).csv(),
        _ => Sheet::new(
            header.into_iter().chain(group_header(verdict)),
            verdict.groups.iter().map(|group| [summary.clone(), group_row(verdict, group)].concat()),
        )
        .csv(),
    }
}

pub fn show(verdict: &Verdict, format: Format) -> Outcome<()> {
    tell_all(&verdict.notes, &verdict.warnings);
    print(match format {
        Format::Table => as_table(verdict),
        Format::Csv => as_csv(verdict),
        Format::Json => verdict.report().line(),
    })
}
