//! A digest of one period, so that an audit's verdict does not outlive its rows when as many others take their place.

use crate::seal::contents::timeline::Stretch;
use crate::stored::form::Form;
use crate::stored::older::NarrowSynopsis;
use crate::stored::synopsis::HiddenId;
use crate::synopsis::Hidden;

impl Stretch {
    /// `None` is a period without rows. An audit's state stores the digest, so its value must never change.
    pub fn digest(stretch: Option<&Self>) -> [u8; 16] {
        let records = stretch.iter().flat_map(|own| &own.records);
        let bases = Vec::from_iter(records.map(|record| NarrowSynopsis::of(&record.base)));
        let mut bytes = postcard::to_allocvec(&bases).unwrap_or_default();
        for (id, sum) in stretch.iter().flat_map(|own| &own.hidden).flat_map(Hidden::in_use) {
            let stored = (HiddenId::of(&id), NarrowSynopsis::of(&sum.record.base));
            bytes.extend(postcard::to_allocvec(&stored).unwrap_or_default());
        }
        blake3::hash(&bytes).as_bytes().as_chunks().0[0]
    }
}
