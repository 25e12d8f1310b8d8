//! Files as people save and type them.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use std::time::Duration;

use bpgate_policy::document::{self, Document, Node, parse_duration, parse_size};
use serde_json::json;

#[derive(Debug, PartialEq)]
struct Link {
    name: String,
    size: Option<u64>,
    secure: Option<bool>,
}

fn links(root: Node) -> Option<Vec<Link>> {
    let link = |node: Node| {
        node.map(|fields| {
            let name = fields.required("name", "The name.", Node::string);
            let size = fields.optional("size", "The size.", Node::size);
            let secure =
                fields.optional("mode", "The mode.", |n| n.word(&[("secure", true), ("open", false)]));
            Some(Link { name: name?, size, secure })
        })
    };
    root.map(|fields| fields.required("links", "The links.", |n| n.list(link)))
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<Link>, String> {
    Document::parse("f.yaml", bytes.as_ref()).and_then(|d| d.read(links)).map_err(|errors| errors.to_string())
}

fn headlines(text: &str) -> Vec<String> {
    read(text).unwrap_err().lines().filter(|line| line.starts_with("f.yaml")).map(str::to_owned).collect()
}

#[test]
fn every_encoding_and_line_ending_reads_alike() {
    let text = "# é\nlinks:\n  - name: Zoë\n    size: 64 MB\n    MODE: Secure\n";
    let expected = Ok(vec![Link { name: "Zoë".into(), size: Some(64_000_000), secure: Some(true) }]);
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", text.replace('\n', ending));
            assert_eq!(read(&text), expected);
            assert_eq!(read(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), expected);
            assert_eq!(read(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), expected);
            assert_eq!(
                read(text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect::<Vec<_>>()),
                expected
            );
        }
    }
}

#[test]
fn scalars_keep_their_spelling() {
    for name in ["1.10", "007", "0x1F", "1e3", "True", "no"] {
        assert_eq!(read(format!("links: {{name: {name}}}")).unwrap()[0].name, name);
    }
}

#[test]
fn own_keys_win_over_merged_ones_and_earlier_merges_over_later() {
    let text = "x-a: &a {size: 1, name: a}\nx-b: &b {size: 2, mode: open}\nlinks:\n  - <<: [*a, *b]\n    name: own\n";
    assert_eq!(read(text).unwrap(), [Link { name: "own".into(), size: Some(1), secure: Some(false) }]);
}

#[test]
fn an_error_shows_its_place_its_line_and_the_likely_word() {
    let expected = "f.yaml:2:21: error: `mode` cannot be `secrue`\n  |\n2 |   - {name: é, mode: secrue}\n  |                     ^^^^^^\n  help: did you mean `secure`?";
    assert_eq!(read("links:\n  - {name: é, mode: secrue}\n").unwrap_err(), expected);
}

#[test]
fn all_errors_come_in_one_run() {
    let text =
        "links:\n  - nmae: a\n  - name:\n    size: 3 apples\n  - name: b\n    Name: c\n  - size: [1]\n";
    let expected = [
        "f.yaml:2:5: error: unknown key `nmae`",
        "f.yaml:3:10: error: `name` has no value",
        "f.yaml:4:11: error: expected a size such as `4096`, `64MB` or `1GiB`, found `3 apples`",
        "f.yaml:6:5: error: `Name` is repeated; it is already given on line 5",
        "f.yaml:7:5: error: `name` is missing",
        "f.yaml:7:12: error: `size` takes a size, not a list",
    ];
    assert_eq!(headlines(text), expected);
}

#[test]
fn a_joiner_within_a_word_is_spelling() {
    for name in ["\u{645}\u{6cc}\u{200c}\u{631}\u{648}\u{62f}", "\u{1f469}\u{200d}\u{1f680}"] {
        let document = Document::parse("name.yaml", name.as_bytes()).unwrap();
        assert_eq!(document.read(|node| node.string()).unwrap(), name);
    }
}

#[test]
fn what_is_ambiguous_has_its_cause_named() {
    let cases: [(&[u8], &str, &str); 23] = [
        (b"```yaml\nlinks: {name: a}\n```\n", ":1:1:", "Markdown code fence"),
        ("x-a:\u{a0}1\nlinks: {name: a}\n".as_bytes(), ":1:5:", "non-breaking space"),
        ("links:\n  - name: a\u{200d}b\n".as_bytes(), ":2:11:", "invisible"),
        (b"links:\n\t- name: a\n", ":2:1:", "a tab is used"),
        (b"links:\n  - name: caf\xe9\n", ":2:14:", "legacy code page"),
        ("links:\n  - name: “a”\n".as_bytes(), ":2:11:", "curly quotes"),
        ("links:\n  - name: a\u{200b}\n".as_bytes(), ":2:11:", "invisible"),
        ("links: {name: a} # note\u{2028}x-y: 1".as_bytes(), ":1:24:", "line separator"),
        (b"links:\n  - name: *\n", ":2:", "unquoted `*`"),
        (b"links:\n  - name: *:**\n", ":2:", "unquoted `*`"),
        (b"links:\n  - name: !a b\n", ":2:", "unquoted `!`"),
        (b"links: {name: ipn:0.[1-2].*}\n", ":1:21:", "needs quotes"),
        (b"links: {name: ipn:[1-2].*}\n", ":1:18:", "needs quotes"),
        ("links:\n– name: a\n".as_bytes(), ":2:1:", "plain hyphen"),
        (b"links: [a]\n", ":1:9:", "an item of `links` takes keys and values"),
        (b"links: {name:a}\n", ":1:9:", "put a space after `name:`"),
        (b"links: [{name: a}\nx-y: 1\n", ":2:1:", "look at line 1"),
        (b"links: {name: a}\n---\nlinks: {name: b}\n", ":2:1:", "second YAML document"),
        (b"x-a: &a 1\nx-b: &a 2\nx-c: &c 3\nlinks: {name: *a}\n", ":2:6:", "defined twice"),
        (b"links: &a [*a]\n", ":1:", "refers to itself"),
        (b"links: []\n", ":1:1:", "empty list"),
        (b"links: {name: a\x1b[2J}\n", ":1:16:", "control character"),
        (b"# nothing\n", ":1:1:", "the file is empty"),
    ];
    for (bytes, place, cause) in cases {
        let error = read(bytes).unwrap_err();
        assert!(
            error.contains(place) && error.contains(cause) && !error.contains('\x1b'),
            "{cause}: {error}"
        );
    }
}

#[test]
fn huge_deep_and_exploding_files_are_refused() {
    let mut laughs = "x-0: &a0 [a, a, a, a, a, a, a, a, a]\n".to_owned();
    for level in 1..12 {
        laughs += &format!("x-{level}: &a{level} [{}]\n", format!("*a{}, ", level - 1).repeat(9));
    }
    assert!(read(laughs).unwrap_err().contains("aliases expand"));
    let wide = format!("x-a: &a {}\nlinks: [{}]", "a".repeat(100_000), "*a,".repeat(10_000));
    assert!(read(wide).unwrap_err().contains("aliases expand"));
    assert!(read("[".repeat(1_000_000)).unwrap_err().contains("nested too deeply"));
    assert!(read("- ".repeat(10_000)).unwrap_err().contains("nested too deeply"));
    assert!(read(vec![b'#'; document::MAX_FILE_SIZE + 1]).unwrap_err().contains("larger than 16 MiB"));
}

#[test]
fn sizes_and_durations() {
    for (text, bytes) in
        [("0", 0), ("10_000", 10_000), ("64 mb", 64_000_000), ("1.5GiB", 3 << 29), ("12 bytes", 12)]
    {
        assert_eq!(parse_size(text), Ok(bytes));
    }
    for text in ["64M", "10Mb", "1,000", "1.500", "-1", "010", "MB", "1e3", "99999999999TiB", "1..5MB"] {
        assert!(parse_size(text).is_err(), "{text}");
    }
    assert_eq!(parse_duration("1.5 h"), Ok(Duration::from_secs(5400)));
    assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
    assert!(parse_duration("30").is_err());
}

#[test]
fn the_reader_draws_its_own_schema() {
    let schema = document::schema("Links", links);
    assert_eq!(schema["required"], json!(["links"]));
    assert_eq!(schema["properties"]["links"]["anyOf"][0]["items"], json!({"$ref": "#/definitions/links"}));
    let link = &schema["definitions"]["links"];
    assert_eq!(link["required"], json!(["name"]));
    assert_eq!(link["additionalProperties"], json!(false));
    assert_eq!(link["properties"]["mode"], json!({"description": "The mode.", "enum": ["secure", "open"]}));
}
