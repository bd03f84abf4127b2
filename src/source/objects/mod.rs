//! Objects in S3, as files and folders. The `object_store` crate signs, sends and retries the requests.
//!
//! An object is named by its URL, which is held in a `Path` so that folders and patterns treat it like any file.

mod address;
mod blocks;
mod client;
mod driver;
mod failures;
mod object;
mod runs;
mod store;

pub(crate) use self::address::Address;
pub(crate) use self::client::connect;
pub(crate) use self::failures::without_secrets;
pub(crate) use self::object::Object;
pub(crate) use self::store::Store;
