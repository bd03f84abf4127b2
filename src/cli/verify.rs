//! `verify` and `repair`.

use crate::named::Exec;
use flowseal::Input;
use flowseal::options::is_server;
use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use flowseal::report::ToReport;
use flowseal::{Seal, Value, Verdict, Verifier, WrongGroup};

use crate::named::Named;
use crate::options::{Given, KeyOption, is_dash, output};
use crate::report::{Entry, Format, Sheet, facts, spell_bound, spell_count, spell_time};
use crate::terminal::{Progress, counted, one_line, print, tell, tell_all};
use crate::{Failure, Outcome};

#[derive(Args)]
struct Checking {
    #[command(flatten)]
    exec: Exec,
    /// How to print the verdict
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    options: Named<(Verifier<'static>,)>,
}

impl Checking {
    fn verifier<'s>(&self, seal: &'s Seal, progress: &Progress) -> Outcome<Verifier<'s>> {
        Ok(self.options.apply(seal.verifier())?.progress(progress.reporter()))
    }
}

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

pub fn as_table(verdict: &Verdict) -> String {
    let rows = counted(verdict.rows, "row");
    let heading = match (verdict.word(), verdict.wrong_count.map(spell_count)) {
        ("verified", _) if verdict.caveats.is_empty() => format!("VERIFIED: the result is exactly right ({rows})"),
        ("verified", _) => format!("VERIFIED: the result is right, but {} ({rows})", verdict.caveats.join("; and ")),
        ("tolerated", count) => {
            let caveats = String::from_iter(verdict.caveats.iter().map(|caveat| format!("; and {caveat}")));
            let count = count.unwrap_or_default();
            format!("TOLERATED: the result is wrong in {count}, within the tolerance{caveats} ({rows})")
        }
        _ if verdict.only_order => format!("WRONG: only the order of the result's rows is wrong ({rows})"),
        (_, Some(count)) => format!("WRONG: the result differs from the sealed stream in {count} ({rows})"),
        (_, None) => format!("WRONG: the result differs from the sealed stream ({rows})"),
    };
    let heading = if verdict.is_of_witness { heading.replacen("the result", "the witness", 1) } else { heading };
    let band = verdict.band.filter(|_| !verdict.exact);
    let subject = band.map_or("a wrong result".into(), |(_, fails)| {
        format!("a result with {} or more", counted(fails, "wrong group"))
    });
    let mut lines = vec![
        ("query", one_line(&verdict.sql)),
        ("time", spell_time(verdict.time.as_ref())),
        ("sealed", counted(verdict.tuples, "tuple")),
        ("bound", format!("{subject} passes with probability at most {}", spell_bound(verdict.bound))),
    ];
    lines
        .extend(band.filter(|(passes, fails)| passes + 1 < *fails).map(|(passes, fails)| {
            ("band", format!("between {passes} and {fails} wrong groups it may go either way"))
        }));
    lines.extend(spell_float_bound(verdict).map(|words| ("floats", words)));
    lines.extend(verdict.meanings.iter().map(|meaning| ("meaning", meaning.clone())));
    lines.extend((verdict.device != "cpu").then(|| ("device", verdict.device.clone())));
    lines.extend(verdict.reasons.iter().map(|reason| ("reason", reason.clone())));
    let groups = Sheet::new(group_header(verdict), verdict.groups.iter().map(|group| group_row(verdict, group)));
    facts(&heading, lines) + &if groups.rows.is_empty() { String::new() } else { format!("\n{}", groups.table()) }
}

/// One row, or one for each wrong group with the verdict repeated in it.
fn as_csv(verdict: &Verdict) -> String {
    let ends = verdict
        .time
        .as_ref()
        .map_or([Entry::Blank, Entry::Blank], |time| [time.start.clone(), time.end.clone()].map(Entry::Value));
    let mut summary = vec![Entry::word(verdict.word()), Entry::word(one_line(&verdict.sql))];
    summary.extend(ends.into_iter().chain([
        verdict.tuples.into(),
        verdict.rows.into(),
        Entry::word(format!("{:e}", verdict.bound)),
    ]));
    summary.extend([verdict.wrong_count.map(|count| count.estimate).into(), Entry::word(verdict.reasons.join("; "))]);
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

fn show(verdict: &Verdict, format: Format) -> Outcome<()> {
    tell_all(&verdict.notes, &verdict.warnings);
    print(match format {
        Format::Table => as_table(verdict),
        Format::Csv => as_csv(verdict),
        Format::Json => verdict.report().line(),
    })
}

#[derive(Args)]
pub struct Verify {
    /// The seal of the stream
    seal: PathBuf,
    /// The server's result: a file, a folder of parts, - for standard input, or a postgres:// or clickhouse:// URL; or one for each query
    #[arg(value_name = "RESULT", required_unless_present_any = ["witness", "exec"])]
    results: Vec<PathBuf>,
    /// For a top ten and the like: the server's result for the SQL that `inspect --server-query` prints
    #[arg(long, value_name = "FILE", conflicts_with = "exec")]
    witness: Option<PathBuf>,
    /// Write the query's right answer, if the witness is right
    #[arg(long, value_name = "FILE")]
    answer: Option<PathBuf>,
    #[command(flatten)]
    checking: Checking,
}

impl Verify {
    pub fn run(self) -> Outcome {
        let Self { results, checking, .. } = &self;
        let seal = Seal::load(&self.seal, &checking.key.load()?)?;
        let (queries, one_each) = (seal.info().queries.len(), results.len() > 1);
        if one_each
            && (results.len() != queries
                || checking.options.get("query").is_some()
                || self.witness.is_some()
                || self.answer.is_some())
        {
            let advice = "give one result, or one for each query and no --query, --witness or --answer; for a result in parts, give their folder";
            return Err(Failure::Other(format!(
                "there are {} results, and the seal has {queries} to check; {advice}",
                results.len()
            )));
        }
        let mut all_ok = true;
        // A server is asked for each query in turn.
        let has_server = checking.exec.input(&checking.options)?.is_some()
            || results.iter().any(|path| is_server(&Input::path(path)));
        let asks_each = has_server
            && !one_each
            && results.len() + usize::from(checking.exec.is_given()) == 1
            && self.witness.is_none()
            && self.answer.is_none()
            && checking.options.get("query").is_none()
            && checking.options.get("server-query").is_none();
        checking.options.inputs(&[&results[..], self.witness.as_slice()].concat())?;
        for index in 0..if asks_each || one_each { queries } else { 1 } {
            let (progress, read) = (Progress::of_bytes(), |path: Option<&PathBuf>| {
                path.map(|path| checking.options.input(path)).transpose()
            });
            let (result, witness) = (
                read(results.get(index).or(results.first()))?,
                read(self.witness.as_ref())?.or(checking.exec.input(&checking.options)?),
            );
            let verifier =
                checking.verifier(&seal, &progress)?.given((asks_each || one_each).then_some(index), Verifier::query);
            let verdict = verifier.check(result, witness, self.answer.as_deref().map(|path| output(path, None)))?;
            drop(progress);
            if self.answer.as_deref().is_some_and(is_dash) {
                eprint!("{}", as_table(&verdict));
            } else {
                show(&verdict, checking.format)?;
            }
            all_ok &= verdict.ok;
        }
        Ok(all_ok)
    }
}

#[derive(Args)]
pub struct Repair {
    /// A seal that was made with --repair
    seal: PathBuf,
    /// The server's result, or its URL
    #[arg(required_unless_present = "exec", conflicts_with = "exec")]
    result: Option<PathBuf>,
    /// Where to write the mended result, in the input's format unless the ending names another
    #[arg(short, long, value_name = "FIXED", required_unless_present = "sql")]
    output: Option<PathBuf>,
    /// Print statements that mend this table, in place of the mended result; they are never run
    #[arg(long, value_name = "TABLE")]
    sql: Option<String>,
    /// postgres or clickhouse, for those statements [default: the server's, or the seal's]
    #[arg(long, value_name = "ENGINE", requires = "sql")]
    dialect: Option<flowseal::Dialect>,
    #[command(flatten)]
    checking: Checking,
}

impl Repair {
    pub fn run(self) -> Outcome {
        let (checking, progress) = (&self.checking, Progress::of_bytes());
        let seal = Seal::load(&self.seal, &checking.key.load()?)?;
        let (verifier, path) = (checking.verifier(&seal, &progress)?, self.output.unwrap_or("-".into()));
        let result = checking.exec.input_or(self.result.as_deref(), &checking.options)?;
        let repair = match &self.sql {
            Some(table) => verifier.repair_sql(result, table, self.dialect, output(&path, None)),
            None => verifier.repair(result, output(&path, None)),
        }?;
        drop(progress);
        if repair.written && is_dash(&path) {
            tell_all(&[], &repair.verdict.warnings);
        } else if self.sql.is_some() && is_dash(&path) && matches!(checking.format, Format::Table) {
            // Standard output may lead to a database, which must not be handed the texts in a verdict.
            tell_all(&repair.verdict.notes, &repair.verdict.warnings);
            let _ = std::io::stderr().write_all(as_table(&repair.verdict).as_bytes());
        } else {
            show(&repair.verdict, checking.format)?;
        }
        let groups = counted(repair.verdict.groups.len() as u64, "group");
        match (repair.written, &self.sql) {
            (true, Some(table)) => {
                tell("wrote", &format!("statements that mend {groups} of {table}; run them, and verify again"))
            }
            (true, None) => tell("mended", &format!("{groups}; {} verifies", path.display())),
            (false, _) => tell("not mended", "nothing was written"),
        }
        Ok(repair.written)
    }
}
