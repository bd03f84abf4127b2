//! The settings of the user's profile that could change a reply. Each is set right, or else found to do no harm.

use std::io::Read;

use super::connection::Connection;
use crate::error::{Error, Result};
use crate::source::net::Location;
use crate::source::text::unescaped;

struct Setting {
    name: &'static str,
    /// It is empty for a setting that is only looked for.
    wanted: &'static str,
    /// The harm for which a profile that fixes another value is refused.
    harm: Option<&'static str>,
}

const fn preferred(name: &'static str, wanted: &'static str) -> Setting {
    Setting { name, wanted, harm: None }
}

const fn needed(name: &'static str, wanted: &'static str, harm: &'static str) -> Setting {
    Setting { name, wanted, harm: Some(harm) }
}

const MAY_CUT: &str = "may cut its reply short without an error";
/// Each is set if the server knows it and lets it be changed. With a `readonly` of 2, only settings can change.
const SETTINGS: [Setting; 25] = [
    preferred("readonly", "2"),
    preferred("date_time_output_format", "iso"),
    preferred("session_timezone", "UTC"),
    preferred("join_use_nulls", "1"),
    preferred("cast_keep_nullable", "1"),
    needed("format_tsv_null_representation", "\\N", "prints NULL as if it were a value"),
    needed("output_format_tsv_crlf_end_of_line", "0", "ends its rows with a carriage return"),
    needed("result_overflow_mode", "throw", MAY_CUT),
    needed("timeout_overflow_mode", "throw", MAY_CUT),
    needed("read_overflow_mode", "throw", MAY_CUT),
    needed("group_by_overflow_mode", "throw", MAY_CUT),
    needed("sort_overflow_mode", "throw", MAY_CUT),
    needed("distinct_overflow_mode", "throw", MAY_CUT),
    needed("join_overflow_mode", "throw", MAY_CUT),
    needed("set_overflow_mode", "throw", MAY_CUT),
    needed("transfer_overflow_mode", "throw", MAY_CUT),
    needed("read_overflow_mode_leaf", "throw", MAY_CUT),
    needed("timeout_overflow_mode_leaf", "throw", MAY_CUT),
    needed("limit", "0", MAY_CUT),
    needed("offset", "0", MAY_CUT),
    needed("extremes", "0", "adds rows of extremes to its reply"),
    needed("skip_unavailable_shards", "0", MAY_CUT),
    needed("describe_compact_output", "0", "does not say which columns it computes"),
    preferred("use_query_cache", "0"),
    preferred("mutations_sync", ""),
];

pub(super) struct Profile {
    /// A line for each setting that the server knows, with its name, its value and the server's time zone.
    lines: String,
}

impl Profile {
    /// Asks the server, and refuses a profile that fixes a harmful value.
    pub fn read(connection: &Connection, at: &Location) -> Result<Self> {
        let names = Vec::from_iter(SETTINGS.iter().map(|setting| format!("'{}'", setting.name))).join(", ");
        // They come in one row, since a `limit` in the user's profile cuts this reply too.
        let lines = r"arrayStringConcat(groupArray(concat(name, '\t', value, '\t', timezone(), '\n')))";
        let mut answer = connection.post(&format!("SELECT {lines} FROM system.settings WHERE name IN ({names})"))?;
        let mut row = Vec::new();
        answer.rows.read_to_end(&mut row).map_err(|cause| Error::io(format_args!("read {}", at.shown()), cause))?;

        let unfit = |harm: &str, name: &str, wanted: &str| {
            Error::input(format!("{} {harm}; set {name} to {wanted} in the profile of its user", at.shown()))
        };
        if row.is_empty() {
            return Err(unfit(MAY_CUT, "offset", "0"));
        }
        let profile = Self { lines: unescaped(&row) };
        for Setting { name, wanted, harm } in SETTINGS {
            if let Some(harm) = harm
                && profile.is_fixed()
                && profile.value(name).is_some_and(|own| own != wanted)
            {
                return Err(unfit(harm, name, wanted));
            }
        }
        Ok(profile)
    }

    fn value_and_zone(&self, name: &str) -> Option<(&str, &str)> {
        self.lines.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('\t')?.split_once('\t'))
    }

    /// `None` if this version of the server lacks the setting.
    pub fn value(&self, name: &str) -> Option<&str> {
        self.value_and_zone(name).map(|(value, _)| value)
    }

    pub fn zone(&self) -> &str {
        self.value_and_zone("readonly").map_or("UTC", |(_, zone)| zone)
    }

    /// Whether no setting can be changed.
    fn is_fixed(&self) -> bool {
        self.value("readonly") == Some("1")
    }

    /// The names and values to send with each query.
    pub fn changes(&self) -> Vec<(&'static str, &'static str)> {
        if self.is_fixed() {
            return Vec::new();
        }
        let is_due = |setting: &&Setting| match setting.name {
            "readonly" => self.value("readonly").unwrap_or("0") == "0",
            name => !setting.wanted.is_empty() && self.value(name).is_some(),
        };
        SETTINGS.iter().filter(is_due).map(|setting| (setting.name, setting.wanted)).collect()
    }

    /// Whether an outer join has NULL where it finds no row, once the changes are made.
    pub fn joins_with_nulls(&self) -> bool {
        self.value("join_use_nulls").is_some_and(|value| !self.is_fixed() || value == "1")
    }

    /// Whether times are printed with their offset from UTC, once the changes are made.
    pub fn prints_offsets(&self) -> bool {
        self.value("date_time_output_format").is_some_and(|format| !self.is_fixed() || format == "iso")
    }
}
