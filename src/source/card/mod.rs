//! Live capture from a network card, through rings that the kernel of Linux fills.

#[cfg(target_os = "linux")]
mod device;
#[cfg(target_os = "linux")]
mod listener;
#[cfg(target_os = "linux")]
mod ring;
#[cfg(target_os = "linux")]
mod socket;

use super::columns::packet_fields;
use super::live::{LiveKind, LiveSource, Traits, Watch};
use super::reader::Source;
use crate::column::Field;
use crate::query::Plan;

pub(super) const CARD: LiveKind = LiveKind {
    traits: Traits { has_frames: true, is_resumable: false, may_gain_columns: false, has_slot: false },
    open: |_, _, _| Ok(Box::new(Card)),
};

/// The columns of frames are always the same, so the card itself is opened only when it is read.
struct Card;

impl LiveSource for Card {
    fn fields(&self, watch: &Watch, words: &[String]) -> Vec<Field> {
        packet_fields(words, &watch.columns)
    }

    #[cfg(target_os = "linux")]
    fn into_source<'a>(self: Box<Self>, watch: &'a Watch, _: Option<&'a Plan>) -> Box<dyn Source + 'a> {
        Box::new(listener::Capture { watch })
    }

    #[cfg(not(target_os = "linux"))]
    fn into_source<'a>(self: Box<Self>, _: &'a Watch, _: Option<&'a Plan>) -> Box<dyn Source + 'a> {
        self
    }
}

#[cfg(not(target_os = "linux"))]
impl Source for Card {
    fn read(self: Box<Self>, _: &super::Demand, _: &mut dyn super::Runner) -> crate::Result<super::Account> {
        Err(crate::Error::usage("live capture needs Linux; elsewhere, pipe in `tcpdump -w -`"))
    }
}
