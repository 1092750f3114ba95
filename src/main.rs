use xmesh_pme::cli;

#[global_allocator]
static ALLOCATOR: cli::ExplainingAllocator = cli::ExplainingAllocator;

fn main() -> std::process::ExitCode {
    cli::main()
}
