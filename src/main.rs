//! The `ringroad` command.

fn main() -> std::process::ExitCode {
    ringroad::main()
}
