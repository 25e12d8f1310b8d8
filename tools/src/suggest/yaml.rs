//! Writes the rule file. Whatever came from the input stays inside its string or its comment.

use bpgate_bundle::Eid;
use bpgate_policy::EidPattern;

use super::draft::Draft;

const WIDTH: usize = 110;
const ADVICE: &str = "The rules trust whatever the input held, so read each one, and remove the flows that you do not \
    expect. Then think of `expired`, `replay` and `rate`, which traffic cannot suggest.";

pub fn file(summary: &[String], drafts: &[Draft]) -> String {
    let mut text = String::new();
    summary.iter().map(String::as_str).chain([ADVICE]).for_each(|line| comment(&mut text, "", line));
    text += "version: 2\ndefault: reject\n";
    if drafts.iter().any(|draft| !draft.lines.is_empty()) {
        text += "rules:\n";
    }
    let mut drafts = Vec::from_iter(drafts);
    drafts.sort_by_key(|draft| &draft.flow.id);
    for draft in drafts {
        text.push('\n');
        comment(&mut text, "  ", &format!("{}.", draft.title()));
        for (mark, words) in &draft.comments {
            comment(&mut text, "  ", &format!("{}: {words}", mark.label()));
        }
        if !draft.lines.is_empty() {
            text += &format!("  - name: {}\n", draft.name);
            draft.lines.iter().for_each(|line| text.extend(["    ", line, "\n"]));
        }
    }
    text
}

/// Further lines are indented, so that none can pass for a mark, or for a directive to an editor.
fn comment(text: &mut String, indent: &str, words: &str) {
    let mut line = format!("{indent}#");
    for word in words.split(' ').map(|word| escaped(word, &[])) {
        if line.len() + word.len() >= WIDTH && !line.ends_with('#') {
            text.extend([&line, "\n"]);
            line = format!("{indent}#  ");
        }
        line.extend([" ", &word]);
    }
    text.extend([&line, "\n"]);
}

/// A string in double quotes, in visible ASCII.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", escaped(text, &['"', '\\']))
}

fn escaped(text: &str, special: &[char]) -> String {
    let each = text.chars().map(|letter| match u32::from(letter) {
        _ if special.contains(&letter) => format!("\\{letter}"),
        0x20..0x7f => letter.to_string(),
        code @ ..0x1_0000 => format!("\\u{code:04x}"),
        code => format!("\\U{code:08x}"),
    });
    each.collect()
}

/// A single item stands alone.
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    match <[String; 1]>::try_from(Vec::from_iter(items)) {
        Ok([only]) => only,
        Err(items) => format!("[{}]", items.join(", ")),
    }
}

/// The quoted pattern that matches this EID and no other. Patterns have no escape for their own signs.
pub fn exact_pattern(eid: &Eid) -> Option<String> {
    let text = eid.to_string();
    let is_exact = !text.contains(['*', '|']) && text.parse().is_ok_and(|own: EidPattern| own.matches(eid));
    is_exact.then(|| quoted(&text))
}
