//! Parquet and Arrow IPC, by way of Arrow's record batches.

mod convert;
mod cursor;
mod filler;
#[cfg(feature = "lakes")]
mod fitted;
mod fixed;
mod guard;
mod heap;
mod held;
mod intervals;
mod ipc;
pub(crate) mod leaves;
mod nested;
mod pages;
mod parquet;
mod sizes;
mod statistics;

pub(super) use self::held::{Held, Kept, keep_batches};
pub(super) use self::ipc::{open_batches, open_held, open_ipc};
pub(super) use self::parquet::open_parquet;
#[cfg(feature = "lakes")]
pub(super) use self::{
    fitted::{Fit, Shape, TableColumn, schema_of},
    parquet::open_fitted,
};
