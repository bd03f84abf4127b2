//! Check another system's `GROUP BY` result against a tiny secret seal of the stream.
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
//! A [`Shard`] seals bursts on the caller's own threads, a [`Sketcher`] keeps a [`Sketch`] that answers
//! traffic questions, and [`poll`] checks aggregates that came through untrusted relays.
//!
//! The features `cli`, `arrow` (Parquet and Arrow IPC), `gpu` and `nats` are on by default. The library
//! never prints, exits or installs a signal handler.

#[macro_use]
mod builder;

mod ask;
mod batch;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod binding;
mod error;
mod ffi;
mod field;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod fleet;
#[cfg(feature = "gpu")]
mod gpu;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod harness;
mod input;
mod pipeline;
mod proof;
mod query;
mod seal;
mod sketch;
mod store;
mod synopsis;

pub use ask::{Answer, Check, Curve, Estimate, Norm, Questions, Sketch, SketchInfo, Sketcher, Window};
pub use batch::{ColumnType, Table, TimeRange, Value, Values, duration, instant};
pub use error::{Error, ErrorKind, Result};
pub use field::Kernel;
#[doc(inline)]
pub use fleet::poll;
pub use input::{CaptureEvent, Frame, Frames, Input, Interface, Metrics, Output, TableFormat, Trace, TsvDialect};
pub use seal::{
    Device, Diff, Exported, Exporter, Fault, GroupDelta, JointSeal, JointVerdict, PeriodInfo, QueryInfo, Repair, Seal,
    SealInfo, Sealer, Shard, TotalGap, Verdict, Verifier, WrongGroup, group_by,
};
pub use sketch::classic;
pub use sketch::summary::With;
pub use sketch::window::Counter;
pub use store::{FileKind, Key};
pub use synopsis::{Count, Scheme};
