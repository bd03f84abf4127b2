//! What a seal or a sketch says of itself, as labelled lines.

use flowseal::{BaseInfo, SealInfo, SketchInfo};

use crate::printing::report::spell_time;
use crate::printing::terminal::{counted, one_line};

fn base_line(at: usize, base: &BaseInfo) -> String {
    let origin = base.position.map_or("trusted".into(), |position| format!("--query {}", position + 1));
    format!("{} ({origin}, {}): {}", at + 1, counted(base.tuples, "tuple"), one_line(&base.server_sql))
}

pub fn seal_lines(info: &SealInfo) -> Vec<(&'static str, String)> {
    let mut lines = vec![
        ("key", info.key_id.clone()),
        ("scheme", format!("{}, {}", info.scheme, counted(info.repetitions.into(), "repetition"))),
        ("read", format!("{} in {}", counted(info.rows, "row"), counted(info.parts as u64, "part"))),
        ("time", spell_time(info.time.as_ref())),
    ];
    if !info.options.is_empty() {
        lines.push(("options", info.options.join(" ")));
    }
    if let Some(position) = &info.position {
        lines.push(("position", format!("{position} ({})", if info.is_following { "running" } else { "stopped" })));
    }
    if info.skipped_frames > 0 {
        lines.push(("skipped", format!("{} without an IP header", counted(info.skipped_frames, "frame"))));
    }
    if info.lost_packets > 0 && info.loses_records {
        lines.push(("lost", counted(info.lost_packets, "record")));
    } else if info.lost_packets > 0 {
        lines.push(("dropped", counted(info.lost_packets, "packet")));
    }
    lines.extend(info.gaps.iter().map(|gap| ("gap", gap.to_string())));
    lines.extend(info.guessed_rates.iter().map(|(time, rate)| ("guess", format!("{time}: the sampling rate {rate}"))));
    lines.extend(info.warnings.iter().map(|warning| ("warning", warning.clone())));
    for (index, query) in info.queries.iter().enumerate() {
        let columns: Vec<_> = query.columns.iter().map(|(name, kind)| format!("{name} {kind}")).collect();
        let totals: Vec<_> = query.totals.iter().map(|(name, total)| format!("{name} = {total}")).collect();
        lines.push(("query", format!("{}: {}", index + 1, one_line(&query.sql))));
        if query.bases.len() > 1 {
            lines.extend(query.bases.iter().enumerate().map(|(at, base)| ("witness", base_line(at, base))));
        } else if query.server_sql != query.sql {
            lines.push(("ask for", one_line(&query.server_sql)));
        }
        lines.extend(query.plan.iter().map(|step| ("plan", step.clone())));
        lines.extend(query.tables.iter().map(|(name, rows, digest)| {
            ("table", format!("{name}: {}, with the digest {digest}", counted(*rows, "row")))
        }));
        lines.extend([
            ("columns", columns.join(", ")),
            ("totals", format!("{} over {}", totals.join(", "), counted(query.tuples, "tuple"))),
        ]);
    }
    lines
}

pub fn sketch_lines(info: &SketchInfo) -> Vec<(&'static str, String)> {
    let columns: Vec<_> = info.columns.iter().map(|(name, kind)| format!("{name} {kind}")).collect();
    let mut lines = vec![
        ("key", info.key_id.clone()),
        ("options", info.source.clone()),
        ("columns", columns.join(", ")),
        (
            "read",
            format!(
                "{} in {}, with a total of {}",
                counted(info.rows, "row"),
                counted(info.parts as u64, "part"),
                info.total
            ),
        ),
        ("time", spell_time(info.time.as_ref())),
        ("counters", format!("{} × {}, in {}", info.depth, info.width, indicatif::HumanBytes(info.memory as u64))),
        ("error", format!("at most {:.2e} of the total; that fails with a chance of {:.2e}", info.epsilon, info.delta)),
        ("with", info.with.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")),
    ];
    if let Some((length, counter)) = info.window {
        let late = counted(info.late_rows, "row");
        lines.push(("window", format!("{length}, by {counter}; {late} late, {} left out", info.untimed_rows)));
    }
    lines.extend(info.warnings.iter().map(|warning| ("warning", warning.clone())));
    lines
}
