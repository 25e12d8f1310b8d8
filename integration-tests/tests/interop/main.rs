//! The gateway between implementations that are not ours, with Wireshark reading what it writes.
//!
//! `.ci/install-peers` installs them.

mod capture;
mod crossing;
mod dissection;
mod dtn7_habits;
mod hardy_habits;
mod layouts;
mod nasa_habits;
mod nodes;
mod tap;
mod wireshark;
