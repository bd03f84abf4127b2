//! BLAKE3's keyed output for many inputs of eight bytes at once. The crate vectorises only long inputs.

use crate::simd::Backend;

pub(super) const INPUTS: usize = 64;

/// One block of output: each of its words, for every input.
pub(super) type Words = [[u32; INPUTS]; 16];

const INITIAL: [u32; 4] = [0x6a09_e667, 0xbb67_ae85, 0x3c6e_f372, 0xa54f_f53a];
/// BLAKE3's flags for the start of a chunk, its end, the root, and a keyed hash.
const FLAGS: u32 = 1 | 2 | 8 | 16;
const PERMUTATION: [usize; 16] = [2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8];

#[inline(always)]
fn quarter(state: &mut [u32; 16], [a, b, c, d]: [usize; 4], first: u32, second: u32) {
    for (word, turns) in [(first, [16, 12]), (second, [8, 7])] {
        state[a] = state[a].wrapping_add(state[b]).wrapping_add(word);
        state[d] = (state[d] ^ state[a]).rotate_right(turns[0]);
        state[c] = state[c].wrapping_add(state[d]);
        state[b] = (state[b] ^ state[c]).rotate_right(turns[1]);
    }
}

/// Gives the message in the order of the next round.
#[inline(always)]
fn round(state: &mut [u32; 16], message: [u32; 16]) -> [u32; 16] {
    quarter(state, [0, 4, 8, 12], message[0], message[1]);
    quarter(state, [1, 5, 9, 13], message[2], message[3]);
    quarter(state, [2, 6, 10, 14], message[4], message[5]);
    quarter(state, [3, 7, 11, 15], message[6], message[7]);
    quarter(state, [0, 5, 10, 15], message[8], message[9]);
    quarter(state, [1, 6, 11, 12], message[10], message[11]);
    quarter(state, [2, 7, 8, 13], message[12], message[13]);
    quarter(state, [3, 4, 9, 14], message[14], message[15]);
    let mut next = [0; 16];
    for index in 0..16 {
        next[index] = message[PERMUTATION[index]];
    }
    next
}

/// The compiler turns the loop over inputs into lanes, so everything within it is written out.
pub(super) fn fill(backend: Backend, key: &[u8; 32], inputs: &[u64; INPUTS], block: u32, words: &mut Words) {
    let mut start = [0; 16];
    for (word, &bytes) in start.iter_mut().zip(key.as_chunks().0) {
        *word = u32::from_le_bytes(bytes);
    }
    start[8..12].copy_from_slice(&INITIAL);
    start[12..].copy_from_slice(&[block, 0, 8, FLAGS]);
    let [low, high] = [0, 32].map(|shift| inputs.map(|input| (input >> shift) as u32));
    backend.vectorised(
        #[inline(always)]
        move || {
            for input in 0..INPUTS {
                let mut state = start;
                let mut message = [0; 16];
                message[0] = low[input];
                message[1] = high[input];
                let message = round(&mut state, message);
                let message = round(&mut state, message);
                let message = round(&mut state, message);
                let message = round(&mut state, message);
                let message = round(&mut state, message);
                let message = round(&mut state, message);
                round(&mut state, message);
                for word in 0..8 {
                    words[word][input] = state[word] ^ state[word + 8];
                    words[word + 8][input] = state[word + 8] ^ start[word];
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_back_end_agrees_with_the_crate() {
        let key = blake3::hash(b"key").into();
        let inputs = std::array::from_fn(|input| crate::field::mix(input as u64));
        for (backend, block) in Backend::available().flat_map(|backend| [(backend, 0), (backend, 15)]) {
            let mut words = [[0; INPUTS]; 16];
            let mut expected = [[0; 4]; 256];
            fill(backend, &key, &inputs, block, &mut words);
            for (index, input) in inputs.iter().enumerate() {
                blake3::Hasher::new_keyed(&key)
                    .update(&input.to_le_bytes())
                    .finalize_xof()
                    .fill(expected.as_flattened_mut());
                assert_eq!(words.map(|word| word[index].to_le_bytes()), expected[16 * block as usize..][..16]);
            }
        }
    }
}
