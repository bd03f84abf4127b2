//! What the list of sources knows of `kafka://`.

use std::time::Duration;

use super::client::Client;
use super::consumer::Topic;
use super::sample::{add_columns, fields, layout_of};
use crate::column::Field;
use crate::error::{Error, Result, quoted};
use crate::query::Plan;
use crate::source::live::{LiveKind, LiveSource, Traits, Watch};
use crate::source::net::Location;
use crate::source::reader::Source;
use crate::store::Position;

pub(crate) const TOPIC: LiveKind = LiveKind {
    traits: Traits { has_frames: false, is_resumable: true, may_gain_columns: true, has_slot: false },
    open,
};

/// How long brokers are given to tell where their topic ends. Whoever asks can do without the answer.
const BRIEF_PATIENCE: Duration = Duration::from_secs(3);

/// A topic whose columns are known, from its first records or from a saved position.
struct Sampled {
    at: Location,
    from: Position,
}

fn open(watch: &Watch, at: Location, saved: Option<&Position>) -> Result<Box<dyn LiveSource>> {
    let mut from = match saved {
        Some(saved) if saved.has_topic(&at.path) => saved.clone(),
        Some(Position { slot: Some(slot), .. }) => {
            return Err(Error::usage(format!(
                "the output follows PostgreSQL's log through the slot {}, and not a topic; name a new file",
                quoted(&slot.name)
            )));
        }
        Some(_) if watch.log.changes.is_some() => {
            return Err(Error::usage(format!(
                "the output was made from another topic than {}; name that topic, or a new file",
                at.shown()
            )));
        }
        Some(_) => {
            return Err(Error::usage(format!(
                "the output was made from another topic than {}; name a new file, and `merge` the two",
                at.shown()
            )));
        }
        None => Position { layout: layout_of(watch, &at)?, closed: i128::MIN, ..Position::default() },
    };
    add_columns(&mut from.layout, &watch.columns);
    Ok(Box::new(Sampled { at, from }))
}

impl LiveSource for Sampled {
    fn fields(&self, watch: &Watch, words: &[String]) -> Vec<Field> {
        let mut fields = fields(&self.from.layout, words);
        // A record's offset and the like are no part of a log's table.
        if watch.log.changes.is_some() {
            fields.truncate(self.from.layout.columns.len());
        }
        fields
    }

    fn is_at_end(&self, watch: &Watch) -> Result<bool> {
        let client = Client::connect(watch, &self.at)?;
        let partitions = client.partitions(BRIEF_PATIENCE)?.numbers;
        let mut position = self.from.clone();
        let Some(key) = position.key_for(&client.topic, client.topic_id(BRIEF_PATIENCE)?) else { return Ok(false) };
        for number in partitions {
            let stand = position.topics.get(&key).and_then(|topic| topic.get(&number));
            if client.offsets(number)?.end != stand.map_or(0, |stand| stand.offsets.end) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn into_source<'a>(self: Box<Self>, watch: &'a Watch, clock: Option<&'a Plan>) -> Box<dyn Source + 'a> {
        Box::new(Topic { watch, at: self.at, from: self.from, clock })
    }
}
