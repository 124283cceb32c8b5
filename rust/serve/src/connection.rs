//! One client's connection, on which every wait has a deadline.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{Sleep, sleep, timeout};

use crate::refusal::Refusal;
use crate::routes::Routes;

/// How long a closing connection may be silent, and how long it may go on sending.
const LINGER: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(5));

/// Once `stopping` changes, the request in flight is the last.
pub(crate) async fn serve(mut stream: TcpStream, routes: Arc<Routes>, mut stopping: watch::Receiver<()>) {
    let limits = routes.limits;
    let _ = stream.set_nodelay(true);
    {
        let socket = TokioIo::new(Impatient { stream: &mut stream, patience: limits.body_time, deadline: None });
        let service = service_fn(|request| async { Ok::<_, Infallible>(routes.answer(request).await) });
        let mut settings = http1::Builder::new();
        settings.timer(TokioTimer::new()).header_read_timeout(limits.head_time).max_buf_size(limits.head_bytes);
        // A client such as netcat closes its half once it has sent its request.
        let mut connection = pin!(settings.half_close(true).serve_connection(socket, service));
        // A connection's failure is its client's affair.
        tokio::select! {
            biased;
            _ = connection.as_mut() => {}
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        }
    }
    close(stream).await;
}

/// Answers without waiting for a request.
pub(crate) async fn refuse(mut stream: TcpStream, refusal: Refusal) {
    let (status, body) = (refusal.status, refusal.json());
    let headers = format!(
        "connection: close\r\nretry-after: 1\r\ncontent-type: application/json\r\ncontent-length: {}",
        body.len()
    );
    let _ =
        timeout(LINGER.0, stream.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes())).await;
    close(stream).await;
}

/// Closing with unread bytes resets the connection, and a client that is still sending would never see its refusal.
async fn close(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let mut unwanted = vec![0; 16 << 10];
    let drained = async { while let Ok(Ok(1..)) = timeout(LINGER.0, stream.read(&mut unwanted)).await {} };
    let _ = timeout(LINGER.1, drained).await;
}

/// Fails a client that does not take an answer in time, for which hyper has no deadline.
struct Impatient<'a> {
    stream: &'a mut TcpStream,
    patience: Duration,
    /// Runs from the first write that has to wait until the next flush, which follows the last byte.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl AsyncWrite for Impatient<'_> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let (written, patience) = (Pin::new(&mut *self.stream).poll_write_vectored(context, parts), self.patience);
        if written.is_ready() {
            return written;
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(sleep(patience)));
        deadline.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.deadline = None;
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}

impl AsyncRead for Impatient<'_> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, into: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_read(context, into)
    }
}
