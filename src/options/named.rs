//! Options as names and values, so that a new one needs no new flag, function or field in any front end.

use std::fmt::Display;
use std::str::FromStr;

use crate::error::{Error, Result, quoted};

/// An option as the command line shows it.
#[derive(Clone, Copy)]
pub struct About {
    pub name: &'static str,
    /// Stands for the value in the help. A switch has none, and takes "true" or "false".
    pub placeholder: Option<&'static str>,
    pub heading: &'static str,
    pub help: &'static str,
    pub repeats: bool,
    /// An option without which it means nothing.
    pub needs: Option<&'static str>,
    pub excludes: &'static [&'static str],
}

pub(super) const fn option(
    heading: &'static str,
    name: &'static str,
    placeholder: &'static str,
    help: &'static str,
) -> About {
    About { placeholder: Some(placeholder), ..switch(heading, name, help) }
}

pub(super) const fn switch(heading: &'static str, name: &'static str, help: &'static str) -> About {
    About { name, placeholder: None, heading, help, repeats: false, needs: None, excludes: &[] }
}

impl About {
    pub(super) fn needs(self, other: &'static str) -> Self {
        Self { needs: Some(other), ..self }
    }

    pub(super) fn excludes(self, excludes: &'static [&'static str]) -> Self {
        Self { excludes, ..self }
    }

    pub(super) fn repeats(self) -> Self {
        Self { repeats: true, ..self }
    }

    /// For a value that is parsed as the setter's argument.
    pub(super) fn sets<'a, B: 'a, T: FromStr<Err: Display> + 'a>(self, set: fn(B, T) -> B) -> Setting<'a, B> {
        self.parses(str::parse, set)
    }

    pub(super) fn parses<'a, B: 'a, T: 'a, E: Display + 'a>(
        self,
        parse: fn(&str) -> std::result::Result<T, E>,
        set: fn(B, T) -> B,
    ) -> Setting<'a, B> {
        self.applies(move |builder, value| match parse(value) {
            Ok(parsed) => Ok(set(builder, parsed)),
            Err(cause) => Err(Error::usage(format!("--{} cannot be {}: {cause}", self.name, quoted(value)))),
        })
    }

    pub(super) fn applies<'a, B>(self, apply: impl Fn(B, &str) -> Result<B> + 'a) -> Setting<'a, B> {
        Setting { about: self, apply: Box::new(apply) }
    }
}

type Apply<'a, B> = dyn Fn(B, &str) -> Result<B> + 'a;

pub struct Setting<'a, B> {
    about: About,
    apply: Box<Apply<'a, B>>,
}

/// A builder whose options have names.
pub trait Configurable: Sized {
    fn settings<'a>() -> Vec<Setting<'a, Self>>
    where
        Self: 'a;

    fn options() -> Vec<About> {
        Self::settings().iter().map(|setting| setting.about).collect()
    }
}

/// Names and values as they were given. They may be meant for several builders.
#[derive(Clone, Default)]
pub struct Options(Vec<(String, String)>);

impl Options {
    pub fn new(given: Vec<(String, String)>, known: &[About]) -> Result<Self> {
        match given.iter().find(|(name, _)| known.iter().all(|about| about.name != name)) {
            Some((name, _)) => Err(Error::usage(format!("there is no option {} here", quoted(name)))),
            None => Ok(Self(given)),
        }
    }

    /// For a builder, and for the inputs that it will read.
    pub fn of<B: Configurable, I: Configurable>(given: Vec<(String, String)>) -> Result<Self> {
        Self::new(given, &[B::options(), I::options()].concat())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().rfind(|given| given.0 == name).map(|given| &given.1[..])
    }

    /// Every value of an option that repeats.
    pub fn all(&self, name: &str) -> Vec<String> {
        self.0.iter().filter(|given| given.0 == name).map(|given| given.1.clone()).collect()
    }

    /// Sets those that the builder has.
    pub fn apply<B: Configurable>(&self, builder: B) -> Result<B> {
        let settings = B::settings();
        self.0.iter().try_fold(builder, |builder, (name, value)| {
            match settings.iter().find(|setting| setting.about.name == name) {
                Some(setting) => (setting.apply)(builder, value),
                None => Ok(builder),
            }
        })
    }
}
