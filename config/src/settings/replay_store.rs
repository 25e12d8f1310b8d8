//! `replay_store`.

use std::path::PathBuf;

use bpgate_policy::document::Node;

use super::Folder;

const EXAMPLE: &str = "such as `redis://127.0.0.1:6379/0`, or `rediss://` for TLS";

/// The Redis server in which replicas share the replay memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplayStore {
    /// `redis://` or `rediss://`. It holds no password.
    pub url: String,
    /// A file whose first line is the password.
    pub password_file: Option<PathBuf>,
    /// The CAs that may certify the server, in place of the system's.
    pub ca: Option<PathBuf>,
    /// The certificate and private key that the gateway shows.
    pub identity: Option<[PathBuf; 2]>,
}

pub(super) fn read(node: Node, folder: Folder) -> Option<ReplayStore> {
    node.either(
        |node| Some(ReplayStore { url: url(node)?, password_file: None, ca: None, identity: None }),
        |node| {
            node.map(|fields| {
                let path = |node| folder.path(node);
                let url = fields.required(
                    "url",
                    "`redis://[USER@]HOST[:PORT][/DATABASE]`, or `rediss://` for TLS.",
                    url,
                );
                let password_file =
                    fields.optional("password_file", "A file whose first line is the password.", path);
                let ca = fields.optional(
                    "ca",
                    "The CAs that may certify the server. The default is the system's.",
                    path,
                );
                let cert =
                    fields.optional("cert", "The certificate to show, if the server asks for one.", path);
                let key = fields.optional("key", "That certificate's private key.", path);
                if fields.has("cert") != fields.has("key") {
                    return fields
                        .error(if cert.is_some() { "cert" } else { "key" }, "`cert` and `key` go together");
                }
                let url = url?;
                if !url.starts_with("rediss:") {
                    for key in ["ca", "cert"] {
                        fields.forbid(key, format!("`{key}` has no effect without TLS; write `rediss://`"));
                    }
                }
                Some(ReplayStore { url, password_file, ca, identity: cert.zip(key).map(Into::into) })
            })
        },
    )
}

/// Whether a file's text has a Redis URL with a password in it.
pub(super) fn shows_password(text: &str) -> bool {
    let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    let rests =
        lines.flat_map(|line| ["redis://", "rediss://"].map(|scheme| line.split_once(scheme))).flatten();
    rests
        .filter_map(|(_, rest)| rest.split_whitespace().next()?.rsplit_once('@'))
        .any(|(user, _)| user.contains(':'))
}

fn url(node: Node) -> Option<String> {
    let text = node.text()?;
    let Some(rest) = text.strip_prefix("redis://").or(text.strip_prefix("rediss://")) else {
        return node.error(format!("expected a Redis server's URL, {EXAMPLE}; a folder is set with `state`"));
    };
    let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
    let address = authority.rsplit_once('@').map_or(authority, |(_, address)| address);
    let port = address.rsplit_once(':').map(|(_, port)| port).filter(|port| !port.ends_with(']'));
    if address.is_empty() || address.starts_with(':') || rest.contains(['?', '#', ' ']) {
        return node.error(format!("expected a host and no options, {EXAMPLE}"));
    }
    if let Some(port) = port.filter(|port| !port.parse::<u16>().is_ok_and(|port| port != 0)) {
        return node.error(format!("`{port}` is not a port"));
    }
    if !database.is_empty() && database.parse::<u16>().is_err() {
        return node.error(format!("`{database}` is not the number of a Redis database"));
    }
    Some(text.to_owned())
}
