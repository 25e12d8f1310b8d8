//! JSON objects read lazily from a key file, so that secrets are neither copied nor quoted in errors.

use std::collections::HashSet;
use std::fmt;

use base64::Engine;
use base64::alphabet::{STANDARD, URL_SAFE};
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use super::KeyFileError;

pub(super) struct Object<'a> {
    file: &'a str,
    text: &'a str,
    /// The members that nothing has taken yet.
    members: Vec<(String, &'a RawValue)>,
}

impl<'a> Object<'a> {
    pub fn whole_file(file: &'a str) -> Result<Self, KeyFileError> {
        let value: &RawValue = serde_json::from_str(file).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            let rest = file.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
            let hint = if rest.contains(['“', '”']) {
                "; the line has curly quotes, where JSON needs \""
            } else {
                ""
            };
            let message = format!("this is not JSON: {cause}{hint}");
            KeyFileError { line: error.line().max(1), column: error.column().max(1), message }
        })?;
        Self::new(file, value, "a key file")
    }

    pub fn new(file: &'a str, value: &'a RawValue, what: &str) -> Result<Self, KeyFileError> {
        let text = value.get();
        let Ok(Members(members)) = serde_json::from_str(text) else {
            return Err(error_at(file, text, format!("{what} must be a JSON object")));
        };
        let mut seen = HashSet::new();
        if let Some((name, value)) = members.iter().find(|(name, _)| !seen.insert(name)) {
            return Err(error_at(file, value.get(), format!("the member {name:?} is repeated")));
        }
        Ok(Self { file, text, members })
    }

    pub fn error(&self, message: String) -> KeyFileError {
        error_at(self.file, self.text, message)
    }

    pub fn has(&self, name: &str) -> bool {
        self.names().any(|member| member == name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|(name, _)| name.as_str())
    }

    /// Takes a member through `convert`, which fails if the value is not the `expected` kind.
    pub fn take_with<T>(
        &mut self,
        name: &str,
        expected: &str,
        convert: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>, KeyFileError> {
        let Some(place) = self.names().position(|member| member == name) else { return Ok(None) };
        let text = self.members.remove(place).1.get();
        convert(text)
            .map(Some)
            .ok_or_else(|| error_at(self.file, text, format!("{name:?} must be {expected}")))
    }

    pub fn take<T: Deserialize<'a>>(
        &mut self,
        name: &str,
        expected: &str,
    ) -> Result<Option<T>, KeyFileError> {
        self.take_with(name, expected, |text| serde_json::from_str(text).ok())
    }

    /// Base64url, and also the padded and standard forms that other tools write.
    pub fn take_base64(&mut self, name: &str) -> Result<Option<Zeroizing<Vec<u8>>>, KeyFileError> {
        self.take_with(name, "base64url text", |text| {
            let text = Zeroizing::new(serde_json::from_str::<String>(text).ok()?);
            let alphabet = if text.contains(['+', '/']) { &STANDARD } else { &URL_SAFE };
            let config = GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
            let mut bytes = Zeroizing::new(Vec::with_capacity(text.len() + 3));
            GeneralPurpose::new(alphabet, config).decode_vec(text.trim(), &mut bytes).ok().map(|()| bytes)
        })
    }
}

/// `part` is a slice of `file`.
pub(super) fn error_at(file: &str, part: &str, message: String) -> KeyFileError {
    let before = file.get(..part.as_ptr().addr().saturating_sub(file.as_ptr().addr())).unwrap_or_default();
    let column = before.chars().rev().take_while(|&character| character != '\n').count() + 1;
    KeyFileError { line: before.matches('\n').count() + 1, column, message }
}

/// An object's members in order, repeats included.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
