//! Builds a JSON Schema by running a reader over no file and noting what it asks for.

use std::cell::RefCell;

use serde_json::{Map, Value, json};

use super::node::ReadContext;
use super::{Diagnostics, Node, Source};

/// The JSON Schema of the files that `reader` takes.
pub fn schema<T>(title: &str, reader: impl FnOnce(Node) -> Option<T>) -> Value {
    let source = Source::new("", String::new());
    let context = ReadContext::new(&source, Diagnostics::default());
    let mut schema =
        context.schema.of(|| drop(reader(Node { item: None, key: "", in_list: false, context: &context })));
    if let Some(schema) = schema.as_object_mut() {
        schema.insert("$schema".to_owned(), "http://json-schema.org/draft-07/schema#".into());
        schema.insert("definitions".to_owned(), context.schema.definitions.take().into());
        schema.insert("title".to_owned(), title.into());
        schema.insert(
            "patternProperties".to_owned(),
            json!({"^x-": {"description": "A place to define anchors."}}),
        );
    }
    schema
}

#[derive(Default)]
pub(super) struct SchemaBuilder {
    /// The forms that the value now being read may take.
    forms: RefCell<Vec<Value>>,
    definitions: RefCell<Map<String, Value>>,
}

impl SchemaBuilder {
    pub fn add_form<T>(&self, form: Value) -> Option<T> {
        self.forms.borrow_mut().push(form);
        None
    }

    /// As [`of`](Self::of), for a schema that is used twice: that of a map is defined once and referred to.
    pub fn shared(&self, name: &str, read: impl FnOnce()) -> Value {
        let schema = self.of(read);
        if schema.get("properties").is_none() {
            return schema;
        }
        let mut definitions = self.definitions.borrow_mut();
        let mut name = name.to_owned();
        while definitions.get(&name).is_some_and(|other| *other != schema) {
            name.push('_');
        }
        let reference = json!({"$ref": format!("#/definitions/{name}")});
        definitions.insert(name, schema);
        reference
    }

    /// The schema of what `read` asks for.
    pub fn of(&self, read: impl FnOnce()) -> Value {
        let outer = self.forms.take();
        read();
        match <[Value; 1]>::try_from(self.forms.replace(outer)) {
            Ok([only]) => only,
            Err(forms) if forms.is_empty() => json!({}),
            Err(forms) => json!({"anyOf": forms}),
        }
    }
}

/// An editor's YAML parser reads a word such as `4` or `true` as a number or a boolean.
pub(super) fn one_of(words: &[&str]) -> Value {
    let typed = words.iter().map(|&word| serde_json::from_str(word).unwrap_or_else(|_| Value::from(word)));
    json!({"enum": typed.collect::<Vec<_>>()})
}
