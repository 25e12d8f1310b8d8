//! Connecting to Redis, and what its settings put at risk.

use std::time::Duration;

use anyhow::Result;
use bpgate_config::{ReplayStore, StoreCredentials, printable};
use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{AsyncConnectionConfig, Client, ClientTlsConfig, InfoDict, IntoConnectionInfo, TlsCertificates};

const TIMEOUT: Duration = Duration::from_secs(5);

/// Logs each warning about the server that is not in `warned` yet.
pub(super) async fn open(settings: &ReplayStore, warned: &mut Vec<String>) -> Result<MultiplexedConnection> {
    let settings = settings.clone();
    // The files are read each time, so that a new password or certificate needs no restart.
    let client = tokio::task::spawn_blocking(move || client(&settings)).await??;
    let timeouts = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT));
    let mut connection = client.get_multiplexed_async_connection_with_config(&timeouts).await?;
    let found = match redis::cmd("INFO").query_async(&mut connection).await {
        Ok(info) => warnings(&info),
        Err(cause) if cause.code() == Some("NOPERM") => {
            vec![
                "this user may not run INFO, so it is not known whether Redis persists or evicts keys".into(),
            ]
        }
        Err(cause) => return Err(cause.into()),
    };
    for warning in found.iter().filter(|warning| !warned.contains(warning)) {
        tracing::warn!("replay_store: {}", printable(warning));
    }
    *warned = found;
    Ok(connection)
}

fn client(settings: &ReplayStore) -> Result<Client> {
    let StoreCredentials { password, ca, identity } = StoreCredentials::read(settings)?;
    let mut info = settings
        .url
        .as_str()
        .into_connection_info()?
        .set_tcp_settings(TcpSettings::default().set_nodelay(true));
    if let Some(password) = password {
        let login = info.redis_settings().clone().set_password(password.as_str());
        info = info.set_redis_settings(login);
    }
    if !settings.url.starts_with("rediss:") {
        return Ok(Client::open(info)?);
    }
    let client_tls = identity.map(|[cert, key]| ClientTlsConfig {
        client_cert: cert.as_bytes().into(),
        client_key: key.as_bytes().into(),
    });
    Ok(Client::build_with_tls(
        info,
        TlsCertificates { client_tls, root_cert: ca.map(|ca| ca.as_bytes().into()) },
    )?)
}

fn warnings(info: &InfoDict) -> Vec<String> {
    let policy = info.get::<String>("maxmemory_policy").filter(|policy| policy != "noeviction");
    let evicts = policy.map(|policy| {
        format!("Redis may evict keys (maxmemory-policy {policy}), which lets replays pass; set `maxmemory-policy noeviction`")
    });
    let forgets = (info.get::<u8>("aof_enabled") != Some(1)).then(|| {
        "Redis does not persist each write, so replays can pass after it restarts; set `appendonly yes` and `appendfsync always`".into()
    });
    evicts.into_iter().chain(forgets).collect()
}
