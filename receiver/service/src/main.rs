fn main() -> std::process::ExitCode {
    headwater::main()
}
