//! The binary: exit statuses, what goes to which stream, and files.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::common::*;

pub struct Shell(tempfile::TempDir);

#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.path(name), text).unwrap();
    }

    /// Words are split at spaces; `SQL` stands for [`COUNT_AND_SUM`] and `PAIRS` for [`PAIRS`].
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_flowseal"));
        let words = line.split(' ').map(|word| {
            [("SQL", COUNT_AND_SUM), ("PAIRS", PAIRS)]
                .iter()
                .find(|(name, _)| *name == word)
                .map_or(word, |&(_, sql)| sql)
        });
        command
            .args(words)
            .current_dir(self.0.path())
            .env_remove("FLOWSEAL_KEY")
            .env("HOME", self.0.path())
            .env("XDG_CONFIG_HOME", self.path("config"));
        command
    }

    #[track_caller]
    pub fn pipe(&self, input: &[u8], line: &str, status: i32) -> Run {
        let mut child =
            self.command(line).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        let output = child.wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let run = Run { status: output.status.code().unwrap(), out, err };
        assert_eq!(run.status, status, "{line}: {run:?}");
        run
    }

    #[track_caller]
    pub fn run(&self, line: &str, status: i32) -> Run {
        self.pipe(&[], line, status)
    }

    #[track_caller]
    pub fn json(&self, line: &str, status: i32) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{line} --format json"), status).out).unwrap()
    }
}

fn sealed(options: &str) -> Shell {
    let shell = Shell::new();
    let first = shell.pipe(b"k,v\n=1+1,5\n\x1b[2J<b>,6\n", &format!("seal -q SQL - -o s{options}"), 0);
    assert!(first.out.is_empty() && first.err.contains("made a new key"), "{first:?}");
    shell.write("right", "=1+1,1,5\n\x1b[2J<b>,1,6\n");
    shell.write("wrong", "=1+1,1,7\n");
    shell
}

#[test]
fn the_exit_status_is_that_of_cmp() {
    let shell = sealed("");
    let verified = shell.run("verify s right", 0).out;
    assert!(
        ["VERIFIED", COUNT_AND_SUM, "time", "at most 3.1e-36"].iter().all(|part| verified.contains(part)),
        "{verified}"
    );
    assert!(
        shell
            .run("verify s wrong", 1)
            .out
            .contains("\"total\" adds up to 7 in the result and 11 in the stream: 4 less")
    );
    shell.pipe(&fs::read(shell.path("right")).unwrap(), "verify s -", 0);
    shell.run("keygen -o other", 0);
    for (line, cause) in [
        ("verify s absent", "absent"),
        ("verify absent right", "absent"),
        ("verify right s", "not a flowseal file"),
        ("verify s s", "order of the arguments"),
        ("verify s right --key other", "another key"),
        ("verify s right --key absent", "keygen"),
        ("verify s right --last 1h", "--every"),
        ("verify s right right", "2 results"),
        ("seal -q SQL right -o t --key absent", "absent"),
        ("seal -q SQL right -o t --threads 0", "--threads"),
        ("seal -q SQL right -o right", "both an input and the output"),
        ("keygen -o other", "already exists"),
        ("merge s s -o t", "same part"),
        ("verify s", "RESULT"),
    ] {
        let run = shell.run(line, 2);
        assert!(run.out.is_empty() && run.err.contains(cause), "{line}: {run:?}");
    }
}

#[test]
fn a_failed_run_leaves_its_outputs_as_they_were() {
    let shell = sealed("");
    shell.write("forwarded.csv", "before");
    shell.write("bad", format!("k,v\n{}1,x\n", "1,1\n".repeat(300_000)));
    let (before, files) = (fs::read(shell.path("s")).unwrap(), fs::read_dir(shell.path("")).unwrap().count());
    shell.run("seal -q SQL bad -o s --forward forwarded.csv", 2);
    shell.run("export bad -o forwarded.csv", 2);
    assert_eq!(
        (fs::read(shell.path("s")).unwrap(), fs::read(shell.path("forwarded.csv")).unwrap()),
        (before, b"before".into())
    );
    assert_eq!(fs::read_dir(shell.path("")).unwrap().count(), files);
}

#[test]
fn keys_stay_text_in_reports_and_exact_in_data() {
    let shell = sealed(" --repair 5");
    let (table, csv) = (shell.run("verify s wrong", 1), shell.run("verify s wrong --format csv", 1));
    assert!(!format!("{}{}{}", table.out, table.err, csv.out).contains('\x1b'));
    assert!(csv.out.contains(",changed,\"'=1+1\",1,1,7,5\n"), "{csv:?}");
    let report = shell.json("verify s wrong", 1);
    assert_eq!(
        report["groups"][0],
        serde_json::json!({"fault": "missing", "key": {"k": "\x1b[2J<b>"}, "key_is_whole": true, "claimed": null, "actual": {"n": 1, "total": 6}})
    );
    shell.run("repair s wrong -o fixed", 0);
    assert_eq!(fs::read(shell.path("fixed")).unwrap(), fs::read(shell.path("right")).unwrap());
}

#[test]
fn generate_seal_merge_inspect_and_diff_work_together() {
    let shell = Shell::new();
    shell.run("generate -n 3000 --ipv6 0.2 --frames imix -o a.pcap.gz", 0);
    shell.run("generate -n 2 --seed 2 -o b.pcap", 0);
    shell.run("export a.pcap.gz b.pcap -o both.csv.zst", 0);
    for name in ["a.pcap.gz", "b.pcap", "both.csv.zst"] {
        shell.run(&format!("seal -q PAIRS {name} -o {name}.seal --every 30m --repair 5"), 0);
    }
    shell.run("merge a.pcap.gz.seal b.pcap.seal -o sum.seal", 0);
    let info = shell.json("inspect sum.seal", 0);
    assert_eq!(
        (&info["queries"][0]["totals"]["n"], &info["parts"], &info["periods"][1]["rows"]),
        (&3002.into(), &2.into(), &1501.into())
    );
    shell.run("diff sum.seal both.csv.zst.seal", 0);
    let lost = shell.json("diff sum.seal a.pcap.gz.seal --last 30m", 1);
    assert_eq!(
        (lost["groups"].as_array().unwrap().len(), &lost["groups"][0]["deltas"]),
        (1, &serde_json::json!({"n": -1, "bytes": -46}))
    );
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let shell = Shell::new();
    shell.run("generate -n 50000 -o a.pcap", 0);
    for line in ["export a.pcap", "generate -o -", "completions zsh", "man"] {
        let mut child = shell.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn the_demo_tells_the_whole_story_and_leaves_nothing_behind() {
    let shell = Shell::new();
    shell.run("generate -n 5000 -o a.pcap", 0);
    let story = shell.run("demo a.pcap", 0).out;
    assert!(
        ["5,000 packets", "VERIFIED", "WRONG", "changed", "byte for byte", "the result lacks the row"]
            .iter()
            .all(|part| story.contains(part)),
        "{story}"
    );
    assert_eq!(fs::read_dir(shell.path("")).unwrap().count(), 1);
}

#[test]
#[cfg_attr(not(all(feature = "gpu", target_os = "linux")), ignore = "hides Vulkan's drivers")]
fn without_an_adapter_the_gpu_is_an_error_and_auto_is_not() {
    let shell = sealed("");
    let run = |device| {
        shell
            .command(&format!("verify s right --device {device}"))
            .env("VK_DRIVER_FILES", "none")
            .env("VK_ICD_FILENAMES", "none")
            .output()
            .unwrap()
    };
    let refused = run("gpu");
    assert!(
        refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("mesa-vulkan-drivers"),
        "{refused:?}"
    );
    assert!(run("auto").status.success());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_gpu_is_named_and_gives_the_same_verdicts() {
    for scheme in ["fraction", "pirs1", "pirs2"] {
        let shell = sealed(&format!(" --scheme {scheme} --repetitions 2"));
        let (right, wrong) =
            (shell.json("verify s right --device gpu", 0), shell.json("verify s wrong --device gpu", 1));
        let name = right["device"].as_str().unwrap();
        assert!(
            name != "cpu" && !name.contains("CPU") && wrong["device"] == format!("{name}, confirmed on the CPU"),
            "{right} {wrong}"
        );
        assert_eq!(shell.json("verify s right", 0)["device"], "cpu");
    }
}

#[test]
fn sketches_answer_in_one_form() {
    let shell = Shell::new();
    let all = "--by src_ip --weight ip_len --with prefixes,changes,distinct,rarity,similarity,quantiles,frequent,sample,norms,shape";
    shell.run("generate -n 20000 --frames imix --snap-length 64 -o a.pcap", 0);
    shell.run(&format!("sketch {all} a.pcap -o a"), 0);
    shell.run(&format!("seal -q PAIRS a.pcap -o seal --sketch b {all}"), 0);
    shell.run("merge a b -o both", 0);
    let heaviest = shell.json("ask a top 1", 0)["rows"][0].clone();
    let count = shell.json(&format!("ask both count {}", heaviest["key"]["src_ip"].as_str().unwrap()), 0);
    assert_eq!(count["rows"][0]["upper"].as_u64(), heaviest["upper"].as_u64().map(|upper| 2 * upper));
    let questions = "top,heavy 2%,range 10.0.0.0 10.9.0.0,quantiles,quantile 0.5 --of-key,prefixes,join b,self-join,changes both,distinct,rarity 2,similarity b,frequent,sum --where proto=6,norms,distance both,shape --terms 8";
    for question in questions.split(',') {
        let csv = shell.run(&format!("ask a {question} --format csv"), 0).out;
        assert!(
            csv.lines().next().unwrap().ends_with("estimate,lower,upper") && csv.lines().count() > 1,
            "{question}: {csv}"
        );
    }
    assert!(shell.run("ask a shape", 0).out.contains('█'));
    assert_eq!(shell.json("inspect both", 0)["rows"], 40_000);
    for (line, cause) in [
        ("merge a seal -o x", "not a sketch"),
        ("verify a a.pcap", "not a seal"),
        ("ask a count nonsense", "address"),
        ("ask a top --last 5m", "--window"),
        ("seal -q PAIRS a.pcap -o x --by src_ip", "--sketch"),
    ] {
        assert!(shell.run(line, 2).err.contains(cause), "{line}");
    }
}

#[test]
fn a_page_keeps_keys_as_text_and_loads_nothing() {
    let shell = Shell::new();
    shell.pipe(b"k\n</svg><script>alert(1)</script>\n", "sketch --by k --with frequent,distinct - -o s", 0);
    shell.run("ask s report -o page.html", 0);
    let page = fs::read_to_string(shell.path("page.html")).unwrap();
    assert!(
        page.contains("&lt;/svg&gt;&lt;script&gt;")
            && page.contains("<svg")
            && !["<script", "src=", "href="].iter().any(|part| page.contains(part))
    );
}

#[test]
fn every_command_has_help_a_man_page_and_completions() {
    let shell = Shell::new();
    shell.run("man -o man", 0);
    let (pages, script) =
        (Vec::from_iter(fs::read_dir(shell.path("man")).unwrap()), shell.run("completions bash", 0).out);
    assert!(pages.len() > 40 && shell.run("man", 0).out.contains(".TH flowseal 1"));
    for page in pages {
        let name = page.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned();
        let words = name.replace('-', " ").replace("self join", "self-join").replace("drop slot", "drop-slot");
        let words = words.replace("flowseal ask ", "flowseal ask s ");
        let help = shell.run(format!("{} --help", &words["flowseal".len()..]).trim(), 0).out;
        assert!(help.contains("Usage:") && script.contains(words.split(' ').next_back().unwrap()), "{name}");
    }
}

#[test]
fn a_slip_in_the_outputs_name_costs_no_file() {
    let shell = sealed(" --repair 2");
    shell.run("generate -n 10 -o day.pcap", 0);
    shell.run("sketch --by src_ip day.pcap -o sketch", 0);
    fs::create_dir(shell.path("parts")).unwrap();
    ["in.csv", "parts/0.csv"].into_iter().for_each(|name| shell.write(name, "k,v\n1,2\n"));
    shell.write("result.csv", "k,n,total\n=1+1,1,5\n");
    let contents = || ["s", "sketch", "day.pcap"].map(|name| fs::read(shell.path(name)).unwrap());
    let before = contents();
    for (line, complaint) in [
        ("repair s result.csv -o s", "only another replaces it"),
        ("ask sketch report -o sketch", "only another replaces it"),
        ("seal -q SQL -o day.pcap in.csv", "not a seal or a sketch"),
        ("merge s -o day.pcap", "not a seal or a sketch"),
        ("export in.csv -o day.pcap", "cannot be written as pcap"),
        ("seal -q SQL in.csv -o ./new --forward new", "different files"),
        ("seal -q SQL parts -o parts/new", "part of the input"),
    ] {
        assert!(shell.run(line, 2).err.contains(complaint), "{line}");
    }
    assert!(before == contents());
    assert!(shell.run("seal -q SQL in.csv ./in.csv -o s", 0).err.contains("more than once"));
}
