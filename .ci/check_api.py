"""Fails if a public item of the released libraries is removed or changed.

rustdoc describes both versions as JSON. Each is flattened into facts, one a line, and every released fact must
still hold. Items are named by their public paths, so one may move if it is re-exported. Items that are
`#[doc(hidden)]` are no part of the promise.

Usage: check_api.py [--self-test]
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

RELEASE = "129570b"
LIBRARIES = ["bundle", "bpsec", "tcpcl", "policy"]
REPOSITORY = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("BPGATE_API_TARGET", REPOSITORY / "target" / "api"))
# JSON output is unstable, and this unlocks it without a nightly toolchain.
UNSTABLE = {**os.environ, "RUSTC_BOOTSTRAP": "1"}
AS_JSON = ["-Z", "unstable-options", "--output-format", "json"]

Json = Any


class Api:
    """The public items of some crates. An item with several public paths is called by one that is `preferred`."""

    def __init__(self, crates: list[Json], preferred: set[str]) -> None:
        self.crates = crates
        self.defined = {
            self.definition(crate, id_): (crate, crate["index"][id_])
            for crate in crates
            for id_ in crate["paths"]
            if id_ in crate["index"]
        }
        self.exports = [
            export
            for crate in crates
            for root in [crate["index"][str(crate["root"])]]
            for export in self.walk(crate, root, root["name"])
        ]
        self.names: dict[str, str] = {}
        for path, crate, item in sorted(self.exports, key=lambda export: (export[0] not in preferred, export[0])):
            if item is not None:
                self.names.setdefault(self.definition(crate, item["id"]), path)

    @staticmethod
    def definition(crate: Json, id_: Json) -> str:
        """Where an item is defined, which is how another crate's JSON refers to it."""
        known = crate["paths"].get(str(id_))
        return f"{known['kind']} {'::'.join(known['path'])}" if known else f"item {id_}"

    def walk(self, crate: Json, module: Json, path: str) -> Iterator[tuple[str, Json, Json]]:
        for id_ in module["inner"]["module"]["items"]:
            owner, item = crate, crate["index"][str(id_)]
            name, use = item["name"], item["inner"].get("use")
            if use:
                name, local = use["name"], crate["index"].get(str(use["id"]))
                owner, item = (
                    (crate, local) if local else self.defined.get(self.definition(crate, use["id"]), (crate, None))
                )
            inner = f"{path}::{name}"
            if use and use["is_glob"]:
                inner = path
            else:
                yield inner, owner, item
            if item and "module" in item["inner"]:
                yield from self.walk(owner, item, inner)

    def name(self, crate: Json, id_: Json) -> str:
        definition = self.definition(crate, id_)
        ours = definition in self.defined or " bpgate_" in definition
        return self.names.get(definition, definition.rsplit("::" if ours else " ", 1)[-1])

    def show(self, crate: Json, node: Json) -> str:
        """A type, bound or signature, without what callers cannot depend on."""
        if isinstance(node, list):
            return ", ".join(filter(None, (self.show(crate, part) for part in node)))
        if not isinstance(node, dict):
            is_lifetime = isinstance(node, str) and node.startswith("'") and node != "'static"
            return "" if node is None or node is False or is_lifetime else str(node)
        if "id" in node and "args" in node:
            arguments = self.show(crate, node["args"])
            # A hidden item has no path in the index, and its id differs from build to build.
            is_hidden = str(node["id"]) not in crate["paths"]
            name = node["path"].rsplit("::", 1)[-1] if is_hidden else self.name(crate, node["id"])
            return name + (f"<{arguments}>" if arguments else "")
        if "is_c_variadic" in node:
            inputs = ["self: " * (name == "self") + self.show(crate, type_) for name, type_ in node["inputs"]]
            return f"({', '.join(inputs)}) -> {self.show(crate, node['output']) or '()'}"
        plain = {"resolved_path", "primitive", "generic", "type", "args", "angle_bracketed", "trait", "sig"}
        unimportant = {"has_body", "is_const", "abi", "is_synthetic", "default_unstable"}
        parts = ((key, self.show(crate, value)) for key, value in node.items() if key not in unimportant)
        return " ".join(text if key in plain else f"{key}({text})" for key, text in parts if text and text != "none")

    def facts(self) -> set[str]:
        found: set[str] = set()
        for path, crate, item in self.exports:
            found.add(f"{path} exists")
            if item is not None:
                own = self.name(crate, item["id"])
                found.update(re.sub(r"\bSelf\b", own, fact) for fact in self.describe(crate, item, path))
        return found

    def describe(self, crate: Json, item: Json, path: str) -> Iterator[str]:
        ((kind, body),) = item["inner"].items()
        exhaustive = "non_exhaustive" not in item["attrs"]

        def members(ids: list[Json]) -> list[Json]:
            return [crate["index"][str(id_)] for id_ in ids if str(id_) in crate["index"]]

        children: list[Json] = []
        if kind in ("struct", "variant"):
            form, shape = next(iter(body["kind"].items())) if isinstance(body["kind"], dict) else ("unit", [])
            ids = shape if isinstance(shape, list) else shape["fields"] + [None] * shape["has_stripped_fields"]
            children = members(ids)
            if exhaustive and len(children) == len(ids):
                yield f"{path} has exactly the {form} fields {sorted(field['name'] for field in children)}"
        elif kind == "enum":
            children = members(body["variants"])
            if exhaustive and not body["has_stripped_variants"]:
                yield f"{path} has exactly the variants {[variant['name'] for variant in children]}"
        elif kind == "trait":
            children = members(body["items"])
            required = sorted(
                child["name"] for child in children if not child["inner"].get("function", {}).get("has_body")
            )
            yield f"{path} requires exactly {required} and [{self.show(crate, body['bounds'])}]"
        elif kind in ("constant", "assoc_const"):
            yield f"{path}: const {self.show(crate, body['type'])}"
        elif kind != "module":
            yield f"{path}: {kind} {self.show(crate, body)}"
        if kind == "function" and body["header"]["is_const"]:
            yield f"{path} is a const fn"
        if kind == "variant" and body["discriminant"]:
            yield f"{path} = {body['discriminant']['value']}"
        if kind in ("struct", "enum", "trait"):
            yield f"{path}: {kind} of {len(body['generics']['params'])} parameters {self.show(crate, body['generics'])}"
        for block in (block["inner"]["impl"] for block in members(body.get("impls", []))):
            if block["trait"] is None:
                children += members(block["items"])
            elif block["blanket_impl"] is None and not block["is_negative"]:
                header = f"impl {self.show(crate, block['trait'])} for {self.show(crate, block['for'])}"
                # These two traits are the compiler's own, and no program can name them.
                if not re.match(r"impl core::marker::(Freeze|UnsafeUnpin) ", header):
                    yield f"{header} {self.show(crate, block['generics'])}".strip()
                    types = (member for member in members(block["items"]) if "assoc_type" in member["inner"])
                    yield from (f"{header}: {type_['name']} = {self.show(crate, type_['inner'])}" for type_ in types)
        for child in children:
            yield from self.describe(crate, child, f"{path}::{child['name']}")


def broken(released: list[Json], current: list[Json]) -> list[str]:
    """The released facts that no longer hold."""
    old = Api(released, set())
    return sorted(old.facts() - Api(current, set(old.names.values())).facts())


def document(workspace: Path) -> list[Json]:
    packages = [f"--package=bpgate-{library}" for library in LIBRARIES]
    command = ["cargo", "doc", "--quiet", "--locked", "--no-deps", "--lib", "--target-dir", str(TARGET), *packages]
    flags = " ".join([*AS_JSON, "--cap-lints", "allow"])
    subprocess.run(command, cwd=workspace, env={**UNSTABLE, "RUSTDOCFLAGS": flags}, check=True)
    return [json.loads((TARGET / "doc" / f"bpgate_{library}.json").read_text()) for library in LIBRARIES]


def git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=REPOSITORY, stdout=subprocess.PIPE, check=True).stdout


def document_release() -> list[Json]:
    rustdoc = subprocess.run(["rustdoc", "-V"], stdout=subprocess.PIPE, check=True).stdout
    kept = TARGET / f"{RELEASE}-{hashlib.sha256(rustdoc).hexdigest()[:12]}.json"
    if not kept.exists():
        with tempfile.TemporaryDirectory() as scratch:
            # Cargo goes by file times, so the files get new ones.
            subprocess.run(["tar", "-xm", "-C", scratch], input=git("archive", RELEASE), check=True)
            crates = document(Path(scratch))
        kept.write_text(json.dumps(crates))
    return list(json.loads(kept.read_text()))


def copy_working_tree(scratch: Path) -> None:
    for name in git("ls-files", "-z", "--cached", "--others", "--exclude-standard").decode().split("\0"):
        if (REPOSITORY / name).is_file():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(REPOSITORY / name, scratch / name)


SAMPLE = """
#[derive(Clone)] pub struct Open { pub a: u8 }
pub struct Opaque { pub a: u8, b: u8 }
pub enum Closed { A(u8), B { b: u8 } }
#[non_exhaustive] pub enum Growing { A, B }
pub trait Shape { fn area(&self) -> u8; }
impl Open { pub const ALL: [u8; 1] = [1]; pub fn get(&self, index: usize) -> Option<&Opaque> { None } }
pub fn free(opaque: Opaque) {}
"""
BREAKING = [
    ("pub fn free", "fn free"),
    ("index: usize", "index: u64"),
    ("Option<&Opaque>", "Option<&Open>"),
    ("get(&self", "get(&mut self"),
    ("[u8; 1] = [1]", "[u8; 2] = [1, 2]"),
    ("Open { pub a: u8", "Open { pub a: u8, pub c: u8"),
    ("Open { pub a: u8", "Open { pub a: u8, c: u8"),
    ("Opaque { pub a: u8", "Opaque { pub a: u16"),
    ("A(u8),", "A(u8), C,"),
    ("A(u8),", "A(u8, u8),"),
    ("B { b: u8", "B { b: u8, c: u8"),
    ("Growing { A, B", "Growing { A"),
    ("pub enum Closed", "#[non_exhaustive] pub enum Closed"),
    ("#[derive(Clone)]", ""),
    ("u8, b: u8", "u8, b: std::rc::Rc<u8>"),
    ("-> u8;", "-> u8; fn more(&self);"),
]
COMPATIBLE = [
    ("pub fn free", "pub fn new() {} pub fn free"),
    ("index: usize", "place: usize"),
    ("u8, b: u8", "u8, b: u8, pub c: u8"),
    ("Growing { A, B", "Growing { A, B, C"),
    ("-> u8;", "-> u8; fn more(&self) {}"),
    (
        "pub struct Opaque { pub a: u8, b: u8 }",
        "pub mod inner { pub struct Moved { pub a: u8, b: u8 } } pub use inner::Moved as Opaque;",
    ),
]


def self_test(released: list[Json], scratch: Path) -> list[str]:
    """Each kind of change that is judged wrongly: in a small sample, and then in a copy of the real crates."""

    def sample(source: str) -> list[Json]:
        command = ["rustdoc", "-", "--crate-name=sample", "--edition=2024", "-o", str(scratch), *AS_JSON]
        subprocess.run(command, input=source.encode(), env=UNSTABLE, check=True)
        return [json.loads((scratch / "sample.json").read_text())]

    before = sample(SAMPLE)
    wrong = [
        f"the self-test misjudges {old!r} becoming {new!r}"
        for old, new in BREAKING + COMPATIBLE
        if old not in SAMPLE or bool(broken(before, sample(SAMPLE.replace(old, new)))) != ((old, new) in BREAKING)
    ]
    library = scratch / "tcpcl" / "src" / "lib.rs"
    library.write_text(library.read_text().replace("pub mod codec;", "mod codec;"))
    if "bpgate_tcpcl::codec::Message exists" not in broken(released, document(scratch)):
        wrong.append("the self-test's removal of bpgate_tcpcl::codec went unnoticed")
    return wrong


def main() -> int:
    if sys.argv[1:] not in ([], ["--self-test"]):
        sys.exit(__doc__)
    released = document_release()
    with tempfile.TemporaryDirectory() as scratch:
        copy_working_tree(Path(scratch))
        faults = [f"no longer so: {fact}" for fact in broken(released, document(Path(scratch)))]
        if sys.argv[1:]:
            faults += self_test(released, Path(scratch))
    print("\n".join(faults) or f"All {len(Api(released, set()).facts())} facts of the API at {RELEASE} still hold.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
