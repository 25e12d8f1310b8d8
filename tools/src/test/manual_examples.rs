//! Every YAML block of the manual loads as what it is: rules, a configuration or a rule test, whole or in part.

use std::fs;
use std::path::Path;

use bpgate_config::Config;
use bpgate_policy::RuleSet;
use bpgate_policy::document::{Diagnostics, Document};
use bpgate_policy::rules::IncludeReader;
use serde_json::Value;

/// What a block that shows a part of its file may leave out.
const RULES: [(&str, &str); 1] = [("default", "reject")];
const CONFIG: [(&str, &str); 3] = [
    ("node_id", "ipn:2.0"),
    ("rules", "rules.yaml"),
    ("links", "{name: l, between: [{zone: a, listen: 127.0.0.1:4556}, {zone: b, connect: 127.0.0.1:4557}]}"),
];

/// Whatever a block includes holds no rules.
struct NoRules;

impl IncludeReader for NoRules {
    fn read(&mut self, _: &str) -> Result<Vec<u8>, String> {
        Ok(b"rules: []".into())
    }

    fn list(&mut self, _: &str) -> Result<Vec<String>, String> {
        Ok(Vec::new())
    }
}

/// The blocks with the lines that they start on. One marked ```` ```yaml other ```` is another program's.
fn blocks(page: &str) -> Vec<(usize, String)> {
    let (mut lines, mut blocks) = ((1..).zip(page.lines()), Vec::new());
    while let Some((number, fence)) = lines.find(|(_, line)| matches!(line.trim(), "```yaml" | "```yml")) {
        let indent = fence.len() - fence.trim_start().len();
        let body = lines.by_ref().map(|(_, line)| line).take_while(|line| line.trim() != "```");
        blocks.push((
            number,
            body.map(|line| format!("{}\n", line.get(indent..).unwrap_or_default())).collect(),
        ));
    }
    blocks
}

fn top_keys(text: &str) -> Vec<&str> {
    let unindented = text.lines().filter(|line| line.starts_with(char::is_alphabetic));
    unindented.filter_map(|line| Some(line.split_once(':')?.0)).collect()
}

fn indented(text: &str) -> String {
    text.lines().map(|line| format!("  {line}\n")).collect()
}

/// Sides shown alone stand in a link, with a second side where only one is shown.
fn link_of(sides: &str) -> String {
    let indent = sides.lines().find_map(|line| line.split_once("- ")).map_or("", |(indent, _)| indent);
    let other = match (sides.matches("zone:").count(), sides.contains("listen:")) {
        (1, true) => format!("{indent}- {{zone: other, connect: 127.0.0.1:1}}\n"),
        (1, false) => format!("{indent}- {{zone: other, listen: 127.0.0.1:1}}\n"),
        _ => String::new(),
    };
    format!("between:\n{sides}{other}")
}

fn load(name: &str, text: &str) -> Result<(), Diagnostics> {
    let keys = top_keys(text);
    if keys.is_empty() && text.trim_start().starts_with(['-', '#']) {
        if text.contains("zone:") && !text.contains("between:") {
            return load(name, &link_of(text));
        }
        let lists = [("expect:", "cases"), ("between:", "links")];
        let list = lists.iter().find(|(mark, _)| text.contains(mark)).map_or("rules", |(_, list)| list);
        return load(name, &format!("{list}:\n{text}"));
    }
    if keys.contains(&"between") {
        let name_too = if keys.contains(&"name") { "" } else { "name: l\n" };
        return load(name, &format!("links:\n{}", indented(&format!("{name_too}{text}"))));
    }
    let completed = |required: &[(&str, &str)]| {
        let missing = required.iter().filter(|(key, _)| !keys.contains(key));
        missing.fold(text.to_owned(), |text, (key, value)| format!("{text}{key}: {value}\n"))
    };
    let is_in = |schema: Value, key: &str| schema["properties"].get(key).is_some();
    if keys.contains(&"cases") {
        Document::parse(name, text.as_bytes())?.read(super::file::read).map(drop)
    } else if keys.iter().any(|key| *key != "rules" && is_in(Config::schema(), key)) {
        Config::parse(Path::new(name), completed(&CONFIG).as_bytes()).map(drop)
    } else {
        RuleSet::parse_with_includes(name, completed(&RULES).as_bytes(), None, &mut NoRules).map(drop)
    }
}

#[test]
fn every_yaml_block_of_the_manual_loads() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let pages = [root.to_owned(), root.join("docs"), root.join("rules")]
        .into_iter()
        .flat_map(|folder| folder.read_dir().unwrap());
    let (mut loaded, mut faults) = (0, Vec::new());
    for path in pages
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
    {
        for (line, text) in blocks(&fs::read_to_string(&path).unwrap()) {
            let name = format!("{} (block at line {line})", path.strip_prefix(root).unwrap().display());
            faults.extend(load(&name, &text).err().map(|errors| errors.to_string()));
            loaded += 1;
        }
    }
    assert!(faults.is_empty(), "{}\n\nFence another program's YAML with ```yaml other", faults.join("\n\n"));
    assert!(loaded >= 10, "only {loaded} blocks were found");
}

#[test]
fn a_wrong_block_of_any_kind_is_noticed() {
    let wrong = [
        "default: drop\n",
        "  - {name: a, mach: {}}\n",
        "limits: {memry: 1GiB}\n",
        "cases: {name: a}\n",
        "- {zone: a, listen: 127.0.0.1:4556, tcpcl: 5}\n",
        "services: {}\n",
    ];
    for text in wrong {
        assert!(load("block", text).is_err(), "{text}");
    }
}
