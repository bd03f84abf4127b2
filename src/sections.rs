//! A body of tagged sections, so that a file can gain a kind of state and the others stay where they are.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::error::{Error, ErrorKind, Result, quoted};

pub(crate) fn encode(body: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(body)
        .map_err(|cause| Error::new(ErrorKind::Internal, format!("cannot encode the file: {cause}")))
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match postcard::take_from_bytes(bytes) {
        Ok((body, [])) => Ok(body),
        _ => Err(Error::new(
            ErrorKind::Damaged,
            "its contents are not in this version's format; open it with the flowseal that wrote it",
        )),
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Sections(BTreeMap<String, Contents>);

#[derive(Deserialize)]
struct Contents(Vec<u8>);

/// This copies the bytes at once, where the derived code would go byte by byte. The encoding is the same.
impl Serialize for Contents {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl Sections {
    pub fn encode(&self) -> Result<Zeroizing<Vec<u8>>> {
        encode(self).map(Zeroizing::new)
    }

    pub fn put(&mut self, tag: &str, contents: Option<&impl Serialize>) -> Result<()> {
        if let Some(contents) = contents {
            self.0.insert(tag.into(), Contents(encode(contents)?));
        }
        Ok(())
    }

    pub fn take<T: DeserializeOwned>(&mut self, tag: &str) -> Result<Option<T>> {
        self.0.remove(tag).map(|Contents(bytes)| decode(&Zeroizing::new(bytes))).transpose()
    }

    pub fn require<T: DeserializeOwned>(&mut self, tag: &str) -> Result<T> {
        let missing =
            || Error::new(ErrorKind::Damaged, format!("has no section {tag}; open it with the flowseal that wrote it"));
        self.take(tag)?.ok_or_else(missing)
    }

    /// A section that nobody took would be lost when the file is written again.
    pub fn finish(self) -> Result<()> {
        if let Some(tag) = self.0.keys().next() {
            let message = format!("has a section {}, which needs a newer flowseal", quoted(tag));
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_section_is_refused_and_not_dropped() {
        let mut sections = Sections::default();
        sections.put("known", Some(&7_u64)).and_then(|()| sections.put("later", Some(&"x"))).unwrap();
        assert_eq!(sections.require::<u64>("known").unwrap(), 7);
        assert!(sections.finish().unwrap_err().to_string().contains("newer flowseal"));
    }
}
