//! `demo`: the whole story, with a key of its own and no files.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use flowseal::{Exporter, Frames, Input, Kernel, Key, Output, Sealer, Table, Trace, Value, Verdict};
use indicatif::HumanBytes;

use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{counted, plain, print, tell_all};
use crate::printing::verdict::as_table;

pub const QUERY: &str =
    "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip";

const TOP_TEN: &str = "SELECT src_ip, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip ORDER BY bytes DESC LIMIT 10";

#[derive(Args)]
pub struct Demo {
    /// A capture to use in place of a generated one
    capture: Option<PathBuf>,
}

fn timed<T>(work: impl FnOnce() -> flowseal::Result<T>) -> Outcome<(T, Duration)> {
    let start = Instant::now();
    Ok((work()?, start.elapsed()))
}

fn rate(count: u64, noun: &str, time: Duration) -> String {
    format!(
        "{:.1} ms, {:.1} million {noun}s a second",
        time.as_secs_f64() * 1e3,
        count as f64 / time.as_secs_f64() / 1e6
    )
}

fn as_csv(table: &Table) -> Outcome<Vec<u8>> {
    let mut text = Vec::new();
    Exporter::new().export([Input::table(table)], Output::writer(&mut text))?;
    Ok(text)
}

/// Shows a verdict, which must be the expected one.
fn expect(verdict: &Verdict, ok: bool) -> Outcome<()> {
    print(
        as_table(verdict).lines().map(|line| format!("   {line}").trim_end().to_string() + "\n").collect::<String>(),
    )?;
    if verdict.ok == ok {
        Ok(())
    } else {
        Err(Failure::other("that verdict is not the expected one; please report this"))
    }
}

/// The result with one byte added to its middle group, and that group's addresses.
fn tamper(exact: &Table) -> Outcome<(Table, String)> {
    let mut changed = Table::new(exact.columns().iter().cloned());
    let mut group = String::new();
    for (index, mut row) in exact.rows().enumerate() {
        if index == exact.len() / 2
            && let [source, destination, _, Value::Integer(bytes)] = &mut row[..]
        {
            *bytes += 1;
            group = format!("{source} → {destination}");
        }
        changed.push(&row)?;
    }
    Ok((changed, group))
}

/// A top ten in which every row is true, but which leaves out the busiest host and any that tie with it.
fn without_the_busiest(witness: &Table) -> Outcome<Table> {
    let columns = witness.columns();
    let bytes = columns.len() - 1;
    let mut hosts = Vec::from_iter(witness.rows().map(|row| [row[0].clone(), row[bytes].clone()]));
    hosts.sort_by(|a, b| b[1].cmp(&a[1]));
    let mut forged = Table::new([columns[0].clone(), columns[bytes].clone()]);
    for host in hosts.iter().filter(|host| host[1] != hosts[0][1]).take(10) {
        forged.push(host)?;
    }
    Ok(forged)
}

/// The fifth step mends the `changed` result, which must give the right `result` back.
fn show_repair(key: &Key, capture: Input, changed: &[u8], result: &[u8]) -> Outcome<()> {
    let larger = Sealer::new(key).query(QUERY).repair(10).seal([capture])?;
    print(format!(
        "\n5. A seal made with --repair 10 ({}) finds the group, and mends it.\n",
        HumanBytes(larger.to_bytes()?.len() as u64)
    ))?;
    let mut mended = Vec::new();
    let repair = larger.verifier().repair(Input::bytes(changed), Output::writer(&mut mended))?;
    expect(&repair.verdict, false)?;
    if !repair.written || mended != result {
        return Err(Failure::other("the repair did not give the exact answer back; please report this"));
    }
    print("\n   The mended result verifies, and equals the exact answer byte for byte.\n")?;
    Ok(())
}

/// The sixth step catches a forged top ten by its witness.
fn show_top_ten<'a>(key: &Key, capture: impl Fn() -> Input<'a>) -> Outcome<()> {
    print("\n6. Seal a top ten, and leave its busiest host out. The server also gives every host's total,\n")?;
    print("   as a witness, from which the right top ten follows.\n")?;
    let top = Sealer::new(key).query(TOP_TEN).seal([capture()])?;
    let witness = flowseal::group_by(&top.info().queries[0].server_sql, [capture()])?;
    let forged = as_csv(&without_the_busiest(&witness)?)?;
    let witness = as_csv(&witness)?;
    let verdict = top.verifier().verify_with(Input::bytes(&forged).named("top-ten.csv"), Input::bytes(&witness))?;
    expect(&verdict, false)
}

impl Demo {
    pub fn run(self) -> Outcome {
        let in_memory = match &self.capture {
            None => Trace::new(2_000_000).flows(500_000).ipv6(0.1).frames(Frames::Imix).snap_length(96).to_bytes()?,
            // It is read several times, which a pipe cannot be.
            Some(path) if !path.is_file() => {
                return Err(Failure::Other(format!("{} is not a file; give a capture, or nothing", path.display())));
            }
            Some(_) => Vec::new(),
        };
        let input = || self.capture.as_ref().map_or(Input::bytes(&in_memory), Input::path);
        let name = self.capture.as_ref().map_or("a generated trace".into(), |path| plain(&path.to_string_lossy()));
        let key = Key::generate()?;

        print(format!("1. Seal {name} under a new secret key.\n"))?;
        let (seal, time) = timed(|| Sealer::new(&key).query(QUERY).seal([input()]))?;
        let info = seal.info();
        let seal_bytes = seal.to_bytes()?.len() as u64;
        let kernel = Kernel::Auto.resolve().unwrap_or_default();
        tell_all(seal.notes(), &info.warnings);
        if info.rows == 0 {
            return Err(Failure::Other(format!("{name} has no IP packets; give another capture, or nothing")));
        }
        print(format!("   {} in {} ({kernel}).\n\n", counted(info.rows, "packet"), rate(info.rows, "packet", time)))?;

        print("2. Compute the exact answer, as the server would.\n")?;
        let (exact, time) = timed(|| flowseal::group_by(QUERY, [input()]))?;
        let result = as_csv(&exact)?;
        print(format!("   {} in {}.\n", counted(exact.len() as u64, "group"), rate(info.rows, "packet", time)))?;
        print(format!(
            "   The result is {} of CSV. The seal is {}.\n\n",
            HumanBytes(result.len() as u64),
            counted(seal_bytes, "byte")
        ))?;

        let (verdict, time) = timed(|| seal.verify(Input::bytes(&result)))?;
        print(format!("3. Verify it: {}.\n", rate(verdict.rows, "row", time)))?;
        expect(&verdict, true)?;

        let (changed, group) = tamper(&exact)?;
        let changed = as_csv(&changed)?;
        print(format!("\n4. Add one byte to the group {group}, and verify again.\n"))?;
        expect(&seal.verify(Input::bytes(&changed))?, false)?;

        show_repair(&key, input(), &changed, &result)?;
        show_top_ten(&key, input)?;
        Ok(true)
    }
}
