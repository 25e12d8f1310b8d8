//! The files in docker/ and deploy/, under the programs that they are written for.

#![allow(clippy::indexing_slicing)]

mod browser;
mod containers;
mod load;
mod monitoring;
mod package;
mod replicas;
mod support;
mod systemd;
