//! BPv7 bundles, indexed and edited in place.
