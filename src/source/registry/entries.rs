//! The entries of the list that join two sources, or that stand in for one which this build lacks.

use std::io;
use std::path::Path;

use crate::error::Result;
#[cfg(feature = "arrow")]
use crate::source::arrow;
use crate::source::bytes::{Bytes, Feed};
use crate::source::capture;
use crate::source::columns::Purpose;
use crate::source::encoding::Encoding;
use crate::source::flows::{self, FlowFile};
#[cfg(feature = "kafka")]
pub(super) use crate::source::kafka::TOPIC;
#[cfg(not(feature = "kafka"))]
use crate::source::live::{LiveKind, Traits};
use crate::source::opened::{Content, Opened};
use crate::source::settings::Settings;

#[cfg(not(feature = "kafka"))]
pub(super) const TOPIC: LiveKind = LiveKind {
    traits: Traits { has_frames: false, is_resumable: true, may_gain_columns: true, has_slot: false },
    open: |_, url, _| {
        Err(crate::Error::usage(format!("{} is a topic; build flowseal with `--features kafka`", url.shown())))
    },
};

#[cfg(feature = "lakes")]
pub(super) fn open_object(url: &Path) -> io::Result<Feed<'static>> {
    Ok(crate::source::objects::Store::new()?.object(url)?.feed())
}

#[cfg(not(feature = "lakes"))]
pub(super) fn open_object(_: &Path) -> io::Result<Feed<'static>> {
    Err(io::Error::other(
        "it is in S3; build flowseal with `--features lakes`, or pipe it in: `aws s3 cp URL - | flowseal …`",
    ))
}

pub(super) fn starts_as_ipfix(bytes: &mut Bytes) -> Result<bool> {
    Ok(bytes.peek(2)? == [0, 10] && flows::is_ipfix(bytes.peek(18)?))
}

pub(super) fn open_ipfix<'a>(bytes: Bytes<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    open_flows(FlowFile::Ipfix(bytes), settings, purpose)
}

/// A capture stands for its packets, or under `--flows` for the flow records in them.
pub(super) fn open_capture<'a>(bytes: Bytes<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    match capture::open(bytes)? {
        Opened { content: Content::Serial(frames), .. } if settings.has_flows => {
            open_flows(FlowFile::Capture(frames, settings.pipe.clone()), settings, purpose)
        }
        packets => Ok(packets),
    }
}

fn open_flows<'a>(file: FlowFile<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    let words = match purpose {
        Purpose::Stream { words, .. } => words.in_order(),
        Purpose::Result(_) => &[],
    };
    let further = settings.columns.as_deref().unwrap_or_default();
    flows::require_elements(further)?;
    let fields = flows::fields(words.iter().chain(further));
    Ok(Opened::new(&settings.name, fields, Content::Flows(file), Encoding::CSV))
}

#[cfg(feature = "arrow")]
pub(super) fn open_parquet<'a>(bytes: Bytes<'a>, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
    arrow::open_parquet(bytes, settings.split.clone(), purpose)
}

#[cfg(feature = "arrow")]
pub(super) fn open_arrow<'a>(bytes: Bytes<'a>, _: &Settings, _: Purpose) -> Result<Opened<'a>> {
    arrow::open_ipc(bytes)
}

#[cfg(not(feature = "arrow"))]
pub(super) use self::{refuse_arrow as open_arrow, refuse_arrow as open_parquet};

#[cfg(not(feature = "arrow"))]
pub(super) fn refuse_arrow<'a>(_: Bytes<'a>, settings: &Settings, _: Purpose) -> Result<Opened<'a>> {
    Err(crate::Error::input(format!("{} is Parquet or Arrow; build flowseal with its `arrow` feature", settings.name)))
}
