//! The admin port's connections. They are bounded, so that stalled clients cannot lock an operator out.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Extension;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;

use crate::control::connections::ACCEPT_PAUSE;
use crate::control::handle::Handle;

/// One more closes the oldest.
const MAX_CONNECTIONS: usize = 64;
/// For a TLS handshake, and for a request's headers.
const TIMEOUT: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, routes: axum::Router, core: Handle) {
    let mut connections = VecDeque::<JoinHandle<()>>::new();
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        connections.retain(|connection| !connection.is_finished());
        if connections.len() >= MAX_CONNECTIONS {
            let oldest = connections.pop_front();
            if let Some(oldest) = oldest {
                oldest.abort();
            }
        }
        let tls = core.access().tls.map(|tls| TlsAcceptor::from(tls.server.clone()));
        let connection = tokio::spawn(serve_client(stream, tls, client, routes.clone()));
        connections.push_back(connection);
    }
}

async fn serve_client(stream: TcpStream, tls: Option<TlsAcceptor>, client: SocketAddr, routes: axum::Router) {
    let stream: Box<dyn Stream> = match tls {
        None => Box::new(stream),
        Some(tls) => {
            let handshake = tokio::time::timeout(TIMEOUT, tls.accept(stream)).await;
            let Ok(Ok(stream)) = handshake else { return };
            Box::new(stream)
        }
    };
    let service = TowerToHyperService::new(routes.layer(Extension(client)));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(TIMEOUT);
    let _ = http.serve_connection(TokioIo::new(stream), service).await;
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}
