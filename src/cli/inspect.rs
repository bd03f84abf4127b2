//! `inspect`.

use std::path::PathBuf;

use clap::Args;
use flowseal::report::{Report, ToReport};
use flowseal::{PeriodInfo, Seal, SealInfo, Sketch, SketchInfo};

use crate::Outcome;
use crate::options::{KeyOption, is_sketch};
use crate::report::{Entry, Format, Sheet, facts, spell_time};
use crate::terminal::{counted, one_line, print};

#[derive(Args)]
pub struct Inspect {
    /// A seal or a sketch
    file: PathBuf,
    /// How to print it
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Print only the SQL to give the server, a line for each query
    #[arg(long, conflicts_with = "format")]
    server_query: bool,
    #[command(flatten)]
    key: KeyOption,
}

fn lines(info: &SealInfo) -> Vec<(&'static str, String)> {
    let mut lines = vec![
        ("key", info.key_id.clone()),
        ("scheme", format!("{}, {}", info.scheme, counted(info.repetitions.into(), "repetition"))),
        ("read", format!("{} in {}", counted(info.rows, "row"), counted(info.parts as u64, "part"))),
        ("time", spell_time(info.time.as_ref())),
    ];
    lines.extend((!info.options.is_empty()).then(|| ("options", info.options.join(" "))));
    lines.extend(
        (info.skipped_frames > 0)
            .then(|| ("skipped", format!("{} without an IP header", counted(info.skipped_frames, "frame")))),
    );
    let (verb, noun) = if info.loses_records { ("lost", "record") } else { ("dropped", "packet") };
    lines.extend((info.lost_packets > 0).then(|| (verb, counted(info.lost_packets, noun))));
    lines.extend(info.gaps.iter().map(|gap| ("gap", gap.to_string())));
    lines.extend(info.warnings.iter().map(|warning| ("warning", warning.clone())));
    for (index, query) in info.queries.iter().enumerate() {
        let columns: Vec<_> = query.columns.iter().map(|(name, kind)| format!("{name} {kind}")).collect();
        let totals: Vec<_> = query.totals.iter().map(|(name, total)| format!("{name} = {total}")).collect();
        lines.push(("query", format!("{}: {}", index + 1, one_line(&query.sql))));
        lines.extend((query.server_sql != query.sql).then(|| ("ask for", one_line(&query.server_sql))));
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

fn remark(period: &PeriodInfo) -> Entry {
    match period {
        PeriodInfo { stray: true, .. } => Entry::word("stray"),
        PeriodInfo { interrupted: true, .. } => Entry::word("interrupted"),
        _ => Entry::Blank,
    }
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
    lines.extend(info.window.map(|(length, counter)| {
        (
            "window",
            format!("{length}, by {counter}; {} late, {} left out", counted(info.late_rows, "row"), info.untimed_rows),
        )
    }));
    lines.extend(info.warnings.iter().map(|warning| ("warning", warning.clone())));
    lines
}

impl Inspect {
    fn show(&self, kind: &str, lines: Vec<(&str, String)>, more: String, json: Report) -> Outcome {
        print(match self.format {
            Format::Json => json.line(),
            Format::Csv => Sheet::new(
                ["field", "value"],
                lines.into_iter().map(|(label, line)| vec![Entry::word(label), Entry::word(line)]),
            )
            .csv(),
            Format::Table => facts(&format!("{} is a {kind}", self.file.display()), lines) + &more,
        })?;
        Ok(true)
    }

    pub fn run(self) -> Outcome {
        if is_sketch(&self.file) && !self.server_query {
            let info = Sketch::load(&self.file, &self.key.load()?)?.info();
            return self.show("sketch", sketch_lines(&info), String::new(), info.report());
        }
        let info = Seal::load(&self.file, &self.key.load()?)?.info();
        if self.server_query {
            let end = if info.queries.len() > 1 { ";\n" } else { "\n" };
            return print(
                info.queries
                    .iter()
                    .map(|query| query.server_sql.trim_end_matches(';').to_owned() + end)
                    .collect::<String>(),
            )
            .map(|()| true);
        }
        let row = |period: &PeriodInfo| {
            vec![
                period.time.start.clone().into(),
                period.time.end.clone().into(),
                period.rows.into(),
                period.lost_packets.into(),
                remark(period),
            ]
        };
        let periods = Sheet::new(["from", "to", "rows", "dropped", ""], info.periods.iter().map(row));
        self.show(
            "seal",
            lines(&info),
            if periods.rows.is_empty() { String::new() } else { format!("\n{}", periods.table()) },
            info.report(),
        )
    }
}
