//! The admin port's connections. They are bounded, so that stalled clients cannot lock an operator out.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Extension;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;

use crate::control::listeners::ACCEPT_PAUSE;
use crate::control::secrets::Access;

/// One more closes the oldest.
const MAX_CONNECTIONS: usize = 64;
/// For a TLS handshake, and for a request's headers.
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, routes: axum::Router, access: watch::Receiver<Access>) {
    let mut connections = VecDeque::<JoinHandle<()>>::new();
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        connections.retain(|connection| !connection.is_finished());
        if connections.len() >= MAX_CONNECTIONS {
            connections.pop_front().iter().for_each(JoinHandle::abort);
        }
        let (routes, tls) =
            (routes.clone(), access.borrow().tls.as_ref().map(|tls| TlsAcceptor::from(tls.server.clone())));
        connections.push_back(tokio::spawn(async move {
            let Some(tls) = tls else { return converse(Box::new(stream), client, routes).await };
            if let Ok(Ok(stream)) = tokio::time::timeout(PATIENCE, tls.accept(stream)).await {
                converse(Box::new(stream), client, routes).await;
            }
        }));
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

async fn converse(stream: Box<dyn Stream>, client: SocketAddr, routes: axum::Router) {
    let service = TowerToHyperService::new(routes.layer(Extension(client)));
    let mut http = http1::Builder::new();
    let _ = http
        .timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .serve_connection(TokioIo::new(stream), service)
        .await;
}
