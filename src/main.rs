//! The `clearing` command.

fn main() -> std::process::ExitCode {
    clearing_engine::cli::main()
}
