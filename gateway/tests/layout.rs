//! No folders of a crate import each other, directly or through a third. Test code is not looked at.
#![allow(clippy::indexing_slicing, clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The names from a crate's root down to a module or an item.
type Name = Vec<String>;

#[derive(Default)]
struct Crate {
    /// Each module, with every path that its code spells out.
    modules: BTreeMap<Name, Vec<Name>>,
    folders: BTreeSet<Name>,
}

impl Crate {
    fn read(sources: &Path) -> Self {
        let mut this = Self::default();
        this.read_folder(sources, &[]);
        this
    }

    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let stem = path.file_stem().unwrap().to_str().unwrap();
            let child = [parent, &[stem.to_owned()]].concat();
            if stem == "tests" {
                continue;
            } else if path.is_dir() {
                self.read_folder(&path, &child);
                self.folders.insert(child);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let module = if ["mod", "lib", "main"].contains(&stem) { parent.to_vec() } else { child };
                self.modules.entry(module).or_default().extend(paths_in(&fs::read_to_string(&path).unwrap()));
            }
        }
    }

    /// The module that defines what `path` names in `module`. A name that a module imports is followed.
    fn resolve(&self, module: &[String], path: &[String], depth: usize) -> Option<Name> {
        let mut at = module.to_vec();
        for (index, part) in path.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(part)].concat();
            match part.as_str() {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                _ if self.modules.contains_key(&child) => at = child,
                _ if index == 0 => return None,
                _ => {
                    let imports = self
                        .modules
                        .get(&at)?
                        .iter()
                        .filter(|import| depth < 8 && import.last() == Some(part));
                    return imports
                        .take(1)
                        .find_map(|import| self.resolve(&at, import, depth + 1))
                        .or(Some(at));
                }
            }
        }
        Some(at)
    }

    /// The imports from one folder to another beside it that are part of a cycle.
    fn cycles(&self) -> Vec<String> {
        let mut imports = BTreeMap::new();
        for (module, paths) in &self.modules {
            for target in paths.iter().filter_map(|path| self.resolve(module, path, 0)) {
                let Some(fork) = module.iter().zip(&target).position(|(one, other)| one != other) else {
                    continue;
                };
                let (from, to) = (module[..=fork].to_vec(), target[..=fork].to_vec());
                if self.folders.contains(&from) && self.folders.contains(&to) {
                    imports.insert((from, to), format!("{} imports {}", module.join("/"), target.join("/")));
                }
            }
        }
        let leads_back = |(from, to): &(Name, Name)| {
            let mut reached = BTreeSet::from([to]);
            while let Some((_, next)) =
                imports.keys().find(|(a, b)| reached.contains(a) && !reached.contains(b))
            {
                reached.insert(next);
            }
            reached.contains(from)
        };
        imports.iter().filter(|(folders, _)| leads_back(folders)).map(|(_, import)| import.clone()).collect()
    }
}

/// Every path of two or more names, with the braces of a `use` expanded.
fn paths_in(source: &str) -> Vec<Name> {
    let lines = source.lines().take_while(|line| !line.starts_with("mod tests {"));
    let code = Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join(" ");
    let is_in_name = |character: char| character.is_alphanumeric() || "_:".contains(character);
    let (mut paths, mut prefixes) = (Vec::new(), vec![String::new()]);
    for piece in code.split_inclusive(|character| !is_in_name(character)) {
        let word = piece.trim_end_matches(|character| !is_in_name(character));
        let path = format!("{}{word}", prefixes.last().unwrap());
        if piece.ends_with("::{") {
            prefixes.push(path);
            continue;
        }
        if !word.is_empty() && path.contains("::") {
            paths.push(path.trim_matches(':').split("::").map(str::to_owned).collect());
        }
        if piece.ends_with('}') && prefixes.len() > 1 {
            prefixes.pop();
        }
    }
    paths
}

#[test]
fn no_folders_of_a_crate_import_each_other() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let manifest = fs::read_to_string(root.join("Cargo.toml")).unwrap();
    let members = manifest.split_once("\nmembers = [").unwrap().1.split_once(']').unwrap().0;
    let members = Vec::from_iter(members.split('"').skip(1).step_by(2));
    assert!(members.contains(&"gateway"), "{members:?}");
    let mut cycles = Vec::new();
    for member in members {
        let found = Crate::read(&root.join(member).join("src")).cycles();
        cycles.extend(found.into_iter().map(|import| format!("{member}: {import}")));
    }
    assert!(cycles.is_empty(), "these imports make cycles:\n{}", cycles.join("\n"));
}

#[test]
fn a_cycle_is_found_however_it_is_spelled() {
    for (text, cycles) in [
        ("use crate::c::C; // no way back", 0),
        ("use crate::a::A;", 2),
        ("use crate::{\n    c::C,\n    a::{self, A},\n};", 2),
        ("fn f() { super::super::a::g() }", 2),
        ("use crate::A;", 2),
        ("use crate::d::D;", 3),
    ] {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in [
            ("lib.rs", "pub use a::A;"),
            ("a/mod.rs", "use crate::b::B;"),
            ("b/mod.rs", ""),
            ("b/inner.rs", text),
            ("c/mod.rs", ""),
            ("d/mod.rs", "use crate::a::A;"),
        ] {
            fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
            fs::write(folder.path().join(name), text).unwrap();
        }
        assert_eq!(Crate::read(folder.path()).cycles().len(), cycles, "{text}");
    }
}
