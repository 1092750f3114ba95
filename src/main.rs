use xmesh_pme::cli;

#[global_allocator]
static ALLOCATOR: cli::ExplainingAllocator = cli::ExplainingAllocator;

/// This runs before the libraries are initialised, so the threads that OpenBLAS starts then block the signals too.
#[used]
#[unsafe(link_section = ".preinit_array")]
static BLOCK_SIGNALS: extern "C" fn() = cli::block_signals;

fn main() -> std::process::ExitCode {
    cli::main()
}
