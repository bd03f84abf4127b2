//! Opening a live source of any kind, far enough to know its columns.

use super::flows::{self, FlowPort};
use super::live::Interface;
use super::net::Location;
use super::reader::Source;
use crate::column::Field;
use crate::error::{Error, Result};
use crate::query::Plan;
use crate::store::{PayloadFormat, Position};

pub(crate) enum Watched {
    Frames,
    Flows(String),
    /// With where to go on from.
    #[cfg_attr(not(feature = "kafka"), allow(dead_code))]
    Topic(Box<Location>, Position),
}

impl Interface {
    pub(crate) fn is_url(&self) -> bool {
        Location::parse(&self.name).is_some()
    }

    pub(crate) fn is_topic(&self) -> bool {
        Location::parse(&self.name).is_some_and(|at| at.scheme == "kafka")
    }
}

impl Watched {
    /// `saved` is that of the file to go on with.
    #[cfg_attr(not(feature = "kafka"), expect(unused_variables))]
    pub fn open(interface: &Interface, saved: Option<&Position>) -> Result<Self> {
        match Location::parse(&interface.name) {
            None => Ok(Self::Frames),
            Some(at) if at.scheme == "flows" => {
                flows::require_elements(&interface.columns).map(|()| Self::Flows(at.hosts))
            }
            #[cfg(feature = "kafka")]
            Some(at) if at.scheme == "kafka" => {
                let fresh = || {
                    super::kafka::layout_of(interface, &at).map(|layout| Position {
                        layout,
                        closed: i128::MIN,
                        ..Position::default()
                    })
                };
                let mut from = saved.cloned().map_or_else(fresh, Ok)?;
                super::kafka::add_columns(&mut from.layout, &interface.columns);
                if saved.is_some_and(|saved| !saved.has_topic(&at.path)) {
                    return Err(Error::usage(format!(
                        "the output was made from another topic than {}; name a new file, and `merge` the two",
                        at.shown()
                    )));
                }
                Ok(Self::Topic(at.into(), from))
            }
            #[cfg(not(feature = "kafka"))]
            Some(at) if at.scheme == "kafka" => {
                Err(Error::usage(format!("{} is a topic; build flowseal with `--features kafka`", at.shown())))
            }
            Some(at) => Err(Error::usage(format!(
                "{} is no live source; give an interface, or a flows:// or kafka:// URL",
                at.shown()
            ))),
        }
    }

    /// `None` for frames.
    pub fn fields(&self, interface: &Interface, words: &[String]) -> Option<Vec<Field>> {
        match self {
            Self::Flows(_) => Some(flows::fields(words.iter().chain(&interface.columns))),
            #[cfg(feature = "kafka")]
            Self::Topic(_, from) => Some(super::kafka::fields(&from.layout, words)),
            _ => None,
        }
    }

    /// Whether it is a topic of JSON.
    pub fn has_json(&self) -> bool {
        matches!(self, Self::Topic(_, from) if from.layout.format == PayloadFormat::Json)
    }

    /// `clock` gives the rows' times.
    #[cfg_attr(not(feature = "kafka"), expect(unused_variables))]
    pub fn source<'a>(self, interface: &'a Interface, clock: Option<&'a Plan>) -> Box<dyn Source + 'a> {
        match self {
            Self::Flows(address) => Box::new(FlowPort { interface, address }),
            #[cfg(feature = "kafka")]
            Self::Topic(at, from) => Box::new(super::kafka::Topic { interface, at: *at, from, clock }),
            _ => Box::new(interface),
        }
    }
}
