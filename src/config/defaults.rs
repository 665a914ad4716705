//! Default values that several keys share. serde takes a default as the name of a function.

pub fn yes() -> bool {
    true
}

pub fn one<T: From<u8>>() -> T {
    T::from(1)
}
