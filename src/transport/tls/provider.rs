//! The cryptography that TLS runs on.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but unlike aws-lc it builds in seconds")]
pub fn provider() -> Arc<CryptoProvider> {
    let provider = rustls::crypto::ring::default_provider();
    #[cfg(test)]
    let provider = with_small_record_limit(provider);
    Arc::new(provider)
}

/// In the library's own tests, rustls closes a TLS 1.2 link with AES-GCM after 1,024 records rather than 2^24.
#[cfg(test)]
fn with_small_record_limit(mut provider: CryptoProvider) -> CryptoProvider {
    use rustls::crypto::CipherSuiteCommon;
    use rustls::{SupportedCipherSuite, Tls12CipherSuite};

    for suite in &mut provider.cipher_suites {
        if let SupportedCipherSuite::Tls12(usual) = *suite
            && usual.common.confidentiality_limit < u64::MAX
        {
            let common = CipherSuiteCommon { confidentiality_limit: 1024, ..usual.common };
            *suite = SupportedCipherSuite::Tls12(Box::leak(Box::new(Tls12CipherSuite { common, ..*usual })));
        }
    }
    provider
}
