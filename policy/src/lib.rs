//! Rule files and the evaluation of bundles against them.

pub mod document;
