//! The host's own certificate, with its chain and its private key.

use std::path::Path;
use std::sync::Arc;

use rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::{certificate, files, provider};

/// Reads a certificate chain and its key. The chain may be in any order, since the certificate that
/// matches the key is moved to the front.
pub(crate) fn read(chain_file: &Path, key_file: &Path) -> Result<Arc<SingleCertAndKey>, String> {
    let mut chain = files::certificates(chain_file)?;
    let key_der = files::private_key(key_file)?;
    let key = provider().key_provider.load_private_key(key_der).map_err(|_| {
        format!(
            "{} holds a key that is damaged, or of a kind that the host cannot use; make one of \
            RSA with 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519",
            key_file.display()
        )
    })?;

    let public_keys: Vec<_> = chain.iter().map(certificate::public_key).collect();
    let leaf_index =
        public_keys.iter().position(|public| public.is_some() && *public == key.public_key());
    let Some(leaf_index) = leaf_index else {
        let chain_file = chain_file.display();
        if public_keys.contains(&None) {
            return Err(format!("{chain_file} has a certificate that is damaged; copy it again"));
        }
        return Err(format!(
            "{} is not the key of any certificate in {chain_file}; give the pair that belong together",
            key_file.display(),
        ));
    };

    let leaf = chain.remove(leaf_index);
    chain.insert(0, leaf);
    Ok(Arc::new(CertifiedKey::new(chain, key).into()))
}
