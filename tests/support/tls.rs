//! TLS for a test's links. A thread passes bytes between the real socket and a plain one.

use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde_json::Value;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::*;

#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn certificates(file: &Value) -> Vec<CertificateDer<'static>> {
    CertificateDer::pem_file_iter(file.as_str().unwrap()).unwrap().map(Result::unwrap).collect()
}

fn roots(tls: &Value) -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(&tls["ca"]));
    Arc::new(roots)
}

fn key(tls: &Value) -> PrivateKeyDer<'static> {
    PrivateKeyDer::from_pem_file(tls["key"].as_str().unwrap()).unwrap()
}

/// From a `tls` section, which may have only a `ca`.
pub fn client_config(tls: &Value) -> Arc<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    let builder = builder.with_root_certificates(roots(tls));
    Arc::new(match tls.get("certificate") {
        Some(file) => builder.with_client_auth_cert(certificates(file), key(tls)).unwrap(),
        None => builder.with_no_client_auth(),
    })
}

pub fn server_config(tls: &Value) -> Arc<ServerConfig> {
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    let verifier = WebPkiClientVerifier::builder_with_provider(roots(tls), provider()).build().unwrap();
    Arc::new(
        builder
            .with_client_cert_verifier(verifier)
            .with_single_cert(certificates(&tls["certificate"]), key(tls))
            .unwrap(),
    )
}

impl Link {
    /// Shakes hands with the router. If that fails, the link ends.
    pub fn into_tls_client(self, tls: &Value) -> Link {
        let connector = TlsConnector::from(client_config(tls));
        self.tunnel(async move |socket| connector.connect(DRA.try_into().unwrap(), socket).await.map(TlsStream::from))
    }

    pub fn into_tls_server(self, tls: &Value) -> Link {
        let acceptor = TlsAcceptor::from(server_config(tls));
        self.tunnel(async move |socket| acceptor.accept(socket).await.map(TlsStream::from))
    }

    fn tunnel(
        self,
        shake: impl AsyncFnOnce(tokio::net::TcpStream) -> std::io::Result<TlsStream<tokio::net::TcpStream>> + Send + 'static,
    ) -> Link {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let plain = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let sockets = [self.socket().try_clone().unwrap(), listener.accept().unwrap().0];
        let pass = async move || {
            let [outer, mut inner] = sockets.map(|socket| {
                socket.set_nonblocking(true).and(socket.set_nodelay(true)).unwrap();
                tokio::net::TcpStream::from_std(socket).unwrap()
            });
            tokio::io::copy_bidirectional(&mut shake(outer).await?, &mut inner).await
        };
        std::thread::spawn(move || tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(pass()));
        Link::over(plain, &self.host)
    }
}
