//! Assembles and validates the shaders, and tells the tests which instruction sets this machine has.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    describe_host();
    #[cfg(feature = "gpu")]
    if let Err(message) = assemble_shaders() {
        eprintln!("{message}");
        std::process::exit(1);
    }
}

/// Writes the one module that runs, and Rust twins of its constants and its `Chunk`, so the two cannot drift.
#[cfg(feature = "gpu")]
fn assemble_shaders() -> Result<(), Box<dyn std::error::Error>> {
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    use naga::{Expression, Literal, Scalar, TypeInner};

    println!("cargo::rerun-if-changed=shaders");
    let parts =
        ["field", "chunk", "fold_keys", "reduce"].map(|name| std::fs::read_to_string(format!("shaders/{name}.wgsl")));
    let source = parts.into_iter().collect::<Result<Vec<_>, _>>()?.join("\n");
    let module = naga::front::wgsl::parse_str(&source).map_err(|error| error.emit_to_string(&source))?;
    // No optional capability is allowed, so that any adapter will do.
    Validator::new(ValidationFlags::all(), Capabilities::empty())
        .validate(&module)
        .map_err(|error| error.emit_to_string(&source))?;

    let mut rust = String::new();
    for (_, constant) in module.constants.iter() {
        if let (Some(name), Expression::Literal(Literal::U32(value))) =
            (&constant.name, &module.global_expressions[constant.init])
        {
            rust += &format!("#[allow(dead_code)]\npub const {name}: u32 = {value};\n");
        }
    }
    let chunk =
        module.types.iter().find(|(_, kind)| kind.name.as_deref() == Some("Chunk")).map(|(_, kind)| &kind.inner);
    let Some(TypeInner::Struct { members, .. }) = chunk else { return Err("the shaders have no struct Chunk".into()) };
    rust += "#[repr(C)]\n#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]\npub struct Chunk {\n";
    for member in members {
        match (&member.name, &module.types[member.ty].inner) {
            (Some(name), &TypeInner::Scalar(Scalar::U32)) => rust += &format!("    pub {name}: u32,\n"),
            _ => return Err("every member of Chunk must be a u32".into()),
        }
    }
    let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("synopsis.wgsl"), source)?;
    Ok(std::fs::write(out.join("shader.rs"), rust + "}\n")?)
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
