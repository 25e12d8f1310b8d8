//! The admin endpoint. It is read-only, and shows no key material and no payload.

mod chart;
mod endpoint;
mod page;
mod parameters;
mod scrape;
mod view;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};

pub use self::endpoint::Endpoint;
pub use self::view::{LinkStatus, View};

const CONNECTIONS: usize = 64;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);
/// What `/readyz` says while the gateway drains.
const DRAINING: &str = "not taking sessions";
const TEXT: &str = "text/plain; charset=utf-8";
/// No script can run, whatever a page holds.
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

async fn serve(listener: TcpListener, view: Arc<View>) {
    let (mut connections, mut open) = (JoinSet::new(), Vec::new());
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely, which takes time to pass.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        // The oldest makes way, so that idle connections cannot hold up a health check.
        open.retain(|connection: &AbortHandle| !connection.is_finished());
        if open.len() >= CONNECTIONS {
            open.remove(0).abort();
        }
        let view = Arc::clone(&view);
        let service = service_fn(move |request| answer(request, Arc::clone(&view)));
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_TIMEOUT)
            .keep_alive(false)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service);
        open.push(connections.spawn(tokio::time::timeout(CONNECTION_TIMEOUT, connection)));
    }
}

async fn answer<B>(request: Request<B>, view: Arc<View>) -> Result<Response<Full<Bytes>>, Infallible> {
    let plain = |status, text: &str| Ok(response(status, TEXT, format!("{text}\n")));
    // HAProxy's health check asks with OPTIONS unless it is told otherwise.
    if ![Method::GET, Method::HEAD, Method::OPTIONS].contains(request.method()) {
        let mut refusal =
            response(StatusCode::METHOD_NOT_ALLOWED, TEXT, "this endpoint is read-only\n".into());
        refusal.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD, OPTIONS"));
        return Ok(refusal);
    }
    let (content_type, render): (_, fn(&View) -> Result<String>) = match request.uri().path() {
        "/healthz" => return plain(StatusCode::OK, "ok"),
        "/readyz" if view.is_ready() => return plain(StatusCode::OK, "ready"),
        "/readyz" => return plain(StatusCode::SERVICE_UNAVAILABLE, DRAINING),
        "/metrics" => {
            view.recount_quarantine().await;
            ("text/plain; version=0.0.4; charset=utf-8", |view| Ok(scrape::exposition(view)?))
        }
        "/parameters" => ("application/json", |view| {
            Ok(serde_json::to_string_pretty(&parameters::of(&view.shared.generation.load()))? + "\n")
        }),
        "/" => ("text/html; charset=utf-8", |view| Ok(page::render(view).into_string())),
        _ => return plain(StatusCode::NOT_FOUND, "try /, /metrics, /parameters, /healthz or /readyz"),
    };
    // Thousands of rules take milliseconds to show, which sessions should not wait for.
    match tokio::task::spawn_blocking(move || render(&view)).await.unwrap_or_else(|panic| Err(panic.into())) {
        Ok(body) => Ok(response(StatusCode::OK, content_type, body)),
        Err(cause) => plain(StatusCode::INTERNAL_SERVER_ERROR, &format!("{cause:#}")),
    }
}

fn response(status: StatusCode, content_type: &'static str, body: String) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
