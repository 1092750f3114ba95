use xmesh_pme::program;

#[global_allocator]
static ALLOCATOR: program::ExplainingAllocator = program::ExplainingAllocator;

/// This runs before the libraries are initialised, so the threads that OpenBLAS starts then block the signals too.
#[used]
#[unsafe(link_section = ".preinit_array")]
static BLOCK_SIGNALS: extern "C" fn() = program::block_signals;

fn main() -> std::process::ExitCode {
    program::main()
}
