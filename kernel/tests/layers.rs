//! The folders of `src` import only from those below them.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top. `error`, `text` and `system` are the ground, and may use each other.
const LAYERS: [&[&str]; 13] = [
    &["models"],
    &["api"],
    &["wait_free"],
    &["services"],
    &["process"],
    &["reports"],
    &["supervisor::recovery"],
    &["supervisor::graph"],
    &["supervisor::queue"],
    &["supervisor::task"],
    &["store"],
    &["interlock"],
    &["system", "error", "text"],
];

fn depth_of(path: &str) -> Option<usize> {
    let is_in = |layer: &&str| {
        path.strip_prefix(layer).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
    };
    LAYERS.iter().position(|names| names.iter().any(is_in))
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// What is wrong with the code of one module, such as `store::heap`.
fn faults(module: &str, code: &str) -> Vec<String> {
    let Some(own) = depth_of(module) else { return vec![format!("{module} is in no layer")] };
    let lines = code.lines().map(|line| line.split("//").next().unwrap());
    let is_part = |character: char| character.is_alphanumeric() || "_:".contains(character);
    let paths = lines.flat_map(|line| line.split(move |character| !is_part(character)));
    let folders = module.matches("::").count();
    let judge = |path: &str| match path.strip_prefix("crate::").map(depth_of) {
        Some(Some(depth)) => (depth < own).then_some("which is above it"),
        // The crate's root gives out the top layers' names.
        Some(None) => (own > 2).then_some("which names no layer"),
        None => {
            let most = folders - usize::from(module.starts_with("supervisor"));
            (path.matches("super::").count() > most.max(1)).then_some("which leaves its folder")
        }
    };
    paths.filter_map(|path| Some(format!("{module} uses {path}, {}", judge(path)?))).collect()
}

#[test]
fn every_import_points_down() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    for file in sources(&root) {
        let module = file.strip_prefix(&root).unwrap().with_extension("");
        let module = module.to_str().unwrap().replace('/', "::");
        if !["lib", "supervisor::mod"].contains(&module.as_str()) {
            found.extend(faults(&module, &fs::read_to_string(file).unwrap()));
        }
    }
    assert_eq!(found, [""; 0]);
}

#[test]
fn an_import_that_points_up_is_found() {
    for (module, code) in [
        ("store::heap", "use crate::supervisor::task::kernel::Kernel;"),
        ("supervisor::queue::order", "let _ = crate::supervisor::graph::search::judge;"),
        ("supervisor::task::holds", "use crate::supervisor::{graph, queue};"),
        ("supervisor::task::holds", "use super::super::queue;"),
        ("services::wait", "use crate::Mutex;"),
        ("attic::old", ""),
    ] {
        assert_eq!(faults(module, code).len(), 1, "{module}: {code}");
    }
}
