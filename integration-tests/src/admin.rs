//! A client of the admin endpoint.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use anyhow::{Context, Result};

use crate::PATIENCE;

/// Label names and the values that they must have.
pub type Labels<'a> = &'a [(&'a str, &'a str)];

/// The status and the body.
pub(crate) fn get(address: SocketAddr, path: &str) -> Result<(u16, String)> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").context("not an HTTP response")?;
    Ok((head.split(' ').nth(1).context("no HTTP status")?.parse()?, body.into()))
}

/// One scrape, in Prometheus's text format.
#[derive(Debug, Clone)]
pub struct Metrics(pub String);

impl Metrics {
    /// The name with its labels, and the value, of each series.
    pub fn series(&self) -> impl Iterator<Item = (&str, f64)> {
        let samples = self.0.lines().filter(|line| !line.starts_with('#'));
        samples.filter_map(|line| {
            line.rsplit_once(' ').and_then(|(key, value)| Some((key, value.parse().ok()?)))
        })
    }

    /// The sum of the series of `name` that have all these labels. `None` if there is no such series.
    pub fn sum(&self, name: &str, labels: Labels<'_>) -> Option<f64> {
        let matching = self.series().filter(|(key, _)| {
            let (metric, shown) = key.split_once('{').unwrap_or((key, ""));
            let has = |(label, value): &(&str, &str)| {
                format!(",{shown}").contains(&format!(",{label}=\"{value}\""))
            };
            metric == name && labels.iter().all(has)
        });
        matching.map(|(_, value)| value).reduce(|sum, value| sum + value)
    }

    /// [`sum`](Self::sum) for a counter, whose series may be absent while it is zero.
    pub fn count(&self, name: &str, labels: Labels<'_>) -> u64 {
        self.sum(name, labels).unwrap_or(0.0) as u64
    }
}
