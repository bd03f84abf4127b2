//! Check another system's SQL result against a tiny secret seal of the stream that it was computed from.
//!
//! A [`Sealer`] reads packets or rows once and keeps a [`Seal`] of a few hundred bytes. Later the seal
//! gives a [`Verdict`] on a result of any size: a right result never fails, and a wrong one passes only
//! within the verdict's bound.
//!
//! ```no_run
//! use flowseal::{Key, Sealer};
//!
//! let key = Key::load("flowseal.key")?;
//! let seal = Sealer::new(&key)
//!     .query("SELECT src_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip")
//!     .seal(["day.pcap"])?;
//! assert!(seal.verify("result.csv")?.ok);
//! # Ok::<(), flowseal::Error>(())
//! ```
//!
//! | To | Use |
//! | --- | --- |
//! | Check a top ten or the like through its witness, a range of time, or a server | [`Verifier`] |
//! | List and mend the wrong groups | [`Sealer::repair`], then [`Verifier::repair`] |
//! | Find the rows in which two copies of a table differ | [`Comparer`] |
//! | Seal bursts of frames or columns on your own threads | [`Shard`] |
//! | Estimate top talkers, distinct keys or quantiles | [`Sketcher`] and [`Sketch`] |
//! | Check aggregates that came through untrusted relays | [`poll`] |
//!
//! A result that can be proved neither right nor wrong is an [`Error`] of the kind [`ErrorKind::Undecided`].
//!
//! The features `cli`, `arrow` (Parquet and Arrow IPC), `gpu`, `servers` (PostgreSQL and ClickHouse) and `nats` are on
//! by default, and `kafka` is not. The library never prints, exits or installs a signal handler.

#[macro_use]
mod builder;

mod column;
mod cpu_time;
mod error;
mod ffi;
mod field;
#[cfg(fuzzing)]
#[allow(missing_docs)]
pub mod fuzzing;
#[cfg(feature = "gpu")]
mod gpu;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod harness;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod monitor;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod nats;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod options;
mod packet;
mod pipeline;
pub mod poll;
mod query;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod report;
mod seal;
mod sections;
mod simd;
mod sink;
mod sketch;
mod sleepers;
mod source;
mod store;
mod stored;
mod summary;
mod synopsis;
mod varint;
mod verify;

pub use column::{Collation, ColumnType, Float, Table, TimeRange, Value, Values, duration, instant};
pub use error::{Error, ErrorKind, Result};
pub use packet::Frame;
pub use pipeline::{Exported, Exporter, group_by};
pub use query::Dialect;
pub use seal::{BaseInfo, PeriodInfo, QueryInfo, Seal, SealInfo, Sealer, Shard};
pub use simd::Kernel;
pub use sink::{Frames, LinkLayer, Output, TableFormat, Trace, Wrapping};
pub use sketch::{Answer, Check, Curve, Estimate, Questions, Sketch, SketchInfo, Sketcher, Window};
pub use source::{CaptureEvent, Changes, Input, Interface, Metrics, TsvDialect};
pub use store::{FileKind, Key};
pub use summary::window::Counter;
pub use summary::{Norm, With, classic};
pub use synopsis::{Count, Scheme};
pub use verify::{
    AuditChange, AuditEntry, AuditFeed, AuditJob, AuditLines, AuditListener, AuditProgress, AuditSchedule, AuditState,
    Auditor, Change, ColumnDifference, Comparer, Device, Diff, Fault, GroupDelta, JointSeal, JointVerdict, Pairing,
    Repair, RowDifference, SealDiff, TableDiff, TableOutcome, TableReport, TotalGap, Verdict, Verifier, WrongGroup,
};
