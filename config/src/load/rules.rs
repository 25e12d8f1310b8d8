//! Rule files, with the files that they include.

use std::path::{Path, PathBuf};

use anyhow::Result;
use bpgate_bpsec::KeySet;
use bpgate_policy::RuleSet;
use bpgate_policy::rules::IncludeReader;

/// What was read for a rule set, or could not be. A change to any of it may change the rules.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RulePaths {
    /// The rule file and the included files.
    pub files: Vec<PathBuf>,
    /// The folders in which a pattern looked for files.
    pub folders: Vec<PathBuf>,
}

/// Reads a rule file and those that it includes. Fails if one is unreadable or invalid, or if `keys` are given and
/// lack one that the rules need.
pub fn rules(path: &Path, keys: Option<&KeySet>) -> Result<RuleSet> {
    rules_noting(path, keys, &mut RulePaths::default())
}

/// As [`rules`], and adds to `paths` what it tried to read, also when it fails.
pub fn rules_noting(path: &Path, keys: Option<&KeySet>, paths: &mut RulePaths) -> Result<RuleSet> {
    paths.files.push(path.to_owned());
    let mut reader = Disk { folder: path.parent().unwrap_or(path), paths };
    Ok(RuleSet::parse_with_includes(&path.display().to_string(), &super::read(path)?, keys, &mut reader)?)
}

struct Disk<'a> {
    folder: &'a Path,
    paths: &'a mut RulePaths,
}

impl IncludeReader for Disk<'_> {
    fn read(&mut self, path: &str) -> Result<Vec<u8>, String> {
        let path = self.folder.join(path);
        self.paths.files.push(path.clone());
        // Opening a pipe would wait for ever.
        match path.metadata().map_err(|cause| cause.to_string())? {
            found if found.is_dir() => {
                Err("that is a folder; name its files, as in `partners/*.yaml`".to_owned())
            }
            found if !found.is_file() => Err("it is not an ordinary file".to_owned()),
            _ => super::read(&path)
                .map(|mut bytes| std::mem::take(&mut *bytes))
                .map_err(|cause| cause.root_cause().to_string()),
        }
    }

    fn list(&mut self, folder: &str) -> Result<Vec<String>, String> {
        let mut folder: PathBuf = self.folder.join(folder).components().collect();
        if folder.as_os_str().is_empty() {
            folder.push(".");
        }
        self.paths.folders.push(folder.clone());
        let entries =
            super::folder(&folder).map_err(|cause| format!("the folder cannot be read: {cause}"))?;
        // A broken link, or a name that is not UTF-8, stays in the list: it is an error if the pattern matches it.
        let files = entries.iter().filter(|entry| !entry.path().is_dir());
        Ok(files.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn what_must_be_watched_is_noted_even_if_the_load_fails() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        fs::write(
            at("rules.yaml"),
            "default: reject\nrules: [{include: partners/*.yaml}, {include: last.yaml}]",
        )
        .unwrap();
        let load = || {
            let mut paths = RulePaths::default();
            (rules_noting(&at("rules.yaml"), None, &mut paths), paths)
        };
        let (result, paths) = load();
        assert!(result.unwrap_err().to_string().contains("the folder cannot be read"));
        assert_eq!(
            paths,
            RulePaths { files: vec![at("rules.yaml"), at("last.yaml")], folders: vec![at("partners")] }
        );

        fs::create_dir_all(at("partners/folder.yaml")).unwrap();
        fs::write(at("partners/a.yaml"), "rules: {name: a}").unwrap();
        fs::write(at("last.yaml"), "rules: {name: last}").unwrap();
        let (result, paths) = load();
        assert_eq!(result.unwrap().rules().len(), 2);
        assert_eq!(paths.files, ["rules.yaml", "partners/a.yaml", "last.yaml"].map(at));

        std::os::unix::fs::symlink("gone", at("partners/b.yaml")).unwrap();
        assert!(load().0.unwrap_err().to_string().contains("cannot include `partners/b.yaml`"));
    }
}
