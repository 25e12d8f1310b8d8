//! Evaluation, from rule text and bundle bytes to the record and the bytes that leave.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod adding;
mod audit;
mod audit_attacks;
mod audit_cose;
mod audit_made_up;
mod audit_properties;
mod audit_support;
mod audit_wire;
mod cases;
mod ccsds_blocks;
mod ccsds_processing;
mod ccsds_support;
mod conflicts;
mod conformance;
mod cose_algorithms;
mod cose_certificates;
mod cose_costly;
mod cose_identity;
mod cose_rules;
mod cose_support;
mod cose_vectors;
mod cose_work;
mod exit;
mod forwarding;
mod hardy;
mod hidden;
mod lapses;
mod order;
mod primary_form;
mod properties;
mod reports;
mod requiring;
mod support;
mod validity;
mod vectors;
