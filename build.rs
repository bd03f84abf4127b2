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

/// Writes the one module that runs, and Rust copies of its constants and its `Chunk`, so the two cannot drift.
#[cfg(feature = "gpu")]
fn assemble_shaders() -> Result<(), Box<dyn std::error::Error>> {
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    println!("cargo::rerun-if-changed=shaders");
    let mut parts = Vec::new();
    for name in ["field", "chunk", "fold_keys", "reduce"] {
        parts.push(std::fs::read_to_string(format!("shaders/{name}.wgsl"))?);
    }
    let source = parts.join("\n");
    let module = naga::front::wgsl::parse_str(&source).map_err(|error| error.emit_to_string(&source))?;
    // No optional capability is allowed, so that any adapter will do.
    Validator::new(ValidationFlags::all(), Capabilities::empty())
        .validate(&module)
        .map_err(|error| error.emit_to_string(&source))?;

    let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("synopsis.wgsl"), source)?;
    std::fs::write(out.join("shader.rs"), constants_in_rust(&module) + &chunk_in_rust(&module)?)?;
    Ok(())
}

#[cfg(feature = "gpu")]
fn constants_in_rust(module: &naga::Module) -> String {
    use naga::{Expression, Literal};

    let mut rust = String::new();
    for (_, constant) in module.constants.iter() {
        if let Some(name) = &constant.name
            && let Expression::Literal(Literal::U32(value)) = &module.global_expressions[constant.init]
        {
            rust += &format!("#[allow(dead_code)]\npub const {name}: u32 = {value};\n");
        }
    }
    rust
}

#[cfg(feature = "gpu")]
fn chunk_in_rust(module: &naga::Module) -> Result<String, &'static str> {
    use naga::{Scalar, TypeInner};

    let chunk = module.types.iter().find(|(_, kind)| kind.name.as_deref() == Some("Chunk"));
    let Some(TypeInner::Struct { members, .. }) = chunk.map(|(_, kind)| &kind.inner) else {
        return Err("the shaders have no struct Chunk");
    };
    let mut fields = String::new();
    for member in members {
        match (&member.name, &module.types[member.ty].inner) {
            (Some(name), &TypeInner::Scalar(Scalar::U32)) => fields += &format!("    pub {name}: u32,\n"),
            _ => return Err("every member of Chunk must be a u32"),
        }
    }
    Ok(format!(
        "#[repr(C)]\n#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]\npub struct Chunk {{\n{fields}}}\n"
    ))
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
