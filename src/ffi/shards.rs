//! Shards, and the push path.

use super::boundary::{apart, create, distinct, flowseal_status, guarded, needed};
use super::bursts::{declared_columns, flowseal_column, flowseal_field, flowseal_frame, push_columns, push_frames};
use super::keys::flowseal_key;
use super::options::{flowseal_option, given};
use super::seals::flowseal_seal;
use crate::error::Result;
use crate::options::Configurable;
use crate::seal::{Sealer, Shard};

/// One thread's part of a seal. One thread may use it at a time.
pub struct flowseal_shard {
    shard: Shard,
    /// The type of each column's array.
    types: Vec<u32>,
}

unsafe fn sealer<'a>(key: Option<&flowseal_key>, options: *const flowseal_option, count: usize) -> Result<Sealer<'a>> {
    // SAFETY: see the module.
    let options = unsafe { given(options, count, &Sealer::options()) }?;
    options.apply(Sealer::new(&needed(key, "key")?.0).threads(1))
}

/// Makes a shard that takes frames. Shards with the same key and options can be merged.
///
/// The options are those of `flowseal seal`, such as query (at least one), table, dialect, repair and every.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_for_frames(
    key: Option<&flowseal_key>,
    options: *const flowseal_option,
    option_count: usize,
    link_type: u16,
    out: *mut *mut flowseal_shard,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        create(out, || {
            let shard = apart(|| sealer(key, options, option_count)?.frame_shard(link_type))?;
            Ok(flowseal_shard { shard, types: Vec::new() })
        })
    }
}

/// Makes a shard that takes these columns, in this order. The options are those of flowseal_shard_for_frames.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_for_columns(
    key: Option<&flowseal_key>,
    options: *const flowseal_option,
    option_count: usize,
    fields: *const flowseal_field,
    field_count: usize,
    out: *mut *mut flowseal_shard,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        create(out, || {
            let declared = declared_columns(fields, field_count)?;
            let shard = apart(|| sealer(key, options, option_count)?.shard(declared.offered))?;
            Ok(flowseal_shard { shard, types: declared.types })
        })
    }
}

/// Decodes a burst of any size, whose memory is free again on return. A frame without an IP header, or
/// whose bytes are NULL, is counted and skipped.
///
/// Pushing takes no lock, makes no system call and allocates nothing, with three exceptions to the last:
/// text longer than 64 bytes; casts, joins and functions that make text; and a ninth period since the shard was last
/// merged or read. Rows are sealed a few thousand at a time, so an error in one may come from a later call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_push_frames(
    shard: Option<&mut flowseal_shard>,
    frames: *const flowseal_frame,
    count: usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe { push_frames(&mut needed(shard, "shard")?.shard.pushed, None, frames, count) })
}

/// As flowseal_push_frames, for frames that were all seen on one interface. Its number is their column `in_if`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_push_frames_from(
    shard: Option<&mut flowseal_shard>,
    in_if: u32,
    frames: *const flowseal_frame,
    count: usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe { push_frames(&mut needed(shard, "shard")?.shard.pushed, Some(in_if), frames, count) })
}

/// Adds rows, given as one array for each of the shard's columns. If they do not fit, none is added.
/// The promises of flowseal_push_frames hold here too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_push_columns(
    shard: Option<&mut flowseal_shard>,
    columns: *const flowseal_column,
    count: usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe {
        let flowseal_shard { shard, types } = needed(shard, "shard")?;
        push_columns(&mut shard.pushed, types, columns, count)
    })
}

/// Notes that packets were dropped between two instants. A result that differs over that time is then
/// undecided, and not wrong.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_record_loss(
    shard: Option<&mut flowseal_shard>,
    packets: u64,
    from: u64,
    to: u64,
) -> flowseal_status {
    guarded(|| {
        needed(shard, "shard")?.shard.record_loss(packets, from, to);
        Ok(())
    })
}

/// As flowseal_shard_record_loss, for an unknown number that went by unseen, as while the program was not running.
/// `to` is not included.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_record_gap(
    shard: Option<&mut flowseal_shard>,
    from: u64,
    to: u64,
) -> flowseal_status {
    guarded(|| {
        needed(shard, "shard")?.shard.record_gap(from, to);
        Ok(())
    })
}

/// Moves everything out of `from`, which is left empty and ready for more. On failure nothing moves.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_merge(into: *mut flowseal_shard, from: *mut flowseal_shard) -> flowseal_status {
    // SAFETY: see the module; `distinct` comes first.
    guarded(|| unsafe { distinct(into, from)?.shard.merge(&mut needed(from.as_mut(), "from")?.shard) })
}

/// Makes the seal of everything so far. Two snapshots overlap, so they cannot be merged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_snapshot(
    shard: Option<&mut flowseal_shard>,
    out: *mut *mut flowseal_seal,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || apart(|| needed(shard, "shard")?.shard.snapshot()).map(flowseal_seal)) }
}

/// As flowseal_shard_snapshot, and leaves the shard empty, so that its next seal can be merged with this one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_take(
    shard: Option<&mut flowseal_shard>,
    out: *mut *mut flowseal_seal,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || apart(|| needed(shard, "shard")?.shard.take()).map(flowseal_seal)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_shard_free(shard: Option<Box<flowseal_shard>>) {
    drop(shard);
}
