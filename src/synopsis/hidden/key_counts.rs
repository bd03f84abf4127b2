//! A hidden count by key, in full, for as long as few keys have one.

/// The keys that one period keeps for each hidden count.
pub(crate) const MOST_KEYS: usize = 1024;

/// Counts by the secret digest of a key, which is its placing form.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct KeyCounts(foldhash::HashMap<u64, i64>);

impl KeyCounts {
    pub const BYTES_FOR_A_KEY: usize = 32;

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Each digest and its count, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (u64, i64)> {
        self.0.iter().map(|(&digest, &count)| (digest, count))
    }

    /// It is 0 for a key that is not there.
    pub fn get(&self, digest: u64) -> i64 {
        self.0.get(&digest).copied().unwrap_or(0)
    }

    pub fn add(&mut self, digest: u64, count: i64) {
        let sum = self.0.entry(digest).or_default();
        *sum = sum.saturating_add(count);
    }

    pub fn add_all(&mut self, other: &Self) {
        for (&digest, &count) in &other.0 {
            self.add(digest, count);
            if self.get(digest) == 0 {
                self.0.remove(&digest);
            }
        }
    }

    pub fn negate(&mut self) {
        for count in self.0.values_mut() {
            *count = count.saturating_neg();
        }
    }

    /// One that allocates nothing more until it has too many keys.
    pub fn with_room() -> Self {
        Self(foldhash::HashMap::with_capacity_and_hasher(MOST_KEYS + 1, Default::default()))
    }
}

impl FromIterator<(u64, i64)> for KeyCounts {
    fn from_iter<I: IntoIterator<Item = (u64, i64)>>(counts: I) -> Self {
        Self(counts.into_iter().collect())
    }
}
