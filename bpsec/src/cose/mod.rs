//! The COSE context (draft-ietf-dtn-bpsec-cose-17).

mod labels;

pub(crate) use labels::Labels;
