//! Our own certificate, with its chain and its key.

use std::path::Path;
use std::sync::Arc;

use rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::{certificate, files, provider};

/// The chain may be in any order: the certificate that belongs to the key is sent first.
pub(crate) fn read(chain_file: &Path, key_file: &Path) -> Result<Arc<SingleCertAndKey>, String> {
    let mut chain = files::certificates(chain_file)?;
    let key = provider().key_provider.load_private_key(files::private_key(key_file)?);
    let key = key.map_err(|_| {
        format!(
            "{} holds a key that is damaged, or of a kind that the host cannot use; make one of \
            RSA with 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519",
            key_file.display()
        )
    })?;
    let public_keys: Vec<_> = chain.iter().map(certificate::public_key).collect();
    let own = public_keys.iter().position(|public| public.is_some() && *public == key.public_key());
    let own = own.ok_or_else(|| match public_keys.contains(&None) {
        true => {
            format!("{} has a certificate that is damaged; copy it again", chain_file.display())
        }
        false => format!(
            "{} is not the key of any certificate in {}; give the pair that belong together",
            key_file.display(),
            chain_file.display()
        ),
    })?;
    let own = chain.remove(own);
    chain.insert(0, own);
    Ok(Arc::new(CertifiedKey::new(chain, key).into()))
}
