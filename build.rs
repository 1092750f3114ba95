//! Finds PETSc and binds the calls that `src/petsc` wraps, from the installed headers, so that
//! the integer width and every constant match the site's build.

use std::{env, path::PathBuf, process::Command};

const FUNCTIONS: &str = "PetscInitialize|PetscFinalize|PetscPushErrorHandler|PetscErrorMessage\
    |PetscOptions(SetValue|HasName|LeftGet|LeftRestore)\
    |Mat(Create|Destroy|SetSizes|SetType|SetOption|AssemblyBegin|AssemblyEnd|CreateVecs|Mult)\
    |Mat(SeqAIJSetPreallocationCSR|MPIAIJSetPreallocationCSR|MPIAIJGetSeqAIJ)\
    |MatSeqAIJ(GetArray|RestoreArray)|MatMumps(GetInfog|GetIcntl|SetIcntl)\
    |Vec(Destroy|PlaceArray|ResetArray)\
    |KSP(Create|Destroy|SetOperators|SetFromOptions|SetUp|Solve|GetPC|SetOptionsPrefix)\
    |KSP([GS]etTolerances|GetConvergedReason|GetIterationNumber|SetReusePreconditioner|GetType)\
    |PC(GetType|GetFailedReason|FactorGetMatrix|FactorGetMatSolverType|Apply)";

/// The error code is a macro in some versions and an enumerator in others.
const HEADER: &str = "#include <petscksp.h>\nstatic const int XMESH_OUT_OF_MEMORY = PETSC_ERR_MEM;";

fn main() {
    let petsc = find_petsc();
    // Sites keep PETSc outside the loader's path, and batch jobs often lose the module's.
    for path in &petsc.link_paths {
        println!("cargo:rustc-link-arg=-Wl,-rpath,{}", path.display());
    }
    let includes = petsc.include_paths.iter().map(|path| format!("-I{}", path.display()));
    let bindings = bindgen::builder()
        .header_contents("wrapper.h", HEADER)
        .clang_args(includes.chain(mpi_include_flags()))
        .allowlist_function(FUNCTIONS)
        .allowlist_var("PETSC_COMM_WORLD|PETSC_VERSION_(MAJOR|MINOR|SUBMINOR)|PETSC_HAVE_(MUMPS|HYPRE)|XMESH_.*")
        .prepend_enum_name(false)
        .generate_comments(false)
        .layout_tests(false)
        .generate()
        .expect("cannot read petscksp.h; is libclang installed?")
        .to_string();
    for package in ["mumps", "hypre"] {
        println!("cargo:rustc-check-cfg=cfg(has_{package})");
        if bindings.contains(&format!("PETSC_HAVE_{}", package.to_uppercase())) {
            println!("cargo:rustc-cfg=has_{package}");
        }
    }
    std::fs::write(PathBuf::from(env::var_os("OUT_DIR").unwrap()).join("petsc.rs"), bindings)
        .expect("cannot write the PETSc bindings");
}

fn find_petsc() -> pkg_config::Library {
    println!("cargo:rerun-if-env-changed=PETSC_DIR");
    println!("cargo:rerun-if-env-changed=PETSC_ARCH");
    let names = match env::var_os("PETSC_DIR").filter(|dir| !dir.is_empty()) {
        Some(dir) => {
            let arch = env::var_os("PETSC_ARCH").unwrap_or_default();
            let folder = PathBuf::from(dir).join(arch).join("lib/pkgconfig");
            ["PETSc.pc", "petsc.pc"].map(|file| folder.join(file).display().to_string())
        }
        None => ["PETSc".into(), "petsc".into()],
    };
    let probe = |name: &String| pkg_config::Config::new().probe(name).ok();
    names.iter().find_map(probe).unwrap_or_else(|| {
        panic!("PETSc not found (tried {names:?}): run scripts/setup, or set PETSC_DIR and PETSC_ARCH")
    })
}

/// PETSc's headers include mpi.h, which its pkg-config file may not locate.
fn mpi_include_flags() -> Vec<String> {
    println!("cargo:rerun-if-env-changed=MPICC");
    let compiler = env::var("MPICC").unwrap_or("mpicc".into());
    let shown = Command::new(compiler).arg("-show").output().map(|out| out.stdout).unwrap_or_default();
    let mut flags: Vec<String> =
        String::from_utf8_lossy(&shown).split_whitespace().filter(|f| f.starts_with("-I")).map(Into::into).collect();
    flags.extend(env::var("CRAY_MPICH_DIR").map(|dir| format!("-I{dir}/include")));
    flags
}
