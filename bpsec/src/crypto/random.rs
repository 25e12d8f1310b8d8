use std::cell::RefCell;

use zeroize::Zeroizing;

use super::IV_LEN;
use crate::SecurityError;

/// One call to the generator costs about as much as encrypting a small bundle.
const IVS_PER_DRAW: usize = 256;

thread_local! {
    static UNUSED_IVS: RefCell<Vec<[u8; IV_LEN]>> = const { RefCell::new(Vec::new()) };
}

/// Random bytes for a key, which are wiped when they are dropped.
///
/// # Errors
///
/// OpenSSL's generator fails.
pub fn random_bytes(len: usize) -> Result<Zeroizing<Vec<u8>>, SecurityError> {
    let mut bytes = Zeroizing::new(vec![0; len]);
    openssl::rand::rand_priv_bytes(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn random_iv() -> Result<[u8; IV_LEN], SecurityError> {
    UNUSED_IVS.with_borrow_mut(|unused| {
        loop {
            if let Some(iv) = unused.pop() {
                return Ok(iv);
            }
            let mut drawn = vec![[0; IV_LEN]; IVS_PER_DRAW];
            openssl::rand::rand_bytes(drawn.as_flattened_mut())?;
            *unused = drawn;
        }
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_iv_is_given_twice_across_draws() {
        let count = 3 * IVS_PER_DRAW + 1;
        assert_eq!((0..count).map(|_| random_iv().unwrap()).collect::<HashSet<_>>().len(), count);
    }
}
