//! The options of live sources as a front end is given them: which source they name, and whether they suit it.

use std::path::PathBuf;
use std::time::Duration;

use super::named::{Configurable, Options};
use crate::error::{Error, Result};
use crate::source::{Input, Interface};

/// The options of any live source. Most are those of the same name in [`Interface`].
#[derive(Default, PartialEq)]
pub struct LiveOptions {
    /// The name of a network interface. Other live sources are named by a URL among the inputs.
    pub interface: Option<String>,
    pub duration: Option<Duration>,
    pub ring_bytes: Option<u64>,
    pub not_promiscuous: bool,
    /// Whether the front end is to serve the source's metrics.
    pub serves_metrics: bool,
    pub relay: Option<String>,
    pub relay_as_self: bool,
    pub topic: TopicOptions,
}

/// The options of a topic. PostgreSQL's log has some of them too.
#[derive(Default, PartialEq)]
pub struct TopicOptions {
    /// Each is `NAME=VALUE`, or the path of a file of such lines.
    pub properties: Vec<String>,
    pub until_end: bool,
    /// All partitions are read if this is empty.
    pub partitions: Vec<i32>,
    pub skip_bad: bool,
    pub idle: Option<Duration>,
    pub save_every: Option<Duration>,
    pub lag: Option<Duration>,
    pub registry: Option<String>,
    pub descriptors: Option<PathBuf>,
    pub message: Option<String>,
    pub length_prefixed: Option<bool>,
}

/// A live source, and what a front end needs in order to speak of it.
pub struct ChosenSource {
    pub interface: Interface,
    /// Its name without any password.
    pub name: String,
    /// Whether it yields frames, and not records.
    pub has_frames: bool,
    /// Whether more may be lost than is counted, since a datagram that never came may have held many records.
    pub undercounts_losses: bool,
}

/// Applies a setter if its option was given.
fn set<T>(interface: Interface, value: Option<T>, setter: impl FnOnce(Interface, T) -> Interface) -> Interface {
    match value {
        Some(value) => setter(interface, value),
        None => interface,
    }
}

fn add_properties(mut interface: Interface, given: &str) -> Result<Interface> {
    // What is refused is not shown, since it may be a password.
    let refusal = || Error::usage("-X needs NAME=VALUE, or a readable file of such lines");
    let lines =
        if given.contains('=') { given.to_owned() } else { std::fs::read_to_string(given).map_err(|_| refusal())? };
    for line in lines.lines().map(str::trim) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (name, value) = line.split_once('=').ok_or_else(refusal)?;
        interface = interface.property(name.trim(), value.trim());
    }
    Ok(interface)
}

impl TopicOptions {
    fn apply(&self, mut interface: Interface) -> Result<Interface> {
        for given in &self.properties {
            interface = add_properties(interface, given)?;
        }
        if !self.partitions.is_empty() {
            interface = interface.partitions(self.partitions.iter().copied());
        }
        interface = set(interface, self.idle, Interface::idle);
        interface = set(interface, self.save_every, Interface::save_every);
        interface = set(interface, self.lag, Interface::lag);
        interface = set(interface, self.registry.as_ref(), Interface::registry);
        interface = set(interface, self.descriptors.as_ref(), Interface::descriptors);
        interface = set(interface, self.message.as_ref(), Interface::message);
        interface = set(interface, self.length_prefixed, Interface::length_prefixed);
        Ok(interface.until_end(self.until_end).skip_bad(self.skip_bad))
    }
}

impl LiveOptions {
    /// The live source, if there is one: the interface, or a URL that is the only input. `reading` has the options of
    /// inputs, which may name its columns.
    pub fn choose(&self, inputs: &[PathBuf], reading: &Options) -> Result<Option<ChosenSource>> {
        let url = match inputs {
            [only] => only.to_str().filter(|name| Interface::is_live_url(name)),
            _ => None,
        };
        let name = self.interface.as_deref().or(url).unwrap_or("");
        self.refuse_unsuitable(name, reading)?;
        if name.is_empty() {
            return Ok(None);
        }

        let mut interface = self.topic.apply(Interface::new(name))?;
        interface = set(interface, self.duration, Interface::duration);
        interface = set(interface, self.ring_bytes, Interface::ring_bytes);
        interface = set(interface, self.relay.as_ref(), Interface::relay);
        if let Some(names) = reading.get("columns") {
            interface = interface.columns(names.split(',').map(str::trim));
        }
        let shown = Input::path(name).name().to_owned();
        Ok(Some(ChosenSource {
            interface: interface.promiscuous(!self.not_promiscuous).relay_as_self(self.relay_as_self),
            name: shown,
            has_frames: !name.contains("://"),
            undercounts_losses: name.starts_with("flows://"),
        }))
    }

    /// Refuses an option that means nothing for the source of this name, which is empty if there is no live source.
    fn refuse_unsuitable(&self, name: &str, reading: &Options) -> Result<()> {
        let TopicOptions { until_end, save_every, lag, .. } = self.topic;
        let of_slots = TopicOptions { until_end, save_every, lag, ..TopicOptions::default() };
        let suitable = if Interface::new(name).traits().has_slot { of_slots } else { TopicOptions::default() };
        if self.topic != suitable && !name.starts_with("kafka://") {
            return Err(Error::usage(
                "the options for topics need one input, such as kafka://broker:9092/topic; --until, --save-every and --lag \
                 also go with a postgres:// URL that names a slot",
            ));
        }
        if self.relay.is_some() && !name.starts_with("flows://") {
            return Err(Error::usage("--relay needs one input, such as flows://0.0.0.0:2055"));
        }
        if name.is_empty() && *self != Self::default() {
            return Err(Error::usage(
                "--duration, --ring and --metrics need --interface, or one flows:// or kafka:// input",
            ));
        }
        if name.contains("://") {
            return refuse_options_of_files(reading);
        }
        if !name.is_empty() && reading.get("flows").is_some() {
            return Err(Error::usage(
                "--flows reads a capture; listen at flows://0.0.0.0:2055 with --relay, or pipe in `tcpdump -w -`",
            ));
        }
        Ok(())
    }
}

fn refuse_options_of_files(reading: &Options) -> Result<()> {
    for option in Input::options().into_iter().map(|about| about.name) {
        if !["columns", "flows"].contains(&option) && reading.get(option).is_some() {
            return Err(Error::usage(format!(
                "--{option} does not apply to flows://, kafka:// or a slot; leave it out, and convert values in the query"
            )));
        }
    }
    Ok(())
}
