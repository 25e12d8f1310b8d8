//! The paths and patterns of `include`.

/// What editors, patches and package managers leave beside a file, and rule tests.
const NEVER_MATCHED: [&str; 16] = [
    "~",
    ".bak",
    ".old",
    ".orig",
    ".rej",
    ".swp",
    ".swo",
    ".tmp",
    ".save",
    ".dpkg-old",
    ".dpkg-new",
    ".dpkg-dist",
    ".rpmnew",
    ".rpmsave",
    ".test.yaml",
    ".test.yml",
];

/// The folder, with its last slash, and the name.
pub(super) fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |slash| slash + 1))
}

/// `path`, which stands in the file `includer`, in its shortest form.
pub(super) fn resolve(includer: &str, path: &str) -> String {
    let whole = if path.starts_with('/') { path.to_owned() } else { format!("{}{path}", split(includer).0) };
    let mut parts = Vec::new();
    for part in whole.split('/') {
        match part {
            "" | "." => {}
            ".." if parts.last().is_some_and(|&last| last != "..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    format!("{}{}", if whole.starts_with('/') { "/" } else { "" }, parts.join("/"))
}

pub(super) fn is_pattern(text: &str) -> bool {
    text.contains('*')
}

/// Why `include` cannot take this text.
pub(super) fn fault(path: &str) -> Option<&'static str> {
    let (folder, name) = split(path);
    if path.contains('\\') {
        Some("separate folders with `/`")
    } else if is_pattern(folder) || name.contains("**") {
        Some("`*` stands only for a part of a file's name, and not for folders")
    } else if is_pattern(name) && name.contains(['?', '[', '{']) {
        Some("the only wildcard is `*`")
    } else if matches!(name, "" | "." | "..") {
        Some("that is a folder; name its files, as in `partners/*.yaml`")
    } else {
        None
    }
}

pub(super) fn matches(pattern: &str, name: &str) -> bool {
    if name.starts_with(['.', '#', '~']) || NEVER_MATCHED.iter().any(|end| name.ends_with(end)) {
        return false;
    }
    let mut pieces = pattern.split('*');
    let (first, last) = (pieces.next().unwrap_or_default(), pieces.next_back().unwrap_or_default());
    let middle = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    middle.and_then(|middle| pieces.try_fold(middle, |rest, piece| Some(rest.split_once(piece)?.1))).is_some()
}
