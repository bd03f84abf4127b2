//! The stored seals of the newest format have every section, and reading one loses nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::sections::decode;
use crate::store::{self, Chain, FileKind, Key};
use crate::{Input, JointSeal, Seal};

type Tagged = BTreeMap<String, Vec<u8>>;

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/3")
}

/// Git lets everyone read the key, and such a file is refused.
fn key() -> Key {
    let copy = tempfile::NamedTempFile::new().unwrap();
    fs::write(&copy, fs::read(fixtures().join("key")).unwrap()).unwrap();
    Key::load(copy).unwrap()
}

fn stored_seals() -> Vec<(PathBuf, Vec<u8>)> {
    let paths = fs::read_dir(fixtures()).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.map(|path| (path.clone(), fs::read(path).unwrap()));
    files.filter(|(_, bytes)| FileKind::of(bytes) == Some(FileKind::Seal)).collect()
}

/// Of a chain, each section as the last piece that has it.
fn sections_of(file: &[u8], key: &Key) -> Tagged {
    if !store::is_chain(file) {
        return store::open(key, FileKind::Seal, file).unwrap();
    }
    let mut sections = Tagged::new();
    let take = |piece: store::Sections| {
        sections.extend(decode::<Tagged>(&piece.encode()?)?);
        Ok(())
    };
    Chain::read(key, FileKind::Seal, &mut &*file, take).unwrap();
    sections
}

#[test]
fn each_section_of_the_manual_is_in_a_stored_seal() {
    let manual = include_str!("../../../docs/file-format.md");
    let (_, table) = manual.split_once("## A seal's sections").unwrap();
    let (table, _) = table.split_once("\n## ").unwrap();
    let tag_of = |line: &str| Some(line.strip_prefix("| `")?.split_once('`')?.0.to_owned());
    let listed = BTreeSet::from_iter(table.lines().filter_map(tag_of));

    let key = key();
    let stored = stored_seals().into_iter().flat_map(|(_, file)| sections_of(&file, &key).into_keys());
    assert_eq!(BTreeSet::from_iter(stored), listed);
}

#[test]
fn a_stored_seal_is_written_again_as_it_was() {
    let key = key();
    for (path, file) in stored_seals() {
        let again = Seal::from_bytes(&file, &key).unwrap().to_bytes().unwrap();
        let [mut before, mut after] = [&file, &again].map(|bytes| sections_of(bytes, &key));
        // A chain has these in several pieces, which are then joined.
        if store::is_chain(&file) {
            for tag in ["periods", "commits"] {
                assert_eq!(before.remove(tag).is_some(), after.remove(tag).is_some(), "{tag} of {}", path.display());
            }
        }
        assert_eq!(before, after, "{}", path.display());
    }
}

#[test]
fn a_stored_joint_seal_verifies() {
    let joint = JointSeal::from_bytes(&fs::read(fixtures().join("joint.seal")).unwrap(), &key()).unwrap();
    let is_right = |totals: &str| {
        let results = [totals, "n\n2\n"].map(|result| Input::bytes(result.as_bytes()));
        joint.verify(results).unwrap().ok
    };
    assert!(is_right("k,total\na,3\n"));
    assert!(!is_right("k,total\nb,3\n"));
}

#[test]
#[ignore = "shows how the file was made, and refuses to replace it"]
fn make_the_files_of_joint_seals() {
    use std::io::Write;
    let joint = Seal::load(fixtures().join("pair.seal"), &key()).unwrap().joint().unwrap();
    fs::File::create_new(fixtures().join("joint.seal")).unwrap().write_all(&joint.to_bytes().unwrap()).unwrap();
}
