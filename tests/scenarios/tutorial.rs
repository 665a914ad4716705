//! The tutorial's commands, run as it gives them.
