//! BPSec security blocks, contexts and keys.
