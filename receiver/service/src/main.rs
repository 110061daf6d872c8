//! The entry point. All of the program is in the library, where tests and benchmarks can reach it.

fn main() -> std::process::ExitCode {
    headwater::main()
}
