//! Sets `ml_dsa` where the linked OpenSSL has that algorithm.

const OPENSSL_3_5: u64 = 0x3050_0000;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(ml_dsa)");
    let version = std::env::var("DEP_OPENSSL_VERSION_NUMBER").unwrap_or_default();
    if u64::from_str_radix(&version, 16).is_ok_and(|version| version >= OPENSSL_3_5) {
        println!("cargo::rustc-cfg=ml_dsa");
    }
}
