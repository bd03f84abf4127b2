//! The body of an envelope: whatever opens can be described, and written and opened again.
#![no_main]

use flowseal::fuzzing::{unwrap, wrap};
use flowseal::{FileKind, JointSeal, Key, Seal, Sketch};

libfuzzer_sys::fuzz_target!(
    init: {
        // The stored fixtures' bodies are the first inputs.
        for folder in ["tests/fixtures/1", "tests/fixtures/2", "tests/fixtures/3"] {
            // Git lets everyone read the key, and such a file is refused.
            let private = "fuzz/corpus-key";
            std::fs::copy(format!("{folder}/key"), private).unwrap();
            std::fs::set_permissions(private, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
            let key = Key::load(private).unwrap();
            std::fs::remove_file(private).unwrap();
            for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
                let file = std::fs::read(entry.path()).unwrap();
                let Some(kind) = FileKind::of(&file) else { continue };
                // Each seal also goes in as the newest format has it, unless that is a chain.
                let newest = Seal::from_bytes(&file, &key).and_then(|seal| seal.to_bytes()).ok();
                for file in newest.into_iter().chain([file]).filter(|bytes| bytes[11] < 2) {
                    let path = format!("fuzz/corpus/bodies/{}-{}", file[8], entry.file_name().display());
                    std::fs::write(path, [vec![file[8], kind as u8], unwrap(&key, kind, &file)].concat()).unwrap();
                }
            }
        }
    },
    |bytes: &[u8]| {
        let key = Key::from_bytes([1; 32]);
        let [version, bytes @ ..] = bytes else { return };
        let wrap = |key, kind, body| wrap(key, kind, *version, body);
        match bytes {
            [1, body @ ..] => {
                if let Ok(seal) = Seal::from_bytes(&wrap(&key, FileKind::Seal, body), &key) {
                    let again = Seal::from_bytes(&seal.to_bytes().unwrap(), &key).unwrap();
                    assert_eq!(format!("{seal:?}"), format!("{again:?}"));
                }
            }
            [2, body @ ..] => {
                if let Ok(seal) = JointSeal::from_bytes(&wrap(&key, FileKind::JointSeal, body), &key) {
                    JointSeal::from_bytes(&seal.to_bytes().unwrap(), &key).unwrap();
                }
            }
            [3, body @ ..] => {
                if let Ok(sketch) = Sketch::from_bytes(&wrap(&key, FileKind::Sketch, body), &key) {
                    let again = Sketch::from_bytes(&sketch.to_bytes().unwrap(), &key).unwrap();
                    assert_eq!(sketch.info().rows, again.info().rows);
                }
            }
            _ => assert!(Seal::from_bytes(bytes, &key).is_err()),
        }
    }
);
