//! The examples in each subcommand's help.
