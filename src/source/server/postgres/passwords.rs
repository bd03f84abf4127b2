//! libpq's file of passwords.

use std::fs::File;
use std::io::read_to_string;
use std::path::Path;

use crate::error::Result;
use crate::store::require_private;

/// The password in the first line that fits the host, port, database and user.
fn password_in(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let mut fields = vec![String::new()];
        let mut characters = line.chars();
        while let Some(character) = characters.next() {
            match character {
                ':' if fields.len() < 5 => fields.push(String::new()),
                '\\' => fields.last_mut()?.push(characters.next()?),
                _ => fields.last_mut()?.push(character),
            }
        }
        let fits = fields.iter().zip(wanted).all(|(own, wanted)| own == "*" || own == wanted);
        if fits { fields.get(4).cloned() } else { None }
    })
}

/// A file that cannot be read has no passwords.
pub(super) fn stored_password(path: &Path, wanted: [&str; 4]) -> Result<Option<String>> {
    let Ok(text) = File::open(path).and_then(read_to_string) else { return Ok(None) };
    let [host, port, database, user] = wanted;
    let mut password = password_in(&text, wanted);
    // A socket goes by the name `localhost` too.
    if password.is_none() && host.starts_with('/') {
        password = password_in(&text, ["localhost", port, database, user]);
    }
    if password.is_some() {
        require_private(path, "the passwords in")?;
    }
    Ok(password)
}
