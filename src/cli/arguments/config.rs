//! `--config FILE`: options from a TOML file.
//!
//! The file's settings become words of the command line before that is parsed, so every option has one name, one
//! meaning and one check. An option that is on the command line itself is not taken from the file.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command};
use toml::{Spanned, Value};

#[derive(Args)]
pub struct Config {
    /// Take options from this TOML file, under their own names; those on the command line go first
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// What a file calls an option: its flag without the dashes, or for an argument, its placeholder in lower case.
fn name_of(option: &Arg) -> String {
    match (option.get_long(), option.get_short(), option.get_value_names()) {
        (Some(long), ..) => long.into(),
        (None, Some(short), _) => short.into(),
        (None, None, Some([placeholder, ..])) => placeholder.to_lowercase(),
        _ => option.get_id().to_string(),
    }
}

fn find_option<'c>(command: &'c Command, name: &str) -> Result<&'c Arg, String> {
    let mut options = command.get_arguments().filter(|option| option.get_id() != "config");
    if let Some(option) = options.find(|option| name_of(option) == name) {
        return Ok(option);
    }
    let gist = |name: &str| name.to_lowercase().replace(['-', '_'], "").trim_end_matches('s').to_owned();
    let similar = command.get_arguments().map(name_of).find(|known| known != name && gist(known) == gist(name));
    let remedy = match similar {
        Some(known) => format!("write {known}"),
        None => format!("`flowseal {} --help` lists the options", command.get_name()),
    };
    Err(format!("there is no option {name:?} here; {remedy}"))
}

/// The values as the command line would have them. No message shows one, since it may hold a password.
fn texts_of(option: &Arg, value: &Value) -> Result<Vec<String>, String> {
    let name = name_of(option);
    let values = match value {
        Value::Array(values) if matches!(option.get_action(), ArgAction::Append) => &values[..],
        Value::Array(_) => return Err(format!("{name} takes one value, and not a list")),
        single => std::slice::from_ref(single),
    };
    let text_of = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(number.to_string()),
        Value::Datetime(instant) => Ok(instant.to_string()),
        _ => Err(format!("{name} takes text in quotes or a number")),
    };
    values.iter().map(text_of).collect()
}

fn is_switch(option: &Arg) -> bool {
    !option.get_action().takes_values() || option.get_num_args().is_some_and(|count| !count.takes_values())
}

/// The words that a file adds to the command line.
#[derive(Default)]
struct Words {
    flags: Vec<OsString>,
    arguments: Vec<OsString>,
}

impl Words {
    fn add(&mut self, option: &Arg, value: &Value) -> Result<(), String> {
        let name = name_of(option);
        let dashes = if option.get_long().is_some() { "--" } else { "-" };
        if option.is_positional() {
            self.arguments.extend(texts_of(option, value)?.into_iter().map(OsString::from));
        } else if is_switch(option) {
            if value.as_bool().ok_or_else(|| format!("{name} takes true or false"))? {
                self.flags.push(format!("{dashes}{name}").into());
            }
        } else {
            self.flags.extend(texts_of(option, value)?.iter().map(|text| format!("{dashes}{name}={text}").into()));
        }
        Ok(())
    }

    fn read(path: &Path, command: &Command, given: &ArgMatches) -> Result<Self, String> {
        let text = std::fs::read_to_string(path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        let at = |offset: usize, message: &str| {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            format!("{} line {line}: {message}", path.display())
        };
        let settings: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
            let message = format!("{}; write TOML, as in every = \"5m\"", error.message());
            at(error.span().map_or(0, |span| span.start), &message)
        })?;

        let mut words = Self::default();
        for (name, value) in &settings {
            let misplaced = |message: String| at(name.span().start, &message);
            if value.is_table() {
                return Err(misplaced("the file has no sections; write each option at the top".into()));
            }
            let option = find_option(command, name.get_ref()).map_err(misplaced)?;
            if given.value_source(option.get_id().as_str()) != Some(ValueSource::CommandLine) {
                words.add(option, value).map_err(misplaced)?;
            }
        }
        Ok(words)
    }
}

/// The command line with the settings of its `--config`, if it has one.
pub fn with_settings(program: &Command, mut words: Vec<OsString>) -> Result<Vec<OsString>, String> {
    if !words.iter().any(|word| word.as_encoded_bytes().starts_with(b"--config")) {
        return Ok(words);
    }
    // What is missing may be in the file. Any other fault is reported when the whole is parsed.
    let Ok(matches) = program.clone().ignore_errors(true).try_get_matches_from(&words) else { return Ok(words) };
    let Some((name, given)) = matches.subcommand() else { return Ok(words) };
    let (Some(command), Ok(Some(path))) = (program.find_subcommand(name), given.try_get_one::<PathBuf>("config"))
    else {
        return Ok(words);
    };

    let added = Words::read(path, command, given)?;
    if !added.arguments.is_empty() && !words.iter().any(|word| word == "--") {
        words.push("--".into());
    }
    words.extend(added.arguments);
    // The program and the command come first.
    words.splice(2..2, added.flags);
    Ok(words)
}
