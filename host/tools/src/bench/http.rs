//! A minimal HTTP/1.1 client. The generator shares the machine with the host that it measures, so
//! any processor time that it uses lowers the result.

use std::io::{self, Write as _};
use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// An HTTP connection, which connects on first use and again after a failure.
pub struct Connection {
    address: SocketAddr,
    stream: Option<TcpStream>,
    buffer: Vec<u8>,
}

impl Connection {
    /// Makes a connection to `address`, without connecting yet.
    pub fn new(address: SocketAddr) -> Self {
        Self { address, stream: None, buffer: Vec::with_capacity(2048) }
    }

    /// Sends a request and returns the response's status. `target` is a method and a path, such as
    /// `GET /healthz`. An empty `token` or `body` is left out.
    pub async fn call(&mut self, target: &str, token: &str, body: &str) -> io::Result<u16> {
        self.buffer.clear();
        write!(self.buffer, "{target} HTTP/1.1\r\nhost: scef\r\n")?;
        if !token.is_empty() {
            write!(self.buffer, "authorization: Bearer {token}\r\n")?;
        }
        if !body.is_empty() {
            write!(
                self.buffer,
                "content-type: application/json\r\ncontent-length: {}\r\n",
                body.len()
            )?;
        }
        write!(self.buffer, "\r\n{body}")?;

        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let stream = TcpStream::connect(self.address).await?;
                stream.set_nodelay(true)?;
                stream
            }
        };
        stream.write_all(&self.buffer).await?;
        read_message(&mut stream, &mut self.buffer).await?;
        self.stream = Some(stream);

        let status =
            self.buffer.get(9..12).and_then(|digits| str::from_utf8(digits).ok()?.parse().ok());
        status.ok_or_else(|| io::ErrorKind::InvalidData.into())
    }

    /// Returns a header of the last response. `name` must be in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = [httparse::EMPTY_HEADER; 16];
        parse_head(&self.buffer, &mut headers)?;
        header_value(&headers, name)
    }
}

/// Reads one request or response. If it has a body, it must have a Content-Length.
pub(super) async fn read_message(stream: &mut TcpStream, buffer: &mut Vec<u8>) -> io::Result<()> {
    buffer.clear();
    loop {
        if stream.read_buf(buffer).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut headers = [httparse::EMPTY_HEADER; 16];
        if let Some(head) = parse_head(buffer, &mut headers) {
            let body =
                header_value(&headers, "content-length").and_then(|length| length.parse().ok());
            if buffer.len() >= head + body.unwrap_or(0) {
                return Ok(());
            }
        }
    }
}

/// Parses the headers, and returns the offset of the body. Returns `None` until all have arrived.
fn parse_head<'a>(message: &'a [u8], headers: &mut [httparse::Header<'a>]) -> Option<usize> {
    let line = message.iter().position(|byte| *byte == b'\n')? + 1;
    match httparse::parse_headers(message.get(line..)?, headers).ok()? {
        httparse::Status::Complete((length, _)) => Some(line + length),
        httparse::Status::Partial => None,
    }
}

fn header_value<'a>(headers: &[httparse::Header<'a>], name: &str) -> Option<&'a str> {
    str::from_utf8(headers.iter().find(|header| header.name == name)?.value).ok()
}
