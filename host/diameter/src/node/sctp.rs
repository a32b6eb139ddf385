//! SCTP, as one association to a socket (RFC 6458 section 4). Such a socket is connected and
//! accepted like TCP's, so tokio's TCP types drive it.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use socket2::{Domain, Protocol, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

const IPPROTO_SCTP: i32 = 132;
// Linux's numbers, from linux/sctp.h.
const SCTP_NODELAY: i32 = 3;
const SCTP_DEFAULT_SNDINFO: i32 = 34;
/// The payload protocol identifier of Diameter in the clear (RFC 6733 section 2.1.1).
const PPID: u32 = 46;

/// Listens for associations. On a wildcard address, the socket is multi-homed on all of the
/// machine's addresses.
pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = socket(address)?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(128)
}

pub(super) async fn connect(address: &str) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the name has no address");
    for address in tokio::net::lookup_host(address).await? {
        match socket(address)?.connect(address).await {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn socket(address: SocketAddr) -> io::Result<TcpSocket> {
    let protocol = Protocol::from(IPPROTO_SCTP);
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, Some(protocol));
    let socket = socket.map_err(|error| {
        let message = format!("the kernel has no SCTP; try `modprobe sctp` ({error})");
        io::Error::new(error.kind(), message)
    })?;
    socket.set_nonblocking(true)?;
    configure(&socket)?;
    Ok(TcpSocket::from_std_stream(socket.into()))
}

/// Sets Diameter's options. An accepted socket inherits them from its listener.
fn configure(socket: &Socket) -> io::Result<()> {
    // A `sctp_sndinfo`: the stream and the flags, the identifier, a context, an association.
    set_option(socket, SCTP_DEFAULT_SNDINFO, &[0, PPID.to_be(), 0, 0])?;
    set_option(socket, SCTP_NODELAY, &[1])
}

#[expect(
    unsafe_code,
    reason = "no safe crate sets SCTP's options on a socket that it did not make"
)]
fn set_option(socket: &Socket, option: i32, value: &[u32]) -> io::Result<()> {
    let length = size_of_val(value).try_into().map_err(io::Error::other)?;
    // SAFETY: the descriptor is open, and the kernel only reads the `length` bytes of `value`.
    let outcome = unsafe {
        libc::setsockopt(socket.as_raw_fd(), IPPROTO_SCTP, option, value.as_ptr().cast(), length)
    };
    if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// An SCTP association as a byte stream.
///
/// tokio takes a short read from TCP to mean that nothing more is waiting. But a read from SCTP
/// returns only one message, so this type reads on until the kernel says that it would block.
pub(super) struct Association(pub TcpStream);

impl AsyncRead for Association {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.0.poll_read_ready(context))?;
            match self.0.try_read(buffer.initialize_unfilled()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome.map(|bytes| buffer.advance(bytes))),
            }
        }
    }
}

impl AsyncWrite for Association {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
