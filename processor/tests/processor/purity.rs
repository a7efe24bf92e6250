//! The processor, and the crates below it, do no I/O and read no clock.

use std::fs;
use std::path::{Path, PathBuf};

const CRATES: [&str; 4] = ["processor", "models", "schemas", "cpu-cache"];
/// A library joins this list only if, with the features that the workspace gives it, it does no I/O.
const PURE: [&str; 17] = [
    "branches",
    "foldhash",
    "jiff",
    "libm",
    "minicbor",
    "multiversion",
    "postcard",
    "rand",
    "rand_distr",
    "serde",
    "serde_json",
    "strsim",
    "thiserror",
    "twox-hash",
    "wearline-cpu-cache",
    "wearline-models",
    "wearline-schemas",
];
const IMPURE: [&str; 11] = [
    "std::fs",
    "std::net",
    "std::env",
    "std::process",
    "std::thread",
    "stdin(",
    "stdout(",
    "stderr(",
    "println!",
    "Time::now",
    "Instant::now",
];

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn manifest(folder: &str) -> toml::Table {
    fs::read_to_string(workspace().join(folder).join("Cargo.toml")).unwrap().parse().unwrap()
}

fn sources(path: PathBuf) -> Vec<PathBuf> {
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|entry| sources(entry.unwrap().path())).collect()
    } else {
        vec![path]
    }
}

#[test]
fn no_dependency_does_io() {
    for folder in CRATES {
        for name in manifest(folder)["dependencies"].as_table().unwrap().keys() {
            assert!(PURE.contains(&name.as_str()), "{folder} depends on {name}");
        }
    }
    // By default these two would read the system's time zones and its entropy.
    for name in ["jiff", "rand"] {
        assert_eq!(manifest("")["workspace"]["dependencies"][name]["default-features"].as_bool(), Some(false));
    }
}

#[test]
fn no_source_file_does_io() {
    for file in CRATES.into_iter().flat_map(|folder| sources(workspace().join(folder).join("src"))) {
        let text = fs::read_to_string(&file).unwrap();
        let product = text.split("#[cfg(test)]").next().unwrap();
        assert_eq!(IMPURE.iter().find(|word| product.contains(**word)), None, "{}", file.display());
    }
}
