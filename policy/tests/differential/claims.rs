//! What a report of `diff` claims, read from its text as a user would read it.

use std::collections::HashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    NoDifference,
    MoreRestrictive,
    /// "More permissive", "Treated differently" and "Cannot decide" promise nothing.
    Nothing,
}

/// What stands for both rules of a bundle that does not parse.
pub const MALFORMED: &str = "malformed";

/// By the names of the old and the new rule.
pub struct Claims(HashMap<[String; 2], Claim>);

impl Claims {
    pub fn read(report: &str) -> Self {
        assert!(!report.contains("too many rules"), "{report}");
        let (mut claims, mut claim, mut old) = (HashMap::new(), Claim::Nothing, String::new());
        let name = |line: &str| line.split('`').nth(1).unwrap_or("default").to_owned();
        for line in report.lines().filter(|line| !line.is_empty()) {
            if !line.starts_with(' ') {
                claim = if line.starts_with("More restrictive") {
                    Claim::MoreRestrictive
                } else {
                    Claim::Nothing
                };
            } else if line.starts_with("  was:") {
                old = name(line);
            } else if line.starts_with("  now:") {
                claims.insert([old.clone(), name(line)], claim);
            } else if line.ends_with("bundles that do not parse") {
                claims.insert([MALFORMED; 2].map(str::to_owned), claim);
            }
        }
        Self(claims)
    }

    pub fn on(&self, rules: &[String; 2]) -> Claim {
        self.0.get(rules).copied().unwrap_or(Claim::NoDifference)
    }
}
