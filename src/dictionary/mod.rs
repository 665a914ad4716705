//! Names and types, for people. Relaying needs none of them.

mod definitions;
mod json;
mod kind;
mod names;
mod results;
mod tree;
mod wireshark;

pub use definitions::{Definition, Dictionary};
pub use kind::Kind;
pub use names::{
    application_name, applications, code_of_shared, codes_of_shared, command_name, command_name_or_code, commands,
    is_3gpp_application, nearest, shared_abbreviation,
};
pub use results::{ResultCode, error_message, shown_error_message};
pub use tree::tree;
