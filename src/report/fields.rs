//! The fields of each report. Their names are stable.

use super::tree::{Report, ToReport};
use crate::column::{ColumnType, TimeRange, Value};
use crate::object;
use crate::seal::{PeriodInfo, QueryInfo, SealInfo};
use crate::sketch::{Answer, Estimate, SketchInfo};
use crate::synopsis::Count;
use crate::verify::{
    ColumnDifference, Diff, GroupDelta, RowDifference, TableDiff, TableOutcome, TableReport, TotalGap, Verdict,
    WrongGroup,
};

impl ToReport for TimeRange {
    fn report(&self) -> Report {
        object! { "start": self.start, "end": self.end, "end_included": self.end_included }
    }
}

impl ToReport for Count {
    fn report(&self) -> Report {
        object! { "estimate": self.estimate, "lower": self.lower, "upper": self.upper }
    }
}

impl ToReport for Verdict {
    fn report(&self) -> Report {
        let values =
            |values: &Option<Vec<Value>>| values.as_ref().map(|values| Report::named(&self.aggregates, values));
        let group = |group: &WrongGroup| {
            object! {
                "fault": group.fault.to_string(),
                "key": Report::named(&self.keys, &group.key),
                "key_is_whole": group.key_is_whole,
                "claimed": values(&group.claimed),
                "actual": values(&group.actual),
            }
        };
        let gap = |gap: &TotalGap| {
            object! {
                "aggregate": gap.aggregate,
                "sealed": gap.sealed,
                "claimed": gap.claimed,
                "difference": gap.difference,
            }
        };
        object! {
            "verdict": self.word(),
            "ok": self.ok,
            "exact": self.exact,
            "query_number": self.query + 1,
            "query": self.sql,
            "time": self.time,
            "as_of": self.as_of,
            "tuples": self.tuples,
            "lost_packets": self.lost_packets,
            "rows": self.rows,
            "bound": self.bound,
            "reasons": self.reasons,
            "totals": Report::array(self.totals.iter().map(gap)),
            "wrong_count": self.wrong_count,
            "groups": Report::array(self.groups.iter().map(group)),
            "groups_complete": self.groups_complete,
            "band": self.band.map(|(passes, fails)| object! { "passes": passes, "fails": fails }),
            "device": self.device,
            "of_witness": self.is_of_witness,
            "caveats": self.caveats,
            "meanings": self.meanings,
            "only_order": self.only_order,
            "float_bound": self.float_bound.map(|(share, amount)| object! {
                "relative": share,
                "absolute": amount,
                "of_group": self.float_share,
            }),
            "notes": self.notes,
            "warnings": self.warnings,
        }
    }
}

impl ToReport for Diff {
    fn report(&self) -> Report {
        let group = |group: &GroupDelta| {
            object! {
                "key": Report::named(&self.keys, &group.key),
                "key_is_whole": group.key_is_whole,
                "deltas": Report::named(&self.aggregates, &group.deltas),
            }
        };
        let gap = |gap: &TotalGap| {
            object! {
                "aggregate": gap.aggregate,
                "first": gap.sealed,
                "second": gap.claimed,
                "difference": gap.difference,
            }
        };
        object! {
            "same": self.same,
            "query_number": self.query + 1,
            "query": self.sql,
            "time": self.time,
            "bound": self.bound,
            "reasons": self.reasons,
            "totals": Report::array(self.totals.iter().map(gap)),
            "count": self.count,
            "groups": Report::array(self.groups.iter().map(group)),
            "groups_complete": self.groups_complete,
            "notes": self.notes,
            "caveats": self.caveats,
        }
    }
}

impl ToReport for SealInfo {
    fn report(&self) -> Report {
        let query = |query: &QueryInfo| {
            object! {
                "query": query.sql,
                "server_query": query.server_sql,
                "bases": Report::array(query.bases.iter().map(|base| object! {
                    "query_number": base.position.map(|position| position + 1),
                    "server_query": base.server_sql,
                    "tuples": base.tuples,
                })),
                "plan": query.plan,
                "tuples": query.tuples,
                "columns": columns(&query.columns),
                "tables": Report::array(query.tables.iter().map(|(name, rows, digest)| object! {
                    "name": name,
                    "rows": rows,
                    "digest": digest,
                })),
                "totals": Report::object(query.totals.iter().map(|(name, total)| (name, total.report()))),
                "band": query.band.map(|(passes, fails)| object! { "passes": passes, "fails": fails }),
            }
        };
        let period = |period: &PeriodInfo| {
            object! {
                "time": period.time,
                "rows": period.rows,
                "lost_packets": period.lost_packets,
                "interrupted": period.interrupted,
                "guessed_rate": period.guessed_rate,
                "stray": period.stray,
            }
        };
        object! {
            "kind": "seal",
            "key_id": self.key_id,
            "scheme": self.scheme.to_string(),
            "repetitions": self.repetitions,
            "options": self.options,
            "position": self.position,
            "following": self.is_following,
            "rows": self.rows,
            "skipped_frames": self.skipped_frames,
            "lost_packets": self.lost_packets,
            "time": self.time,
            "parts": self.parts,
            "queries": Report::array(self.queries.iter().map(query)),
            "every_seconds": self.every.map(|every| every.as_secs_f64()),
            "periods": Report::array(self.periods.iter().map(period)),
            "gaps": self.gaps,
            "guessed_rates": Report::array(self.guessed_rates.iter().map(|(time, rate)| object! {
                "time": time,
                "rate": rate,
            })),
            "warnings": self.warnings,
        }
    }
}

impl ToReport for SketchInfo {
    fn report(&self) -> Report {
        object! {
            "kind": "sketch",
            "key_id": self.key_id,
            "options": self.source,
            "columns": columns(&self.columns),
            "depth": self.depth,
            "width": self.width,
            "epsilon": self.epsilon,
            "delta": self.delta,
            "with": self.with.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "window": self.window.map(|(length, counter)| object! {
                "length": length.to_string(),
                "counter": counter.to_string(),
            }),
            "rows": self.rows,
            "total": self.total,
            "late_rows": self.late_rows,
            "untimed_rows": self.untimed_rows,
            "time": self.time,
            "parts": self.parts,
            "memory": self.memory,
            "warnings": self.warnings,
        }
    }
}

fn columns(columns: &[(String, ColumnType)]) -> Report {
    Report::array(columns.iter().map(|(name, kind)| object! { "name": name, "type": kind.to_string() }))
}

impl ToReport for Answer {
    fn report(&self) -> Report {
        let row = |row: &Estimate| {
            object! {
                "key": Report::named(&self.columns, &row.key),
                "estimate": row.estimate,
                "lower": row.lower,
                "upper": row.upper,
            }
        };
        object! {
            "rows": Report::array(self.rows.iter().map(row)),
            "confidence": self.confidence,
            "total": self.total,
            "time": self.time,
            "unlisted": self.unlisted,
            "notes": self.notes,
        }
    }
}

impl ToReport for TableReport {
    fn report(&self) -> Report {
        let (diff, error) = match &self.outcome {
            TableOutcome::Compared(diff) => (Some(diff.report()), None),
            TableOutcome::Failed(error) => (None, Some(error.to_string())),
            TableOutcome::Missing | TableOutcome::Extra => (None, None),
        };
        object! { "name": self.name, "verdict": self.verdict(), "diff": diff, "error": error }
    }
}

impl ToReport for TableDiff {
    fn report(&self) -> Report {
        let some = |values: &[Value], at: &[usize]| {
            Report::object(at.iter().map(|&at| (&self.columns[at], values[at].report())))
        };
        let named = |at: &[usize]| Vec::from_iter(at.iter().map(|&at| &self.columns[at]));
        let row = |row: &RowDifference| {
            let side = |values: &Option<Vec<Value>>| values.as_ref().map(|values| Report::named(&self.columns, values));
            object! {
                "change": row.change.to_string(),
                "id": row.first.as_ref().or(row.second.as_ref()).map(|values| some(values, &self.identifiers)),
                "count": row.count,
                "changed": named(&row.changed),
                "first": side(&row.first),
                "second": side(&row.second),
                "cut_in_first": named(&row.cut_texts[0]),
                "cut_in_second": named(&row.cut_texts[1]),
            }
        };
        let column = |own: &ColumnDifference| {
            object! {
                "column": self.columns[own.column],
                "rows": own.rows,
                "examples": Report::array(own.examples.iter().map(row)),
            }
        };
        object! {
            "same": self.same,
            "columns": self.columns,
            "rows": self.rows.to_vec(),
            "fetched": self.fetched.map(Vec::from),
            "where": self.filter,
            "within": Report::object(self.tolerances.iter().map(|(column, amount)| (column, amount.report()))),
            "by_column": Report::array(self.by_column.iter().map(column)),
            "sampled": self.is_sampled,
            "count": self.count,
            "differences": Report::array(self.differences.iter().map(row)),
            "complete": self.is_complete,
            "caveats": self.caveats,
            "bound": self.bound,
            "notes": self.notes,
        }
    }
}
