//! What the fuzz targets and their seeds share.

mod policies;
mod security_block;
mod session;

pub use policies::{COSE_KEYS, KEYS, NOW, PATH_LEN, POLICIES, RULES, plain_bundle, rule_file};
pub use security_block::exercise_security_block;
pub use session::{exercise_session, start_session};
