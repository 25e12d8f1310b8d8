//! The numbers of an asymmetric key, as JWK and COSE keys both hold them, to and from OpenSSL.

use openssl::bn::{BigNum, BigNumContext, BigNumRef};
use openssl::ec::{EcGroup, EcKey, EcPoint, PointConversionForm};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private, Public};
use openssl::rsa::{Rsa, RsaPrivateKeyBuilder};
use openssl::sign::{Signer, Verifier};
use zeroize::Zeroizing;

use super::{Form, KeyPair, Kind};

/// Stands for `y` in a compressed point: one byte, the sign.
pub(super) const Y_SIGN: &str = "y_sign";

/// Members by their JWK names.
#[derive(Default)]
pub(crate) struct Parts(pub Vec<(&'static str, Zeroizing<Vec<u8>>)>);

/// Why some parts are no key. OpenSSL's own words would not help the reader.
struct Invalid(String);

impl From<ErrorStack> for Invalid {
    fn from(_: ErrorStack) -> Self {
        Self("its numbers are not a valid key of its type".into())
    }
}

impl Parts {
    pub fn into_pair(self, kind: Kind) -> Result<KeyPair, String> {
        let halves = || Ok((self.public(kind)?, self.private(kind)?));
        match halves().map_err(|Invalid(cause)| cause)? {
            (Some(public), Some(private)) if !public.public_eq(&private) => Err(mismatch().0),
            (_, Some(private)) => KeyPair::from_private(private),
            (Some(public), None) => KeyPair::from_public(public),
            (None, None) => Err("it has neither a public nor a private part".into()),
        }
    }

    pub fn public_of(pair: &KeyPair) -> Result<Self, ErrorStack> {
        let members = match pair.kind.form() {
            Form::Okp => vec![("x", pair.public.raw_public_key()?)],
            Form::Akp => vec![("pub", pair.public.raw_public_key()?)],
            Form::Rsa => {
                pair.public.rsa().map(|rsa| vec![("n", rsa.n().to_vec()), ("e", rsa.e().to_vec())])?
            }
            Form::Ec => {
                let (key, mut context) = (pair.public.ec_key()?, BigNumContext::new()?);
                let point = key.public_key().to_bytes(
                    key.group(),
                    PointConversionForm::UNCOMPRESSED,
                    &mut context,
                )?;
                let (_form, coordinates) = point.split_first().ok_or_else(ErrorStack::get)?;
                let coordinates = coordinates.chunks(pair.kind.scalar_len());
                ["x", "y"].into_iter().zip(coordinates.map(<[u8]>::to_vec)).collect()
            }
        };
        Ok(Self(members.into_iter().map(|(name, bytes)| (name, bytes.into())).collect()))
    }

    pub(super) fn private_of(kind: Kind, key: &PKey<Private>) -> Result<Self, ErrorStack> {
        Ok(Self(match kind.form() {
            Form::Okp => vec![("d", key.raw_private_key()?.into())],
            Form::Akp => vec![("priv", ml_dsa::seed(key)?)],
            Form::Ec => {
                vec![("d", key.ec_key()?.private_key().to_vec_padded(kind.scalar_len() as i32)?.into())]
            }
            Form::Rsa => {
                let rsa = key.rsa()?;
                let numbers = [Some(rsa.d()), rsa.p(), rsa.q(), rsa.dmp1(), rsa.dmq1(), rsa.iqmp()];
                let named = ["d", "p", "q", "dp", "dq", "qi"].into_iter().zip(numbers);
                named
                    .filter_map(|(name, number)| Some((name, number.map(BigNumRef::to_vec)?.into())))
                    .collect()
            }
        }))
    }

    fn get(&self, name: &str) -> Option<&[u8]> {
        self.0.iter().find(|(member, _)| *member == name).map(|(_, bytes)| bytes.as_slice())
    }

    fn need(&self, name: &str) -> Result<&[u8], Invalid> {
        self.get(name).ok_or_else(|| Invalid(format!("it has no {name:?}")))
    }

    /// A secure number is wiped when it is freed.
    fn number(&self, name: &str) -> Result<BigNum, Invalid> {
        let mut number = BigNum::new_secure()?;
        number.copy_from_slice(self.need(name)?)?;
        Ok(number)
    }

    fn public(&self, kind: Kind) -> Result<Option<PKey<Public>>, Invalid> {
        Ok(Some(match (kind.form(), self.get("x").or(self.get("pub"))) {
            (Form::Rsa, _) => {
                PKey::from_rsa(Rsa::from_public_components(self.number("n")?, self.number("e")?)?)?
            }
            (_, None) => return Ok(None),
            (Form::Okp | Form::Akp, Some(raw)) => {
                PKey::public_key_from_raw_bytes_ex(None, kind.key_type(), None, raw)?
            }
            (Form::Ec, Some(x)) => {
                let group = EcGroup::from_curve_name(kind.nid())?;
                // Both ways refuse a point that is not on the curve.
                PKey::from_ec_key(match self.get(Y_SIGN) {
                    Some(&[sign]) => {
                        let (compressed, mut context) = ([&[2 | sign], x].concat(), BigNumContext::new()?);
                        EcKey::from_public_key(
                            &group,
                            &*EcPoint::from_bytes(&group, &compressed, &mut context)?,
                        )?
                    }
                    _ => EcKey::from_public_key_affine_coordinates(
                        &group,
                        &*self.number("x")?,
                        &*self.number("y")?,
                    )?,
                })?
            }
        }))
    }

    fn private(&self, kind: Kind) -> Result<Option<PKey<Private>>, Invalid> {
        let Some(secret) = self.get("d").or(self.get("priv")) else { return Ok(None) };
        Ok(Some(match kind.form() {
            Form::Okp => PKey::private_key_from_raw_bytes_ex(None, kind.key_type(), None, secret)?,
            Form::Akp => ml_dsa::from_seed(kind, secret)?,
            Form::Rsa => self.private_rsa()?,
            Form::Ec => {
                let (group, mut scalar) = (EcGroup::from_curve_name(kind.nid())?, self.number("d")?);
                scalar.set_const_time();
                let mut point = EcPoint::new(&group)?;
                point.mul_generator2(&group, &scalar, &mut *BigNumContext::new_secure()?)?;
                let key = EcKey::from_private_components(&group, &scalar, &point)?;
                key.check_key()?;
                PKey::from_ec_key(key)?
            }
        }))
    }

    fn private_rsa(&self) -> Result<PKey<Private>, Invalid> {
        let mut builder = RsaPrivateKeyBuilder::new(self.number("n")?, self.number("e")?, self.number("d")?)?;
        if self.get("p").is_some() {
            builder = builder.set_factors(self.number("p")?, self.number("q")?)?;
            builder = builder.set_crt_params(self.number("dp")?, self.number("dq")?, self.number("qi")?)?;
        }
        let key = PKey::from_rsa(builder.build())?;
        // One signature shows that the halves belong together, far sooner than testing the primes would.
        let signature = Signer::new(MessageDigest::sha256(), &key)?.sign_to_vec()?;
        let consistent = Verifier::new(MessageDigest::sha256(), &key)?.verify(&signature).unwrap_or(false);
        if consistent { Ok(key) } else { Err(mismatch()) }
    }
}

fn mismatch() -> Invalid {
    Invalid("its private part does not belong to its public part".into())
}

#[cfg(ml_dsa)]
mod ml_dsa {
    use super::*;

    pub fn from_seed(kind: Kind, seed: &[u8]) -> Result<PKey<Private>, ErrorStack> {
        PKey::private_key_from_seed(None, kind.key_type(), None, seed)
    }

    pub fn seed(key: &PKey<Private>) -> Result<Zeroizing<Vec<u8>>, ErrorStack> {
        let mut seed = Zeroizing::new(vec![0; Kind::MlDsa87.scalar_len()]);
        key.seed_into(&mut seed).map(|_| seed)
    }
}

/// `Kind::check_supported` turns such keys away before they come here.
#[cfg(not(ml_dsa))]
mod ml_dsa {
    use super::*;

    pub fn from_seed(_: Kind, _: &[u8]) -> Result<PKey<Private>, ErrorStack> {
        Err(ErrorStack::get())
    }

    pub fn seed(_: &PKey<Private>) -> Result<Zeroizing<Vec<u8>>, ErrorStack> {
        Err(ErrorStack::get())
    }
}
