//! Certificates and passwords, from etcdctl's environment variables.
//!
//! Nothing here implements `Debug`, and no message repeats a password or a file's contents.

use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::net::Tls;

/// Where systems keep the authorities that they trust.
const SYSTEM_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

pub(super) struct Login {
    pub user: String,
    pub password: String,
}

#[derive(Default)]
pub(super) struct Credentials {
    pub tls: Option<Tls>,
    pub login: Option<Login>,
}

impl Credentials {
    /// The error has the cause and the remedy.
    pub fn from_environment(tls: bool) -> Result<Self, String> {
        let login = login()?;
        if !tls && login.is_some() && variable("ETCDCTL_CACERT").is_some() {
            let text = "ETCDCTL_CACERT is set, but etcd:// would send the password unencrypted; \
                        write etcds://, or unset it";
            return Err(text.into());
        }
        let tls = tls.then(tls_config).transpose()?.map(Arc::new);
        Ok(Self { tls, login })
    }
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

fn login() -> Result<Option<Login>, String> {
    let text = |name| {
        let value = variable(name).map(OsString::into_string).transpose();
        value.map_err(|_| format!("{name} is not UTF-8; correct it"))
    };
    let Some(user) = text("ETCDCTL_USER")? else {
        return Ok(None);
    };
    let (user, password) = match (text("ETCDCTL_PASSWORD")?, user.split_once(':')) {
        (Some(password), _) => (user, password),
        (None, Some((user, password))) => (user.into(), password.into()),
        (None, None) => return Err("ETCDCTL_USER has no password; set ETCDCTL_PASSWORD".into()),
    };
    Ok(Some(Login { user, password }))
}

fn tls_config() -> Result<ClientConfig, String> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds on every target"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(authorities()?);
    match (variable("ETCDCTL_CERT"), variable("ETCDCTL_KEY")) {
        (None, None) => Ok(builder.with_no_client_auth()),
        (Some(chain), Some(key)) => {
            let chain = certificates("ETCDCTL_CERT", chain.as_ref())?;
            let key = PrivateKeyDer::from_pem_file(key)
                .map_err(|error| unreadable("ETCDCTL_KEY", "an unencrypted private key", error))?;
            builder.with_client_auth_cert(chain, key).map_err(|error| {
                format!(
                    "ETCDCTL_CERT and ETCDCTL_KEY cannot be used ({error}); \
                     give an X.509 version 3 certificate and its own key"
                )
            })
        }
        _ => Err("only one of ETCDCTL_CERT and ETCDCTL_KEY is set; set both or neither".into()),
    }
}

fn authorities() -> Result<RootCertStore, String> {
    let given = ["ETCDCTL_CACERT", "SSL_CERT_FILE"]
        .into_iter()
        .find_map(|name| Some((name, variable(name)?)));
    let system = || {
        let path = SYSTEM_BUNDLES
            .iter()
            .find(|path| Path::new(path).exists())?;
        Some((*path, path.into()))
    };
    let (source, path) = (given.or_else(system))
        .ok_or("this system has no list of certificate authorities; set ETCDCTL_CACERT")?;
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates(source, path.as_ref())?);
    Ok(store)
}

fn certificates(source: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    all.and_then(|all| {
        (!all.is_empty())
            .then_some(all)
            .ok_or(pem::Error::NoItemsFound)
    })
    .map_err(|error| unreadable(source, "a certificate", error))
}

/// Leaves the variable's value out: somebody may have put the key itself there.
fn unreadable(source: &str, wanted: &str, error: pem::Error) -> String {
    let cause = match error {
        pem::Error::Io(error) => error.to_string(),
        _ => "it holds something else".into(),
    };
    format!("cannot read {source}: {cause}; name a PEM file with {wanted}")
}
