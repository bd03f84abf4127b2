//! The library's named options as flags.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use flowseal::Input;
use flowseal::options::{About, Configurable, Options};

use crate::arguments::options::is_dash;
use crate::outcome::{Failure, Outcome};

/// The options that a command takes.
pub trait Table {
    fn options() -> Vec<About>;
}

impl<A: Configurable> Table for (A,) {
    fn options() -> Vec<About> {
        [A::options(), Input::options()].concat()
    }
}

impl<A: Configurable, B: Configurable> Table for (A, B) {
    fn options() -> Vec<About> {
        [A::options(), <(B,)>::options()].concat()
    }
}

impl<A: Configurable, B: Configurable, C: Configurable> Table for (A, B, C) {
    fn options() -> Vec<About> {
        [A::options(), <(B, C)>::options()].concat()
    }
}

/// The values that were given for the options of the table `T`.
pub struct Named<T> {
    options: Options,
    table: PhantomData<T>,
}

impl<T> std::ops::Deref for Named<T> {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.options
    }
}

impl<T> Named<T> {
    pub fn input(&self, path: &Path) -> Outcome<Input<'static>> {
        Ok(self.apply(if is_dash(path) { Input::stdin() } else { Input::path(path) })?)
    }

    pub fn inputs(&self, paths: &[PathBuf]) -> Outcome<Vec<Input<'static>>> {
        if paths.iter().filter(|path| is_dash(path)).count() > 1 {
            return Err(Failure::other("standard input can be read only once; give - once"));
        }
        paths.iter().map(|path| self.input(path)).collect()
    }
}

/// Lists each option once, though several builders may have it.
fn each_once<T: Table>() -> Vec<About> {
    let mut seen = std::collections::HashSet::new();
    T::options().into_iter().filter(|about| seen.insert(about.name)).collect()
}

fn flag(about: About) -> Arg {
    let flag = Arg::new(about.name)
        .long(about.name)
        .help(about.help)
        .help_heading(about.heading)
        .conflicts_with_all(about.excludes);
    let flag = about.needs.into_iter().fold(flag, Arg::requires);
    match about.placeholder {
        Some(placeholder) => flag
            .value_name(placeholder)
            .allow_hyphen_values(matches!(about.name, "null" | "float-bits"))
            .action(if about.repeats { ArgAction::Append } else { ArgAction::Set }),
        None => flag.action(ArgAction::Set).num_args(0).default_missing_value("true"),
    }
}

impl<T: Table> Args for Named<T> {
    fn augment_args(command: Command) -> Command {
        command.args(each_once::<T>().into_iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T: Table> FromArgMatches for Named<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let known = each_once::<T>();
        let mut given = Vec::new();
        for about in &known {
            for value in matches.get_many::<String>(about.name).into_iter().flatten() {
                given.push((about.name.to_owned(), value.clone()));
            }
        }
        let refuse = |error| clap::Error::raw(clap::error::ErrorKind::UnknownArgument, error);
        let options = Options::new(given, &known).map_err(refuse)?;
        Ok(Self { options, table: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

#[derive(Args)]
pub struct Exec {
    /// Ask another engine through its own client, which gets SQL on its standard input and prints a table
    #[arg(long, value_name = "COMMAND", help_heading = "Servers")]
    exec: Option<String>,
}

impl Exec {
    pub fn input(&self, options: &Options) -> flowseal::Result<Option<Input<'static>>> {
        self.exec.as_ref().map(|command| options.apply(Input::command(command))).transpose()
    }

    /// The input of `--exec` if that was given, and else the path or standard input.
    pub fn input_or(&self, path: Option<&Path>, options: &Options) -> flowseal::Result<Input<'static>> {
        let input = match (&self.exec, path) {
            (Some(command), _) => Input::command(command),
            (None, Some(path)) if !is_dash(path) => Input::path(path),
            (None, _) => Input::stdin(),
        };
        options.apply(input)
    }
}
