//! Adding up a batch by the codes of its keys, so that a synopsis meets each group once.

use crate::column::{BLOCK, Column, ColumnType, LOW, Slot, Tuples, blocks};
use crate::simd::Backend;

/// Neighbouring rows add to different copies, so that none waits for the one before.
const COPIES: usize = 4;

#[derive(Clone, Default)]
pub(crate) struct Grouping {
    codes: Vec<u32>,
    sizes: Vec<usize>,
    sums: Vec<[i64; COPIES]>,
    present: Vec<u32>,
    own: Vec<u32>,
    columns: Vec<Column>,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
}

impl Grouping {
    /// False unless the groups are few, and their sums fit a word.
    pub fn add_up(&mut self, rows: &Tuples, backend: Backend) -> bool {
        let size = |key: &Column| match &key.entries {
            Some(entries) => Some(entries.len()),
            None => key
                .narrow()
                .filter(|_| key.kind() != ColumnType::Text)
                .map(|limbs| limbs.iter().fold(0, |most, &limb| limb.max(most)) as usize + 1),
        };
        self.sizes.clear();
        self.sizes.extend(rows.key_columns().map(|key| size(key).unwrap_or(usize::MAX)));
        let groups = self.sizes.iter().fold(1_usize, |groups, &size| groups.saturating_mul(size));
        let fits = |aggregate| {
            rows.weight(aggregate).is_none_or(|weight| {
                backend.vectorised(
                    #[inline(always)]
                    || weight.bits(),
                ) + rows.len.ilog2()
                    < 59
            })
        };
        if groups > rows.len / 8 || groups == 0 || !(0..rows.weights.len()).all(fits) {
            return false;
        }
        self.codes.clear();
        self.codes.resize(rows.len, 0);
        for (key, &size) in rows.key_columns().zip(&self.sizes) {
            let codes = &mut self.codes;
            backend.vectorised(
                #[inline(always)]
                || {
                    for (code, own) in codes.iter_mut().zip(key.plane(LOW)) {
                        *code = *code * size as u32 + own;
                    }
                },
            );
        }
        self.sum(None, groups, backend);
        self.present.clear();
        self.present.extend((0..groups as u32).filter(|&group| self.sums[group as usize] != [0; COPIES]));

        let keys = rows.keys.len();
        self.columns.resize(keys + rows.weights.len(), Column::new(ColumnType::Integer));
        let mut stride = groups;
        for ((column, key), &size) in self.columns.iter_mut().zip(rows.key_columns()).zip(&self.sizes) {
            stride /= size;
            self.own.clear();
            self.own.extend(self.present.iter().map(|&group| (group as usize / stride % size) as u32));
            match &key.entries {
                Some(entries) => column.gather(entries, &self.own),
                None => {
                    column.gather(key, &[]);
                    column.extend_narrow(self.own.iter().copied());
                }
            }
        }
        // The counts are at hand, so they go first.
        for is_count in [true, false] {
            for aggregate in (0..rows.weights.len()).filter(|&aggregate| rows.weights[aggregate].is_none() == is_count)
            {
                match (0..aggregate).find(|&earlier| rows.weights[earlier] == rows.weights[aggregate]) {
                    Some(earlier) => {
                        let (done, rest) = self.columns.split_at_mut(keys + aggregate);
                        rest[0].flatten(&done[keys + earlier]);
                        continue;
                    }
                    None if !is_count => self.sum(rows.weight(aggregate), groups, backend),
                    None => {}
                }
                let column = &mut self.columns[keys + aggregate];
                column.reset(self.present.len());
                self.present.iter().enumerate().for_each(|(row, &group)| {
                    column.set_number(row, self.sums[group as usize].iter().sum::<i64>().into())
                });
            }
        }
        self.keys.clear();
        self.keys.extend((0..keys).map(Slot::Computed));
        self.weights.clear();
        self.weights.extend((keys..self.columns.len()).map(|column| Some(Slot::Computed(column))));
        true
    }

    fn sum(&mut self, weight: Option<&Column>, groups: usize, backend: Backend) {
        self.sums.clear();
        self.sums.resize(groups, [0; COPIES]);
        let (mut words, sums) = ([1; BLOCK], &mut self.sums[..]);
        for rows in blocks(self.codes.len()) {
            weight.iter().for_each(|weight| {
                backend.vectorised(
                    #[inline(always)]
                    || weight.load_words(rows.clone(), &mut words),
                )
            });
            let ((codes, last), values) =
                (self.codes[rows.clone()].as_chunks::<COPIES>(), words.as_chunks::<COPIES>().0);
            for (codes, values) in codes.iter().zip(values) {
                (0..COPIES).for_each(|copy| sums[codes[copy] as usize][copy] += values[copy]);
            }
            last.iter()
                .zip(&words[rows.len() - last.len()..])
                .for_each(|(&code, value)| sums[code as usize][0] += value);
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
