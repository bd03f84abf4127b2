//! Tells the tests which instruction sets this machine has.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    describe_host();
}

/// Only tests read `build_host`, to show as ignored the kernels that cannot run here.
fn describe_host() {
    println!(r#"cargo::rustc-check-cfg=cfg(build_host, values("avx2", "avx512f", "avx512ifma"))"#);
    #[cfg(target_arch = "x86_64")]
    for (feature, present) in [
        ("avx2", is_x86_feature_detected!("avx2")),
        ("avx512f", is_x86_feature_detected!("avx512f")),
        ("avx512ifma", is_x86_feature_detected!("avx512ifma")),
    ] {
        if present {
            println!(r#"cargo::rustc-cfg=build_host="{feature}""#);
        }
    }
}
