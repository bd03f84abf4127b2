//! Comparing runs with an earlier report.

use std::path::Path;

use serde::Deserialize;

use super::outputs;
use super::outputs::Run;
use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{counted, tell};

#[derive(Deserialize)]
pub(super) struct Baseline {
    cpu: String,
    query: String,
    runs: Vec<Earlier>,
}

#[derive(Deserialize)]
struct Earlier {
    name: String,
    mpps: f64,
    dropped: u64,
}

impl Baseline {
    pub fn load(path: &Path, query: &str) -> Outcome<Self> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Failure::Other(format!(
                "cannot use the baseline {}: {cause}; make one with `flowseal bench --json`",
                path.display()
            ))
        };
        let file = std::fs::File::open(path).map_err(|cause| refuse(&cause))?;
        let baseline: Self = serde_json::from_reader(std::io::BufReader::new(file)).map_err(|cause| refuse(&cause))?;
        if baseline.query == query { Ok(baseline) } else { Err(refuse(&"it has another query")) }
    }

    /// False if a run has become slower, or has begun to drop packets.
    pub fn judge(&self, runs: &[Run], tolerance: f64) -> Outcome {
        let pairs: Vec<_> = runs
            .iter()
            .filter_map(|run| Some((run, self.runs.iter().find(|earlier| earlier.name == run.name())?)))
            .collect();
        if pairs.is_empty() {
            return Err(Failure::other("the baseline has no run like any of these; give the options that made it"));
        }
        if self.cpu != outputs::cpu() {
            tell("warning", &format!("the baseline is from another CPU: {}", self.cpu));
        }
        let mut regressions = 0;
        for (run, Earlier { name, mpps, dropped }) in &pairs {
            let now = run.measured.rate() / 1e6;
            let lost = run.measured.dropped;
            if now < (1.0 - tolerance) * mpps || (lost > 0 && *dropped == 0) {
                regressions += 1;
                tell("regression", &format!("{name}: {now:.2} Mpps and {lost} dropped, after {mpps:.2} and {dropped}"));
            }
        }
        tell(
            "compared",
            &format!(
                "{} of {} with the baseline; {regressions} regressed",
                pairs.len(),
                counted(runs.len() as u64, "run")
            ),
        );
        Ok(regressions == 0)
    }
}
