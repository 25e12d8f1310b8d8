//! The one place that reads a user's YAML: rule files, `gateway.yaml` and rule tests.
//!
//! A reader is a function from a [`Node`] to an `Option`. Whatever returns `None` has recorded an error, and a
//! file with any error is refused, so a reader asks for every key first and uses `?` only afterwards: that is how
//! all of a file's errors come in one run. The same function yields the file's JSON Schema, through [`schema`].
//!
//! ```
//! use bpgate_policy::document::{Document, Node};
//!
//! fn limits(node: Node) -> Option<(u64, Vec<String>)> {
//!     node.map(|fields| {
//!         let memory = fields.optional("memory", "Total buffer memory.", Node::size);
//!         let zones = fields.required("zones", "The zones served.", |n| n.list(Node::string));
//!         Some((memory.unwrap_or(1 << 30), zones?))
//!     })
//! }
//!
//! let document = Document::parse("limits.yaml", b"memory: 64 MB\nzones: mission")?;
//! assert_eq!(document.read(limits)?, (64_000_000, vec!["mission".to_owned()]));
//! # Ok::<(), bpgate_policy::document::Diagnostics>(())
//! ```

mod diagnostic;
mod fields;
mod json_schema;
mod kind;
mod node;
mod printable;
mod scalar;
mod source;
mod sources;
mod syntax;
mod text;
mod tree;

use std::sync::Arc;

pub(crate) use diagnostic::excerpt;
pub use diagnostic::{Diagnostic, Diagnostics, Severity, did_you_mean};
pub use fields::Fields;
pub use json_schema::schema;
pub use kind::Kind;
pub use node::Node;
pub use printable::printable;
pub use scalar::{parse_duration, parse_number, parse_size};
pub use source::{Located, Source, Span};
pub(crate) use sources::Sources;
pub use text::{DecodeError, MAX_FILE_SIZE, decode};

/// A YAML file, parsed, with its aliases and merge keys resolved.
#[derive(Debug)]
pub struct Document {
    source: Arc<Source>,
    root: tree::Item,
    /// Faults that do not stop reading, such as a repeated key.
    faults: Diagnostics,
}

impl Document {
    /// Decodes and parses a file. `name` is what diagnostics call it.
    ///
    /// # Errors
    ///
    /// If the bytes are not text, are empty or too large, are not one YAML document, or hold keys.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Diagnostics> {
        Self::parse_numbered(name, bytes, 0)
    }

    /// For a file that is to be number `file` of its [`Sources`].
    pub(crate) fn parse_numbered(name: &str, bytes: &[u8], file: usize) -> Result<Self, Diagnostics> {
        let text = decode(bytes).map_err(|error| error.in_file(name))?;
        // Errors quote the file's lines, so a key file given by mistake must get no further.
        if text.contains("\"kty\"") || text.contains("PRIVATE KEY-----") {
            drop(zeroize::Zeroizing::new(text));
            return Err(Diagnostic::error("this file holds keys, which belong in a key file")
                .in_file(name)
                .into());
        }
        let source = Arc::new(Source::new(name, text));
        let (root, faults) = tree::parse(&source, file)?;
        Ok(Self { source, root, faults })
    }

    /// Runs a reader on the whole file, and gives its value.
    ///
    /// # Errors
    ///
    /// Every error that the reader recorded, and the repeated keys and stray characters of the file.
    pub fn read<T>(&self, reader: impl FnOnce(Node) -> Option<T>) -> Result<T, Diagnostics> {
        let context = node::ReadContext::new(&self.source, self.faults.clone());
        let value = reader(Node::root(&self.root, &context));
        let errors = context.into_errors();
        match value {
            Some(value) if errors.is_empty() => Ok(value),
            None if errors.is_empty() => {
                Err(Diagnostic::error("the file is not valid").in_file(self.source.name()).into())
            }
            _ => Err(errors),
        }
    }

    /// What the file seems to be, by the keys at its top.
    pub fn kind(&self) -> Option<Kind> {
        match &self.root.value {
            tree::Value::Map(top) => Kind::of(top),
            _ => None,
        }
    }

    /// The file's text, for diagnostics made after reading.
    pub fn source(&self) -> &Arc<Source> {
        &self.source
    }
}
