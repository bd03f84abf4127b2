//! Members of JSON that are not among a table's columns. JSON Lines has room for them, and no other format has.

use std::collections::HashSet;

use crate::column::Request;
use crate::error::{Error, Result, quoted};
use crate::source::text::OtherMember;

#[derive(Clone)]
pub(super) struct OtherMembers {
    columns: HashSet<String>,
}

impl OtherMembers {
    pub fn new(columns: &[Request]) -> Self {
        Self { columns: columns.iter().map(|column| column.name().into()).collect() }
    }

    /// Adds one row's members to its object in `out`, which is still open.
    pub fn write(&self, members: &[u8], out: &mut Vec<u8>) -> Result<()> {
        for member in OtherMember::all_in(members) {
            let name = member.name();
            // A topic's `offset`, say, would stand in the object twice.
            if self.columns.contains(&name) {
                let name = quoted(name);
                return Err(Error::input(format!(
                    "the first rows lack the member {name}, and another column has its name; give --columns {name}"
                )));
            }
            out.push(b',');
            out.extend_from_slice(member.key);
            out.push(b':');
            out.extend_from_slice(member.value);
        }
        Ok(())
    }

    /// For a format whose columns are fixed.
    pub fn refuse(&self, members: &[u8]) -> Result<()> {
        let first = OtherMember::all_in(members).find(|member| !member.is_blank());
        match first.map(|member| quoted(member.name())) {
            Some(name) => Err(Error::input(format!(
                "the first rows lack the member {name}, so the table has no column for it; write JSON Lines, or \
                 give --columns {name}"
            ))),
            None => Ok(()),
        }
    }
}
