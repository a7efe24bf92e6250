//! The `tls` table of a source or a sink.

use std::path::{Path, PathBuf};

use native_tls::{Certificate, Identity, TlsAcceptor, TlsConnector};
use openssl::pkey::PKey;
use openssl::x509::X509;
use rumqttc::tokio_native_tls;
use serde::Deserialize;
use wearline_common::Secret;
use wearline_schemas::SettingError;

/// The server's side of a TLS handshake, for the built-in broker.
pub type Acceptor = tokio_native_tls::TlsAcceptor;

/// The `tls` table of a source or a sink. All files are PEM.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsSettings {
    /// The only authorities to trust. Without it, the system's are trusted.
    ca_file: Option<PathBuf>,
    certificate_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
    key_password: Option<Secret>,
    /// The protocol to name in the handshake. Cloud brokers need it to tell MQTT from HTTPS on port 443.
    alpn: Option<String>,
}

impl TlsSettings {
    /// Makes relative paths relative to `folder`.
    pub fn resolve(&mut self, folder: &Path) {
        for path in [&mut self.ca_file, &mut self.certificate_file, &mut self.key_file].into_iter().flatten() {
            *path = folder.join(&path);
        }
    }

    /// The client's side. It reads the files each time, so that a renewed certificate is used for the next connection.
    pub fn connector(&self) -> Result<TlsConnector, SettingError> {
        let mut builder = TlsConnector::builder();
        if let Some(path) = &self.ca_file {
            let authorities = Certificate::stack_from_pem(&read("ca_file", path)?).unwrap_or_default();
            if authorities.is_empty() {
                return Err(no_certificate("ca_file", path));
            }
            builder.disable_built_in_roots(true);
            for authority in authorities {
                builder.add_root_certificate(authority);
            }
        }
        if let Some(identity) = self.identity()? {
            builder.identity(identity);
        }
        if let Some(protocol) = &self.alpn {
            if !(1..=255).contains(&protocol.len()) {
                return Err(wrong("alpn", "takes a protocol's name of 1 to 255 bytes, such as \"x-amzn-mqtt-ca\""));
            }
            builder.request_alpns(&[protocol]);
        }
        builder.build().map_err(|error| SettingError::new("tls", error.to_string()))
    }

    /// The server's side, which needs `certificate_file` and `key_file`.
    pub fn acceptor(&self) -> Result<Acceptor, SettingError> {
        if self.ca_file.is_some() {
            return Err(wrong("ca_file", "the built-in broker does not check client certificates; use a password"));
        }
        if self.alpn.is_some() {
            return Err(wrong("alpn", "is only for connecting to another broker; remove it"));
        }
        let identity = self.identity()?.ok_or_else(|| wrong("certificate_file", "is needed to listen with TLS"))?;
        Ok(TlsAcceptor::new(identity).map_err(|error| SettingError::new("tls", error.to_string()))?.into())
    }

    fn identity(&self) -> Result<Option<Identity>, SettingError> {
        let (certificate_path, key_path) = match (&self.certificate_file, &self.key_file) {
            (Some(certificate), Some(key)) => (certificate, key),
            (Some(_), None) => return Err(wrong("certificate_file", "needs a `key_file`")),
            (None, Some(_)) => return Err(wrong("key_file", "needs a `certificate_file`")),
            (None, None) => return Ok(None),
        };
        let chain = read("certificate_file", certificate_path)?;
        let public_key = X509::from_pem(&chain)
            .and_then(|certificate| certificate.public_key())
            .map_err(|_| no_certificate("certificate_file", certificate_path))?;
        let unusable = |why: &str| wrong("key_file", format!("{} {why}", key_path.display()));
        // Without a password of ours, OpenSSL would ask for one on the terminal.
        let password = self.key_password.as_ref().map_or("", Secret::expose).replace('\0', "");
        let key = PKey::private_key_from_pem_passphrase(&read("key_file", key_path)?, password.as_bytes())
            .map_err(|_| unusable("holds no PEM private key, or needs the right `key_password`"))?;
        if !public_key.public_eq(&key) {
            return Err(unusable("is not the key of `certificate_file`"));
        }
        let key = key.private_key_to_pem_pkcs8().map_err(|error| unusable(&error.to_string()))?;
        Identity::from_pkcs8(&chain, &key).map(Some).map_err(|error| unusable(&error.to_string()))
    }
}

fn read(key: &str, path: &Path) -> Result<Vec<u8>, SettingError> {
    std::fs::read(path).map_err(|error| wrong(key, format!("cannot read {}: {error}", path.display())))
}

fn no_certificate(key: &str, path: &Path) -> SettingError {
    wrong(key, format!("{} holds no PEM certificate", path.display()))
}

fn wrong(key: &str, problem: impl Into<String>) -> SettingError {
    SettingError::new(key, problem).within("tls")
}
