//! Text from a file or from the wire, made safe to show.

use std::fmt::Display;

/// Escapes whatever a terminal would act on or hide.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for character in text.to_string().chars() {
        match character {
            '\'' | '"' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_terminal_would_act_on_is_escaped() {
        assert_eq!(printable("é \"a\"\u{1b}[2J\u{9b}\u{202e}\n"), r#"é "a"\u{1b}[2J\u{9b}\u{202e}\n"#);
    }
}
