//! Names the cause of a YAML syntax error in the words of someone who typed the file.

use std::collections::HashSet;

use super::{Diagnostic, Source, Span};

const CURLY_QUOTES: [char; 7] = ['“', '”', '‘', '’', '„', '«', '»'];
const MAX_BRACKET_DEPTH: usize = 64;
pub(super) const ALIASES_TOO_LARGE: &str = "the file's aliases expand to too much data";

fn is_invisible(character: char) -> bool {
    matches!(character, '\u{a0}' | '\u{ad}' | '\u{2000}'..='\u{200f}' | '\u{2028}'..='\u{202f}')
        || matches!(character, '\u{205f}'..='\u{2069}' | '\u{3000}' | '\u{feff}')
}

/// Refuses what the parser would misread or take very long over.
pub(super) fn precheck(source: &Source) -> Result<(), Diagnostic> {
    let text = source.text();
    let mut anchors = HashSet::new();
    let (mut depth, mut previous, mut in_comment) = (0_usize, '\n', false);
    for (start, character) in text.char_indices() {
        let here = Span { file: 0, start, len: character.len_utf8() };
        match character {
            // The parser ends a comment at these, an editor does not: a rule could hide there.
            '\u{85}' | '\u{2028}' | '\u{2029}' => {
                return Err(source.error(here, "a Unicode line separator; use an ordinary line break"));
            }
            '\n' => in_comment = false,
            _ if in_comment => {}
            '#' if previous.is_whitespace() => in_comment = !is_quoted(source, here),
            '[' | '{' if depth == MAX_BRACKET_DEPTH => {
                return Err(source.error(here, "values are nested too deeply"));
            }
            '[' | '{' => depth += 1,
            ']' | '}' => depth = depth.saturating_sub(1),
            // After an anchor is defined twice, the parser resolves aliases to the wrong values.
            '&' if previous.is_whitespace() || "[{,:".contains(previous) => {
                let (_, rest) = text.split_at(start + 1);
                let name = rest.split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c)).next();
                if let Some(name) = name.filter(|name| !name.is_empty() && !anchors.insert(*name)) {
                    let error = source.error(here, format!("the anchor `&{name}` is defined twice"));
                    return Err(error.help("give each anchor its own name".to_owned()));
                }
            }
            _ => {}
        }
        previous = character;
    }
    Ok(())
}

/// Whether a quotation seems to be open at this place in its line.
fn is_quoted(source: &Source, at: Span) -> bool {
    let (before, _) = source.around(at);
    // A very long line is not searched again for each `#` in it.
    before.len() > 1000 || ['"', '\''].iter().any(|&quote| before.matches(quote).count() % 2 == 1)
}

/// What a word processor leaves in a value. YAML would take it as part of the word.
pub(super) fn stray_character(word: &str) -> Option<&'static str> {
    if word.starts_with(CURLY_QUOTES) {
        Some("curly quotes are not quotes in YAML; use straight ones, \" or '")
    } else if word.starts_with(['–', '—', '•']) {
        Some("a list item starts with a plain hyphen, `-`, and this is a dash or a bullet")
    } else if hides_a_character(word) {
        Some("a non-breaking space or an invisible character; type this part again")
    } else {
        None
    }
}

/// Whether the text has an invisible character. A joiner between non-ASCII characters does not count, since
/// Persian words and emoji are spelled with one.
fn hides_a_character(text: &str) -> bool {
    let is_joined = |neighbour: Option<char>| neighbour.is_some_and(|c| !c.is_ascii() && !is_invisible(c));
    text.match_indices(is_invisible).any(|(at, found)| {
        let (before, rest) = text.split_at(at);
        let joins = is_joined(before.chars().next_back()) && is_joined(rest.chars().nth(1));
        !(joins && matches!(found, "\u{200c}" | "\u{200d}"))
    })
}

/// `key:` before a non-breaking space is no key, which the parser notices only on a later line.
fn invisible_after_colon(source: &Source, noticed: Span) -> Option<Diagnostic> {
    let before = source.text().get(..noticed.start)?;
    let (colon, _) = before.rmatch_indices(':').next()?;
    let space = before.get(colon + 1..)?.chars().next().filter(|&next| is_invisible(next))?;
    let here = Span { file: 0, start: colon + 1, len: space.len_utf8() };
    let error = source.error(here, "a non-breaking space or an invisible character follows the `:`");
    Some(error.help("type an ordinary space there".to_owned()))
}

pub(super) fn explain(source: &Source, error: &serde_yaml::Error) -> Diagnostic {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    let start = if cause.contains("control characters") {
        source.text().find(|c: char| c.is_control() && !"\n\t".contains(c))
    } else {
        error.location().map(|location| location.index())
    };
    let span = Span { file: 0, start: start.unwrap_or_default(), len: 1 };
    let (before, after) = source.around(span);
    let line = format!("{before}{after}");
    let indentation = line.strip_suffix(line.trim_start_matches([' ', '\t', '-'])).unwrap_or_default();
    let (cause, help) = if cause.contains("repetition limit") || cause.contains(ALIASES_TOO_LARGE) {
        (ALIASES_TOO_LARGE, None)
    } else if cause.contains("recursion limit") {
        ("values are nested too deeply, or an alias refers to itself", None)
    } else if cause.contains("more than one document") {
        let start = source.text().rfind("\n---").map_or(0, |at| at + 1);
        return source.error(
            Span { file: 0, start, len: 3 },
            "a second YAML document starts here; a file holds only one",
        );
    } else if cause.contains("control characters") {
        ("a control character; this may not be a text file", None)
    } else if indentation.contains('\t') || cause.contains("tab character") {
        ("a tab is used for indentation", Some("YAML is indented with spaces"))
    } else if line.trim_start().starts_with("```") {
        ("a Markdown code fence was copied along with the YAML", Some("remove the lines that start with ```"))
    } else if let Some(error) = invisible_after_colon(source, span) {
        return error;
    } else if line.contains(CURLY_QUOTES) {
        ("curly quotes are not quotes in YAML", Some("use straight ones, \" or '"))
    } else if hides_a_character(&line) {
        ("this line holds a non-breaking space or an invisible character", Some("type the line again"))
    } else if cause.contains("unknown anchor") {
        ("an unquoted `*` starts an alias, and no anchor has this name", Some("put a pattern in quotes"))
    } else if message.contains("scanning an alias") {
        ("an unquoted `*` starts an alias in YAML", Some("put it in quotes, as in \"*\""))
    } else if cause.contains(super::tree::TAG) || after.starts_with('!') {
        (super::tree::TAG, Some("put the value in quotes"))
    } else if after.starts_with(":[") && before.ends_with("ipn")
        || after.starts_with('[') && before.ends_with(['.', ':'])
    {
        ("inside [ ] or { }, a pattern with a range needs quotes", Some("write it as \"ipn:0.[1-9].*\""))
    } else if message.contains("quoted scalar") {
        return unclosed(source, &message, span, "a quotation is not closed, or holds a stray `\\`");
    } else if message.contains("parsing a flow") {
        return unclosed(source, &message, span, "a comma or a closing bracket is missing");
    } else if cause.contains("mapping values are not allowed") {
        (
            "a `:` is not expected here",
            Some("check the indentation and the line above, or quote a value that holds `: `"),
        )
    } else if cause.contains("expected key") || cause.contains("expected '-'") {
        (
            "this does not fit with the lines above",
            Some("check the indentation, and that nothing follows a closing quote or bracket"),
        )
    } else if cause.contains("expected ':'") {
        return unclosed(source, &message, span, "a key needs a `:` and a space after it");
    } else {
        return source.error(span, format!("invalid YAML: {cause}"));
    };
    source.error(span, cause).help(help.map(str::to_owned))
}

/// The parser notices these late, so the line where the construct began is named too.
fn unclosed(source: &Source, message: &str, span: Span, cause: &str) -> Diagnostic {
    let began =
        message.rsplit(" at line ").next().and_then(|rest| rest.split(' ').next()?.parse::<usize>().ok());
    let earlier = began.filter(|&line| line != source.line(span));
    source.error(span, cause).help(earlier.map(|line| format!("look at line {line}, where it begins")))
}
