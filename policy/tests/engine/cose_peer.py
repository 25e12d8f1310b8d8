"""A second implementation of the COSE context, on cbor2 and cryptography, for the tests beside it.

Reads {"keys": [JWK], "jobs": [JOB]} and writes a list with one answer for each job:
  {"open": HEX}             gives "MESSAGE ALG [LAYER-ALG] TARGET-HEX" for each operation, or the error
  {"protect": HEX, "as": MESSAGE, "alg": ALG, "layers": [{"kid", "alg", "sender"?}]}
                            gives the bundle in hex, with that message on its payload
"""

import base64
import hashlib
import hmac
import json
import os
import sys
from dataclasses import dataclass
from typing import Any

import cbor2
from cryptography import x509
from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hashes, keywrap
from cryptography.hazmat.primitives.asymmetric import (
    ec,
    ed448,
    ed25519,
    mldsa,
    padding,
    rsa,
    utils,
    x448,
    x25519,
)
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

Headers = dict[int, Any]

BIB, BCB, COSE_CONTEXT = 11, 12, 3
ALG, KID, IV, PARTIAL_IV, X5CHAIN, X5T = 1, 4, 5, 6, 33, 34
EPHEMERAL_KEY, STATIC_KEY, STATIC_KEY_ID, SALT = -1, -2, -3, -20
RESULT_IDS = {"Encrypt0": 16, "Mac0": 17, "Sign1": 18, "Encrypt": 96, "Mac": 97, "Sign": 98}
CONTEXTS = {"Mac0": "MAC0", "Mac": "MAC", "Sign1": "Signature1", "Sign": "Signature"}
DEFAULT_SCOPE = {0: 1, -1: 1, -2: 1}

SHA256, SHA384, SHA512 = hashes.SHA256(), hashes.SHA384(), hashes.SHA512()
DIRECT = -6
HMAC = {5: SHA256, 6: SHA384, 7: SHA512}
ECDSA = {-9: SHA256, -51: SHA384, -52: SHA512, -7: SHA256, -35: SHA384, -36: SHA512}
PSS = {-37: SHA256, -38: SHA384, -39: SHA512}
OAEP = {-41: SHA256, -42: SHA512}
KEY_WRAP = {-3, -4, -5}
KEY_LEN = {1: 16, 3: 32, 5: 32, 6: 48, 7: 64, -3: 16, -5: 32}
# Where the secret comes from, HKDF's hash, and the key wrap that follows.
DERIVED = {
    -10: ("shared", SHA256, None),
    -11: ("shared", SHA512, None),
    -25: ("ephemeral", SHA256, None),
    -26: ("ephemeral", SHA512, None),
    -27: ("static", SHA256, None),
    -28: ("static", SHA512, None),
    -29: ("ephemeral", SHA256, -3),
    -31: ("ephemeral", SHA256, -5),
    -32: ("static", SHA256, -3),
    -34: ("static", SHA256, -5),
}
CURVES = {"P-256": ec.SECP256R1(), "P-384": ec.SECP384R1(), "P-521": ec.SECP521R1()}
COSE_CURVES = dict(enumerate(CURVES.values(), start=1))
FROM_RAW: dict[str, Any] = {
    "Ed25519": ed25519.Ed25519PrivateKey.from_private_bytes,
    "Ed448": ed448.Ed448PrivateKey.from_private_bytes,
    "X25519": x25519.X25519PrivateKey.from_private_bytes,
    "X448": x448.X448PrivateKey.from_private_bytes,
    "ML-DSA-44": mldsa.MLDSA44PrivateKey.from_seed_bytes,
    "ML-DSA-65": mldsa.MLDSA65PrivateKey.from_seed_bytes,
    "ML-DSA-87": mldsa.MLDSA87PrivateKey.from_seed_bytes,
}


def member(jwk: dict[str, str], name: str) -> bytes:
    return base64.urlsafe_b64decode(jwk[name] + "==")


def load_key(jwk: dict[str, str]) -> Any:
    def number(name: str) -> int:
        return int.from_bytes(member(jwk, name), "big")

    match jwk["kty"]:
        case "oct":
            return member(jwk, "k")
        case "EC":
            return ec.derive_private_key(number("d"), CURVES[jwk["crv"]])
        case "RSA":
            public = rsa.RSAPublicNumbers(number("e"), number("n"))
            p, q, d, dp, dq, qi = map(number, ["p", "q", "d", "dp", "dq", "qi"])
            numbers = rsa.RSAPrivateNumbers(p, q, d, dp, dq, qi, public)
            return numbers.private_key(unsafe_skip_rsa_key_validation=True)
        case "OKP":
            return FROM_RAW[jwk["crv"]](member(jwk, "d"))
    return FROM_RAW[jwk["alg"]](member(jwk, "priv"))


def read_point(key: Headers) -> Any:
    if key[1] == 1:
        kinds: dict[int, Any] = {4: x25519.X25519PublicKey, 5: x448.X448PublicKey}
        return kinds[key[-1]].from_public_bytes(key[-2])
    point = b"\x04" + key[-2] + key[-3]
    return ec.EllipticCurvePublicKey.from_encoded_point(COSE_CURVES[key[-1]], point)


def compressed_point(key: ec.EllipticCurvePrivateKey) -> Headers:
    code = next(code for code, curve in COSE_CURVES.items() if curve.name == key.curve.name)
    point = key.public_key().public_numbers()
    return {1: 2, -1: code, -2: point.x.to_bytes(scalar_len(key), "big"), -3: point.y % 2 == 1}


def scalar_len(key: Any) -> int:
    return int(key.curve.key_size + 7) // 8


def agree(own: Any, public: Any) -> Any:
    if isinstance(own, ec.EllipticCurvePrivateKey):
        return own.exchange(ec.ECDH(), public)
    return own.exchange(public)


def signing_options(alg: int) -> list[Any]:
    if alg in PSS:
        return [padding.PSS(padding.MGF1(PSS[alg]), PSS[alg].digest_size), PSS[alg]]
    return [ec.ECDSA(ECDSA[alg])] if alg in ECDSA else []


def sign(key: Any, alg: int, data: bytes) -> Any:
    signature = key.sign(data, *signing_options(alg))
    if alg not in ECDSA:
        return signature
    return b"".join(n.to_bytes(scalar_len(key), "big") for n in utils.decode_dss_signature(signature))


def verify(public: Any, alg: int, data: bytes, signature: bytes) -> None:
    if alg in ECDSA:
        halves = signature[: scalar_len(public)], signature[scalar_len(public) :]
        signature = utils.encode_dss_signature(*(int.from_bytes(half, "big") for half in halves))
    public.verify(signature, data, *signing_options(alg))


def oaep(alg: int) -> padding.OAEP:
    return padding.OAEP(padding.MGF1(OAEP[alg]), OAEP[alg], None)


def sequence(*items: Any) -> bytes:
    return b"".join(map(cbor2.dumps, items))


def header_map(serialized: bytes) -> Headers:
    return cbor2.loads(serialized) if serialized else {}


@dataclass
class Operation:
    """What a security block gives to the message on one target."""

    bundle: list[Any]
    number: int
    target: int
    source: Any
    parameters: dict[int, Any]

    def block(self, number: int) -> Any:
        return next(block for block in self.bundle[1:] if block[1] == number)

    def data(self) -> Any:
        return self.block(self.target)[4] if self.target else cbor2.dumps(self.bundle[0])

    def external_aad(self) -> bytes:
        entries = self.parameters.get(5, DEFAULT_SCOPE).items()
        scope = dict(sorted(entries, key=lambda entry: cbor2.dumps(entry[0])))
        items = [self.source, scope]
        for key, flags in scope.items():
            number = {-1: self.target, -2: self.number}.get(key, key)
            if flags & 1:
                items += self.block(number)[:3] if number else [self.bundle[0]]
            if flags & 2:
                items.append(self.block(number)[4])
        return sequence(*items, self.parameters.get(3, b""))

    def structure(self, kind: str, *protected: bytes) -> bytes:
        payload = [self.data()] if kind in CONTEXTS else []
        return cbor2.dumps([CONTEXTS.get(kind, kind), *protected, self.external_aad(), *payload])

    def derive(self, alg: int, content: int, secret: bytes, protected: bytes, salt: bytes | None) -> bytes:
        _, digest, wrap = DERIVED[alg]
        purpose, nobody = wrap or content, [None, None, None]
        other = sequence("BPSec", self.source, self.parameters.get(3, b""))
        info = cbor2.dumps([purpose, nobody, nobody, [8 * KEY_LEN[purpose], protected, other]])
        return HKDF(digest, KEY_LEN[purpose], salt, info).derive(secret)


class Peer:
    def __init__(self, jwks: list[dict[str, str]]) -> None:
        self.jwks = {jwk["kid"].encode(): jwk for jwk in jwks}
        self.keys = {kid: load_key(jwk) for kid, jwk in self.jwks.items()}

    def open(self, encoded: bytes) -> str:
        bundle, found = cbor2.loads(encoded), []
        for block in (block for block in bundle[1:] if block[0] in (BIB, BCB)):
            targets, context, _, source, parameters, results = cbor2.loads(b"\x9f" + block[4] + b"\xff")
            if context != COSE_CONTEXT:
                raise ValueError(f"context {context}")
            for target, [[result_id, message]] in zip(targets, results, strict=True):
                kind = next(kind for kind, known in RESULT_IDS.items() if known == result_id)
                operation = Operation(bundle, block[1], target, source, dict(parameters))
                found.append(self.open_message(operation, kind, cbor2.loads(message)))
        return "; ".join(found)

    def open_message(self, operation: Operation, kind: str, message: list[Any]) -> str:
        protected, unprotected, payload = message[:3]
        if payload is not None:
            raise ValueError("the payload is not detached")
        headers = header_map(operation.parameters.get(3, b"")) | unprotected | header_map(protected)
        alg, data = header_map(protected)[ALG], operation.data()
        structure, used = operation.structure(kind, protected), f"{kind} {alg}"
        if kind == "Sign1":
            verify(self.signer(headers), alg, structure, message[3])
            return f"{used} {data.hex()}"
        if kind in ("Mac", "Encrypt"):
            [recipient] = message[-1]
            carrier, key = self.recover(operation, alg, *recipient)
            used += f" {carrier}"
        else:
            key = self.keys[headers[KID]]
        if len(key) != KEY_LEN[alg]:
            raise ValueError("the content key's length does not fit")
        if alg not in HMAC:
            data = AESGCM(key).decrypt(self.iv(headers), data, structure)
        elif hmac.digest(key, structure, HMAC[alg].name) != message[3]:
            raise InvalidTag
        return f"{used} {data.hex()}"

    def signer(self, headers: Headers) -> Any:
        if X5CHAIN in headers:
            chain = headers[X5CHAIN]
            return x509.load_der_x509_certificate(chain[0] if isinstance(chain, list) else chain).public_key()
        if X5T in headers:
            known = (base64.b64decode(jwk["x5c"][0]) for jwk in self.jwks.values() if "x5c" in jwk)
            [der] = (der for der in known if headers[X5T] == [-16, hashlib.sha256(der).digest()])
            return x509.load_der_x509_certificate(der).public_key()
        return self.keys[headers[KID]].public_key()

    def iv(self, headers: Headers) -> Any:
        if IV in headers:
            return headers[IV]
        base = member(self.jwks[headers[KID]], "base_iv").ljust(12, b"\0")
        return bytes(a ^ b for a, b in zip(base, headers[PARTIAL_IV].rjust(12, b"\0"), strict=True))

    def recover(
        self, operation: Operation, content: int, protected: bytes, unprotected: Headers, carried: bytes
    ) -> tuple[int, Any]:
        headers = unprotected | header_map(protected)
        alg, key = headers[ALG], self.keys[headers[KID]]
        if alg in KEY_WRAP:
            return alg, keywrap.aes_key_unwrap(key, carried)
        if alg in OAEP:
            return alg, key.decrypt(carried, oaep(alg))
        origin, _, wrap = DERIVED[alg]
        if origin == "ephemeral":
            key = agree(key, read_point(headers[EPHEMERAL_KEY]))
        elif origin == "static":
            key = agree(key, self.keys[headers[STATIC_KEY_ID]].public_key())
        derived = operation.derive(alg, content, key, protected, headers.get(SALT))
        return alg, keywrap.aes_key_unwrap(derived, carried) if wrap else derived

    def protect(self, encoded: bytes, kind: str, alg: int, layers: list[dict[str, Any]]) -> bytes:
        """Writes what the gateway does not: no parameters, many layers, and compressed points."""
        bundle, number, source = cbor2.loads(encoded), 9, [2, [10, 0]]
        block: list[Any] = [BCB, number, 1, 0, b""] if kind == "Encrypt" else [BIB, number, 0, 0, b""]
        bundle.insert(1, block)
        operation = Operation(bundle, number, 1, source, {})
        protected = b"" if kind == "Sign" else cbor2.dumps({ALG: alg})
        message: list[Any] = [protected, {}, None]
        if kind == "Sign":
            message.append([self.signature(operation, layer) for layer in layers])
        else:
            key, recipients = os.urandom(KEY_LEN[alg]), []
            for layer in layers:
                key, recipient = self.recipient(operation, alg, key, layer)
                recipients.append(recipient)
            structure = operation.structure(kind, protected)
            if kind == "Mac":
                message.append(hmac.digest(key, structure, HMAC[alg].name))
            else:
                message[1][IV] = os.urandom(12)
                operation.block(1)[3:] = [0, AESGCM(key).encrypt(message[1][IV], operation.data(), structure)]
            message.append(recipients)
        block[4] = sequence([1], COSE_CONTEXT, 0, source, [[[RESULT_IDS[kind], cbor2.dumps(message)]]])
        return b"\x9f" + sequence(*bundle) + b"\xff"

    def signature(self, operation: Operation, layer: dict[str, Any]) -> list[Any]:
        kid, protected = layer["kid"].encode(), cbor2.dumps({ALG: layer["alg"]})
        structure = operation.structure("Sign", b"", protected)
        return [protected, {KID: kid}, sign(self.keys[kid], layer["alg"], structure)]

    def recipient(
        self, operation: Operation, content: int, content_key: bytes, layer: dict[str, Any]
    ) -> tuple[bytes, list[Any]]:
        alg, kid = layer["alg"], layer["kid"].encode()
        key, plain = self.keys[kid], {ALG: alg, KID: kid}
        if alg == DIRECT:
            return key, [b"", plain, b""]
        if alg in KEY_WRAP:
            return content_key, [b"", plain, keywrap.aes_key_wrap(key, content_key)]
        if alg in OAEP:
            return content_key, [b"", plain, key.public_key().encrypt(content_key, oaep(alg))]
        origin, _, wrap = DERIVED[alg]
        protected = cbor2.dumps({ALG: alg})
        headers: Headers = {KID: kid, SALT: os.urandom(16)}
        if origin != "shared":
            static = origin == "static"
            own = self.keys[layer["sender"].encode()] if static else ec.generate_private_key(key.curve)
            headers[STATIC_KEY if static else EPHEMERAL_KEY] = compressed_point(own)
            key = agree(own, key.public_key())
        derived = operation.derive(alg, content, key, protected, headers[SALT])
        if wrap:
            return content_key, [protected, headers, keywrap.aes_key_wrap(derived, content_key)]
        return derived, [protected, headers, b""]

    def answer(self, job: dict[str, Any]) -> str:
        if "protect" in job:
            return self.protect(bytes.fromhex(job["protect"]), job["as"], job["alg"], job["layers"]).hex()
        try:
            return self.open(bytes.fromhex(job["open"]))
        except (InvalidSignature, InvalidTag, keywrap.InvalidUnwrap) as error:
            return type(error).__name__


if __name__ == "__main__":
    request = json.load(sys.stdin)
    peer = Peer(request["keys"])
    json.dump([peer.answer(job) for job in request["jobs"]], sys.stdout)
