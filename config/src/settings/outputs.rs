//! `decision_log` and `quarantine`.

use std::path::PathBuf;

use bpgate_policy::document::Node;

use super::{Folder, limits};

const DEFAULT_QUARANTINE_SIZE: u64 = 1 << 30;
const LEAST_QUARANTINE_SIZE: u64 = 1 << 10;

/// A file with one line of JSON for each bundle.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecisionLog {
    /// `None` is standard output.
    pub path: Option<PathBuf>,
    /// Leaves out what the rules forward.
    pub only_rejections: bool,
}

/// A folder that keeps rejected bundles as they arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quarantine {
    /// It is made if it is missing.
    pub dir: PathBuf,
    /// In bytes.
    pub max_size: u64,
    /// Also applies when a write fails.
    pub when_full: WhenFull,
}

/// What becomes of a rejected bundle that cannot be stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WhenFull {
    /// It is rejected without a copy. This is the default, so that junk which fills the folder cannot cut a link.
    #[default]
    Drop,
    /// It is left unacknowledged.
    Hold,
}

pub(super) fn decision_log(node: Node, folder: Folder) -> Option<DecisionLog> {
    let path = |node: Node| if node.text()? == "-" { Some(None) } else { folder.path(node).map(Some) };
    node.either(
        |node| Some(DecisionLog { path: path(node)?, only_rejections: false }),
        |node| {
            node.map(|fields| {
                let path = fields.required("path", "The file. `-` is standard output.", path);
                let only = fields.optional("only", "`rejections` leaves out what the rules forward.", |n| {
                    n.word(&[("rejections", ())])
                });
                Some(DecisionLog { path: path?, only_rejections: only.is_some() })
            })
        },
    )
}

pub(super) fn quarantine(node: Node, folder: Folder) -> Option<Quarantine> {
    let usual = |dir| Quarantine { dir, max_size: DEFAULT_QUARANTINE_SIZE, when_full: WhenFull::default() };
    node.either(
        |node| folder.path(node).map(usual),
        |node| {
            node.map(|fields| {
                let dir =
                    fields.required("dir", "The folder. It is made if it is missing.", |n| folder.path(n));
                let about = "The most that the folder may hold.";
                let max_size = fields.optional("max_size", about, |n| limits::size(n, LEAST_QUARANTINE_SIZE));
                let about = "Whether a bundle that cannot be stored is dropped, or left unacknowledged.";
                let when_full = fields.optional("when_full", about, |n| {
                    n.word(&[("drop", WhenFull::Drop), ("hold", WhenFull::Hold)])
                });
                Some(Quarantine {
                    dir: dir?,
                    max_size: max_size.unwrap_or(DEFAULT_QUARANTINE_SIZE),
                    when_full: when_full.unwrap_or_default(),
                })
            })
        },
    )
}
