//! When two names of columns are the same.

use foldhash::HashMap;

/// What is left of a name without its case, spaces and quotes.
fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| !c.is_whitespace() && !matches!(c, '"' | '`')).flat_map(char::to_lowercase)
}

/// Whether two column names differ only in case, spaces or quotes.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    letters(a).eq(letters(b))
}

/// A spelling that two names share exactly if they are [the same](same_name).
pub(crate) fn plain_name(name: &str) -> String {
    letters(name).collect()
}

/// What [`NameIndex::find`] gives, for a single search.
pub(crate) fn find_name<'a>(names: impl Iterator<Item = &'a str>, wanted: &str) -> Vec<usize> {
    NameIndex::of(names).find(wanted).into()
}

/// A list of names, in which a search takes the same time however long the list is.
#[derive(Clone, Default)]
pub(crate) struct NameIndex {
    len: usize,
    by_spelling: HashMap<String, Vec<usize>>,
    by_letters: HashMap<String, Vec<usize>>,
    /// Engines name a log's `account-id` as `account_id`.
    by_underscores: HashMap<String, Vec<usize>>,
}

impl NameIndex {
    pub fn of(names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut index = Self::default();
        for name in names {
            index.push(name.as_ref());
        }
        index
    }

    pub fn push(&mut self, name: &str) {
        let plain = plain_name(name);
        if plain.contains('-') {
            self.by_underscores.entry(plain.replace('-', "_")).or_default().push(self.len);
        }
        self.by_letters.entry(plain).or_default().push(self.len);
        self.by_spelling.entry(name.into()).or_default().push(self.len);
        self.len += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The positions of the names that are spelled exactly so.
    pub fn spelled(&self, wanted: &str) -> &[usize] {
        self.by_spelling.get(wanted).map_or(&[], Vec::as_slice)
    }

    /// The positions of the names that are [the same](same_name) as `wanted`.
    pub fn alike(&self, wanted: &str) -> &[usize] {
        self.by_letters.get(&plain_name(wanted)).map_or(&[], Vec::as_slice)
    }

    pub fn has(&self, wanted: &str) -> bool {
        !self.alike(wanted).is_empty()
    }

    /// The positions of the names that match `wanted`: those spelled exactly so, or else those alike, or else those
    /// that are alike with `_` for `-`.
    pub fn find(&self, wanted: &str) -> &[usize] {
        if let Some(exact) = self.by_spelling.get(wanted) {
            return exact;
        }
        let plain = plain_name(wanted);
        self.by_letters.get(&plain).or_else(|| self.by_underscores.get(&plain)).map_or(&[], Vec::as_slice)
    }
}

#[cfg(test)]
mod tests {
    use super::NameIndex;

    #[test]
    fn the_closest_spellings_are_found() {
        let index = NameIndex::of(["id", "ID", "Src Port", "account-id", "a-b", "A_B", "id"]);
        let found = ["id", "Id", "`srcport`", "Account_ID", "a_b", "a-b", "src-port"].map(|name| index.find(name));
        assert_eq!(found, [&[0, 6][..], &[0, 1, 6], &[2], &[3], &[5], &[4], &[]]);
        assert!(index.has("SRCPORT") && !index.has("account_id"));
    }
}
