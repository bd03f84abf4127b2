//! Adding up a batch by the codes of its keys, so that a synopsis meets each group once.

use crate::column::{BLOCK, Column, ColumnType, LOW, Slot, Tuples, blocks};
use crate::simd::Backend;

/// Neighbouring rows add to different copies, so that none waits for the one before.
const COPIES: usize = 4;

#[derive(Clone, Default)]
pub(crate) struct Grouping {
    /// Each row's group. It is a number with a digit for each key, in the base of that key's size.
    codes: Vec<u32>,
    /// How many values each key can have.
    sizes: Vec<usize>,
    /// For each group, the sum that was taken last.
    sums: Vec<[i64; COPIES]>,
    /// The groups that have a row.
    present: Vec<u32>,
    /// One key's digit in each of those.
    digits: Vec<u32>,
    /// The keys and then the sums of those groups.
    columns: Vec<Column>,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
}

/// How many values a key can have, if it is coded or holds small numbers.
fn size_of_key(key: &Column) -> Option<usize> {
    if let Some(entries) = &key.entries {
        return Some(entries.len());
    }
    if key.kind() == ColumnType::Text {
        return None;
    }
    let most = key.narrow()?.iter().fold(0, |most, &limb| limb.max(most));
    Some(most as usize + 1)
}

impl Grouping {
    /// Gives false, and adds nothing up, unless the groups are few and their sums fit a word.
    pub fn add_up(&mut self, rows: &Tuples, backend: Backend) -> bool {
        self.sizes.clear();
        self.sizes.extend(rows.key_columns().map(|key| size_of_key(key).unwrap_or(usize::MAX)));
        let groups = self.sizes.iter().fold(1_usize, |groups, &size| groups.saturating_mul(size));
        let fits = |aggregate| {
            let Some(weight) = rows.weight(aggregate) else { return true };
            let bits = backend.vectorised(
                #[inline(always)]
                || weight.bits(),
            );
            bits + rows.len.ilog2() < 59
        };
        if groups > rows.len / 8 || groups == 0 || !(0..rows.weights.len()).all(fits) {
            return false;
        }

        self.assign_codes(rows, backend);
        self.sum(None, groups, backend);
        self.present.clear();
        self.present.extend((0..groups as u32).filter(|&group| self.sums[group as usize] != [0; COPIES]));

        let keys = rows.keys.len();
        self.columns.resize(keys + rows.weights.len(), Column::new(ColumnType::Integer));
        self.fill_keys(rows, groups);
        self.fill_sums(rows, groups, backend);
        self.keys.clear();
        self.keys.extend((0..keys).map(Slot::Computed));
        self.weights.clear();
        self.weights.extend((keys..self.columns.len()).map(|column| Some(Slot::Computed(column))));
        true
    }

    fn assign_codes(&mut self, rows: &Tuples, backend: Backend) {
        self.codes.clear();
        self.codes.resize(rows.len, 0);
        for (key, &size) in rows.key_columns().zip(&self.sizes) {
            let codes = &mut self.codes;
            backend.vectorised(
                #[inline(always)]
                || {
                    for (code, digit) in codes.iter_mut().zip(key.plane(LOW)) {
                        *code = *code * size as u32 + digit;
                    }
                },
            );
        }
    }

    fn fill_keys(&mut self, rows: &Tuples, groups: usize) {
        let mut stride = groups;
        for ((column, key), &size) in self.columns.iter_mut().zip(rows.key_columns()).zip(&self.sizes) {
            stride /= size;
            self.digits.clear();
            self.digits.extend(self.present.iter().map(|&group| (group as usize / stride % size) as u32));
            match &key.entries {
                Some(entries) => {
                    column.gather(entries, &self.digits);
                    column.spread();
                }
                None => {
                    column.gather(key, &[]);
                    column.extend_narrow(self.digits.iter().copied());
                }
            }
        }
    }

    /// `sums` holds the counts of rows on entry, so the aggregates that count rows go first.
    fn fill_sums(&mut self, rows: &Tuples, groups: usize, backend: Backend) {
        let keys = rows.keys.len();
        let counts = (0..rows.weights.len()).filter(|&aggregate| rows.weights[aggregate].is_none());
        let others = (0..rows.weights.len()).filter(|&aggregate| rows.weights[aggregate].is_some());
        for aggregate in counts.chain(others) {
            if let Some(earlier) = (0..aggregate).find(|&earlier| rows.weights[earlier] == rows.weights[aggregate]) {
                let (done, rest) = self.columns.split_at_mut(keys + aggregate);
                rest[0].flatten(&done[keys + earlier]);
                continue;
            }
            if rows.weights[aggregate].is_some() {
                self.sum(rows.weight(aggregate), groups, backend);
            }
            let column = &mut self.columns[keys + aggregate];
            column.reset(self.present.len());
            for (row, &group) in self.present.iter().enumerate() {
                column.set_number(row, self.sums[group as usize].iter().sum::<i64>().into());
            }
        }
    }

    /// Adds up a weight by group, or counts the rows if there is none.
    fn sum(&mut self, weight: Option<&Column>, groups: usize, backend: Backend) {
        self.sums.clear();
        self.sums.resize(groups, [0; COPIES]);
        let sums = &mut self.sums[..];
        let mut words = [1; BLOCK];
        for rows in blocks(self.codes.len()) {
            if let Some(weight) = weight {
                backend.vectorised(
                    #[inline(always)]
                    || weight.load_words(rows.clone(), &mut words),
                );
            }
            let (codes, last) = self.codes[rows.clone()].as_chunks::<COPIES>();
            let (values, _) = words.as_chunks::<COPIES>();
            for (codes, values) in codes.iter().zip(values) {
                for copy in 0..COPIES {
                    sums[codes[copy] as usize][copy] += values[copy];
                }
            }
            for (&code, value) in last.iter().zip(&words[rows.len() - last.len()..]) {
                sums[code as usize][0] += value;
            }
        }
    }

    /// Makes `counts` the number of `rows` that lie in each of the groups. `by_code` is only room to work in.
    pub fn count(&self, rows: &[u32], by_code: &mut Vec<u32>, counts: &mut Vec<u32>) {
        by_code.clear();
        by_code.resize(self.sums.len(), 0);
        for &row in rows {
            by_code[self.codes[row as usize] as usize] += 1;
        }
        counts.clear();
        counts.extend(self.present.iter().map(|&group| by_code[group as usize]));
    }

    pub fn tuples(&self) -> Tuples<'_> {
        Tuples {
            len: self.present.len(),
            input: None,
            computed: &self.columns,
            keys: &self.keys,
            weights: &self.weights,
        }
    }
}
