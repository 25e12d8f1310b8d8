//! HAProxy's PROXY header, versions 1 and 2.

use std::io;
use std::net::SocketAddr;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

const V1_MAX_LENGTH: usize = 107;
/// Version 2's signature, command and family come before the length of the rest.
const V2_LENGTH_OFFSET: usize = 14;

/// Reads the header and not a byte more. Returns the client's address, which a proxy's health check does not give.
pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Option<SocketAddr>> {
    let mut header = vec![0; 5];
    stream.read_exact(&mut header).await?;
    if v1::PROTOCOL_PREFIX.as_bytes() == header {
        read_v1(stream, header).await
    } else if v2::PROTOCOL_PREFIX.starts_with(&header) {
        read_v2(stream, header).await
    } else {
        Err(io::Error::other("the stream does not begin with one"))
    }
}

async fn read_v1(
    stream: &mut (impl AsyncRead + Unpin),
    mut header: Vec<u8>,
) -> io::Result<Option<SocketAddr>> {
    while !header.ends_with(b"\r\n") && header.len() < V1_MAX_LENGTH {
        header.push(stream.read_u8().await?);
    }
    Ok(match v1::Header::try_from(header.as_slice()).map_err(io::Error::other)?.addresses {
        v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
        v1::Addresses::Tcp6(ends) => Some((ends.source_address, ends.source_port).into()),
        v1::Addresses::Unknown => None,
    })
}

async fn read_v2(
    stream: &mut (impl AsyncRead + Unpin),
    mut header: Vec<u8>,
) -> io::Result<Option<SocketAddr>> {
    while header.len() < V2_LENGTH_OFFSET {
        header.push(stream.read_u8().await?);
    }
    let length = stream.read_u16().await?;
    header.extend(length.to_be_bytes());
    stream.take(length.into()).read_to_end(&mut header).await?;
    let header = v2::Header::try_from(header.as_slice()).map_err(io::Error::other)?;
    Ok(match (header.command, header.addresses) {
        (v2::Command::Proxy, v2::Addresses::IPv4(ends)) => {
            Some((ends.source_address, ends.source_port).into())
        }
        (v2::Command::Proxy, v2::Addresses::IPv6(ends)) => {
            Some((ends.source_address, ends.source_port).into())
        }
        _ => None,
    })
}
